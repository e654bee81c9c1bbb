from datetime import date, datetime, timedelta
from importlib import import_module

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise_jobs.demo.launch_experiment import run_launch_experiment
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.pipeline import admit
from shelfwise_jobs.runtime.request import make_request, start
from tests.jobs.toy import read

START = date(2025, 3, 3)


def day(number):
    return START + timedelta(number)


def table(columns, *rows, **constants):
    return pd.DataFrame(rows, columns=columns.split()).assign(**constants)


def observe(spark, job, tables, decisions, days):
    """Values by unit, period and metric; forecast and actual by partition; the outcomes; the notes."""
    request = make_request(find_job(job), tables, None, day(days), None)
    decisions = decisions.assign(run_id=decisions["as_of"].astype(str), cluster_id="cluster", tax_rate=0.0)
    with start(request, spark, Console(quiet=True)) as run:
        admit(run, request)
        rows = spark.createDataFrame(decisions).replace("none", None, "arm")
        observer = import_module(f"shelfwise_jobs.{job}.outcomes").observe
        unarmed = observer(run, rows.replace(["treatment", "control"], None, "arm"))
        assert run.keep(unarmed.outcomes).count() == 0 < run.keep(unarmed.forecasts).count()
        seen = observer(run, rows)
        outcomes, forecasts = seen.outcomes.toPandas(), seen.forecasts.toPandas()
    outcomes["period"] = outcomes.get("period", "after")
    values = outcomes.set_index(["unit_id", "period", "metric"], verify_integrity=True)["value"].to_dict()
    sums = forecasts.groupby(list(request.job.optimize.keys))[["forecast", "actual"]].sum()
    return values, sums.round(6).to_numpy().tolist(), outcomes, run.notes


def expect(metrics, *rows):
    return pytest.approx(
        {
            (unit, period, metric): value
            for unit, period, *values in rows
            for metric, value in zip(metrics.split(), values, strict=True)
            if value is not None
        }
    )


def test_launch_measures_ended_groups_with_a_recommended_change(embedded):
    opens, noon = datetime(2025, 3, 3, 9), datetime(2025, 3, 3, 12)
    decisions = table(
        "event_id style_id subclass arm price recommended_price",
        ("e", "a", "hats", "treatment", 12.0, 12.0),
        ("e", "b", "bags", "control", 10.0, 15.0),
        ("e", "c", "belts", "treatment", 10.0, 10.0),
        ("open", "d", "hats", "treatment", 12.0, 12.0),
        **{"department": "all", "current_price": 10.0, "stock": 10, "expected_units": 5.0, "as_of": START},
    ).assign(current_units=4.0)
    offers = decisions[["event_id", "style_id"]]
    tables = {
        "events": table(
            "event_id ends_at", ("e", datetime(2025, 3, 4)), ("open", datetime(2025, 4, 1)), starts_at=opens
        ),
        "styles": decisions[["style_id", "department", "subclass"]].assign(msrp=30.0),
        "offers": offers.assign(price=decisions["price"], unit_cost=[4.0, None, 4.0, 4.0]),
        "stock": offers.assign(size="M", units=10),
        "sales": table("style_id units", ("a", 7), ("a", -1), ("c", 2), event_id="e", size="M", sold_at=noon),
    }
    values, forecasts, rows, _ = observe(embedded, "launch", tables, decisions, 7)
    assert values == expect(
        "sell_through revenue_share revenue units profit adherence",
        ("e/a", "after", 0.6, 0.72, 72, 6, 48, 1),
        ("e/b", "after", 0, 0, 0, 0, None, 0),
    )
    shares = rows.dropna(subset="ceiling").sort_values("unit_id")
    assert shares[["available_revenue", "ceiling"]].to_numpy().tolist() == [[100, 1.2], [100, 1.5]]
    assert rows.query("unit_id == 'e/a'").set_index("metric")[
        "covariate"
    ].dropna().to_dict() == pytest.approx(
        {"sell_through": 0.4, "revenue_share": 0.4, "revenue": 40, "units": 4, "profit": 24}
    )
    assert forecasts == [[5, 0], [5, 2], [5, 6]]


@pytest.mark.parametrize(
    ("days", "now", "before", "forecast"),
    [
        (14, ((20 + 15 + 8 + 4) / 200, 0.6, 2 / 3), ((12 + 10 + 8) / 200, 0.2, None), [7, 2]),
        (4, (20 / 200, 0.2, 1), (12 / 200, 0.1, None), [4, 2]),
    ],
)
def test_clearance_compares_the_same_days_and_adds_salvage_at_the_end(embedded, days, now, before, forecast):
    place = {"country": "be", "product_group": "tops"}
    tables = {
        "calendar": table(
            "season starts_on ends_on",
            *(("new", START, day(13)), ("old", day(-100), day(-87))),
            **{"country": "be", "salvage_price": 1.0},
        ),
        "articles": table(
            "article_id season",
            *(("a", "new"), ("z", "old")),
            **place | {"regular_price": 20.0, "purchase_units": 50.0, "introduced_on": day(-200)},
        ),
        "daily": table(
            "article_id date units on_hand price",
            *(("z", day(-101), 5, 15, 20.0), ("z", day(-100), 1, 10, 12.0), ("z", day(-90), 1, 9, 10.0)),
            *(("a", day(3), 2, 10, 10.0), ("a", day(7), 3, 8, 5.0), ("a", day(13), 1, 5, 8.0)),
            **{"country": "be", "store_id": "s", "size": "M"},
        ),
        "ladder": table("country price", ("be", 5.0)),
    }
    decisions = table(
        "as_of week week_starts_on price",
        *((START, 1, START, 10.0), (START, 2, day(7), 9.0)),
        **place | {"season": "new", "article_id": "a", "arm": "treatment", "expected_units": 7.0},
    ).assign(recommended_price=[10.0, 5.0], current_price=20.0)
    values, forecasts, *_ = observe(embedded, "clearance", tables, decisions, days)
    assert values == expect(
        "realised_income fraction_sold adherence",
        ("be/tops/s", "after", *now),
        ("be/tops/s", "before", *before),
    )
    assert forecasts == [forecast]


