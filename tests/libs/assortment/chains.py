"""A simulated chain as the demand model's inputs, and that model's error against the truth."""

import numpy as np
import pandas as pd
from scipy.stats import poisson

from shelfwise.accuracy import wmape
from shelfwise.assortment.allocation.coordination import allocate_chain
from shelfwise.assortment.allocation.problem import Budget, CategoryProblem, StoreProblem
from shelfwise.assortment.choice.observations import Observations
from shelfwise.assortment.rules import Rules

BUSY = {"weeks": 39, "weekly_visits": 500}  # six times the till lines of the demo chain


def category_inputs(chain, category):
    """The choices, offers and products of one category, ignoring returns."""

    def week(dates):
        return (pd.to_datetime(dates) - pd.Timestamp(chain.as_of)).dt.days // 7

    products = chain.tables["products"].query("category == @category")
    lines = chain.tables["transactions"].query("units > 0")
    lines = lines.assign(week=week(lines["date"]), visits=1.0)
    bought = lines[lines["product_id"].isin(products["product_id"])]
    left = lines[~lines["basket_id"].isin(bought["basket_id"])].drop_duplicates("basket_id")
    left = left.groupby(["store_id", "week"], as_index=False)["visits"].sum().assign(units=0)
    choices = pd.concat([bought, left], ignore_index=True)
    offers = chain.tables["availability"]
    offers = offers[offers["product_id"].isin(products["product_id"])]
    offers = offers.assign(week=week(offers["week_starts_on"]))
    columns = ["store_id", "week", "customer_id", "product_id", "visits", "units"]
    columns += [name for name in lines if name == "price" or name.startswith("promo_")]
    return choices[columns], offers[["store_id", "week", "product_id"]], products


def unseen_range_error(chain, category, model, ranges=10):
    """The wMAPE of a season's units against true demand, on random ranges of 30% to 90% of the products."""
    rng = np.random.default_rng(0)
    ids = chain.tastes[category].product_ids
    truth, forecast = [], []
    for store in chain.store_ids:
        demand = model.store_demand(store, ids, 13)
        for _ in range(ranges):
            offered = rng.random(len(ids)) < rng.uniform(0.3, 0.9)
            truth.append(chain.true_units(store, category, offered))
            forecast.append(demand.units(offered))
    return wmape(truth, forecast)


def one_store(offered, counts):
    """Anonymous choices (set, option) as observations, with a week for each offer set."""
    sets, products = offered.shape
    return Observations(
        pd.Index(["S"]),
        pd.RangeIndex(products),
        np.zeros(sets, dtype=np.int64),
        np.arange(-sets, 0),
        offered,
        counts.astype(float),
        counts[:, :-1].astype(float),
        np.zeros((0, 3), dtype=np.int64),
        np.zeros(0),
    )


def sampled_choices(tastes, ranges, visits, seed):
    """Choices of an even mix of segments from random ranges."""
    rng = np.random.default_rng(seed)
    offered = rng.random((ranges, len(tastes.product_ids))) < 0.5
    buys = tastes.probabilities(offered).mean(axis=1)
    return one_store(offered, rng.multinomial(visits, np.column_stack([buys, 1 - buys.sum(axis=1)])))


def _sold(units, demand):
    """E min(units, Poisson(demand))."""
    return demand * poisson.cdf(units - 1, demand) + units * poisson.sf(units, demand)


def _oracle_revenue(chain, store, category, price, cost, budget, max_range):
    """A tight upper bound on what true demand can earn: every range, with a price put on the budget."""
    ranges = (np.arange(2 ** len(price))[:, None] >> np.arange(len(price)) & 1).astype(bool)
    demand = chain.true_units(store, category, ranges[ranges.sum(axis=1) <= max_range])
    grid = np.linspace(0, np.sqrt(demand.max()), 40) ** 2
    charges = np.linspace(0, (price / cost).max(), 50)[1:]
    hurdle = np.minimum(charges[:, None] * cost / price, 1)[:, :, None]
    units = np.maximum(poisson.ppf(1 - hurdle, grid + 1e-12), 0)
    surplus = price[:, None] * (_sold(units, grid + 1e-12) - hurdle * units)
    bounds = [
        charge * budget
        + sum(np.interp(each, grid, curve) for each, curve in zip(demand.T, curves, strict=True))
        for charge, curves in zip(charges, surplus, strict=True)
    ]
    return np.min(bounds, axis=0).max()


def revenues(chain, category, models, headroom=1.0):
    """True expected revenue of last season's mix, of knowing true demand, and of each model's plan.

    In each store all have the same budget, last season's cost of sales times `headroom`, and may carry as
    many products as it sold last season. Last season's mix spends the whole budget.
    """
    choices, _, products = category_inputs(chain, category)
    ids = chain.tastes[category].product_ids
    price, cost = products.set_index("product_id").loc[ids, ["price", "unit_cost"]].to_numpy().T
    sold = choices.query("week >= -13").pivot_table("units", "store_id", "product_id", "sum", fill_value=0)
    last = sold.reindex(index=chain.store_ids, columns=ids, fill_value=0).to_numpy()
    budgets, sizes = headroom * last @ cost, (last > 0).sum(axis=1)

    def earned(plan):
        pairs = zip(chain.store_ids, plan, strict=True)
        return sum(
            _sold(units, chain.true_units(store, category, units > 0)) @ price for store, units in pairs
        )

    def planned(model):
        problems = []
        for store, budget, size, units in zip(chain.store_ids, budgets, sizes, last, strict=True):
            demand, rules = (
                model.store_demand(store, ids, 13),
                Rules(max_range=int(size), model="stochastic"),
            )
            problem = CategoryProblem(category, demand, ids, price, cost, [None] * len(ids), units > 0, rules)
            problems.append(StoreProblem(store, [problem], [Budget(budget)]))
        return [store.units for store in allocate_chain(problems).stores]

    limits = zip(chain.store_ids, budgets, sizes, strict=True)
    oracle = sum(
        _oracle_revenue(chain, store, category, price, cost, budget, size) for store, budget, size in limits
    )
    return [earned(np.round(headroom * last)), oracle, *(earned(planned(model)) for model in models)]
