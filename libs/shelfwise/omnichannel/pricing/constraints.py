"""The rules that tie prices together, as linear limits on prices and units (5.2, 5.3)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.product import Product
from shelfwise.omnichannel.pricing.rules import ChannelGap, Limits, Rules

ROUNDING = 1e-10


@dataclass(frozen=True)
class Constraint:
    """The sum of on_price * prices + on_units * units, all (zone, channel), is at most `limit`."""

    rule: str
    on_price: FloatArray
    on_units: FloatArray
    limit: float
    between_channels: bool = False  # a gap or a match in one zone
    margin: float = 0.0  # room to leave under the limit once any price changes

    @property
    def allowance(self) -> float:
        """The limit less the margin, with room for the rounding of sums."""
        return self.limit - self.margin + ROUNDING * (1 + abs(self.limit))

    @cached_property
    def zones(self) -> list[int]:
        """Those in which it has a weight."""
        return np.flatnonzero(self.on_price.any(axis=1) | self.on_units.any(axis=1)).tolist()

    def excess(self, prices: FloatArray, units: FloatArray) -> float:
        """By how much these prices, and the units that they sell, pass the allowance."""
        return float(np.vdot(self.on_price, prices) + np.vdot(self.on_units, units) - self.allowance)

    def holds_today(self, product: Product) -> bool:
        """Whether a product that keeps all its prices meets it. Such a product is judged on today's units."""
        return self.excess(product.kept, product.usual_units) <= self.margin


def mean_weights(product: Product) -> FloatArray:
    """Weights (zone, channel) that add up each channel's mean price."""
    return product.decided / np.maximum(product.decided.sum(axis=0), 1)


def list_constraints(product: Product, rules: Rules, usual: FloatArray | None = None) -> list[Constraint]:
    """Every constraint but price matching. `usual` (zone, channel) replaces the units at today's prices."""
    decided = product.decided
    units, none = (product.usual_units if usual is None else usual) * decided, np.zeros(decided.shape)
    found: list[Constraint] = []
    if not decided.any():
        return found
    if rules.min_volume is not None and (counted := product.in_volume).any():
        least: float = rules.min_volume * (units * counted).sum()
        found.append(Constraint("min_volume", none, none - counted, -least))
    if rules.max_mean_price is not None:
        weights = mean_weights(product)
        found.append(
            Constraint(
                "max_mean_price", weights, none, rules.max_mean_price * (weights * product.mean_base).sum()
            )
        )
    for number, goal in enumerate(rules.volume_goals):
        if (meant := product.within(goal) & decided).any():
            least = max(goal.units, goal.share_of_today * units[meant].sum())
            found.append(Constraint(f"volume_goals[{number}]", none, none - meant, -least))
    for number, gap in enumerate(rules.gaps):
        found += _gap(f"gaps[{number}]", gap, product)
    for rule in rules.linear_rules:
        scopes = [product.within(term) for term in rule.terms]
        if all(scope.any() for scope in scopes) and any((scope & decided).any() for scope in scopes):
            on = {"price": none, "units": none}
            for term in rule.terms:
                on[term.of] = on[term.of] + term.weight * product.within(term)
            found += _sides(rule.name, rule, on["price"], on["units"])
    return found


def matching(product: Product) -> list[Constraint]:
    """Return the constraints that give every two channels of a zone the same price."""
    pairs = combinations(product.demand.channels, 2)
    gaps = [ChannelGap(channel=one, other=other, at_least=0, at_most=0) for one, other in pairs]
    return [constraint for gap in gaps for constraint in _gap("match_prices", gap, product)]


def _gap(name: str, gap: ChannelGap, product: Product) -> Iterator[Constraint]:
    channels = product.demand.channels
    if gap.channel not in channels or gap.other not in channels:
        return
    pair = [channels.index(gap.channel), channels.index(gap.other)]
    none = np.zeros_like(product.today)
    # Two held prices cannot close a gap, and should not stop the other zones from being priced.
    binds = product.demand.offered[:, pair].all(axis=1) & product.free[:, pair].any(axis=1)
    for zone in np.flatnonzero(binds):
        weights = none.copy()
        weights[zone, pair] = 1, -gap.ratio
        yield from _sides(name, gap, weights, none, between_channels=True)


def _sides(
    name: str, limits: Limits, on_price: FloatArray, on_units: FloatArray, between_channels: bool = False
) -> Iterator[Constraint]:
    if limits.at_most is not None:
        yield Constraint(name, on_price, on_units, limits.at_most, between_channels)
    if limits.at_least is not None:
        yield Constraint(name, -on_price, -on_units, -limits.at_least, between_channels)
