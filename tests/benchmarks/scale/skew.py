"""Each decision job on local Spark, with one partition 50 times the size of the median."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from shelfwise.assortment import simulate_market as simulate_stores
from shelfwise.omnichannel import simulate_market
from shelfwise_jobs.registry import find_job
from tests.benchmarks.end_to_end import time_run
from tests.benchmarks.scale.retailers import store

TIMES = 50


def merged(names):
    """The first TIMES of the names become one."""
    return names.where(~names.isin(names.unique()[:TIMES]), "giant")


def launch():
    sample = find_job("launch").simulate(18, 0)
    styles = sample.tables["styles"]
    return sample.tables | {"styles": styles.assign(department=merged(styles["department"]))}, sample.as_of


def clearance():
    sample = find_job("clearance").simulate(19, 0)
    tables = {
        name: rows.assign(product_group=merged(rows["product_group"])).drop_duplicates()
        for name, rows in sample.tables.items()
        if "product_group" in rows
    }
    return sample.tables | tables, sample.as_of


def seasonal():
    sample = find_job("seasonal").simulate(14, 0)
    items = sample.tables["items"]
    groups = pd.Series(pd.factorize(items["item_id"])[0] % (TIMES + 6), items.index).astype(str)
    return sample.tables | {"items": items.assign(category=merged(groups))}, sample.as_of


def assortment():
    chain = simulate_stores(categories=4, stores=40, weeks=52, weekly_visits=3000)
    lines = chain.tables["transactions"]
    giant = lines["product_id"].isin(chain.tastes["Handbags"].product_ids)

    lines = lines[giant | (np.random.default_rng(0).random(len(lines)) < 1 / (1.2 * TIMES))]
    return chain.tables | {"transactions": lines}, chain.as_of


def omnichannel():
    usual = simulate_market(products=8, zones=40, by_zone=True)
    giant = simulate_market(products=1, zones=41 * TIMES, by_zone=True)
    tables = {
        name: pd.concat([usual.tables[name], giant.tables[name].assign(product_id="giant")])
        for name in ("sales", "costs")
    }
    return tables, usual.as_of


def skew(job, tables):
    """The rows of the largest partition's history, and how many times the median's they are."""
    history, names, key = {
        "launch": ("sales", "styles", "department"),
        "clearance": ("daily", "articles", "product_group"),
        "seasonal": ("history", "items", "category"),
        "assortment": ("transactions", "products", "category"),
        "omnichannel": ("sales", "costs", "product_id"),
    }[job]
    shared = [name for name in tables[names] if name.endswith("_id") and name in tables[history]][:1]
    owners = tables[names][list({*shared, key})].drop_duplicates()
    sizes = tables[history][shared].astype(object).merge(owners)[key].value_counts()
    return {"largest": int(sizes.max()), "times_median": round(sizes.max() / sizes.median(), 1)}


def measure(case):
    job, (tables, as_of) = case.__name__, case()
    with tempfile.TemporaryDirectory() as folder:
        store(job, tables, as_of, "parquet", Path(folder))
        shape = skew(job, tables)
        del tables
        figures = shape | time_run(job, folder, as_of, "--engine", "spark")
    print(json.dumps(figures), flush=True)
    return {name: figures[name] for name in ("times_median", "peak_mb")}


if __name__ == "__main__":
    cases = {case.__name__: case for case in (launch, clearance, seasonal, assortment, omnichannel)}
    print(json.dumps({job: measure(cases[job]) for job in sys.argv[1:] or cases}))
