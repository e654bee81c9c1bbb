"""The best prices of a block of families, judged on the exact profit of the category with all others as set."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.blocks import block_ladders
from shelfwise.omnichannel.pricing.decomposition import search
from shelfwise.omnichannel.pricing.link_tables import tabulate_links
from shelfwise.omnichannel.pricing.options import Options, combine, only
from shelfwise.omnichannel.pricing.problem import GAP, NODE_LIMIT, Problem
from shelfwise.omnichannel.pricing.shelf import Shelf
from shelfwise.omnichannel.pricing.tables import Row, Tables, tabulate

Block = Sequence[list[int]]  # families
LARGEST = 4_000_000  # numbers in a block's tables
EXEMPT = 4  # products or families, up to which every set of them is tried at today's prices


@dataclass(frozen=True)
class Move:
    """New prices for some products, and what they change."""

    members: list[int]
    prices: FloatArray  # (member, zone, channel)
    gain: float  # in the objective, with a large reward for each link that is restored
    profit: float
    restored: int
    used: FloatArray  # of each total
    shortfall: float | None  # the most by which another move could gain more; None if that is not proven


@dataclass(frozen=True)
class Terms:
    """How a block is to be priced."""

    duals: FloatArray | None = None  # a charge on the use of each total
    bounded: bool = True  # whether the totals are limits
    without: Collection[str] = ()  # rules to leave out
    margin: float = 0.0  # a share of each rule on units to leave spare, for the moves of others
    thorough: bool = False  # solve to a proven gap, however long it takes
    largest: int = LARGEST


@dataclass(frozen=True)
class _Weighed:
    tables: Tables
    broken: FloatArray
    used: list[FloatArray]  # of each total, but for a constant


def allows(shelf: Shelf, family: list[int]) -> bool:
    """Whether a family's present prices obey its own rules and its links."""
    problems = [shelf.problems[m] for m in family]
    return _stands(shelf, family, problems, _weigh(shelf, [family], problems, only(shelf.prices[family])))


def best_move(
    shelf: Shelf, block: Block, terms: Terms, problems: Sequence[Problem] | None = None
) -> Move | None:
    """The block's best prices, which may be its present ones; None if no allowed prices are found.

    `problems` replaces the members' own.
    """
    members = [m for family in block for m in family]
    if problems is None:
        problems = [shelf.without(m, terms.without) for m in members]
    if not all(len(choice.ladder) for problem in problems for choice in problem.choices):
        return None
    families = [
        shelf.ladders(family, [problems[n] for n in its])
        for family, its in zip(block, _positions(block), strict=True)
    ]
    ladders, shared, complete = block_ladders(
        families, [shelf.prices[family] for family in block], terms.largest
    )
    options = combine(ladders, shared)
    now, new = (
        _weigh(shelf, block, problems, each, terms.without) for each in (only(shelf.prices[members]), options)
    )
    gain = new.tables.value - now.tables.value - _reward(shelf, members) * (new.broken - now.broken)
    used = [after - before for after, before in zip(new.used, now.used, strict=True)]
    # The search's gap is a share of its value, so the block's own profit is added to the gain.
    own = (
        abs(sum(np.vdot(shelf.products[m].margins(shelf.prices[m]), shelf.alone[m]) for m in members)) or 1.0
    )
    value = np.where(new.tables.allowed, gain + own / gain.shape[1], -np.inf)
    if terms.duals is not None:
        value -= sum(dual * each for dual, each in zip(terms.duals, used, strict=True))
    rows = [
        replace(row, limit=row.limit - terms.margin * abs(row.limit))
        if row.on_units and terms.margin
        else row
        for row in new.tables.rows
    ]
    limits = [t for t, total in enumerate(shelf.totals) if terms.bounded and total.rule not in terms.without]
    room = shelf.limits() - shelf.used()
    rows += [Row(used[t], room[t], on_units=shelf.totals[t].rule == "min_volume") for t in limits]
    floor = own if _stands(shelf, members, problems, now) and set(limits).isdisjoint(shelf.over()) else None
    best, bound = None, -np.inf
    variants, all_tried = _staying(shelf, block, problems, rows, terms)
    for staying in variants:
        still = value
        for n in staying:
            still = np.where(new.tables.unforced[n] > 0, -np.inf, still)
        binding = [row for row in rows if row.product not in staying]
        found = search(still, binding, floor, GAP, NODE_LIMIT, quick=not terms.thorough)
        bound = max(bound, found.bound)
        if found.picks is not None:
            best, floor = (found.shared, found.picks), found.value
    if floor is None:
        return None
    shortfall = max(bound - floor, 0.0) if complete and all_tried else None
    if best is None:
        return Move(members, shelf.prices[members], 0.0, 0.0, 0, np.zeros(len(used)), shortfall)

    def picked(table: FloatArray) -> float:
        return float(np.broadcast_to(table, value.shape)[best[0], np.arange(value.shape[1]), best[1]].sum())

    return Move(
        members,
        options.pick(*best),
        picked(gain),
        picked(new.tables.profit - now.tables.profit),
        round(picked(now.broken - new.broken)),
        np.array([picked(each) for each in used]),
        shortfall,
    )


