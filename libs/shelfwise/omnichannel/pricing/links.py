"""The rules that tie one product's price to another's in the same zone and channel: families, packs and tiers.

A link that today's prices break may stay broken, but no pair of products may get further out of order.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray

FAMILY, ORDERS = "family_price", ("pack_order", "tier_order")
SLACK = 1e-7  # money
FEW = 4  # products; more are compared with their neighbours by sorting


@dataclass(frozen=True)
class Traits:
    """What places a product among its neighbours. None is unknown."""

    family: str | None
    brand: str | None
    pack_size: float | None
    tier: float | None


@dataclass(frozen=True)
class Chain:
    """Products whose prices, times their `scale`, must not fall as their `rank` rises."""

    rule: str
    members: IntArray
    rank: FloatArray
    scale: FloatArray


@dataclass(frozen=True)
class Range:
    """The limits that neighbours put on a price. Between the inner two, it is in order with all of them."""

    lowest: FloatArray
    low: FloatArray
    high: FloatArray
    highest: FloatArray

    def allows(self, price: FloatArray) -> BoolArray:
        """Flag the prices that make no order worse than it is today."""
        return (price >= self.lowest - SLACK) & (price <= self.highest + SLACK)

    def in_order(self, price: FloatArray) -> BoolArray:
        """Flag the prices that are in order with every neighbour."""
        return (price >= self.low - SLACK) & (price <= self.high + SLACK)

    def around(self, price: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The floor and ceiling within which `price` may move without undoing an order that it keeps."""
        return (
            np.where(price >= self.low - SLACK, self.low, self.lowest),
            np.where(price <= self.high + SLACK, self.high, self.highest),
        )


def find_families(traits: Sequence[Traits], one_price: bool) -> list[list[int]]:
    """Divide the products into those that share one price. Most are alone.

    They are sorted by tier and pack size, so that a sweep finishes one rank of a chain before the next.
    """
    keys = (
        (each.family, each.pack_size) if one_price and each.family is not None else m
        for m, each in enumerate(traits)
    )
    return sorted(
        _grouped(enumerate(keys)),
        key=lambda its: (-(traits[its[0]].tier or 0), traits[its[0]].pack_size or 0),
    )


def find_chains(traits: Sequence[Traits], packs: bool, tiers: bool) -> list[Chain]:
    """List the orders to keep. A product is in at most one chain of each rule."""
    chains = []
    sized = [(m, each) for m, each in enumerate(traits) if packs and each.pack_size]
    sizes = defaultdict(set)
    for _, each in sized:
        sizes[each.family].add(each.pack_size)
    compared: list[tuple[int, Hashable]] = []
    for m, each in sized:
        if each.family is not None and len(sizes[each.family]) > 1:
            compared.append((m, each.family))
        elif each.brand is not None or each.family is None:
            compared.append((m, (each.brand, each.tier)))
    for members in _grouped(compared):
        size = np.array([traits[m].pack_size for m in members], dtype=float)
        chains.append(Chain("pack_order", np.array(members), -size, size.max() / size))
    ranked = ((m, each.pack_size) for m, each in enumerate(traits) if tiers and each.tier is not None)
    for members in _grouped(ranked):
        tier = np.array([traits[m].tier for m in members], dtype=float)
        chains.append(Chain("tier_order", np.array(members), tier, np.ones(len(members))))
    return [chain for chain in chains if np.ptp(chain.rank) > 0]


def spread(prices: FloatArray) -> FloatArray:
    """The highest price less the lowest along the first axis, leaving out zeros."""
    highest = prices.max(axis=0)
    return highest - np.where(prices > 0, prices, highest).min(axis=0)


