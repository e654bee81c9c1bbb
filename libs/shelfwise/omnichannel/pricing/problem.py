"""The input and the result of the two exact methods, the decomposition and the MIP."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.pricing.choices import BEFORE_TOTALS, Choice, ladder_rules, list_choices
from shelfwise.omnichannel.pricing.constraints import Constraint, list_constraints, matching
from shelfwise.omnichannel.pricing.product import Product
from shelfwise.omnichannel.pricing.rules import Rules

GAP, NODE_LIMIT = 9e-5, 5000


@dataclass(frozen=True)
class Problem:
    """The paper's OCP (5.1 to 5.5) for one product."""

    product: Product
    rules: Rules
    choices: list[Choice]
    constraints: list[Constraint]
    max_changes: int | None
    excused: BoolArray | None  # (zone, channel) where a cut may lose money; None if any cut may
    gap: float  # stop once no prices can earn this share more
    node_limit: int  # for each MIP

    @cached_property
    def on_ladders(self) -> bool:
        """Whether each of today's prices, taken alone, may stay."""
        return all(_stays(self.product, choice) for choice in self.choices)

    @cached_property
    def may_keep(self) -> bool:
        """Whether today's prices break no rule."""
        return self.on_ladders and all(each.holds_today(self.product) for each in self.constraints)

    def waives(self, rule: Constraint) -> bool:
        """Whether a rule on units is waived if only the forced moves are made, whatever the neighbours take."""
        if self.product.forced is None:
            return self.may_keep
        return rule.rule == "min_volume" and rule.holds_today(self.product) and self._may_move_least

    @cached_property
    def _may_move_least(self) -> bool:
        return all(
            each.forced_to in each.ladder.tolist() or _stays(self.product, each) for each in self.choices
        )

    @cached_property
    def names(self) -> list[str]:
        """The rules in force that can be dropped."""
        found = [*(each.rule for each in self.constraints), *ladder_rules(self.product, self.rules)]
        found += ["max_changes"] * (self.max_changes is not None)
        found += ["offsetting_cuts"] * (self.excused is not None)
        return list(dict.fromkeys(found))

    def without(self, names: Collection[str]) -> "Problem":
        """The problem with some rules dropped."""
        widened = any(name in names for name in ladder_rules(self.product, self.rules))
        choices = list_choices(self.product, self.rules, names) if widened else self.choices
        product, constraints = self.product, self.constraints
        if product.forced is not None and not set(names).isdisjoint(BEFORE_TOTALS):
            product, totals = _with_forced(product, choices), ("min_volume", "max_mean_price")
            constraints = [each for each in constraints if each.rule not in totals]
            constraints += [each for each in list_constraints(product, self.rules) if each.rule in totals]
        return replace(
            self,
            product=product,
            choices=choices,
            constraints=[each for each in constraints if each.rule not in names],
            max_changes=None if "max_changes" in names else self.max_changes,
            excused=None if "offsetting_cuts" in names else self.excused,
        )

    def same_as(self, freed: "Problem") -> bool:
        """Whether a result of `without` allows nothing more."""
        return (
            len(self.constraints) == len(freed.constraints)
            and self.max_changes == freed.max_changes
            and self.excused is freed.excused
            and all(
                np.array_equal(one.ladder, other.ladder)
                for one, other in zip(self.choices, freed.choices, strict=True)
            )
        )

    def reluctant(self) -> "Problem":
        """The problem of moving the prices as little as the rules allow."""
        product = self.product
        caution = np.full_like(product.today, 100 * (1 + np.vdot(product.today, product.usual_units)))
        return replace(self, product=replace(product, caution=caution))

    def with_matching(self) -> "Problem":
        """The problem in which every zone's channels have one price."""
        return replace(self, constraints=self.constraints + matching(self.product))

    def matched(self, prices: FloatArray) -> bool:
        """Whether matching is imposed, and every zone's channels have one price."""
        alike = ((prices == prices.max(axis=1, keepdims=True)) | (prices == 0)).all()
        return bool(alike) and any(each.rule == "match_prices" for each in self.constraints)


@dataclass(frozen=True)
class Solution:
    """The best prices found."""

    prices: FloatArray  # (zone, channel)
    objective: float  # profit less caution and the cost of changes
    bound: float  # no allowed prices on the ladders have a higher objective


def pose(product: Product, rules: Rules, gap: float = GAP, node_limit: int = NODE_LIMIT) -> Problem:
    """State a product's problem. Matching is in it only if it is always wanted."""
    choices = list_choices(product, rules)
    product = _with_forced(product, choices)
    constraints = list_constraints(product, rules)
    excused = None if rules.offsetting_cuts else _excused(product, choices, constraints)
    problem = Problem(product, rules, choices, constraints, rules.max_changes, excused, gap, node_limit)
    return problem.with_matching() if rules.match_prices == "always" else problem


def clash(names: list[str], solvable: Callable[[list[str]], bool], held: int) -> str:
    """Find the rules that clash, and return the message that names them.

    Each rule is dropped in turn, and stays dropped if the rest are still not `solvable` without those
    dropped. Every rule that remains is needed for the clash.
    """
    dropped: list[str] = []
    for name in names:
        if not solvable([*dropped, name]):
            dropped.append(name)
    clashing = " and ".join(name for name in names if name not in dropped) or "the rules"
    return (
        f"No prices with the allowed endings inside the range seen obey {clashing}"
        f"{f', with {held} prices held or fixed' if held else ''}. "
        "Relax one of these rules, or widen the choice with beyond_range_seen or endings."
    )


def _with_forced(product: Product, choices: list[Choice]) -> Product:
    prices = product.kept.copy()
    for choice in choices:
        if choice.forced_to is not None:
            prices[choice.zones, choice.channel] = choice.forced_to
    return replace(product, forced=prices if (prices != product.kept).any() else None)


def _stays(product: Product, choice: Choice) -> bool:
    now = {product.kept[zone, choice.channel] for zone in choice.zones}
    return len(now) == 1 and now.pop() in choice.ladder.tolist()


def _excused(product: Product, choices: list[Choice], constraints: list[Constraint]) -> BoolArray:
    """Flag the prices that cannot stay, and those under a goal that asks for more than today's prices give."""
    excused = np.zeros(product.today.shape, dtype=bool)
    for choice in choices:
        if not _stays(product, choice):
            excused[choice.zones, choice.channel] = True
    for each in constraints:
        if not each.between_channels and not each.holds_today(product):
            excused |= (each.on_price != 0) | (each.on_units != 0)
    return excused
