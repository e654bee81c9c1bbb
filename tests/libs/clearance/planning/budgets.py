"""Groups under shared targets, planned by the rounds, by one exact programme, and by cutting budgets in proportion."""

from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd

from shelfwise.clearance.planning.offers import figures_of, weighted_plans
from shelfwise.clearance.planning.rules import Rules
from shelfwise.solvers import integer_program, solve
from shelfwise.targets.rounds import settle
from shelfwise.targets.target import MEASURES
from shelfwise.targets.weights import WEIGHT_COLUMNS, Weights
from tests.libs.clearance.planning.groups import random_group

SALVAGE, RULES = 3.0, Rules(min_first_markdown=0)
LADDER = np.array([9.0, 13.0, 18.0, 24.0, 31.0])


def small_groups(seed, count=4):
    """Each has two clusters of one article, and three weeks."""
    groups = [random_group(100 * seed + n, 2, 4, 3, 1, [31, 24])[:2] for n in range(count)]
    return [(articles.assign(unit_cost=[16.0, 8.0]), demand) for articles, demand in groups]


def settled(groups, targets, covers=None):
    def ask(tries):
        offers = []
        for part, rows in tries.groupby("part"):
            weights = [
                Weights(*row[:4], int(row[4])) for row in rows[[*WEIGHT_COLUMNS, "scatter"]].to_numpy()
            ]
            plans = weighted_plans(*groups[part], LADDER, SALVAGE, 2, RULES, weights)
            figures = pd.DataFrame(
                [figures_of(plan) for plan in plans], columns=["income", *MEASURES, "slack"]
            )
            offers.append(figures.assign(part=part, attempt=rows["attempt"].to_numpy()))
        return pd.concat(offers)

    covers = np.ones((len(targets), len(groups)), bool) if covers is None else covers
    return settle(targets, covers, np.zeros((len(targets), len(MEASURES))), np.full(len(targets), 50.0), ask)


def every_plan(articles, demand):
    """A frame of each lawful plan's income and measures, worked out from `play` alone."""
    paths = np.array(list(combinations_with_replacement(LADDER[::-1], 3)))
    sales, rows = np.array([demand.play(np.tile(path, (2, 1))) for path in paths]), []
    for dear, cheap in product(range(len(paths)), np.flatnonzero(paths[:, 0] <= 24)):
        apart = paths[dear] - paths[cheap]
        if (apart >= 0).all() and (np.diff(1 * (apart == 0)) >= 0).all():
            units = np.array([sales[dear, 0], sales[cheap, 1]])
            revenue, sold = (units * paths[[dear, cheap]]).sum(), units.sum(axis=1)
            left = demand.stock.sum() - sold.sum()
            markdown, cost = sold @ demand.regular_price - revenue, sold @ articles["unit_cost"]
            rows.append((revenue + SALVAGE * left, revenue, markdown, cost, sold.sum(), left))
    return pd.DataFrame(rows, columns=["income", *MEASURES])


def exact_income(menus, rule):
    """One programme over every plan of every group. `rule` states the limits on each group's sums, by measure."""
    model, sums = integer_program(), []
    for menu in menus:
        taken = np.array([model.BoolVar("") for _ in menu.index])
        model.Add(model.Sum(taken) == 1)
        sums.append({name: model.Sum(taken * menu[name].to_numpy()) for name in menu})
    for limit in rule(sums):
        model.Add(limit)
    model.Maximize(sum(each["income"] for each in sums))
    return solve(model, "out of reach").value


def best_of(menus, by="income"):
    return pd.DataFrame([menu.loc[menu[by].idxmax()] for menu in menus])


def proportional_income(menus, budget):
    """Each group keeps the same share of what it would spend above its least, and makes the best of that."""
    least, free = np.array([menu["markdown"].min() for menu in menus]), best_of(menus)["markdown"].to_numpy()
    own = least + (free - least) * (budget - least.sum()) / (free - least).sum()
    return sum(
        menu["income"][menu["markdown"] <= most + 1e-9].max() for menu, most in zip(menus, own, strict=True)
    )


def budget_between(menus, share):
    least = sum(menu["markdown"].min() for menu in menus)
    return least + share * (best_of(menus)["markdown"].sum() - least)
