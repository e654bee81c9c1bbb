"""Read a category's cells into products that line up with each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.omnichannel.attraction import ProductDemand
from shelfwise.omnichannel.category import CategoryDemand, Grids
from shelfwise.omnichannel.pricing.links import Traits
from shelfwise.omnichannel.pricing.problem import Problem, pose
from shelfwise.omnichannel.pricing.product import read_product
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise.omnichannel.pricing.totals import Pool, find_pool


@dataclass(frozen=True)
class Members:
    """A category's products, sorted by name. Each is laid out on all the category's zones and channels."""

    demand: CategoryDemand
    names: list[str]
    rows: list[IntArray]  # each product's positions in the cells
    places: Sequence[
        tuple[np.ndarray, ...]
    ]  # indexes the product's own zones and channels among the category's
    problems: list[Problem]
    traits: list[Traits]
    pool: Pool

    def to_grids(self, prices: FloatArray) -> dict[str, FloatArray]:
        """Lay out prices (product, zone, channel) as the demand takes them."""
        return {
            name: np.where(self.demand.products[name].offered, its[at], self.demand.today[name])
            for name, its, at in zip(self.names, prices, self.places, strict=True)
        }

    def from_grids(self, units: Grids) -> FloatArray:
        """Lay out each product's units as (product, zone, channel)."""
        stacked = np.zeros((len(self.names), *self.problems[0].product.today.shape))
        for name, its, at in zip(self.names, stacked, self.places, strict=True):
            its[at] = np.where(self.demand.products[name].offered, units[name], 0)
            if not (np.isfinite(its) & (its >= 0)).all():
                raise InputError(
                    f"Product {name}: `value` gave units that are missing or negative. Correct it."
                )
        return stacked


def read_members(
    cells: pd.DataFrame,
    demand: CategoryDemand,
    rules: Rules | Mapping[str, Rules],
    change_cost: float,
    max_changes: int | None,
) -> Members:
    """Check the inputs of `price_category`, and state each product's own problem."""
    rows = cells.groupby("product_id", observed=True).indices
    names = sorted(demand.products)
    if not names or set(rows) != set(names) or cells["product_id"].isna().any():
        raise InputError(
            "Cells and demand cover different products. Give the cells of each product of the demand."
        )
    if not 0 <= demand.sharing <= 1:
        raise InputError(f"The demand's sharing is {demand.sharing}. Give a number from 0 to 1.")
    if not 0 <= change_cost < np.inf or (max_changes or 0) < 0:
        raise InputError("change_cost or max_changes is below zero or not finite. Correct it.")
    if not isinstance(rules, Rules) and (missing := [name for name in names if name not in rules]):
        raise InputError(
            f"Product {missing[0]} has no rules. Give rules for each product, or one set for all."
        )
    each_rules = [rules if isinstance(rules, Rules) else rules[name] for name in names]
    pool = find_pool(each_rules, max_changes)
    channels = tuple(sorted({channel for each in demand.products.values() for channel in each.channels}))
    places, problems, traits = [], [], []
    for name, its_rules in zip(names, each_rules, strict=True):
        own, its_cells = demand.products[name], cells.iloc[rows[name]]
        places.append(np.ix_(demand.places[name], np.searchsorted(channels, own.channels)))
        try:
            product = read_product(
                its_cells, _widen(own, demand.zones, channels, places[-1]), its_rules, change_cost
            )
            traits.append(_traits(its_cells))
        except InputError as error:
            raise InputError(f"Product {name}: {error}") from error
        problems.append(pose(product, pool.own_rules(its_rules)))
    return Members(demand, names, [rows[name] for name in names], places, problems, traits, pool)


def _widen(
    demand: ProductDemand, zones: tuple[str, ...], channels: tuple[str, ...], at: tuple[IntArray, ...]
) -> ProductDemand:
    """The same demand on more zones and channels, where nothing is offered."""

    def spread(values: np.ndarray) -> np.ndarray:
        wide = np.zeros((len(zones), len(channels), *values.shape[2:]), dtype=values.dtype)
        wide[at] = values
        return wide

    market = np.zeros((len(zones), demand.market_size.shape[1]))
    market[at[0][:, 0]] = demand.market_size
    return replace(
        demand,
        zones=zones,
        channels=channels,
        offered=spread(demand.offered),
        market_size=market,
        intercept=spread(demand.intercept),
        slope=spread(demand.slope),
        bend=demand.bend and demand.bend.each(spread),
    )


def _traits(cells: pd.DataFrame) -> Traits:
    def trait(column: str) -> Any:
        values = cells[column].to_numpy() if column in cells else np.array([])
        known = set(values[~pd.isna(values)].tolist()) - {""}
        if len(known) > 1:
            raise InputError(f"{column} differs between its cells. Give one value for the product.")
        return known.pop() if known else None

    def number(column: str, above: float, wanted: str) -> float | None:
        if (given := trait(column)) is None:
            return None
        if not above < (value := float(pd.to_numeric(given, errors="coerce"))) < np.inf:
            raise InputError(f"{column} is {given}. Give {wanted}, or leave it empty.")
        return value

    return Traits(
        trait("family"),
        trait("brand"),
        number("pack_size", 0, "a number above zero"),
        number("tier", -np.inf, "a number that is higher for a better product"),
    )
