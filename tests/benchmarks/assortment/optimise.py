"""The core time of the job's optimise stage, for stores of 2,000 products with budgets and limited supply.

It counts the embedded engine and its worker, with the default settings. A `--folder` keeps the fit, so that two
versions of the code can plan on the same model.
"""

import argparse
import json
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil

from shelfwise.assortment import Rules, simulate_market
from shelfwise_jobs import run
from shelfwise_jobs.runtime.stage_runner import StageRunner
from shelfwise_jobs.runtime.warehouse.opening import open_warehouse


def core_seconds():
    """Of this process, which holds the engine, and of its workers."""
    driver = psutil.Process()
    workers = sum(sum(child.cpu_times()[:2]) for child in driver.children(recursive=True))
    return np.array([sum(driver.cpu_times()[:2]), workers])


@contextmanager
def metered():
    """Yields the `core_seconds` of each stage that ends inside it."""
    spent, compute = {}, StageRunner.compute

    def timed(self, name, *arguments):
        before = core_seconds()
        frames = compute(self, name, *arguments)
        spent[name] = core_seconds() - before
        return frames

    with patch.object(StageRunner, "compute", timed):
        yield spent


def run_stage(market, folder, stage):
    options = {"config": {"engine": {"cores": 1}}, "engine": "embedded", "quiet": True}
    with metered() as spent:
        run("assortment", market.tables, warehouse=folder, as_of=market.as_of, stage=stage, **options)
    return spent


def quality(market, allocation):
    """The objective on the draws that value the plan, and the revenue on true demand."""
    products = market.tables["products"].set_index("product_id")
    lines = allocation.join(products[["price", "unit_cost"]].add_prefix("own_"), on="product_id")
    unsold = lines["units"] - lines["expected_revenue"] / lines["own_price"]
    true = np.zeros(2)
    for (store, category), rows in lines[lines["category"].isin(market.tastes)].groupby(
        ["store_id", "category"]
    ):
        ids = market.tastes[category].product_ids
        plans = (
            rows.set_index("product_id")[["units", "baseline_units"]].reindex(ids, fill_value=0).to_numpy().T
        )
        price = products.loc[ids, "price"].to_numpy()
        true += [np.minimum(units, market.true_units(store, category, units > 0)) @ price for units in plans]
    return {
        "objective": round(
            lines["expected_revenue"].sum() - Rules().leftover_cost * unsold @ lines["own_unit_cost"]
        ),
        "baseline_forecast": round(lines["current_revenue"].sum()),
        "true_revenue": round(true[0]),
        "true_baseline_revenue": round(true[1]),
    }


def measure(folder, seed, stores, categories, products) -> dict:
    with tempfile.TemporaryDirectory() as scratch:  # starts the worker, and compiles
        run_stage(simulate_market(categories=1, products=50, stores=3), scratch, None)
    market = simulate_market(seed=seed, categories=categories, products=products, stores=stores)
    if not any(Path(folder).glob("assortment/fit_status")):
        run_stage(market, folder, "fit")
    engine, workers = run_stage(market, folder, "optimize")["optimize"]
    each = 1000 / (stores * len(market.tables["products"]))
    return {
        "ms_per_store_and_product": round((engine + workers) * each, 3),
        "in_the_engine": round(engine * each, 3),
        "in_the_workers": round(workers * each, 3),
        **quality(market, open_warehouse(folder).table("assortment", "allocation").read().to_pandas()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder")
    for name, default in {"seed": 0, "stores": 20, "categories": 40, "products": 50}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as temporary:
        print(json.dumps(measure(**options | {"folder": options["folder"] or temporary})))
