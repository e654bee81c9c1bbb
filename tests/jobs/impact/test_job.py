from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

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
    assert set(effects["segment"]) == {"all", "basics", "fashion", "footwear"} and len(effects) == 28
    overall = effects.query("segment == 'all'").set_index("method")
    assert (
        0
        < overall.at["difference_in_differences", "low"]
        < TRUE_EFFECT
        < overall.at["difference_in_differences", "high"]
    )
    [leading] = overall[overall["headline"]].itertuples()
    assert leading.Index == "regression"
    assert 0 < leading.total_low < TRUE_EFFECT * leading.treatment_units < leading.total_high
    assert overall.at["placebo_welch", "low"] < 0 < overall.at["placebo_welch", "high"]
    assert f"{overall.at['regression', 'estimate']:+.2f}" in SAMPLE.judge(lambda _: effects)[0].note
    assert_engines_agree(request, effects, ["metric", "segment", "method"])


def test_three_columns_are_enough_and_a_thin_segment_is_held(embedded, tmp_path):
    bare = OUTCOMES.query("period == 'after'")[["unit_id", "arm", "value"]]
    measure(embedded, tmp_path, bare.assign(segment=["thin"] + [None] * (len(bare) - 1)))
    effects = read(tmp_path, "effects", "impact")
    assert set(zip(effects["metric"], effects["segment"], strict=True)) == {("value", "all")}
    status = read(tmp_path, "status", "impact").set_index("segment")
    assert status["status"].to_dict() == {"all": "solved", "thin": "held"}


def test_mostly_zero_outcomes_lead_with_the_mean_and_its_total(embedded, tmp_path):
    spent = np.r_[np.arange(3000) < 300, 2 * (np.arange(3000) < 213)] * 20.0
    visits = pd.DataFrame(
        {"unit_id": range(6000), "arm": np.repeat(["control", "treatment"], 3000), "value": spent}
    )
    effect, total = measure(embedded, tmp_path, visits).figures
    assert (effect.value, total.value) == ("+42.0%", "+2,520.00")
    assert "chance" not in effect.note and "95% interval +" in total.note


def test_harm_to_one_price_band_stands_after_allowing_for_every_segment(embedded, tmp_path):
    styles = pd.DataFrame({"unit_id": range(600), "arm": ["treatment", "control"] * 300})
    styles = styles.assign(segment=np.repeat([*"xyz"], 200), price_band=np.tile([*"AABBCC"], 100))
    harm = 8 * styles.eval("arm == 'treatment' and price_band == 'A'")
    result = measure(
        embedded, tmp_path, styles.assign(value=np.random.default_rng(0).normal(100, 15, 600) - harm)
    )
    effects = read(tmp_path, "effects", "impact").query("method == 'regression'").set_index("segment")
    parts = effects.drop("all")
    assert len(parts) == 6 and effects.at["all", "adjusted_p_value"] == effects.at["all", "p_value"]
    assert parts["adjusted_p_value"].to_numpy() == pytest.approx(
        multipletests(parts["p_value"], method="holm")[1]
    )
    assert "it fell in: price band A" in Path(result.report).read_text()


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
        (OUTCOMES.assign(stratum=OUTCOMES["segment"]), '"stratum" puts cluster .* in several strata'),
        (OUTCOMES.assign(group_set=OUTCOMES["segment"], store_id="s"), '"group_set" names 3 sets'),
        (OUTCOMES.assign(group_set="classic"), '"store_id" is empty'),
        (OUTCOMES.assign(group_set="classic", store_id="s"), 'set "classic" of store "s" in both arms'),
    ],
)
def test_a_faulty_table_is_refused(embedded, tmp_path, outcomes, message):
    with pytest.raises(InputError, match=message):
        measure(embedded, tmp_path, outcomes)
