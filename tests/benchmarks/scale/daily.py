"""A daily `--stage optimize` beside a full run, on two years of Parquet or Delta input that has gained a day."""

import argparse
import json
import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from deltalake import write_deltalake

from shelfwise.clearance.market import COUNTRIES, WEEKS_GONE, draw_seasons, market_tables
from shelfwise.omnichannel import simulate_market
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.warehouse.results import decisions, read_ledger
from tests.benchmarks.end_to_end import time_command
from tests.benchmarks.scale.retailers import store


def clearance(times=1):
    """Four seasons. The first two are the last two again, a year earlier and under other codes."""
    rng, seasons = np.random.default_rng(0), []
    for country in COUNTRIES:
        past, current = draw_seasons(rng, country, 3, stores=120 * times)
        seasons += [past, current.manually_until(WEEKS_GONE + 1, rng)]
    tables, year = market_tables(seasons), pd.Timedelta(weeks=52)
    for name in ("articles", "daily", "calendar"):
        earlier = tables[name].copy()
        for column in earlier:
            if column in ("article_id", "season"):
                earlier[column] = (
                    earlier[column].astype("category").cat.rename_categories("last year's {}".format)
                )
            elif column in ("date", "introduced_on", "starts_on", "ends_on"):
                earlier[column] -= year
        tables[name] = pd.concat([earlier, tables[name]], ignore_index=True)
    return tables, seasons[-1].today.date()


def omnichannel(times=1):
    """Weekly zone sales, dealt at random to the days of the week and to each zone's stores."""
    market, rng = simulate_market(products=24, zones=20, by_zone=True), np.random.default_rng(0)
    weeks, stores = market.tables["sales"], 20 * times
    weeks, parts = weeks.astype(dict.fromkeys(("product_id", "zone_id", "channel"), "category")), 7 * stores
    units = rng.multinomial(weeks["units"].astype(int), np.full(parts, 1 / parts)).ravel()
    lines, part = weeks.loc[weeks.index.repeat(parts)], np.tile(np.arange(parts), len(weeks))
    lines = lines.assign(units=units, date=lines["date"] + pd.to_timedelta(part % 7, unit="D"))
    names = [f"{zone}-{number}" for zone in weeks["zone_id"].cat.categories for number in range(stores)]
    codes = lines["zone_id"].cat.codes.to_numpy(int) * stores + part // 7
    lines["store_id"] = pd.Categorical.from_codes(codes, names)
    return market.tables | {"sales": lines}, market.as_of


RETAILERS = {"clearance": (clearance, "daily"), "omnichannel": (omnichannel, "sales")}


def measure(job, form, engine, times):
    simulate, history = RETAILERS[job]
    tables, as_of = simulate(times)
    with tempfile.TemporaryDirectory() as name:
        folder, warehouse = Path(name, "input"), Path(name, "warehouse")
        dated = tables[history].sort_values("date", kind="stable")
        last = dated["date"] == dated["date"].max()
        store(job, tables | {history: dated[~last]}, as_of, "parquet", folder)
        store(job, {history: dated[last]}, as_of, "parquet", Path(name, "new"))
        if form == "delta":
            write_deltalake(Path(name, "delta"), pq.read_table(folder / history))
            shutil.rmtree(folder / history)
            Path(name, "delta").rename(folder / history)
        del tables, dated

        def run(day, *options):
            shared = ["--input", folder, "--warehouse", warehouse, "--engine", engine]
            figures = time_command(["run", job, *shared, "--as-of", day, *options])
            return {**figures, **json.loads(read_ledger(warehouse)["timings"].iloc[-1])}

        def decided():
            rows = decisions(warehouse, find_job(job), "prices", as_of)[0].to_table().to_pandas()
            return rows.drop(columns="run_id").sort_values(
                list(find_job(job).headline.key), ignore_index=True
            )

        found = {"full": run(as_of - timedelta(1))}
        if form == "delta":
            write_deltalake(folder / history, pq.read_table(Path(name, "new", history)), mode="append")
        else:
            Path(name, "new", history, "0.parquet").rename(folder / history / "new.parquet")
        found["daily"], kept = run(as_of, "--stage", "optimize"), decided()
        found["daily_reading_all"] = run(as_of, "--stage", "optimize", "--set", "keep_history=false")
        pd.testing.assert_frame_equal(kept, decided(), check_exact=True)
        return {
            "rows": len(last),
            "share": round(found["daily"]["seconds"] / found["full"]["seconds"], 3),
            **found,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(RETAILERS))
    parser.add_argument("--form", default="delta", choices=["delta", "parquet"])
    parser.add_argument("--engine", default="embedded")
    parser.add_argument("--times", type=int, default=1, help="so many times the stores")
    given = parser.parse_args()
    for each in given.jobs:
        print(json.dumps({each: measure(each, given.form, given.engine, given.times)}), flush=True)
