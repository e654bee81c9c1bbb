"""Whole simulated seasons under the markdown rule, no learning, the default policy and perfect information.

All policies meet the same luck. The argument is the number of markets of each family.
"""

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
from shelfwise.seasonal.pricing.baseline import MarkdownRule
from shelfwise.seasonal.pricing.policy import choose_price

SHARES = np.linspace(0.3, 1, 15)
POLICIES = ("rule", "no_learning", "learning", "perfect")
RULE = MarkdownRule()


def by_rule(rung, sold, gone):
    """Each location's rung after the next markdown that is due, where its share `sold` is behind."""
    wanted = rung
    for off, after in reversed(list(zip(RULE.markdowns, RULE.after, strict=True))):
        step = np.abs(SHARES - (1 - off)).argmin()
        wanted = np.where((gone >= after) & (gone - sold >= RULE.behind) & (step < rung), step, wanted)
    return wanted


def play(market, prior, items, policy: str) -> tuple[float, list[bool]]:
    """One item's income, and whether each week's intervals held the truth."""
    rows, traffic = items.index.to_numpy(), market.tables["traffic"]
    prices, salvage = SHARES * items["list_price"].iloc[0], items["salvage_value"].iloc[0]
    true = market.truth.mean(SHARES[:, None, None], rows).transpose(1, 2, 0)  # (location, week, price)
    rng = np.random.default_rng(rows[0])
    noise, luck = rng.lognormal(-(NOISE**2) / 2, NOISE, true.shape[:2]), rng.random(true.shape[:2])
    history = market.tables["history"].iloc[:0]
    known, dispersion = true, DISPERSION
    if (
        policy == "no_learning"
    ):  # the prior's expected demand is taken as the truth all season, as in the paper
        before = learn_item(prior, items, history, traffic, market.as_of)
        views = (before.outlook(name, prices) for name in items["location_id"])
        known, dispersion = [np.tensordot(each.weights, each.means, 1) for each in views], prior.dispersion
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
            outlooks = [Outlook(prices, np.ones(1), each[None, week:], dispersion) for each in known]
        if policy == "rule":
            rung = by_rule(rung, 1 - stock / items["on_hand"].to_numpy(), week / WEEKS)
        else:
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
                covered += results[2][1]
    rule, none, learning, perfect = np.array(incomes).T
    closed = (learning - none).sum() / (perfect - none).sum()
    error = (learning - none - closed * (perfect - none)).std() * len(none) ** 0.5 / (perfect - none).sum()
    scores = pd.concat(tests).groupby(["method", "metric"])["value"].mean()
    figures = {
        "items": len(none),
        "lift_over_rule": learning.sum() / rule.sum() - 1,
        "share_of_gain_over_rule": (learning - rule).sum() / (perfect - rule).sum(),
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
