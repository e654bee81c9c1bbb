"""The demand of a category whose products share their shoppers, as the model gives it to the optimiser."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.omnichannel.attraction import ProductDemand

CELL = ["product_id", "zone_id", "channel"]  # the columns that name one price
Grids = Mapping[str, FloatArray]  # by product, an array (zone, channel) that lines up with its demand


@dataclass(frozen=True)
class Rest:
    """In one zone, the category's products that are not being priced, summed. Their prices are already set."""

    today: float  # units at today's prices
    units: float  # at their set prices, before any sharing
    profit: float  # on those units


@dataclass(frozen=True)
class CategoryDemand:
    """Each product's own demand x (equation 4.2), thinned by what the whole category draws in the zone.

    A product sells x / (1 - sharing + sharing * X / X0), where X is the sum of x over the zone's products and
    channels, and X0 is that sum at today's prices. So `sharing` is the part of a product's gain in units that
    the category loses again. With 0 the products stand alone, and with 1 the category's units are fixed.
    """

    products: Mapping[str, ProductDemand]
    today: Grids  # prices
    sharing: float = 0.0
    rest: Mapping[str, Rest] = field(default_factory=dict)  # by zone

    @cached_property
    def zones(self) -> tuple[str, ...]:
        """Those of any product, sorted."""
        return tuple(sorted({zone for demand in self.products.values() for zone in demand.zones}))

    @cached_property
    def places(self) -> dict[str, IntArray]:
        """For each product, the positions of its zones in `zones`."""
        return {name: np.searchsorted(self.zones, demand.zones) for name, demand in self.products.items()}

    @cached_property
    def usual(self) -> FloatArray:
        """X0, (zone,)."""
        return self.summed(self.at_today) + self.of_rest("today")

    @cached_property
    def at_today(self) -> dict[str, FloatArray]:
        """Each product's units if every price in the category stayed, (zone, channel)."""
        return self.alone(self.today)

    def of_rest(self, figure: str) -> FloatArray:
        """One field of `rest`, (zone,)."""
        return np.array(
            [getattr(self.rest[zone], figure) if zone in self.rest else 0.0 for zone in self.zones]
        )

    def summed(self, values: Grids) -> FloatArray:
        """Over products and channels, (zone,)."""
        total = np.zeros(len(self.zones))
        for name, grid in values.items():
            total[self.places[name]] += grid.sum(axis=1)
        return total

    def alone(self, prices: Grids) -> dict[str, FloatArray]:
        """x: each product's units over the horizon, before any sharing."""
        return {name: demand.units(prices[name]) for name, demand in self.products.items()}

    def thinning(self, alone: FloatArray) -> FloatArray:
        """The factor on every product's units, (zone,), where the priced products' x sum to `alone`."""
        drawn = (alone + self.of_rest("units")) / np.maximum(self.usual, 1e-300)
        return 1 / np.maximum(1 - self.sharing + self.sharing * drawn, 1e-9)

    def level_at(self, prices: Grids) -> FloatArray:
        """The thinning (zone,) that x must take in for `prices` to count as today's. Beside a `rest`, it has it."""
        return np.ones(len(self.zones)) if self.rest else self.thinning(self.summed(self.alone(prices)))

    def units(self, prices: Grids) -> dict[str, FloatArray]:
        """Each product's expected units over the horizon, (zone, channel)."""
        alone = self.alone(prices)
        factor = self.thinning(self.summed(alone))
        return {name: units * factor[self.places[name], None] for name, units in alone.items()}