def _positions(block: Block) -> list[range]:
    ends = itertools.accumulate(map(len, block))
    return [range(end - len(family), end) for family, end in zip(block, ends, strict=True)]


def _weigh(
    shelf: Shelf, block: Block, problems: Sequence[Problem], options: Options, without: Collection[str] = ()
) -> _Weighed:
    members = [m for family in block for m in family]
    links = tabulate_links(shelf.orders, block, options, without)
    tables = tabulate(problems, options, shelf.others(members), _positions(block), links.needed)
    used = []
    for total, units in zip(shelf.totals, shelf.others_units(members), strict=True):
        sold, other = units[None, :, None], np.zeros((1, 1, 1))
        for n, m in enumerate(members):
            other = other + total.on_changes * tables.changes[n]
            for c, prices in enumerate(options.prices):
                sold = sold + total.on_units[m, :, c, None] * tables.units[n][c]
                other = other + total.on_price[m, :, c, None] * prices[n]
        used.append(tables.thinning * sold + other)
    return _Weighed(replace(tables, allowed=tables.allowed & links.allowed), links.broken, used)


def _stands(shelf: Shelf, members: list[int], problems: Sequence[Problem], now: _Weighed) -> bool:
    """Whether the present prices are allowed. Any but today's came from the ladders."""
    untouched = (
        problem
        for m, problem in zip(members, problems, strict=True)
        if (shelf.prices[m] == shelf.kept[m]).all()
    )
    return now.tables.meets_rules() and all(problem.on_ladders for problem in untouched)


def _reward(shelf: Shelf, members: list[int]) -> float:
    """More than the objective could lose by restoring a link."""
    products = (shelf.products[m] for m in members)
    return 10 * sum(
        shelf.dearest * each.usual_units.sum()
        + (each.caution + each.cut_caution).sum()
        + each.change_cost * each.free.sum()
        + 1
        for each in products
    )


def _staying(
    shelf: Shelf, block: Block, problems: Sequence[Problem], rows: list[Row], terms: Terms
) -> tuple[list[set[int]], bool]:
    """List the sets of members to try with only their forced moves, which exempts them from their rules on units.

    Also returns whether no set is left out.
    """
    exempt = {row.product for row in rows if row.product is not None}
    if not shelf.demand.sharing and not terms.margin:  # today's prices then sell today's units
        exempt = {
            n
            for n in exempt
            if problems[n].product.fixed.any() or any(each.margin for each in problems[n].constraints)
        }
    stuck = {n for n in exempt if all(len(choice.ladder) == 1 for choice in problems[n].choices)}
    free = exempt - stuck
    parts = [{n} for n in sorted(free)]
    if len(parts) > EXEMPT or not terms.thorough:
        parts = [its for family in _positions(block) if (its := free & set(family))]
    if len(parts) > EXEMPT:
        parts = [free]
    return [stuck.union(*chosen) for chosen in _subsets(parts)], len(parts) == len(free)


def _subsets(parts: list[set[int]]) -> Iterator[tuple[set[int], ...]]:
    """The largest first, since they are the quickest to solve and raise the floor for the others."""
    for size in range(len(parts), -1, -1):
        yield from itertools.combinations(parts, size)
