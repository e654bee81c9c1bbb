"""The share of rows that screening sets aside where nothing was spoilt: simulated retailers, and the public sets."""

import json
from datetime import timedelta

import pandas as pd

from shelfwise_jobs.assortment.samples import complete_journey
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.runtime.config.settings import EngineSettings
from shelfwise_jobs.runtime.engine import open_engine
from tests.benchmarks.omnichannel.public import DATA, orange_juice, uk_omnichannel
from tests.benchmarks.seasonal.public import brand_tables
from tests.jobs.screening.cells import screened


def _as_sales(sales):
    """A set with no stock is screened as one shop's sales."""
    costs = (sales.groupby("product_id")["price"].median() / 2).rename("unit_cost").reset_index().dropna()
    return {"sales": sales.assign(channel="online"), "costs": costs}, sales["date"].max().date() + timedelta(
        1
    )


def tuna():
    rows = pd.read_csv(DATA / "dominicks" / "tuna.csv.gz")
    brands = [brand_tables(rows, brand)[1].assign(product_id=str(brand)) for brand in range(1, 8)]
    return _as_sales(pd.concat(brands).rename(columns={"period_starts_on": "date"}))


def nordic():
    rows = pd.read_csv(DATA / "nordic_markdown" / "sales_master.csv.gz", parse_dates=["date"]).query(
        "purchases > 0"
    )
    rows = rows.assign(
        product_id=rows["variant"], units=rows["purchases"], price=rows["net_amount"] / rows["purchases"]
    )
    return _as_sales(rows.query("price > 0"))


def dmc():
    sales, prices = (
        pd.read_csv(DATA / "dmc2018" / f"{name}.csv.gz", sep="|") for name in ("train", "prices")
    )
    rows = sales.merge(prices.melt(["pid", "size"], var_name="date", value_name="price")).dropna(
        subset="price"
    )
    rows = rows.groupby(["pid", "date"], as_index=False).agg(
        units=("units", "sum"), price=("price", "median")
    )
    return _as_sales(rows.assign(product_id=rows["pid"], date=pd.to_datetime(rows["date"])))


def retailers():
    for job in JOBS[:-1]:
        for seed in (21, 22, 23):
            sample = find_job(job).simulate(1, seed)
            yield f"simulated {job}", job, sample.tables, sample.as_of
    for load in (orange_juice, uk_omnichannel, tuna, nordic, dmc):
        yield load.__name__, "omnichannel", *load()
    journey = complete_journey()
    yield "complete_journey", "assortment", journey.tables, journey.as_of


if __name__ == "__main__":
    counts = []
    with open_engine(EngineSettings(kind="embedded")) as engine:
        for name, job, tables, as_of in retailers():
            found, notes = screened(engine.spark, job, tables, as_of)
            print(name, *(note[:400] for note in notes if "column" in note), sep="\n  ", flush=True)
            by_kind = found[found["action"] != "kept"].groupby("kind")["rows"].sum()
            counts.append({"data": name, "rows": sum(map(len, tables.values())), **by_kind})
    print(json.dumps(pd.DataFrame(counts).groupby("data").sum().astype(int).to_dict("index")))
