"""A category's demand under each draw of its parameters: the doubt in a price move, and the value of a plan.

Every draw sells the same at today's prices, and differs in how that changes. Half of the draws serve to choose
prices, and the other half to value them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.attraction import Bend, ProductDemand
from shelfwise.omnichannel.category import CategoryDemand, Grids
from shelfwise.omnichannel.demand.evidence import DRAWS, normal_draws
from shelfwise.omnichannel.demand.model import ProductModel

CHOOSING, VALUING = slice(0, DRAWS // 2), slice(DRAWS // 2, DRAWS)
_NUDGE = 0.01
_LEVEL = 0.15  # the standard deviation assumed for a forecast of units over the horizon, as a share
# Where shocks last, the fit's small biases tend to add up, and sharing magnifies them in a gain. This is the standard
# deviation of that error as a share of the gain, if shocks lasted for ever and all shoppers were shared.
_COMPOUNDED = 0.8


@dataclass(frozen=True)
class Draws:
    """One product's."""

    sensitivity: FloatArray  # (draw, zone, channel), as multiples of the estimate
    buying: FloatArray  # (draw,), added to the log odds of buying
    sharing: FloatArray | None  # (draw,); None where the model has no such draws
    bend: Bend | None = None  # what each draw adds to the estimate's; its size is (draw, zone, channel)
    persistence: float = 0.0  # the share of a forecast's recent error that lasts

    @classmethod
    def certain(cls) -> Self:
        return cls(np.ones((DRAWS, 1, 1)), np.zeros(DRAWS), None)


def draws_of(model: ProductModel, demand: ProductDemand, seed: Sequence[int]) -> Draws:
    """The stored draws, with each cell's own error added. A model of format 1 has only standard errors."""
    normals = normal_draws(np.random.default_rng(seed), demand.offered.size + 1).T
    # Half of a cell's variance is its zone's, which the zone's other products have too.
    zones = np.stack([_named(zone) for zone in demand.zones], axis=1)[..., None]
    own = (normals[:, 1:].reshape(DRAWS, *demand.offered.shape) + zones) / np.sqrt(2)

    def grid(column: str) -> FloatArray:
        return model.grid(demand.zones, demand.channels, column, 0)

    if model.format_1:
        error = grid("sensitivity_error") / np.maximum(-grid("sensitivity"), 1e-9)
        return Draws((1 + normals[:, :1, None] * error).clip(0), np.zeros(DRAWS), None)
    stored = model.draws.sort_values(["channel", "draw"])
    channels = list(stored["channel"][::DRAWS])
    by_channel = np.c_[stored["sensitivity"].to_numpy(float).reshape(-1, DRAWS).T, np.ones(DRAWS)]
    product = by_channel[:, [channels.index(name) if name in channels else -1 for name in demand.channels]]
    buying, sharing, bend = (stored[name].to_numpy(float)[:DRAWS] for name in ("buying", "sharing", "bend"))
    multiple = product[:, None] * (1 + own * grid("zone_error")).clip(0)
    size = (model.typical_bend - bend[:, None, None]) * multiple * grid("sensitivity") / 2
    bent = demand.bend and replace(demand.bend, size=size)
    return Draws(multiple, buying, sharing, bent, float(model.summary["persistence"]))


@lru_cache(4096)
def _named(name: str) -> FloatArray:
    """Standard normals that are the same wherever the name is used."""
    return normal_draws(np.random.default_rng([1, *name.encode()]), 1)[0]


