from pathlib import Path

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.impact.samples import TRUE_EFFECT, simulate
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

SAMPLE = simulate(1, 0)
OUTCOMES = SAMPLE.tables["outcomes"]
FIRST = OUTCOMES.iloc[:1]
OTHER_ARM = "control" if FIRST["arm"].item() == "treatment" else "treatment"


def measure(spark, warehouse, outcomes):
    return shelfwise_jobs.run(
        "impact", {"outcomes": outcomes}, warehouse=warehouse, as_of=SAMPLE.as_of, spark=spark
    )


def test_a_known_effect_is_recovered_and_the_placebo_finds_none(engine, tmp_path, request):
    result = measure(engine.spark, tmp_path, shuffled(SAMPLE.tables, engine)["outcomes"])
    assert result.exit_code == 0 and "The placebo finds no drift" in Path(result.report).read_text()
    effects = read(tmp_path, "effects", "impact")
    assert set(effects["segment"]) == {"all", "basics", "fashion", "footwear"} and len(effects) == 24
    overall = effects.query("segment == 'all'").set_index("method")
    assert (
        0
        < overall.at["difference_in_differences", "low"]
        < TRUE_EFFECT
        < overall.at["difference_in_differences", "high"]
    )
    assert overall.at["placebo_welch", "low"] < 0 < overall.at["placebo_welch", "high"]
    assert (
        f"{overall.at['difference_in_differences', 'estimate']:+.2f}"
        in SAMPLE.judge(lambda _: effects)[0].note
    )
    assert_engines_agree(request, effects, ["metric", "segment", "method"])


def test_three_columns_are_enough_and_a_thin_segment_is_held(embedded, tmp_path):
    bare = OUTCOMES.query("period == 'after'")[["unit_id", "arm", "value"]]
    measure(embedded, tmp_path, bare.assign(segment=["thin"] + [None] * (len(bare) - 1)))
    effects = read(tmp_path, "effects", "impact")
    assert set(zip(effects["metric"], effects["segment"], strict=True)) == {("value", "all")}
    status = read(tmp_path, "status", "impact").set_index("segment")
    assert status["status"].to_dict() == {"all": "solved", "thin": "held"}


@pytest.mark.parametrize(("rows", "shown"), [(1, "Not measured"), (2, "too little evidence")])
def test_a_tiny_experiment_claims_nothing(embedded, tmp_path, rows, shown):
    tiny = OUTCOMES.query("period == 'after'").groupby("arm").head(rows)[["unit_id", "arm", "value"]]
    assert shown in Path(measure(embedded, tmp_path, tiny).report).read_text()


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        (OUTCOMES.query("arm == 'control'"), "treatment arm is empty"),
        (pd.concat([OUTCOMES, FIRST.assign(arm=OTHER_ARM)]), "subject .* both arms"),
        (pd.concat([OUTCOMES, FIRST.assign(arm=OTHER_ARM, unit_id="new")]), "cluster .* both arms"),
        (pd.concat([OUTCOMES, FIRST]), 'several rows for period "earlier"'),
        (pd.concat([OUTCOMES.iloc[1:], FIRST.assign(segment="new")]), "changes its segment"),
        (OUTCOMES.assign(segment="all"), 'segment named "all"'),
        (OUTCOMES.query("period != 'after'"), 'period "after" is missing'),
        (OUTCOMES.query("period != 'before'"), 'period "before" is missing'),
        (OUTCOMES.query("period != 'earlier' or arm != 'control'"), '"earlier" is missing for control'),
    ],
)
def test_a_faulty_table_is_refused(embedded, tmp_path, outcomes, message):
    with pytest.raises(InputError, match=message):
        measure(embedded, tmp_path, outcomes)
