"""The promised gain over the ordinary rule beside the true one, and what price tests do for both."""

import json
import sys

import numpy as np
import pandas as pd
from scipy.special import expit

from shelfwise.clearance import DemandSettings, Rules, aggregate, fit_country, fit_group, plan_markdowns
from shelfwise.clearance.manual import COMMITTEE
from shelfwise.clearance.market import LADDER, SALVAGE_PRICE, Habits, draw_seasons, market_tables
from shelfwise.clearance.promise import Baseline, daily_sales, gain_draws
from shelfwise.errors import TooLittleEvidence
from shelfwise.evidence import interval

KNOWING = Habits(swings=0.35, insight=4, tested=0.33)
REPETITIONS = 30


def retailer(seed, habits=None, groups=3):
    """One country, planned in the first to the fifth of its clearance's six or eight weeks."""
    rng = np.random.default_rng(seed)
    past, season = draw_seasons(rng, "BE", groups, 15, length=6 + 2 * (seed % 2), habits=habits)
    season = season.manually_until(1 + seed % 5, rng)
    tables = market_tables([past, season])
    return season, tables["articles"], *aggregate(tables, season.today.date())


def planned(season, articles, weeks, positions):
    """Each group's fit summary, plan and gain draws. A group that is held has none."""
    settings, now = DemandSettings(), season.shelves
    country, days = fit_country(weeks, articles, settings), np.full(season.length - now.week + 1, 7.0)
    selling = articles[articles["season"] == season.name].assign(current_price=now.price)
    for group, own in selling[selling["article_id"].isin(positions["article_id"])].groupby("product_group"):
        history = weeks[weeks["product_group"] == group]
        try:
            model = fit_group(history, articles, country, settings, season.name, fitted=False)
        except TooLittleEvidence:
            continue
        demand = model.demand(own, history, positions, now.week, season.today.date(), days)
        plan = plan_markdowns(own, demand, LADDER, SALVAGE_PRICE, now.week, Rules())
        baseline = Baseline(COMMITTEE, Rules(), LADDER, days, daily_sales(history, own))
        yield model.summary, plan, gain_draws(plan, baseline, "BE", group).sum(axis=1)


def judged(season, *history):
    """One retailer's figures. Gains are shares of the rule's true income."""
    summaries, plans, draws = zip(*planned(season, *history), strict=True)
    ordinary, fits = season.ordinary_income(repetitions=REPETITIONS), pd.DataFrame(summaries)
    true = season.listed_income(pd.concat(plan.lines for plan in plans), REPETITIONS) / ordinary - 1
    shoppers = season.shoppers
    low, high = interval(sum(draws) / ordinary)
    return {
        "promised": sum(draws).mean() / ordinary,
        "true": true,
        "half_width": (high - low) / 2,
        "covered": low <= true <= high,
        "below": true < low,
        "lost": true < 0,
        "true_elasticity": np.mean(-0.6 / shoppers.spread * expit((0.6 - shoppers.median) / shoppers.spread)),
        **fits[["elasticity", "plain_elasticity", "tested_elasticity"]].mean(),
    }


def measure(retailers=60, confounded=20, first_seed=200) -> dict:
    cases = {"ordinary": [judged(*retailer(first_seed + number)) for number in range(retailers)]}
    for seed in range(first_seed, first_seed + confounded):
        season, articles, weeks, positions = retailer(seed, KNOWING, groups=4)
        for name, rows in (("tests_marked", weeks), ("tests_unmarked", weeks.drop(columns="price_test"))):
            cases.setdefault(name, []).append(judged(season, articles, rows, positions))
    return {name: pd.DataFrame(rows).mean().dropna().round(4).to_dict() for name, rows in cases.items()}


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
