"""The demo's experiment: recommend launch prices, assign arms, trade on true demand, and build the outcomes."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pyspark.sql import SparkSession

from shelfwise.launch.market import Market, simulate_market
from shelfwise_jobs import api
from shelfwise_jobs.api import experiment
from shelfwise_jobs.impact.report import interval
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.job import Read, Sample
from shelfwise_jobs.runtime.report import Figure, percent
from shelfwise_jobs.runtime.request import Config
from shelfwise_jobs.runtime.tables.system import OUTCOMES, OVERALL
from shelfwise_jobs.runtime.warehouse.results import decisions

_EVENTS = 30  # more would narrow the interval, and slow the demo
_ONLY = {"department": "accessories"}
_METRICS = ("revenue_share", "sell_through")


def run_launch_experiment(
    warehouse: Path, spark: SparkSession, console: Console, seed: int = 0, config: Config = None
) -> Sample:
    """The impact job's input, from an experiment whose true effect is known."""
    retailer = simulate_market(seed=seed, coming=_EVENTS)
    shared: dict[str, Any] = {"warehouse": warehouse, "spark": spark, "config": config, "quiet": True}
    with console.stage("recommend"):
        api.run("launch", retailer.tables, as_of=retailer.as_of, only=_ONLY, **shared)
    with console.stage("assign"):
        arms = experiment("launch", warehouse=warehouse, as_of=retailer.as_of, seed=seed).assignment
        assigned = retailer.tables | {"assignment": arms}
        api.run("launch", assigned, as_of=retailer.as_of, only=_ONLY, stage="optimize", **shared)
    with console.stage("trade"):
        prices = _read(warehouse, "prices", retailer.as_of)
        tables, later = retailer.trade(prices, seed)
    with console.stage("observe"):
        api.outcomes("launch", tables, as_of=later, **shared)
    outcomes = _read(warehouse, OUTCOMES.name, later)[list(OUTCOMES.names)]
    outcomes = outcomes[outcomes["metric"].isin(_METRICS)].sort_values(["metric", "unit_id"])
    measured = (prices["event_id"] + "/" + prices["style_id"]).isin(outcomes["unit_id"])
    return Sample({OUTCOMES.name: outcomes}, later, judge=partial(_judge, retailer, prices[measured]))


def _read(warehouse: Path, table: str, as_of: date) -> pd.DataFrame:
    return decisions(warehouse, find_job("launch"), table, as_of)[0].to_table().to_pandas()


def _judge(retailer: Market, prices: pd.DataFrame, read: Read) -> list[Figure]:
    """The truth is every measured style's expected revenue at both prices, which no experiment can see."""
    new, old = (
        retailer.expected_sales(prices.assign(price=prices[name])) * prices[name]
        for name in ("recommended_price", "current_price")
    )
    truths = {
        "hodges_lehmann": (
            "True shift in revenue share",
            ((new - old) / (prices["stock"] * prices["current_price"])).mean(),
        ),
        "revenue_lift": ("True lift of the median style", (new / old - 1).median()),
    }
    effects = read("effects")
    overall = effects[(effects["segment"] == OVERALL) & (effects["metric"] == "revenue_share")]
    figures = []
    for row in overall[overall["method"].isin(truths)].sort_values("method").itertuples():
        label, truth = truths[str(row.method)]
        written = partial(percent, signed=True) if row.method == "revenue_lift" else "{:+.4f}".format
        figures.append(Figure(label, written(truth), f"measured {written(row.estimate)}, {interval(row)}"))
    return figures
