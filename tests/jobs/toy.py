"""The smallest job there can be, for testing the platform: a price is the shop's mean price times a factor."""

import sys
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
from pyspark import cloudpickle

from shelfwise.errors import Infeasible, TooLittleEvidence
from shelfwise.parameters import Parameters
from shelfwise_jobs.runtime.config.settings import Settings
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.job import Job, Sample, Stage
from shelfwise_jobs.runtime.partitions.partition import PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.pipeline import execute
from shelfwise_jobs.runtime.report import Figure, Report
from shelfwise_jobs.runtime.request import make_request, start
from shelfwise_jobs.runtime.tables.contracts import Column, Reference, RowRule, Table
from shelfwise_jobs.runtime.warehouse.opening import open_warehouse

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # executors cannot import the tests

AS_OF = date(2026, 3, 2)
ODD = "O'Neil \\ café/${x}"
SHOP = Column("shop", "text", "")
SHOPS = Table("shops", "", (SHOP, Column("mood", "text", "", optional=True)), key=("shop",))
SALES = Table(
    "sales",
    "",
    (
        SHOP,
        Column("date", "date", ""),
        Column("price", "money", "", above=0),
        Column("cost", "money", "", True),
    ),
    key=("shop", "date"),
    references=(Reference("shops", ("shop",)),),
    rules=(RowRule("cost <= price", "cost", "that are above the price"),),
    observed_on="date",
)
MEANS = Table("means", "", (SHOP, Column("mean", "number", "")), key=("shop",))
PRICES = Table(
    "prices", "", (SHOP, Column("price", "money", "", above=0), Column("luck", "number", "")), key=("shop",)
)


class Rules(Parameters):
    factor: float = 1.0
    label: str = ""


class ToySettings(Settings):
    rules: Rules = Rules()


def _fit(shop):
    return PartitionResult({"means": pd.DataFrame({"mean": [shop["sales"]["price"].mean()]})})


def _price(settings, shop):
    troubles = {
        "thin": TooLittleEvidence("too thin"),
        "torn": Infeasible("a and b clash"),
        "bug": KeyError("x"),
    }
    if trouble := troubles.get(shop["shops"]["mood"][0]):
        raise trouble
    price = shop["means"]["mean"] * settings.overridden(settings.rules, shop.key).factor
    return PartitionResult(
        {"prices": pd.DataFrame({"price": price, "luck": np.random.default_rng(shop.seed).random()})}
    )


def _fit_stage(run, _):
    return by_partition(run, "shops", ["shop"], {"sales": run.scope.apply(run["sales"])}, _fit, [MEANS])


def _price_stage(run, models):
    inputs = {"shops": run.scope.apply(run["shops"]), "means": models["means"]}
    return by_partition(run, "shops", ["shop"], inputs, partial(_price, run.settings), [PRICES])


def tables(**moods):
    shops = ["007", "b", ODD]
    sales = [
        (shop, date(2026, 3, day), 10.0 * (n + 1), None) for n, shop in enumerate(shops) for day in (1, 2)
    ]
    sales += [(shop, date(2026, 2, 1), 10.0 * (n + 1) + 2, 1.0) for n, shop in enumerate(shops)]
    return {
        "shops": pd.DataFrame({"shop": shops, "mood": [moods.get(shop) for shop in shops]}),
        "sales": pd.DataFrame(sales, columns=SALES.names),
    }


JOB = Job(
    name="toy",
    summary="",
    inputs=(SHOPS, SALES),
    settings=ToySettings,
    fit=Stage(("shop",), (MEANS,), _fit_stage),
    optimize=Stage(("shop",), (PRICES,), _price_stage),
    scope_by=("shop",),
    override_by=("shop",),
    report=lambda run, frames: Report([Figure("Prices", str(frames["prices"].count()))], []),
    simulate=lambda scale, seed: Sample(tables(), AS_OF),
)


def run_toy(spark, warehouse, inputs=None, as_of=AS_OF, stage="all", **options):
    request = make_request(JOB, inputs or tables(), warehouse, as_of, **options)
    with start(request, spark, Console(quiet=True)) as run:
        return execute(run, request, stage)


def read(warehouse, table, job="toy", scenario=None):
    return open_warehouse(warehouse).table(job, table, scenario).read().to_pandas()


def prices(warehouse, as_of=AS_OF, scenario=None):
    rows = read(warehouse, "prices", scenario=scenario)
    rows = rows[rows["as_of"] == as_of]
    assert not rows["shop"].duplicated().any()
    return dict(zip(rows["shop"], rows["price"], strict=True))
