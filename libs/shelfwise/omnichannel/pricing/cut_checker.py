"""Finds cuts that lose money and that no rule needs. It shares no logic with the optimiser."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.broken_rule import BrokenRule
from shelfwise.omnichannel.category import CategoryDemand
from shelfwise.omnichannel.pricing.checker import (
    MONEY,
    Columns,
    between_channels,
    floors_and_ceilings,
    totals,
)
from shelfwise.omnichannel.pricing.rules import Rules

TOLERANCE = 1e-7  # a share of the category's profit in the zones of a cut


def check_cuts(
    products: Mapping[str, Columns],
    rules: Mapping[str, Rules],
    families: list[list[str]],
    demand: CategoryDemand,
) -> Iterator[BrokenRule]:
    """Put each cut of `families` back, a family's as one, and report it if the category then earns more.

    Each product's rows also hold `kept`, the price if nothing changed, and `needed`, which flags the cuts that
    a link or a goal of the category needs.
    """

    def sums(name: str, prices: FloatArray) -> FloatArray:
        """The product's units and profit before sharing, (2, zone)."""
        rows, own = products[name], demand.products[name]
        at = [own.zones.index(z) for z in rows["zone_id"]], [own.channels.index(c) for c in rows["channel"]]
        grid = np.ones(own.offered.shape)
        grid[at] = prices
        units = own.units(grid)[at]
        profit = units * (prices - rows["unit_cost"]) / (1 + rows["tax_rate"])
        zones = demand.places[name][at[0]]
        return np.array([np.bincount(zones, each, len(demand.zones)) for each in (units, profit)])

    def earned(all_sums: FloatArray) -> FloatArray:
        return demand.thinning(all_sums[0]) * (all_sums[1] + rest)

    rest = demand.of_rest("profit")
    chosen = {name: sums(name, rows["price"]) for name, rows in products.items()}
    total = np.sum(list(chosen.values()), axis=0)
    profit = earned(total)
    for relatives in families:
        for channel, family, excused in _put_back({name: products[name] for name in relatives}, demand.zones):
            cut, there = np.zeros((2, len(demand.zones)), dtype=bool)
            back, one_price = total.copy(), False
            for name in family:
                rows = products[name]
                its, zones = rows["channel"] == channel, np.searchsorted(demand.zones, rows["zone_id"])
                prices = np.where(its, rows["kept"], rows["price"])
                back += sums(name, prices) - chosen[name]
                one_price |= channel not in rules[name].zoned_channels and (its & ~rows["held"]).any()
                there[zones[its]] = True
                cut[zones[its & (rows["price"] < rows["kept"] - MONEY)]] = True
                excused[zones[its & _needed(rows, rules[name], channel, prices)]] = True
            loss = earned(back) - profit
            parts = [np.flatnonzero(there)] if one_price else np.flatnonzero(cut)[:, None]
            for part in parts:
                lost = loss[part].sum()
                if (
                    cut[part].any()
                    and not excused[part].any()
                    and lost > TOLERANCE * np.abs(profit[part]).sum() + MONEY
                ):
                    where = "all zones" if one_price else f"zone {demand.zones[part[0]]}"
                    yield BrokenRule(
                        "offsetting_cuts",
                        f"{', '.join(family)}: the cut in {where}, {channel} loses {lost:,.2f}",
                    )


def _put_back(
    family: Mapping[str, Columns], zones: tuple[str, ...]
) -> Iterator[tuple[str, list[str], BoolArray]]:
    """For each channel, the whole family, and each member too if they differ today.

    With each come the zones in which putting it back would part the family, or set it further apart than today.
    """

    def gap(channel: str, back: Collection[str]) -> FloatArray:
        low, high = np.full(len(zones), np.inf), np.zeros(len(zones))
        for name, rows in family.items():
            its = rows["channel"] == channel
            at, prices = (
                np.searchsorted(zones, rows["zone_id"][its]),
                rows["kept" if name in back else "price"][its],
            )
            low[at], high[at] = np.minimum(low[at], prices), np.maximum(high[at], prices)
        return np.maximum(high - low, 0)

    for channel in sorted({channel for rows in family.values() for channel in rows["channel"]}):
        yield channel, list(family), np.zeros(len(zones), dtype=bool)
        if len(family) > 1 and (today := gap(channel, family)).any():
            united = (gap(channel, []) <= MONEY) & (today > MONEY)
            for name in family:
                yield channel, [name], united | (gap(channel, [name]) > today + MONEY)


def _needed(rows: Columns, rules: Rules, channel: str, put_back: FloatArray) -> BoolArray:
    """Flag the rows in which a cut of this channel may lose money."""
    today, its = rows["kept"], rows["channel"] == channel
    free = ~rows["held"]
    needed = rows["needed"] | (free & rules.offsetting_cuts)
    if channel not in rules.zoned_channels and len(set(today[its & free])) > 1:
        return its
    for _, floor, ceiling in floors_and_ceilings(rows, rules):
        needed |= free & ((today < floor - 1e-8) | (today > ceiling + 1e-8))
    for _, meant in totals({**rows, "price": today, "expected_units": rows["current_units"]}, rules):
        needed |= meant
    if rules.match_prices == "if_cheap":  # it was imposed if the prices match
        always = rules.model_copy(update={"match_prices": "always"})
        rules = rules if any(wrong.any() for _, wrong in between_channels(rows, always)) else always
    for pair, wrong in between_channels({**rows, "price": put_back}, rules):
        gap = rules.gaps[int(pair[5:-1])] if pair.startswith("gaps") else None
        if gap is None or channel in (gap.channel, gap.other):
            needed |= np.isin(rows["zone_id"], rows["zone_id"][wrong])
    return needed
