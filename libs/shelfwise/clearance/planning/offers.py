"""A group's best plans at the prices that are put on shared limits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.planning.plan import solve
from shelfwise.clearance.planning.problem import amounts_of, state_problem
from shelfwise.clearance.planning.result import MarkdownPlan
from shelfwise.clearance.planning.rules import Rules
from shelfwise.clearance.planning.valuation import Valuer
from shelfwise.targets.target import usage
from shelfwise.targets.weights import Weights


def weighted_plans(
    articles: pd.DataFrame,
    demand: GroupDemand,
    ladder: FloatArray,
    salvage_price: float,
    first_week: int,
    rules: Rules,
    weights: Sequence[Weights],
) -> Iterator[MarkdownPlan]:
    """`plan_markdowns` under each of the weights. A plan's bound exceeds its revenue by what a better one could add."""
    problem, valuer = (
        state_problem(articles, demand, ladder, salvage_price, first_week, rules),
        Valuer(demand),
    )
    for each in weights:
        yield solve(replace(problem, weights=each), valuer, articles, first_week)


def figures_of(plan: MarkdownPlan) -> FloatArray:
    """Its income less relabelling, its MEASURES, and its slack, all before any tax_rate of its articles."""
    net = 1 / (1 + amounts_of(plan.articles, "tax_rate"))
    units, revenue = plan.units.sum(axis=1), (plan.units * plan.prices).sum(axis=1)
    income = revenue + plan.salvage_price * (plan.demand.stock - units)
    income -= plan.relabel_cost * plan.relabelled.sum(axis=1)
    regular, cost = plan.demand.regular_price, amounts_of(plan.articles, "unit_cost")
    used = usage(units, revenue * net, regular * net, cost * net, plan.demand.stock.sum())
    return np.r_[income @ net, used, np.nan_to_num(plan.bound - plan.revenue) * net.mean()]