@dataclass(frozen=True)
class Doubt:
    demand: CategoryDemand
    draws: Mapping[str, Draws]
    rest: FloatArray | None = None  # (draw, zone) units of `demand.rest` under the draws for valuing

    @cached_property
    def _sharing(self) -> FloatArray:
        """(draw,)"""
        known = [draws.sharing for draws in self.draws.values() if draws.sharing is not None]
        return np.mean(known, axis=0) if known else np.zeros(DRAWS)

    def alone(self, name: str, prices: FloatArray, which: slice = VALUING) -> FloatArray:
        """(draw, zone, channel) units before any sharing."""
        demand, draws = self.demand.products[name], self.draws[name]
        today = demand.pulls(self.demand.today[name])
        ratio = np.divide(demand.pulls(prices), today, out=np.ones_like(today), where=today > 0)
        odds, drawn = np.exp(draws.buying[which])[:, None, None, None], today.sum(1, keepdims=True)
        pull = today * ratio ** draws.sensitivity[which][..., None]
        if draws.bend:
            pull = pull * draws.bend.factor(np.where(demand.offered, prices, 1))[which][..., None]
        market = demand.market_size[:, None] * (1 + odds * drawn) / (1 + drawn)
        return (market * pull / (1 + odds * pull.sum(2, keepdims=True))).sum(-1)

    def drawn(self, prices: Grids) -> FloatArray:
        """(draw, zone) the sum of `alone` over the products and channels."""
        return self._summed({name: self.alone(name, prices[name]) for name in self.demand.products})

    def _summed(self, alone: Grids) -> FloatArray:
        drawn = np.zeros((DRAWS // 2, len(self.demand.zones)))
        for name, units in alone.items():
            drawn[:, self.demand.places[name]] += units.sum(-1)
        return drawn

    def units(self, prices: Grids) -> Iterator[tuple[str, FloatArray]]:
        """Each product's units (draw, zone, channel) under the draws for valuing."""
        alone = {name: self.valued_alone(name, prices[name]) for name in self.demand.products}
        thinning = self.thinning(self._summed(alone))
        for name, units in alone.items():
            yield name, units * thinning[:, self.demand.places[name], None]

    def valued_alone(self, name: str, prices: FloatArray) -> FloatArray:
        """`alone` under the draws for valuing. A model of format 1 keeps the forecast that it always gave."""
        units = self.alone(name, prices)
        if self.draws[name].sharing is None:
            units += self.demand.products[name].units(prices) - units.mean(0)
        return units

    def thinning(self, drawn: FloatArray) -> FloatArray:
        """(draw, zone) the factor on every product's units, where their `valued_alone` add up to `drawn`."""
        demand, sharing = self.demand, self._sharing[VALUING, None]
        drawn = drawn + (demand.of_rest("units") if self.rest is None else self.rest)
        return 1 / np.maximum(1 - sharing + sharing * drawn / np.maximum(demand.usual, 1e-300), 1e-9)

    def starting_from(self, prices: Grids) -> "Doubt":
        """The same forecast, had `prices` been today's."""
        demand = self.demand
        if all(np.array_equal(prices[name], today) for name, today in demand.today.items()):
            return self
        factor, products, draws = demand.level_at(prices), {}, dict(self.draws)
        for name, own in demand.products.items():
            products[name] = replace(own, market_size=own.market_size * factor[demand.places[name], None])
            if bend := draws[name].bend:
                draws[name] = replace(draws[name], bend=replace(bend, anchor=np.log(prices[name])))
        return Doubt(replace(demand, products=products, today=prices), draws, self.rest)

    def value(self, prices: Grids) -> dict[str, FloatArray]:
        """The mean of `units`, which is what a run publishes."""
        return {name: units.mean(0) for name, units in self.units(prices)}

    def gains(self, prices: Grids, costs: Grids) -> dict[str, FloatArray]:
        """Each product's profit less today's, (draw,). Their mean is that of `value`."""
        demand, found = self.demand, {}
        # A gain also scales with the level of demand. Half of that doubt is the category's, and half the chain's.
        level = _LEVEL * (_named("chain") + _named(f"category {min(self.draws)}"))[VALUING] / np.sqrt(2)
        lasting = [draws.persistence for draws in self.draws.values() if draws.sharing is not None] or [0.0]
        bias = _COMPOUNDED * demand.sharing * np.mean(lasting) * _named(f"bias {min(self.draws)}")[VALUING]
        for name, units in self.units(prices):
            today = (demand.at_today[name] * (demand.today[name] - costs[name])).sum()
            gain = (units * (prices[name] - costs[name])).sum((1, 2)) - today
            found[name] = gain + gain.mean() * (level + bias)
        return found

    def slope_errors(self, costs: Grids, one_price: Mapping[str, Sequence[bool]]) -> dict[str, FloatArray]:
        """(zone, channel) the standard deviation of the category's gain from a price rise, per 100% of it.

        `one_price` marks the channels that move in all zones at once, where the zones' errors partly cancel.
        """
        demand, margins = self.demand, {name: self.demand.today[name] - costs[name] for name in self.draws}
        alone = demand.at_today
        profit = demand.summed({name: alone[name] * margins[name] for name in alone}) + demand.of_rest(
            "profit"
        )
        diverted = (
            self._sharing[CHOOSING, None] * profit / np.maximum(demand.usual, 1e-300)
        )  # a lost unit's value
        errors = {}
        for name, today in demand.today.items():
            errors[name] = np.zeros(today.shape)
            worth = margins[name] - diverted[:, demand.places[name], None]
            for at, shared in enumerate(one_price[name]):
                raised = today * (1 + _NUDGE * (np.arange(today.shape[1]) == at))
                slopes = ((self.alone(name, raised, CHOOSING) - alone[name]) * worth).sum(-1) / _NUDGE
                each = slopes.std(0)
                errors[name][:, at] = each * slopes.sum(1).std() / max(each.sum(), 1e-300) if shared else each
        return errors
