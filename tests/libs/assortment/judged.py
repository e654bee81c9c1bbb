"""Planning a simulated chain with the library, and judging the plan on its true demand."""

import numpy as np
import pandas as pd

from shelfwise.assortment import (
    Budget,
    CategoryProblem,
    DemandSettings,
    Rules,
    StoreProblem,
    allocate_store,
    fit_category,
)
from shelfwise.assortment.allocation.search import allocate_range
from shelfwise.assortment.habits import CATEGORY
from shelfwise.assortment.market import simulate_market
from shelfwise.evidence import interval
from tests.libs.assortment.chains import category_inputs

HISTORIES = {
    "thin": {"products": 16},
    "long": {"products": 16, "weeks": 78, "weekly_visits": 400},
    "wide": {"products": 80, "new_share": 0.2, "weeks": 52, "weekly_visits": 400, "stores": 16},
}


class Segmented:
    """The demo's simulator, of four segments, in the shape of a HabitChain."""

    def __init__(self, seed, **sizes):
        self._market = market = simulate_market(seed=seed, categories=1, **sizes)
        [(self._name, tastes)] = market.tastes.items()
        self.as_of, products = market.as_of, market.tables["products"].replace({self._name: CATEGORY})
        recent = category_inputs(market, self._name)[1].query("week >= -4").groupby("store_id")["product_id"]
        self.today = np.array([np.isin(tastes.product_ids, own) for _, own in recent])
        cost = products["unit_cost"][: len(tastes.product_ids)]
        needs = [
            self.true_units(store, own) @ cost
            for store, own in zip(market.store_ids, self.today, strict=True)
        ]
        budgets = pd.DataFrame({"store_id": market.store_ids, "budget": np.multiply(needs, 1.05)})
        self.tables = market.tables | {"products": products, "budgets": budgets}

    def true_units(self, store, offered):
        return self._market.true_units(store, self._name, offered)


def best_revenue(true_units, today, price, cost, budget):
    """What knowing demand would earn with no more products than today: adds, drops and swaps until none gains."""
    order = np.argsort(-price / cost)

    def revenue(offered):
        spend = np.minimum(np.cumsum((true_units(offered) * cost)[order]), budget)
        return np.diff(spend, prepend=0) @ (price / cost)[order]

    def flipped(offered, product):
        return offered ^ (np.arange(len(offered)) == product)

    best, value = today, revenue(today)
    while True:
        drops = sorted((flipped(best, j) for j in np.flatnonzero(best)), key=revenue)[-6:]
        adds = sorted(np.flatnonzero(~best), key=lambda j: revenue(flipped(best, j)))[-12:]
        starts = drops + [best] * int(best.sum() < today.sum())
        found = max(drops + [flipped(start, j) for start in starts for j in adds], key=revenue)
        if revenue(found) <= value + 1e-6:
            return value
        best, value = found, revenue(found)


def attainable_revenue(chain, funds=1.0):
    price, cost = chain.tables["products"].query("category == @CATEGORY")[["price", "unit_cost"]].to_numpy().T
    return sum(
        best_revenue(
            lambda offered, store=store: chain.true_units(store, offered), today, price, cost, funds * budget
        )
        for (store, budget), today in zip(chain.tables["budgets"].to_numpy(), chain.today, strict=True)
    )


def judged(chain, settings=None, model=None, funds=1.0, **rules):
    """True revenues of the plan, of today's range at its best quantities and at last season's, and the promise.

    Each store keeps to `funds` times its budget, and to as many products as it has today.
    """
    choices, offers, products = category_inputs(chain, CATEGORY)
    model = model or fit_category(choices, offers, products, settings or DemandSettings(), 0)
    ids, (price, cost) = list(products["product_id"]), products[["price", "unit_cost"]].to_numpy().T
    sold = (
        choices.query("week >= -13")
        .pivot_table("units", "store_id", "product_id", "sum")
        .reindex(columns=ids)
        .fillna(0)
    )
    true, draws = np.zeros(3), 0
    for (store, budget), today in zip(chain.tables["budgets"].to_numpy(), chain.today, strict=True):
        limits = Rules(max_range=int(today.sum()), **rules)
        category = CategoryProblem(
            CATEGORY, model.store_demand(store, ids, 13), ids, price, cost, [None] * len(ids), today, limits
        )
        problem = StoreProblem(store, [category], [Budget(funds * budget)])
        plan, baseline, last = allocate_store(problem), allocate_range(problem), sold.loc[store].to_numpy()
        quantities = plan.units, baseline.units, np.floor(last * funds * budget / (last @ cost))
        true += [np.minimum(units, chain.true_units(store, units > 0)) @ price for units in quantities]
        draws = draws + np.array([plan.sales_draws @ price, baseline.sales_draws @ price])
    gains = (draws[0] - draws[1]) / draws[1].mean()
    return {
        **dict(zip(("plan", "today", "last_season"), true, strict=True)),
        "forecast": draws[0].mean(),
        "promised": gains.mean(),
        **dict(zip(("low", "high"), interval(gains), strict=True)),
    }
