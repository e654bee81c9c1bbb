"""Plan one product group's markdowns (section 4 of Caro and Gallien), or value a manager's plan."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.planning.annealing import anneal
from shelfwise.clearance.planning.bound import relax
from shelfwise.clearance.planning.compiled import cases_of
from shelfwise.clearance.planning.fallback import narrow
from shelfwise.clearance.planning.lattice import count_paths
from shelfwise.clearance.planning.limits import thin_categories
from shelfwise.clearance.planning.problem import Problem, check_group, state_problem
from shelfwise.clearance.planning.result import MarkdownPlan
from shelfwise.clearance.planning.rules import Rules
from shelfwise.clearance.planning.search import Search
from shelfwise.clearance.planning.valuation import Valuer
from shelfwise.errors import Infeasible, InputError, ShelfwiseError

__all__ = ["MarkdownPlan", "plan_markdowns", "value_plan"]

MAX_CELLS = 3_000_000  # clusters times paths held at once
NARROWED_TURNS = 4
GAP, PASSES = 9e-4, 600
# Beyond the lattice: the case-weeks to play for each case, week and price, and in all.
WORK, MOST_WORK = 10_000, 3e8


def plan_markdowns(
    articles: pd.DataFrame,
    demand: GroupDemand,
    ladder: FloatArray,
    salvage_price: float,
    first_week: int,
    rules: Rules,
    *,
    opening_stock: float | None = None,
    opening_value: float | None = None,
    units_so_far: float = 0.0,
    income_so_far: float = 0.0,
    gap: float = GAP,
    passes: int = PASSES,
    max_cells: int = MAX_CELLS,
) -> MarkdownPlan:
    """Find the weekly prices that earn one product group the most, salvage included, within the rules.

    Args:
        articles: One row for each article, in the order of `demand`, with article_id, regular_price and
            current_price, and optionally min_price and unit_cost.
        demand: The forecast for the remaining weeks, from `ClearanceModel.demand`.
        ladder: The prices that an article may be marked down to.
        salvage_price: What a unit left at the end earns.
        first_week: The number of the first week planned, where 1 is the clearance's first.
        rules: The limits on the plan.
        opening_stock, opening_value: The units in stock when the clearance began, and their value at regular
            prices. The defaults are today's stock plus `units_so_far`, and the value of today's stock.
        units_so_far, income_so_far: The clearance's sales before `first_week`. Like the opening figures, they
            affect only the plan's `weeks` frame.
        gap: The search stops once it has proven that no plan earns this share more.
        passes: The search also stops after about this many runs of its dynamic programme.
        max_cells: The most clusters times price paths to hold in memory. A larger problem is searched on
            subsets of the prices and weeks, and gets a looser bound.

    Returns:
        A `MarkdownPlan` with `prices` (article, week), `revenue`, `bound` and `gap`. Its `lines` has
        article_id, week, regular_price, current_price, price, stock, expected_units, expected_revenue,
        current_units, current_revenue and reason. Its `categories` and `weeks` summarise those.

    Raises:
        InputError: The articles do not match the demand, there is no week to plan, the ladder is empty, or a
            price is not above zero.
        Infeasible: No plan was found that obeys the rules. The message names those that clash.
        ShelfwiseError: No plan kept the stock rules when it was valued exactly.

    >>> from shelfwise import clearance
    >>> market, settings = clearance.simulate_market(seed=0), clearance.DemandSettings()
    >>> weeks, positions = (t.query("country == 'BE'") for t in clearance.aggregate(market.tables, market.as_of))
    >>> articles = market.tables["articles"].query("country == 'BE' and product_group == 'shirts'")
    >>> weeks = weeks.query("product_group == 'shirts'")
    >>> country = clearance.fit_country(weeks, articles, settings)
    >>> model = clearance.fit_group(weeks, articles, country, settings, fitted=False)
    >>> selling = articles.query("season == '2025-winter'").assign(current_price=15.99)
    >>> demand = model.demand(selling, weeks, positions, first_week=3, starts_on=market.as_of, days=[7] * 3)
    >>> plan = plan_markdowns(selling, demand, [5.99, 9.99, 15.99], 2.0, 3, clearance.Rules())
    >>> plan.prices[0].tolist(), plan.revenue >= plan.current_revenue
    ([15.99, 15.99, 9.99], True)
    """
    problem = state_problem(articles, demand, ladder, salvage_price, first_week, rules)
    return replace(
        solve(problem, Valuer(demand), articles, first_week, gap, passes, max_cells),
        opening_stock=opening_stock,
        opening_value=opening_value,
        units_so_far=units_so_far,
        income_so_far=income_so_far,
    )


def solve(
    problem: Problem,
    valuer: Valuer,
    articles: pd.DataFrame,
    first_week: int,
    gap: float = GAP,
    passes: int = PASSES,
    max_cells: int = MAX_CELLS,
) -> MarkdownPlan:
    """`plan_markdowns` for a problem already stated."""
    demand, salvage_price, bound = problem.demand, problem.salvage_price, None
    # Tabulated sales differ slightly from `play`, so a plan that only just meets a stock rule may break it
    # when valued exactly. It is then planned again with a safety margin.
    for margin in (0, 2e-4, 2e-3, 2e-2):
        stricter = replace(
            problem,
            min_stock=problem.min_stock * (1 + margin * (np.arange(len(problem.min_stock)) > 0)),
            max_leftover=problem.max_leftover - margin * demand.stock.sum(),
        )
        steps, revenue, proven = _optimise(stricter, valuer, gap, passes, max_cells)
        if steps is None:
            raise _clash(stricter, valuer, max_cells, certain=proven == -np.inf and not margin)
        bound = proven if bound is None else bound
        plan = MarkdownPlan(
            articles,
            demand,
            problem.prices[steps[problem.cluster]],
            salvage_price,
            first_week,
            relabel_cost=problem.relabel_cost,
        )
        thin = thin_categories(problem.min_stock, steps, problem.by_cluster(plan.stock) + 1e-7)
        if not thin and plan.leftover_units <= problem.max_leftover + 1e-7:
            return replace(plan, bound=plan.revenue + max(bound - revenue, 0))
    raise ShelfwiseError("No plan kept its stock rules when valued exactly. Look for extreme demand rates.")


def value_plan(
    articles: pd.DataFrame,
    demand: GroupDemand,
    prices: FloatArray,
    salvage_price: float,
    first_week: int,
    *,
    opening_stock: float | None = None,
    opening_value: float | None = None,
    units_so_far: float = 0.0,
    income_so_far: float = 0.0,
) -> MarkdownPlan:
    """Forecast what given prices would sell and earn, whether or not they obey the rules.

    Args:
        articles: One row for each article, in the order of `demand`, with article_id, regular_price and
            current_price.
        demand: The forecast for the remaining weeks, from `ClearanceModel.demand`.
        prices: (article, week) the prices to value, such as a manager's plan.
        salvage_price: What a unit left at the end earns.
        first_week: The number of the first week in `prices`, where 1 is the clearance's first.
        opening_stock, opening_value, units_so_far, income_so_far: As for `plan_markdowns`.

    Returns:
        A `MarkdownPlan` with the same frames as that of `plan_markdowns`. Its `bound` and `gap` are NaN.

    Raises:
        InputError: The articles or prices do not match the demand, there is no week to value, or a price is
            not above zero.

    >>> import numpy as np
    >>> from shelfwise import clearance
    >>> market, settings = clearance.simulate_market(seed=0), clearance.DemandSettings()
    >>> weeks, positions = (t.query("country == 'BE'") for t in clearance.aggregate(market.tables, market.as_of))
    >>> articles = market.tables["articles"].query("country == 'BE' and product_group == 'shirts'")
    >>> weeks = weeks.query("product_group == 'shirts'")
    >>> country = clearance.fit_country(weeks, articles, settings)
    >>> model = clearance.fit_group(weeks, articles, country, settings, fitted=False)
    >>> selling = articles.query("season == '2025-winter'").assign(current_price=15.99)
    >>> demand = model.demand(selling, weeks, positions, first_week=3, starts_on=market.as_of, days=[7] * 3)
    >>> plan = value_plan(selling, demand, np.full((len(selling), 3), 9.99), salvage_price=2.0, first_week=3)
    >>> plan.weeks["week"].tolist(), plan.leftover_units < plan.current_leftover_units
    ([3, 4, 5], True)
    """
    check_group(articles, demand, first_week)
    prices = np.array(prices, float)
    if prices.shape != demand.base.shape or not (np.isfinite(prices) & (prices > 0)).all():
        raise InputError("The plan needs a price above zero for every article in every remaining week.")
    so_far = opening_stock, opening_value, units_so_far, income_so_far
    return MarkdownPlan(articles, demand, prices, salvage_price, first_week, np.nan, *so_far)


def _optimise(
    problem: Problem, valuer: Valuer, gap: float, passes: int, max_cells: int
) -> tuple[IntArray | None, float, float]:
    """The best price indices (cluster, week) found, their tabulated revenue, and a bound."""
    max_paths = max_cells // max(len(problem.allowed), 10)
    offered, changes = np.arange(len(problem.prices)), problem.may_change
    whole = count_paths(len(offered), 1 + int(changes[1:].sum())) <= max_paths
    steps, revenue = None, -np.inf
    for turn in range(1 if whole else NARROWED_TURNS):
        if not whole:
            offered, changes = narrow(problem, max_paths // 3, steps, turn)
        values = valuer.values(problem, offered, changes)
        search = Search(problem, values, gap, passes if whole else max(passes // NARROWED_TURNS, 1))
        bound = search.run()
        if search.best and search.best.revenue > revenue:
            steps, revenue = offered[search.best.steps[:, values.stage]], search.best.revenue
    if whole:
        return steps, revenue, bound
    if steps is None or gap >= 1:
        return steps, revenue, np.inf
    cases = cases_of(problem, valuer.curves)
    work = min(passes / PASSES, 1) * WORK * cases.pull.size
    relaxed = relax(problem, cases, steps, min(work, MOST_WORK))
    steps, revenue = anneal(problem, cases, relaxed, steps, min(work, MOST_WORK) / 8)
    return steps, revenue, max(relaxed.bound, revenue)


def _clash(problem: Problem, valuer: Valuer, max_cells: int, certain: bool) -> Infeasible:
    """Find the rules that clash, and return the error that names them.

    Each rule is dropped in turn, and stays dropped if there is still no plan. The rules that remain clash.
    """
    without = {
        "min_stock_per_price": lambda p: replace(p, min_stock=0 * p.min_stock),
        "max_price_points": lambda p: replace(p, max_price_points=p.max_price_points + np.inf),
        "max_leftover_share": lambda p: replace(p, max_leftover=np.inf),
    }
    names = []
    for name, drop in without.items():
        if _optimise(drop(problem), valuer, 1.0, 60, max_cells)[0] is None:
            problem = drop(problem)
        else:
            names.append(name)
    if (problem.allowed[:, -1].sum(axis=1) == 1).any() and len(problem.prices) > 1:
        names.append("prices that cannot move (locked_prices, a floor, or the foot of the ladder)")
    if np.diff(problem.allowed, axis=1)[:, problem.may_change[:-1]].any():
        names.append("locked_weeks")
    if len(np.unique(problem.allowed[:, -1, ::-1].argmax(axis=1))) > 1:
        names.append("floors (min_price, never_below_cost)")
    if not problem.may_change.all():
        names.append("no_change_weeks")
    finding = "No plan keeps" if certain else "The search found no plan that keeps"
    return Infeasible(
        f"{finding} {' and '.join(names) or 'min_first_markdown'} with ladder prices that stay in order "
        "and never rise. Relax one of these rules, or add lower prices to the ladder."
    )
