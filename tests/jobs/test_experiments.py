import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.cli.experiments import experiment
from shelfwise_jobs.registry import find_job
from tests.jobs.assortment.test_job import CHAIN, assert_within_limits
from tests.jobs.clearance import test_job as clearance
from tests.jobs.launch import test_job as launch
from tests.jobs.omnichannel import test_job as omnichannel
from tests.jobs.recommendations import publish, recommendations
from tests.jobs.seasonal import test_job as seasonal
from tests.jobs.toy import read

PRICE_JOBS = {
    "launch": (launch.TABLES, launch.RETAILER.as_of, {"department": launch.DEPARTMENT}),
    "clearance": (clearance.TABLES, clearance.MARKET.as_of, None),
    "seasonal": (seasonal.TABLES, seasonal.TODAY, {"item_id": list(seasonal.LIVE["item_id"].unique()[:6])}),
    "omnichannel": (omnichannel.TABLES, omnichannel.MARKET.as_of, None),
}


def with_and_without_arms(spark, warehouse, job, tables, as_of, only=None):
    options = {"warehouse": warehouse, "as_of": as_of, "only": only, "spark": spark}
    headline = find_job(job).headline
    shelfwise_jobs.run(job, tables, scenario="draft", **options)
    design = shelfwise_jobs.experiment(job, warehouse=warehouse, scenario="draft", seed=1)
    free = read(warehouse, headline.name, job, "draft")
    shelfwise_jobs.run(
        job, tables | {"assignment": design.assignment}, scenario="draft", stage="optimize", **options
    )
    rows = read(warehouse, headline.name, job, "draft").merge(
        free, on=list(headline.key), suffixes=("", "_free"), how="left"
    )
    assert (
        set(rows["arm"]) == {"treatment", "control"}
        and rows.groupby("cluster_id")["arm"].nunique().max() == 1
    )
    return rows, design


@pytest.mark.parametrize("job", PRICE_JOBS)
def test_the_control_arm_keeps_todays_price_and_records_the_recommendation(embedded, tmp_path, job):
    rows, design = with_and_without_arms(embedded, tmp_path, job, *PRICE_JOBS[job])
    control = rows["arm"] == "control"
    assert (rows["recommended_price"] == rows["price_free"]).all() and (
        rows["price_free"] != rows["current_price"]
    )[control].any()
    assert (rows["price"] == rows["current_price"].where(control, rows["price_free"])).all()
    assert (rows["expected_units"] == rows["current_units"].where(control, rows["expected_units_free"])).all()
    assert design.expected_effect > 0 and "current_price" in set(design.balance["covariate"])
    assert rows.loc[rows["arm"].notna(), "stratum"].str.endswith("50% treated").all()
    if any(table.name == "gains" for table in find_job(job).optimize.tables):
        gains, totals = (read(tmp_path, name, job, "draft") for name in ("gains", "gain_totals"))
        cluster = list(find_job(job).experiment.cluster)
        assert not gains.merge(rows.loc[control, cluster].drop_duplicates())["gain"].any()
        assert totals.loc[totals.iloc[:, 0].isna(), "gain"].item() == pytest.approx(gains["gain"].sum())
    if job == "clearance":  # no store sign may show a control group's markdown
        signs = read(tmp_path, "categories", job, "draft")
        assert set(signs["product_group"]) == set(rows["product_group"][~control])
        with pytest.raises(InputError, match="several strata"):
            shelfwise_jobs.experiment(job, warehouse=tmp_path, scenario="draft", strata=["week"])


def test_control_stores_keep_todays_range_within_the_shared_supply(embedded, tmp_path):
    supply = pd.DataFrame({"product_id": CHAIN.tables["products"]["product_id"], "units": 150})
    tables = CHAIN.tables | {"supply": supply}
    rows, _ = with_and_without_arms(
        embedded, tmp_path, "assortment", tables, CHAIN.as_of, {"category": next(iter(CHAIN.tastes))}
    )
    assert_within_limits(rows, tables)
    control = rows[rows["arm"] == "control"]
    assert (control["recommended_units"] == control["units_free"]).all() and (
        control["action_free"] == "introduce"
    ).any()
    assert not control.loc[control["action_free"] == "introduce", "units"].any()
    assert (control["expected_revenue"] == control["current_revenue"]).all()


@pytest.mark.parametrize("name", ["assignment.csv", "assignment.csv.gz", "assignment.tsv"])
def test_an_assignment_keeps_keys_that_look_like_formulas(tmp_path, name):
    rows = recommendations(items=8)
    rows["item_id"] = "+" + rows["item_id"]
    publish(tmp_path, rows)
    experiment("seasonal", str(tmp_path), tmp_path / name)
    written = pd.read_csv(tmp_path / name, sep="\t" if name.endswith(".tsv") else ",")
    assert set(written["item_id"]) == set(rows["item_id"])


def test_omnichannel_draws_a_category_whole_with_its_held_products(tmp_path):
    rows = pd.DataFrame({"product_id": [*"abcdef"], "category": ["tea", "tea", "jam", "jam", None, None]})
    rows = rows.assign(zone_id="z", channel="web", current_profit=[9, None, 8, 7, 6, 5], expected_profit=10.0)
    publish(tmp_path, rows, job="omnichannel")
    drawn = shelfwise_jobs.experiment("omnichannel", warehouse=tmp_path).assignment
    assert drawn["cluster_id"].tolist() == [*["category tea"] * 2, *["category jam"] * 2, "e", "f"]
    assert len(drawn.drop_duplicates(["cluster_id", "arm"])) == 4


def test_substitutes_share_an_arm(tmp_path):
    rows = recommendations(items=12)
    rows["category"] = np.repeat([*"abcde", None], 4)
    publish(tmp_path, rows)
    experiment(
        "seasonal", str(tmp_path), tmp_path / "arms.csv", cluster_by="category", together=["item-0, item-11"]
    )
    drawn = pd.read_csv(tmp_path / "arms.csv").set_index("item_id")
    assert drawn.groupby("cluster_id")["arm"].nunique().max() == 1
    assert drawn.loc[[f"item-{n}" for n in (0, 11, 1, 2, 3, 10)], "cluster_id"].tolist() == (
        ["set 1", "set 1", "category a", "category b", "category b", "item-10"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster_by": "categry"}, 'no column "categry"'),
        ({"cluster_by": "location_id"}, "varies within"),
        ({"cluster_by": "category"}, "Every decision is in category Coats"),
        ({"together": [["item-1", "item-9"]]}, 'no item_id "item-9"'),
        ({"together": [["item-1", "item-2"], ["item-2"]]}, "in two sets"),
        ({"between_sets": True}, "It is for clearance"),
    ],
)
def test_an_impossible_draw_is_refused(tmp_path, options, message):
    publish(tmp_path, recommendations())
    with pytest.raises(InputError, match=message):
        shelfwise_jobs.experiment("seasonal", warehouse=tmp_path, **options)
