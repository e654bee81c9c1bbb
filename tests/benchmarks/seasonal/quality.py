"""Whole simulated seasons under no learning, the default policy and perfect information, on the same luck."""

import json
import sys

import numpy as np
import pandas as pd
from scipy import stats

from shelfwise.seasonal.learning.backtest import backtest_category
from shelfwise.seasonal.learning.posterior import learn_item
from shelfwise.seasonal.learning.prior import fit_category
from shelfwise.seasonal.learning.settings import DemandSettings
from shelfwise.seasonal.market import DISPERSION, NOISE, WEEKS, simulate_market
from shelfwise.seasonal.outlook import Outlook
from shelfwise.seasonal.pricing.policy import choose_price

SHARES = np.linspace(0.3, 1, 15)
POLICIES = ("no_learning", "learning", "perfect")


def play(market, prior, items, policy: str) -> tuple[float, list[bool]]:
    """One item's income, and whether each week's intervals held the truth."""
    rows, traffic = items.index.to_numpy(), market.tables["traffic"]
    prices, salvage = SHARES * items["list_price"].iloc[0], items["salvage_value"].iloc[0]
    true = market.truth.mean(SHARES[:, None, None], rows).transpose(1, 2, 0)  # (location, week, price)
    rng = np.random.default_rng(rows[0])
    noise, luck = rng.lognormal(-(NOISE**2) / 2, NOISE, true.shape[:2]), rng.random(true.shape[:2])
    history = market.tables["history"].iloc[:0]
    # Without learning, the prior's expected demand is taken as the truth all season, as in the paper.
    before = learn_item(prior, items, history, traffic, market.as_of)
    guess = [
        np.tensordot(o.weights, o.means, 1) for o in (before.outlook(x, prices) for x in items["location_id"])
    ]
    stock, rung = items["on_hand"].to_numpy(), np.full(len(rows), len(SHARES) - 1)
    income, covered, weeks = 0.0, [], []
    for week in range(WEEKS):
        today = market.as_of + pd.Timedelta(weeks=week)
        if policy == "learning":
            belief = learn_item(prior, items.assign(on_hand=stock), history, traffic, today)
            outlooks = [belief.outlook(name, prices) for name in items["location_id"]]
            now, truth = belief.beliefs[belief.beliefs["price"].isna()], true[..., -1].mean(axis=1)
            covered += list((now["belief_low"] <= truth) & (truth <= now["belief_high"]))
        else:
            means, dispersion = (true, DISPERSION) if policy == "perfect" else (guess, prior.dispersion)
            outlooks = [Outlook(prices, np.ones(1), each[None, week:], dispersion) for each in means]
        rung = np.array(
            [choose_price(o, s, salvage, r) for o, s, r in zip(outlooks, stock, rung, strict=True)]
        )
        demand = stats.poisson.ppf(luck[:, week], true[np.arange(len(rows)), week, rung] * noise[:, week])
        units = np.minimum(demand, stock).astype(int)
        if policy == "learning":
            sold = {"period_starts_on": today, "price": prices[rung], "units": units, "on_hand": stock}
            weeks.append(items[["item_id", "location_id"]].assign(**sold))
            history = pd.concat(weeks)
        income, stock = income + prices[rung] @ units, stock - units
    return income + salvage * stock.sum(), covered


def study(family: str, seeds: range) -> dict:
    incomes, covered, tests = [], [], []
    for seed in seeds:
        market = simulate_market(seed=seed, family=family, weeks_gone=0)
        for _, items in market.tables["items"].groupby("category"):
            inputs = (
                items,
                market.tables["history"],
                market.tables["traffic"],
                market.as_of,
                DemandSettings(),
            )
            prior = fit_category(*inputs)
            tests.append(backtest_category(*inputs).query("segment == 'all'"))
            for _, item in items[items["ends_on"] >= market.as_of].groupby("item_id"):
                results = [play(market, prior, item, policy) for policy in POLICIES]
                incomes.append([income for income, _ in results])
                covered += results[1][1]
    none, learning, perfect = np.array(incomes).T
    closed = (learning - none).sum() / (perfect - none).sum()
    error = (learning - none - closed * (perfect - none)).std() * len(none) ** 0.5 / (perfect - none).sum()
    scores = pd.concat(tests).groupby(["method", "metric"])["value"].mean()
    figures = {
        "items": len(none),
        "no_learning_loss": 1 - none.sum() / perfect.sum(),
        "learning_loss": 1 - learning.sum() / perfect.sum(),
        "gap_closed": closed,
        "gap_closed_error": error,
        "belief_coverage": np.mean(covered),
        "sales_coverage": scores["learning", "coverage_90"],
        "wmape": scores["learning", "wmape"],
        "no_learning_wmape": scores["no_learning", "wmape"],
    }
    return {name: round(float(value), 4) for name, value in figures.items()}


def measure(markets: int = 1) -> dict:
    return {family: study(family, range(markets)) for family in ("weibull", "two_segments")}


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
