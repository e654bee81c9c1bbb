"""Each line's action and its reason: which products gain or lose by it, and which limit binds."""

from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.allocation.problem import Budget, CategoryProblem
from shelfwise.assortment.choice.rows import Columns, Rows
from shelfwise.assortment.substitution import substitution
from shelfwise_jobs.assortment.store import Store, budgets_in, under
from shelfwise_jobs.runtime.experiments.arms import CONTROL_REASON

_STEADY = 0.05  # a smaller change in units is called "keep"
_SPENT = 0.005  # a budget with less than this share left binds
_NAMED, _LEAST_FLOW = 2, 0.05  # the most products that a reason names, and the fewest units that it mentions
_BASES = {"like": ", going by its like product", "attributes": ", going by the products most like it"}
_READ = (
    *(
        "product_id",
        "category",
        "brand",
        "basis",
        "control",
        "discontinued",
        "carried",
        "units",
        "current_units",
    ),
    *("supply", "supply_left", "expected_demand", "demand_if_carried"),
)


def explain(store: Store, shown: BoolArray, shared: pd.DataFrame) -> pd.DataFrame:
    """action and reason, for the `shown` rows of the store's valued lines. `shared` are its chain budgets."""
    left = [
        (budget, f"the {budget.name}", budget.amount - under(budget, store.lines)["spend"].sum())
        for budget in store.problem.budgets
    ]
    left += [
        (budget, f"the {budget.chain_name}", rest)
        for budget, rest in zip(budgets_in(shared), shared["left"], strict=True)
    ]
    lines, explained = store.lines, []
    named = lines[list(_READ)].assign(
        name=lines["name"].where(lines["name"].notna(), lines["product_id"]), shown=shown
    )
    by_category = Rows(named, "category")
    for problem in store.problem.categories:
        own = by_category[problem.category]
        category = _Category(problem, own, left, store.held.get(problem.category))
        for at, values in enumerate(zip(*(column.tolist() for column in own.values()), strict=True)):
            if own["shown"][at]:
                explained.append(category.explain(at, SimpleNamespace(**dict(zip(own, values, strict=True)))))
    return pd.DataFrame(explained, lines.index[shown], ["action", "reason"])


