"""Solve the problem of a product that stands alone, exactly."""

from dataclasses import replace
from typing import Literal

from shelfwise.arrays import FloatArray
from shelfwise.errors import Infeasible
from shelfwise.omnichannel.pricing.decomposition import decompose, table_size
from shelfwise.omnichannel.pricing.mip import solve_mip
from shelfwise.omnichannel.pricing.options import only
from shelfwise.omnichannel.pricing.problem import Problem, Solution, clash
from shelfwise.omnichannel.pricing.tables import tabulate

Method = Literal["auto", "mip"]
LARGEST_TABLE = 20_000_000  # numbers; beyond this the decomposition would need too much memory


def solve_alone(problem: Problem, method: Method = "auto") -> tuple[Problem, Solution]:
    """Return the problem, with matching in it if that proved cheap, and its best prices.

    Raises Infeasible if no prices obey the rules.
    """
    best = _solve(problem, method)
    if best is None:
        loose = replace(problem, gap=0.2)  # only feasibility matters here
        raise Infeasible(
            clash(
                problem.names,
                lambda dropped: _solve(loose.without(dropped), method) is not None,
                len(problem.product.holds),
            )
        )
    if problem.rules.match_prices == "if_cheap":
        with_match = problem.with_matching()
        alike = None if problem.same_as(with_match) else _solve(with_match, method)
        affordable = problem.rules.match_threshold * abs(problem.product.profit(best.prices))
        if alike and best.objective - alike.objective <= affordable:
            problem, best = with_match, alike
    prices = _keep_ties(problem, best)
    return problem, Solution(prices, problem.product.objective(prices), best.bound)


def cost_each_rule(
    problem: Problem, prices: FloatArray, method: Method = "auto", quick: bool = False
) -> dict[str, float]:
    """The profit that dropping each rule alone would add. With `quick`, it may be understated."""
    product, costs = problem.product, {}
    for name in problem.names:
        freed = problem.without([name])
        best = None if problem.same_as(freed) else _solve(freed, method, prices, quick)
        costs[name] = max(product.profit(best.prices) - product.profit(prices), 0.0) if best else 0.0
    return costs


def _solve(
    problem: Problem, method: Method, start: FloatArray | None = None, quick: bool = False
) -> Solution | None:
    if not all(len(choice.ladder) for choice in problem.choices):
        return None
    if start is None and problem.may_keep:
        start = problem.product.kept
    if method == "auto" and table_size(problem) <= LARGEST_TABLE:
        return decompose(problem, start, quick)
    return solve_mip(problem, start)


def _keep_ties(problem: Problem, best: Solution) -> FloatArray:
    """Undo each change that earns nothing and that no rule needs."""
    product, prices = problem.product, best.prices
    enough = best.objective - 1e-12 * abs(best.objective)
    for choice in problem.choices:
        at = choice.zones, choice.channel
        today = product.kept[choice.zones[0], choice.channel]
        if today != prices[at][0] and today in choice.ladder and (product.kept[at] == today).all():
            undone = prices.copy()
            undone[at] = today
            if product.objective(undone) >= enough and tabulate([problem], only(undone[None])).meets_rules():
                prices = undone
    return prices