def test_seasonal_counts_from_the_first_of_several_runs(embedded):
    place = {"location_id": "l", "category": "coats"}
    tables = {
        "items": table(
            "item_id", "a", "b", "c", starts_on=day(-7), ends_on=day(34), list_price=10.0, on_hand=1, **place
        ),
        "history": table(
            "item_id period_starts_on price units",
            *(("a", day(-7), 10.0, 9), ("a", START, 8.0, 4), ("a", day(7), 6.0, 6), ("c", day(7), 5.0, 1)),
            **{"location_id": "l", "on_hand": 20},
        ),
    }
    decisions = table(
        "item_id as_of arm price on_hand expected_units",
        ("a", START, "treatment", 8.0, 20, 18.0),
        ("a", day(7), "treatment", 6.0, 16, 12.0),
        ("b", START, "control", 10.0, 5, 5.0),
        ("c", START, "control", 10.0, 5, 5.0),
        **place,
    ).assign(current_units=4.0, current_price=10.0)
    values, forecasts, *_ = observe(embedded, "seasonal", tables, decisions, 14)
    assert values == expect(
        "revenue units sell_through",
        ("a/l", "after", 68, 10, 0.5),
        ("b/l", "after", 0, 0, 0),
        ("c/l", "after", 5, 1, 0.2),
    )
    assert forecasts == [[3, 6], [2, 0]]


STORES = {
    "products": table("product_id category price", ("p", "tea", 2.5), ("q", "other", 9.0)),
    "transactions": table(
        "product_id date units",
        *(
            ("p", day(-14), 1.0),
            ("p", day(-1), 2.0),
            ("p", START, 4.0),
            ("q", day(1), 1.0),
            ("p", day(8), 3.0),
        ),
        **{"store_id": "s", "customer_id": "c"},
    ),
}


def allocations(*rows):
    fixed = {"product_id": "p", "category": "tea", "units": 99, "expected_demand": 91.0, "action": "keep"}
    return table("store_id as_of arm", *rows, **fixed)


def test_assortment_compares_equal_whole_weeks(embedded):
    decisions = allocations(("s", START, "treatment"), ("t", START, "control"))
    values, forecasts, *_ = observe(embedded, "assortment", STORES, decisions, 20)
    assert values == expect(
        "revenue units",
        *(("s", "after", 10, 4), ("s", "before", 5, 2), ("s", "earlier", 2.5, 1)),
        *(("t", period, 0, 0) for period in ("after", "before", "earlier")),
    )
    assert forecasts == [[9, 7]]


def test_only_the_latest_experiment_is_measured(embedded):
    decisions = allocations(("s", day(-14), "control"), ("s", START, "treatment"))
    values, _, rows, notes = observe(embedded, "assortment", STORES, decisions, 20)
    assert set(rows["arm"]) == {"treatment"} and values["s", "after", "units"] == 4
    assert any("drawn anew" in note for note in notes)


def test_without_an_experiment_there_are_only_forecasts(embedded):
    values, forecasts, *_ = observe(embedded, "assortment", STORES, allocations(("s", START, "none")), 20)
    assert (values, forecasts) == ({}, [[9, 7]])


def test_omnichannel_sums_channels_and_leaves_out_a_period_without_data(embedded):
    tables = {
        "sales": table(
            "channel date units price",
            *(("store", day(-7), 3.0, 10.0), ("store", START, 2.0, 12.0), ("web", START, 5.0, 9.0)),
            **{"product_id": "p", "zone_id": "z"},
        ),
        "costs": table("product_id unit_cost", ("p", 6.0)),
    }
    decisions = table(
        "product_id channel arm price unit_cost",
        ("p", "store", "treatment", 12.0, 6.0),
        ("p", "web", "treatment", 9.0, 7.0),
        ("q", "web", "control", 9.0, 7.0),
        **{"zone_id": "z", "as_of": START, "expected_units": 16.0},
    )
    values, forecasts, _, notes = observe(embedded, "omnichannel", tables, decisions, 7)
    assert values == expect(
        "profit units",
        ("p", "after", 22, 7),
        ("p", "before", 12, 3),
        ("q", "after", 0, 0),
        ("q", "before", 0, 0),
    )
    assert forecasts == [[4, 7], [2, 0]]
    assert any('no period "earlier"' in note for note in notes)


def test_the_demo_measures_an_effect_whose_interval_covers_the_truth(embedded, tmp_path):
    sample = run_launch_experiment(tmp_path / "experiment", embedded, Console(quiet=True))
    shelfwise_jobs.run("impact", sample.tables, warehouse=tmp_path, as_of=sample.as_of, spark=embedded)
    effects = read(tmp_path, "effects", "impact")
    shift = effects.set_index(["metric", "segment", "method"]).loc["revenue_share", "all", "hodges_lehmann"]
    truth = float(sample.judge(lambda _: effects)[0].value)
    assert truth > 0 and shift["low"] < truth < shift["high"]
    assert min(shift["treatment_clusters"], shift["control_clusters"]) > 20