class _Category:
    def __init__(
        self,
        problem: CategoryProblem,
        lines: Columns,
        budgets: list[tuple[Budget, str, float]],
        held: str | None,
    ) -> None:
        """`budgets` holds each one's name and what is left of it."""
        self._problem, self._lines, self._budgets, self._held = problem, lines, budgets, held
        self._offered = lines["units"] > 0
        self._changed = np.flatnonzero(self._offered != problem.carried)
        self._names = lines["name"]
        self._cost, self._packs, self._spaces = problem.cost.tolist(), problem.packs.tolist(), problem.spaces
        self._display, self._size = problem.display.tolist(), self._offered.sum()
        self._space = self._spaces @ self._offered

    @cached_property
    def _switching(self) -> FloatArray:
        """(changed product, product + 1) shares of its shoppers."""
        return substitution(self._problem.demand.valuing, self._offered, self._changed)

    @cached_property
    def _flows(self) -> FloatArray:
        """(changed product, product) the units that each change gives another product, or takes from it."""
        units = self._problem.demand.units_per_choice
        shoppers = self._lines["demand_if_carried"] / np.maximum(units, 1e-9) * np.where(self._offered, -1, 1)
        return shoppers[self._changed, None] * self._switching[:, :-1] * units

    @cached_property
    def _most_moved(self) -> list[list[int]]:
        """For each changed product, the products that it affects most."""
        return _largest(self._flows)

    @cached_property
    def _most_moving(self) -> list[list[int]]:
        """For each product, the changes that affect it most."""
        return _largest(self._flows.T)

    def explain(self, at: int, line: SimpleNamespace) -> tuple[str, str]:
        rules = self._problem.rules
        if line.control:
            return "hold", CONTROL_REASON
        if line.units == 0 and (line.discontinued or line.product_id in rules.never_carry):
            why = "Discontinued." if line.discontinued else "A never-carry product."
            return (
                ("drop", why if self._held else f"{why} {self._moves(at)}") if line.carried else ("hold", why)
            )
        if self._held:
            return "hold", f"Today's range at last season's sales, as far as the rules allow. {self._held}"
        if line.basis not in ("history", *_BASES):
            unknown = "New to the chain, with no like_product_id or attributes to forecast it by."
            return (
                ("introduce", f"The range rules require it. {unknown}") if line.units else ("hold", unknown)
            )
        wanted, limits = f"{line.demand_if_carried:,.1f}", " and ".join(self._limits(at, line))
        if line.units == 0:
            if line.supply == 0:
                why = "It has no supply."
            elif rules.max_space == 0:
                why = "The store has no shelf space for the category."
            elif limits:
                why = f"Others earn more within {limits}."
            elif line.demand_if_carried < self._display[at]:
                why = f"No limit binds, but that does not pay for its least order of {self._display[at]}."
            else:
                why = "No limit binds: those who switch bring in more than it does."
            return "drop", f"It would sell {wanted} beside the new range. {self._moves(at)} {why}"
        reason = f"Demand for {wanted} units{_BASES.get(line.basis, '')}{self._quantity(at, line, limits)}."
        if not line.carried:
            return "introduce", f"{reason} {self._moves(at)}"
        change = line.units - line.current_units
        action = "keep" if abs(change) <= _STEADY * line.current_units else "raise" if change > 0 else "cut"
        return action, f"{reason} It sold {line.current_units:,} last season.{self._effects(at)}"

    def _quantity(self, at: int, line: SimpleNamespace, limits: str) -> str:
        rules, parts = self._problem.rules, []
        if line.product_id in rules.must_carry:
            parts.append("a must-carry product")
        elif line.units == rules.min_display > line.expected_demand + 1:
            parts.append("the minimum display")
        elif line.units > line.expected_demand + 1 and self._packs[at] == 1:
            parts.append("the rest covers the chance that it is higher")
        if self._packs[at] > 1:
            parts.append(f"in cases of {self._packs[at]}")
        parts.append(f"limited by {limits}" if limits else "no limit binds")
        if not limits and line.units < line.expected_demand - max(self._packs[at], 1):
            parts[-1] += ", but more might not sell"
        return "".join(f"; {part}" for part in parts)

    def _limits(self, at: int, line: SimpleNamespace) -> Iterator[str]:
        """Those that stand in the way of more of it."""
        rules = self._problem.rules
        more = self._packs[at] if line.units else self._display[at]
        if line.supply_left < more:
            yield "its supply"
        for budget, name, left in self._budgets:
            covers = budget.covers(line.category, line.brand)
            if covers and left < max(more * self._cost[at], _SPENT * budget.amount):
                yield name
        if not line.units and rules.max_range is not None and self._size >= rules.max_range:
            yield f"the limit of {rules.max_range} products"
        if (
            not line.units
            and rules.max_space is not None
            and self._space + self._spaces[at] > rules.max_space
        ):
            yield f"the shelf space of {rules.max_space:g}"

    def _moves(self, at: int) -> str:
        """What its own change does to the others."""
        row = int(self._changed.searchsorted(at))
        flows, share = self._flows[row], 1 - self._switching[row, -1]
        named = ", ".join(f"{self._names[j]} {flows[j]:+,.1f}" for j in self._most_moved[row])
        what = "come from other products" if self._offered[at] else "switch to other products"
        return f"{share:.0%} of its shoppers {what}{f' (units: {named})' if named else ''}."

    def _effects(self, at: int) -> str:
        """What the others' changes do to it."""
        flows = self._flows[:, at]
        parts = [
            f"{'gains' if flows[row] > 0 else 'loses'} {abs(flows[row]):,.1f} as {self._names[self._changed[row]]} "
            f"is {'dropped' if flows[row] > 0 else 'introduced'}"
            for row in self._most_moving[at]
        ]
        return f" It {' and '.join(parts)}." if parts else ""


def _largest(flows: FloatArray) -> list[list[int]]:
    """The places of each row's largest flows that are worth naming. The earlier of equals comes first."""
    sizes, rows = np.abs(flows).round(1), np.arange(len(flows))
    named: list[list[int]] = [[] for _ in rows]
    for _ in range(min(_NAMED, sizes.shape[1])):
        best = sizes.argmax(axis=1)
        for row in np.flatnonzero(sizes[rows, best] >= _LEAST_FLOW).tolist():
            named[row].append(int(best[row]))
        sizes[rows, best] = 0
    return named
