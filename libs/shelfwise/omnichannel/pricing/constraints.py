"""The rules that tie prices together, as linear limits on prices and units (5.2, 5.3)."""

from collections.abc import Iterator
from dataclasses import dataclass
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

    @property
    def allowance(self) -> float:
        """The limit, with room for the rounding of sums."""
        return self.limit + ROUNDING * (1 + abs(self.limit))

    def holds(self, prices: FloatArray, units: FloatArray) -> bool:
        """Test whether these prices, and the units that they sell, meet the constraint."""
        return bool(np.vdot(self.on_price, prices) + np.vdot(self.on_units, units) <= self.allowance)


def list_constraints(product: Product, rules: Rules) -> list[Constraint]:
    """Every constraint but price matching."""
    offered = product.demand.offered
    units, none = product.demand.units(product.today), np.zeros(offered.shape)
    found = []
    if rules.min_volume is not None:
        found.append(Constraint("min_volume", none, none - offered, -rules.min_volume * units.sum()))
    if rules.max_mean_price is not None:
        weights = offered / np.maximum(offered.sum(axis=0), 1)
        found.append(
            Constraint(
                "max_mean_price", weights, none, rules.max_mean_price * (weights * product.today).sum()
            )
        )
    for number, goal in enumerate(rules.volume_goals):
        if (meant := product.within(goal)).any():
            least = max(goal.units, goal.share_of_today * units[meant].sum())
            found.append(Constraint(f"volume_goals[{number}]", none, none - meant, -least))
    for number, gap in enumerate(rules.gaps):
        found += _gap(f"gaps[{number}]", gap, product)
    for rule in rules.linear_rules:
        if all(product.within(term).any() for term in rule.terms):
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
        yield from _sides(name, gap, weights, none)


def _sides(name: str, limits: Limits, on_price: FloatArray, on_units: FloatArray) -> Iterator[Constraint]:
    if limits.at_most is not None:
        yield Constraint(name, on_price, on_units, limits.at_most)
    if limits.at_least is not None:
        yield Constraint(name, -on_price, -on_units, -limits.at_least)
