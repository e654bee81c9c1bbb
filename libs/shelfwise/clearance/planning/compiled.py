"""`GroupDemand.play` compiled, for searches that value one price path at a time.

A case is an article under one of its tilts. Cases are in the order of their clusters.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.clearance.planning.problem import Problem
from shelfwise.clearance.planning.valuation import CELLS, SalesCurves
from shelfwise.compiling import compiled


class Cases(NamedTuple):
    first: IntArray  # (cluster + 1,) each cluster's first case
    share: float  # of its article that a case stands for
    prices: FloatArray  # (price,)
    allowed: BoolArray  # (cluster, week, price)
    may_change: BoolArray  # (week,)
    today: FloatArray  # (case,) its price
    table: FloatArray  # (case, cell) units sold, as in `SalesCurves`
    stock: FloatArray  # (case,)
    pull: FloatArray  # (case, week, price) the log rate, but for the lag, the stock and the ageing
    ageing: FloatArray  # (case, price)
    head_start: FloatArray  # (case, price) the age that a price has already
    arrived: FloatArray  # (case, week)
    threshold: FloatArray
    most_demand: FloatArray  # (case, week)
    last_log_rate: FloatArray
    exposure: FloatArray
    broken: FloatArray
    lag: float
    reward: FloatArray  # (case, price) what a sale adds, beyond the salvage
    relabel_cost: float


def cases_of(problem: Problem, curves: SalesCurves) -> Cases:
    demand, prices, weights = problem.demand, problem.prices, problem.weights
    article = np.argsort(problem.cluster, kind="stable").repeat(len(demand.tilts))
    cluster, tilts = problem.cluster[article], np.resize(demand.tilts, len(article)).tolist()
    weeks = range(len(demand.exposure))
    pull = [
        [demand.base[a, w] + demand.pull(w, a, prices, t) for w in weeks]
        for a, t in zip(article.tolist(), tilts, strict=True)
    ]
    added = (weights.on_price - 1) * prices + weights.on_unit(demand.regular_price, problem.unit_cost)[
        article, None
    ]
    return Cases(
        np.searchsorted(cluster, np.arange(len(problem.allowed) + 1)),
        1 / len(demand.tilts),
        np.ascontiguousarray(prices),
        np.ascontiguousarray(problem.allowed),
        problem.may_change,
        problem.today[cluster],
        np.pad(curves.table[article], ((0, 0), (0, 1)), mode="edge"),
        demand.stock[article],
        np.array(pull),
        np.where(prices < demand.regular_price[article, None], demand.ageing, 0.0),
        np.isclose(prices, demand.last_price[article, None])
        * np.maximum(demand.price_age[article, None], 1.0),
        demand.arrived[article],
        demand.threshold[article].astype(float),
        demand.most_demand[article],
        demand.last_log_rate[article].astype(float),
        demand.exposure.astype(float),
        demand.broken.astype(float),
        float(demand.lag),
        prices - problem.salvage_price + added * weights.factors(len(problem.allowed))[cluster, None],
        float(problem.relabel_cost),
    )


@compiled(inline="always")
def sold_at(cases: Cases, case: int, wanted: float) -> float:
    place = CELLS * wanted / (wanted + max(cases.stock[case], 1.0))
    cell = int(place)
    low = cases.table[case, cell]
    return float(low + (place - cell) * (cases.table[case, cell + 1] - low))


@compiled(inline="always")
def carried(cases: Cases, case: int, week: int, log_rate: float, sold: float) -> float:
    """The part of the week's log rate that does not depend on its price."""
    depth = (cases.arrived[case, week] - sold) / cases.threshold[case]
    return float(
        cases.lag * log_rate + (cases.broken[week] * math.log(max(depth, 1e-6)) if depth < 1 else 0.0)
    )


@compiled(inline="always")
def one_week(
    cases: Cases, case: int, week: int, step: int, run: int, carry: float, wanted: float
) -> tuple[float, float]:
    """The log rate and the cumulative demand, at a price that has stood for `run` of the weeks planned."""
    age = run + (cases.head_start[case, step] if run == week else 0.0)
    log_rate = carry + cases.pull[case, week, step] + cases.ageing[case, step] * age
    return log_rate, min(wanted + math.exp(log_rate) * cases.exposure[week], cases.most_demand[case, week])


@compiled()
def play(cases: Cases, cluster: int, path: IntArray, left: FloatArray) -> float:
    """What one cluster's sales add on a path. Fills `left` (week + 1,) with its stock."""
    total, left[:] = 0.0, 0.0
    for case in range(cases.first[cluster], cases.first[cluster + 1]):
        log_rate, wanted, sold, run, price = cases.last_log_rate[case], 0.0, 0.0, 0, cases.today[case]
        left[0] += cases.share * cases.stock[case]
        for week, step in enumerate(path):
            run = run + 1 if week and step == path[week - 1] else 0
            total -= cases.relabel_cost * (cases.stock[case] - sold) * (cases.prices[step] != price)
            log_rate, wanted = one_week(
                cases, case, week, step, run, carried(cases, case, week, log_rate, sold), wanted
            )
            before, sold, price = sold, sold_at(cases, case, wanted), cases.prices[step]
            total += cases.reward[case, step] * (sold - before)
            left[week + 1] += cases.share * (cases.stock[case] - sold)
    return total * cases.share
