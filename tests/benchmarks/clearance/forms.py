"""What each coarser form of history costs, by running the job itself on it.

Each country is a simulated retailer, planned once in one of its first three weeks. The plan is kept to the end.
"""

import json
import sys
import tempfile

import numpy as np
import pandas as pd

import shelfwise_jobs
from shelfwise.accuracy import bias, wmape
from shelfwise.clearance.market import draw_seasons, market_tables
from shelfwise_jobs.runtime.config.settings import EngineSettings
from shelfwise_jobs.runtime.engine.sessions import open_engine
from tests.jobs.clearance.forms import FORMS
from tests.jobs.toy import read

REPETITIONS = 40


def true_units(season, prices):
    """The prices with the mean units that they sell."""
    weeks, now, rng = [], season.shelves, np.random.default_rng(0)
    shelves = type(now)(now.week, np.repeat(now.stock[None], REPETITIONS, axis=0), now.price, now.buzz)
    for _, rows in prices.groupby("week"):
        listed = rows.set_index("article_id")["price"].reindex(season.article_ids).to_numpy()
        week = season.shoppers.trade(shelves, np.where(np.isnan(listed), shelves.price, listed), rng)
        sold = pd.Series(week.units.sum(axis=(0, 3, 4)).mean(axis=0), season.article_ids)
        weeks.append(rows.assign(units=rows["article_id"].map(sold)))
        shelves = week.after
    return pd.concat(weeks)


def measure(retailers=18, first_seed=700) -> dict:
    rows, ordinary = {form: [] for form in FORMS}, 0.0
    with open_engine(EngineSettings(kind="embedded")) as engine:
        for week in (1, 2, 3):
            seasons = []
            for seed in range(first_seed + week - 1, first_seed + retailers, 3):
                past, season = draw_seasons(rng := np.random.default_rng(seed), f"C{seed}", 3, 15, length=6)
                seasons += [past, season.manually_until(week, rng)]
            tables, current = market_tables(seasons), seasons[1::2]
            ordinary += sum(season.ordinary_income(repetitions=REPETITIONS) for season in current)
            for form, coarser in FORMS.items():
                given = {
                    name: each
                    for name, each in (tables | coarser(tables["daily"])).items()
                    if each is not None
                }
                with tempfile.TemporaryDirectory() as folder:
                    shelfwise_jobs.run(
                        "clearance",
                        given,
                        warehouse=folder,
                        as_of=current[0].today.date(),
                        spark=engine.spark,
                        quiet=True,
                    )
                    prices = read(folder, "prices", "clearance").groupby("country")
                for season in current:
                    own = prices.get_group(season.country)
                    rows[form].append(
                        (season.listed_income(own, REPETITIONS), true_units(season, own).assign(now=week))
                    )
    result = {}
    for form, found in rows.items():
        lines = pd.concat(each for _, each in found)
        signs = (
            lines.query("week == now")
            .groupby(["country", "product_group", "price"])[["units", "expected_units"]]
            .sum()
        )
        result[form] = {
            "gain": round(sum(income for income, _ in found) / ordinary - 1, 4),
            "first_week_wmape": round(wmape(signs["units"], signs["expected_units"]), 3),
            "season_bias": round(bias(lines["units"], lines["expected_units"]), 3),
        }
    return result


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