class Orders:
    """The chains of a category at its changing `prices`, which are (product, zone, channel) as `kept` is."""

    def __init__(self, chains: list[Chain], kept: FloatArray, prices: FloatArray) -> None:
        self.chains, self.kept, self.prices = chains, kept, prices
        self.places: list[dict[int, int]] = [{} for _ in kept]  # for each product, its position by chain
        for number, chain in enumerate(chains):
            for position, m in enumerate(chain.members.tolist()):
                self.places[m][number] = position
        self._known: list[dict[float, dict[int, FloatArray]]] = [
            {} for _ in chains
        ]  # by chain, rank, product

    def moved(self, m: int) -> None:
        """Forget the ranges that this product's prices set."""
        for number, position in self.places[m].items():
            rank, known = self.chains[number].rank[position], self._known[number]
            self._known[number] = {rank: known[rank]} if rank in known else {}

    def ranges(self, m: int, moving: Collection[int] = ()) -> dict[str, FloatArray]:
        """By rule, a Range's fields (4, zone, channel) as set by the neighbours that are not `moving`."""
        found = {}
        for number, position in self.places[m].items():
            chain, known = self.chains[number], self._known[number]
            rank = chain.rank[position]
            inside = [self.places[other][number] for other in moving if number in self.places[other]]
            if (chain.rank[inside] != rank).any():
                found[chain.rule] = self._ranges(chain, np.array([position]), inside)[0]
                continue
            if rank not in known:
                peers = np.flatnonzero(chain.rank == rank)
                known[rank] = dict(
                    zip(chain.members[peers].tolist(), self._ranges(chain, peers, []), strict=True)
                )
            found[chain.rule] = known[rank][m]
        return found

    def between(self, m: int, other: int) -> Iterable[tuple[str, bool, float]]:
        """For each order of two products: its rule, whether the other is above, and the factor on its price."""
        for number, position in self.places[m].items():
            chain, there = self.chains[number], self.places[other].get(number)
            if there is not None and chain.rank[there] != chain.rank[position]:
                yield (
                    chain.rule,
                    chain.rank[there] > chain.rank[position],
                    chain.scale[there] / chain.scale[position],
                )

    def in_the_way(self, m: int, prices: FloatArray, strictly: bool = False) -> dict[int, float]:
        """The neighbours that forbid these prices (zone, channel), each with the sum of its breaches."""
        found: dict[int, float] = {}
        for number, position in self.places[m].items():
            chain = self.chains[number]
            side = np.sign(chain.rank - chain.rank[position])[:, None, None]
            scale = (chain.scale / chain.scale[position])[:, None, None]
            theirs = self.prices[chain.members]
            today = 0 if strictly else np.maximum(side * (self.kept[m] - scale * self.kept[chain.members]), 0)
            breach = np.maximum(side * (prices - scale * theirs) - today - SLACK, 0)
            sums = (breach * (theirs > 0) * (prices > 0)).sum(axis=(1, 2))
            found |= dict(zip(chain.members[sums > 0].tolist(), sums[sums > 0].tolist(), strict=True))
        return found

    def _ranges(self, chain: Chain, peers: IntArray, skipped: list[int]) -> FloatArray:
        """The ranges (peer, 4, zone, channel) of some positions of one rank."""
        scale, rank = chain.scale[:, None, None], chain.rank[peers[0]]
        own = self.kept[chain.members[peers]]
        limits = []
        for sign in (-1, 1):  # a floor is a ceiling on negated prices
            beyond = sign * (chain.rank - rank) > 0
            beyond[skipped] = False
            members = chain.members[beyond]
            now = np.where(self.kept[members] > 0, sign * scale[beyond] * self.prices[members], np.inf)
            loose = _ceilings(sign * scale[peers] * own, sign * scale[beyond] * self.kept[members], now)
            strict = np.broadcast_to(now.min(axis=0, initial=np.inf), loose.shape)
            limits += [
                sign * np.where(own > 0, each / scale[peers], np.inf) for each in (strict, loose)[::sign]
            ]
        return np.stack(limits, axis=1)


def _ceilings(own: FloatArray, theirs: FloatArray, now: FloatArray) -> FloatArray:
    """For each of `own`, the least of now + max(own - theirs, 0) over the neighbours, in n log n steps.

    The first axis is the products. `own` and `theirs` are today's prices, and `now` is the neighbours' new ones.
    """
    if len(own) <= FEW:
        return (now + np.maximum(own[:, None] - theirs, 0)).min(axis=1, initial=np.inf)
    today = np.concatenate([own, theirs])
    order = today.argsort(axis=0)
    today = np.take_along_axis(today, order, axis=0)
    now = np.take_along_axis(np.concatenate([np.full(own.shape, np.inf), now]), order, axis=0)
    dearer = np.minimum.accumulate(now[::-1])[::-1]
    cheaper = today + np.minimum.accumulate(now - today)
    ceilings = np.empty_like(today)
    np.put_along_axis(ceilings, order, np.minimum(dearer, cheaper), axis=0)
    return ceilings[: len(own)]


def _grouped(keyed: Iterable[tuple[int, Hashable]]) -> list[list[int]]:
    groups = defaultdict(list)
    for m, key in keyed:
        groups[key].append(m)
    return list(groups.values())
