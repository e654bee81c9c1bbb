"""Whole simulated clearances, replanned weekly, beside the manual rule and a planner that knows demand.

That planner does not know the shocks to come. All policies meet the same shoppers, which narrows the errors.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy.special import ndtr

from shelfwise.accuracy import bias, wmape
from shelfwise.clearance.demand.fit import DemandSettings
from shelfwise.clearance.market import LADDER, SALVAGE_PRICE, Season, draw_seasons
from shelfwise.clearance.season import Replanner, clearance_income
from shelfwise.clearance.shoppers import KEY_SIZE, SHOWN_WITHOUT_KEY_SIZE, rail_appeal

WEEKS, GROUPS, ARTICLES, STEPS = 6, 3, 15, 3


def true_values(season, own, prices):
    """(plan, article) mean revenue of `prices` (plan, article, week) under the true demand, with no shocks to come."""
    now, shoppers = season.shelves, season.shoppers.foreseen(season.shelves.week)
    shoppers = replace(
        shoppers,
        **{
            name: getattr(shoppers, name)[own]
            for name in ("regular_price", "interest", "share", "median", "spread")
        },
    )
    stock, last, buzz = now.stock[own], now.price[own], now.buzz[own]
    come = np.zeros((len(prices), *stock.shape))
    left, revenue = come + stock, 0.0
    for week in range(prices.shape[2]):
        price, before = prices[:, :, week], left
        demand, buzz = shoppers.daily_demand(now.week + week, price, last, buzz)
        for _ in range(STEPS):
            key = stock[..., KEY_SIZE]
            has_key = (key > 0) * ndtr(
                (key - 0.5 - come[..., KEY_SIZE]) / np.sqrt(come[..., KEY_SIZE] + 1e-3)
            )
            shown = np.repeat((has_key + (1 - has_key) * SHOWN_WITHOUT_KEY_SIZE)[..., None], 3, axis=-1)
            shown[..., KEY_SIZE] = 1
            pull = rail_appeal(left.sum(axis=-1)) * demand[..., None] * 7 / STEPS
            come = come + shown * pull[..., None] * shoppers.share
            z = (stock - come) / np.sqrt(come)
            left = (stock > 0) * np.minimum(left, np.sqrt(come) * (z * ndtr(z) + np.exp(-z * z / 2) / 2.5066))
        revenue, last = revenue + price * (before - left).sum(axis=(2, 3)), price
    return revenue + SALVAGE_PRICE * left.sum(axis=(2, 3))


def lawful(plans, highest):
    """(plan,) whether ladder steps (plan, category, week) keep their order, never rise and stay merged."""
    apart = np.diff(plans, axis=1)
    splits = (apart[:, :, :-1] == 0) & (apart[:, :, 1:] != 0)
    bad = (
        (apart < 0).any(axis=(1, 2)) | splits.any(axis=(1, 2)) | (np.diff(plans, axis=2) > 0).any(axis=(1, 2))
    )
    return ~bad & (plans >= 0).all(axis=(1, 2)) & (plans[:, :, 0] <= highest).all(axis=1)


class Knowing:
    """Climbs on the true demand under the same rules, moving any block of categories and weeks by one step."""

    def __init__(self):
        self.plans = {}

    def __call__(self, season):
        now = season.shelves
        prices, weeks = now.price.copy(), season.length - now.week + 1
        for group in np.unique(season.shoppers.group):
            own = season.shoppers.group == group
            today, first, category = np.unique(now.price[own], return_index=True, return_inverse=True)
            highest = np.searchsorted(LADDER, today * (0.8 if now.week == 1 else 1) + 1e-9) - 1
            plan = (
                self.plans[group][first, 1:] if now.week > 1 else np.repeat(highest[:, None], weeks, axis=1)
            )
            moves = []
            for low, high in combinations_with_replacement(range(len(today)), 2):
                for start, end in combinations_with_replacement(range(weeks), 2):
                    moves.append(np.zeros(plan.shape, int))
                    moves[-1][low : high + 1, start : end + 1] = 1
            moves, known = np.array([0 * plan, *moves, *(-move for move in moves)]), {}
            while True:
                plans = (plan + moves)[lawful(plan + moves, highest)]
                keys = [[(c, *path) for c, path in enumerate(each)] for each in plans.tolist()]
                new = list({key[1:] for each in keys for key in each if key not in known})
                if new:
                    paths = np.repeat(LADDER[np.array(new)][:, None], own.sum(), axis=1)
                    for path, values in zip(new, true_values(season, own, paths), strict=True):
                        known |= {(c, *path): value for c, value in enumerate(np.bincount(category, values))}
                best = int(np.argmax([sum(known[key] for key in each) for each in keys]))
                if best == 0:
                    break
                plan = plans[best]
            self.plans[group] = plan[category]
            prices[own] = LADDER[plan[category, 0]]
        return prices


class SameLuck:
    """Draws that hardly change with the prices charged."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed).random

    def poisson(self, means):
        chances, count = self.random(means.shape), np.zeros(means.shape, int)
        below = each = np.exp(-means)
        for units in range(1, 200):
            if not (more := chances > below).any():
                break
            count, each = count + more, each * means / units
            below = below + each
        return count


def played(season, policy, seed):
    luck = SameLuck(seed)
    while season.shelves.week <= season.length:
        season = season.after(policy(season), luck)
    return season


def retailer(methods, habits, seed):
    past, season = draw_seasons(
        np.random.default_rng(seed), "BE", GROUPS, ARTICLES, length=WEEKS, habits=habits
    )
    policies = {"manual": Season.manual_prices, "knowing": Knowing()}
    for name in methods:
        history = () if name.endswith("first_season") else (past,)
        policies[name] = Replanner(history, DemandSettings(estimator=name.split("_")[0]))
    ends = {name: played(season, policy, seed) for name, policy in policies.items()}
    scored = pd.concat(policies[name].categories(ends[name]).assign(method=name) for name in methods)
    return {name: clearance_income(end) for name, end in ends.items()}, scored


def measure(
    countries=40, first_seed=500, methods=("dynamic", "paper", "dynamic_first_season"), workers=2, habits=None
) -> dict:
    with ProcessPoolExecutor(workers) as pool:
        incomes, scored = zip(
            *pool.map(partial(retailer, methods, habits), range(first_seed, first_seed + countries)),
            strict=True,
        )
    income = pd.DataFrame(incomes)
    gain = income.sub(income["manual"], axis=0)
    result = {
        "group_seasons": countries * GROUPS,
        "knowing_gain": gain["knowing"].sum() / income["manual"].sum(),
    }
    for name, categories in pd.concat(scored).groupby("method"):
        share = gain[name].sum() / gain["knowing"].sum()
        result |= {
            f"{name}_gain": gain[name].sum() / income["manual"].sum(),
            f"{name}_worst": (gain[name] / income["manual"]).min(),
            f"{name}_share_of_knowing": share,
            f"{name}_share_error": (gain[name] - share * gain["knowing"]).sem() / gain["knowing"].mean(),
            f"{name}_wmape": wmape(categories["units"], categories["forecast"]),
        }
        result |= {
            f"{name}_bias_week_{week}": bias(rows["units"], rows["forecast"])
            for week, rows in categories.groupby("week")
        }
    return {name: round(float(value), 4) for name, value in result.items()}


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
