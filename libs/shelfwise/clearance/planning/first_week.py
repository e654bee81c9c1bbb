"""Plans whose first week is settled otherwise: by waiting, or by a price test. The later weeks are planned again."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.clearance.demand.dynamic import SHOCK_SPREAD
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.planning.checker import check_plan
from shelfwise.clearance.planning.plan import solve
from shelfwise.clearance.planning.problem import DECIMALS, amounts_of, state_problem
from shelfwise.clearance.planning.result import MarkdownPlan
from shelfwise.clearance.planning.rules import Rules
from shelfwise.clearance.planning.valuation import Valuer
from shelfwise.errors import Infeasible
from shelfwise.price_tests import PriceTest
from shelfwise.targets.weights import UNWEIGHTED, Weights

_WEEKLY_VARIANCE = 0.03  # of an article's log demand about its forecast, beyond the Poisson


@dataclass(frozen=True)
class Offer:
    """A coin between two whole plans that differ from their first week."""

    heads: MarkdownPlan
    tails: MarkdownPlan
    information: float  # the precision that it adds to the elasticity

    @property
    def revenue(self) -> float:
        """Expected before the toss, to the end of the clearance."""
        return (self.heads.revenue + self.tails.revenue) / 2

    def tossed(self, rng: np.random.Generator) -> tuple[MarkdownPlan, FloatArray]:
        """The plan, and the `price_test` (article,) of its first week."""
        prices, moves = PriceTest(self.heads.prices[:, 0], self.tails.prices[:, 0]).tossed(rng)
        return self.heads if np.array_equal(prices, self.heads.prices[:, 0]) else self.tails, moves


def _starting_at(
    plan: MarkdownPlan, prices: FloatArray, ladder: FloatArray, rules: Rules, weights: Weights = UNWEIGHTED
) -> MarkdownPlan:
    problem = state_problem(
        plan.articles, plan.demand, ladder, plan.salvage_price, plan.first_week, rules, prices, weights
    )
    best = solve(problem, Valuer(plan.demand), plan.articles, plan.first_week)
    return replace(plan, prices=best.prices, bound=best.bound)


def waiting_costs(
    plan: MarkdownPlan, ladder: FloatArray, rules: Rules, weights: Weights = UNWEIGHTED
) -> FloatArray:
    """(article,) the income lost, to the end of the clearance, if today's prices stand for one more week.

    It is net of relabelling, and of what the two plans use of shared limits.
    """
    today = plan.articles["current_price"].to_numpy(float)
    if np.allclose(plan.prices[:, 0], today):
        return np.zeros(len(today))
    frozen = rules.model_copy(update={"no_change_weeks": (*rules.no_change_weeks, plan.first_week)})
    try:
        late = _starting_at(plan, today, ladder, frozen, weights)
    except Infeasible:  # a week from now is too late to keep some rule
        late = replace(plan, prices=np.column_stack([today, plan.prices[:, 1:]]))
    costs = amounts_of(plan.articles, "unit_cost")
    on_unit = weights.on_unit(plan.demand.regular_price, costs)[:, None] - plan.salvage_price
    now, later = (
        ((weights.on_price * each.prices + on_unit) * each.units - each.relabel_cost * each.relabelled).sum(
            axis=1
        )
        for each in (plan, late)
    )
    return np.asarray(now - later)


def _sides(planned: float, allowed: FloatArray, size: float) -> tuple[float, float]:
    """Two prices that take in the planned one, each about `size` from their middle and at most twice as far.

    A higher price can still be cut next week, so pairs that go no lower than the plan come first.
    """
    pairs = [
        (low < planned, abs(np.log(high / low) / 2 - size), low, high)
        for low in allowed[allowed <= planned]
        for high in allowed[allowed >= planned]
        if 0 < np.log(high / low) / 2 <= 2 * size
    ]
    return min(pairs)[2:] if pairs else (planned, planned)


def _in_order(planned: FloatArray, allowed: list[FloatArray], moving: BoolArray, size: float) -> FloatArray:
    """(2, category) the low and high sides, for ascending `planned` prices, with neither passing a neighbour's."""
    sides = np.array([planned, planned])
    for index in np.flatnonzero(moving)[::-1]:
        last = index + 1 == len(planned)
        floor = planned[index - 1] if index and not moving[index - 1] else 0
        own = allowed[index][
            (allowed[index] >= floor) & (allowed[index] <= (np.inf if last else sides[1, index + 1]))
        ]
        sides[:, index] = _sides(planned[index], own, size)
    sides[0] = np.maximum.accumulate(sides[0])
    return sides


def offer_test(
    plan: MarkdownPlan, ladder: FloatArray, rules: Rules, size: float, rng: np.random.Generator
) -> Offer | None:
    """Move all of this week's price categories together, or one alone. None if the rules leave no room."""
    problem = state_problem(plan.articles, plan.demand, ladder, plan.salvage_price, plan.first_week, rules)
    planned, category = np.unique(plan.prices[:, 0].round(DECIMALS), return_inverse=True)
    allowed = [
        problem.prices[problem.allowed[problem.cluster[category == c], 0].all(axis=0)]
        for c in range(len(planned))
    ]
    alone = list(np.eye(len(planned), dtype=bool)[rng.permutation(len(planned))])
    whole = [np.ones(len(planned), bool)]
    for moving in whole + alone if rng.random() < 0.5 else alone + whole:
        low, high = _in_order(planned, allowed, moving, size)[:, category]
        if np.array_equal(low, high):
            continue
        try:
            sides = [
                plan if np.allclose(at, plan.prices[:, 0]) else _starting_at(plan, at, ladder, rules)
                for at in (high, low)
            ]
        except Infeasible:
            continue
        if not any(check_plan(plan.articles, side.lines, ladder, plan.first_week, rules) for side in sides):
            return Offer(sides[0], sides[1], _information(PriceTest(high, low).sizes, plan.units[:, 0]))
    return None


def _information(sizes: FloatArray, units: FloatArray) -> float:
    """The group's shock of the week hides a move, except so far as unmoved articles show it."""
    weights = 1 / (_WEEKLY_VARIANCE + 1 / (units + 1e-9))
    return float(sizes**2 @ weights - (sizes @ weights) ** 2 / (weights.sum() + SHOCK_SPREAD**-2))


def guessed_demand(
    articles: pd.DataFrame, stock: FloatArray, daily_sales: FloatArray, days: FloatArray
) -> GroupDemand:
    """For costing a test with no model: articles go on selling as they did last week, and a cut brings nothing.

    One that was not seen sells half of its stock.
    """
    count, weeks = len(articles), len(days)
    log_rate = np.log(np.where(np.isnan(daily_sales), stock / 2 / days.sum(), daily_sales) + 1e-3)
    return GroupDemand(
        regular_price=articles["regular_price"].to_numpy(float),
        base=np.repeat(log_rate[:, None], weeks, axis=1),
        exposure=days,
        elasticity=np.zeros(weeks),
        broken=np.zeros(weeks),
        threshold=np.ones(count),
        lag=0.0,
        ageing=0.0,
        last_log_rate=log_rate,
        last_price=articles["current_price"].to_numpy(float),
        price_age=np.zeros(count, np.int64),
        article=np.arange(count),
        weights=np.ones(count),
        on_hand=stock,
        copies=np.ones(count, np.int64),
    )
