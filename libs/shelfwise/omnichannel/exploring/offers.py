"""The price tests that a category can offer, each with its cost and what it teaches.

A family is tested in one channel at a time, with zones of like size set against each other. That cancels the
product's own shocks, and keeps its volume and mean price nearly as planned. The whole category is tested in pairs of
zones, which shows how much of a product's gain its neighbours lose.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.exploring.coin import Coin
from shelfwise.price_tests import neighbours

# Assumed standard deviations of log sales over a test's weeks. They only rank the offers.
_OF_PRODUCT, _OF_ZONE = 0.08, 0.04
_UNKNOWN = 1.0  # the standard error of a held price's elasticity, at least
_CURVATURE = 3.0  # roughly, the share of profit that a move loses, over the square of the move
_MOST_PARTS = 6  # into which zones are split for the budget's sake
WHOLE = "whole"  # the subject of the tests that move the whole category
Shapes = Sequence[tuple[FloatArray, FloatArray]]  # lower and higher prices
_SPARE = 1.05  # on each cost, for what the tests that are chosen with it add
COLUMNS = ["product_id", "test", "subject", "held", "earning", "cost", "information", "error", "changes"]


@dataclass(frozen=True)
class Offer:
    """One test. It holds only its own prices, since a large category has thousands."""

    product: str  # the first that it moves
    name: str  # its subject, a slash, and which of that subject's it is
    at: tuple[np.ndarray, ...]  # indexes its prices in (product, zone, channel)
    heads: FloatArray
    tails: FloatArray
    held: bool
    cost: float
    information: float
    error: float
    changes: int  # that it adds to the plan's

    @property
    def subject(self) -> str:
        return self.name.partition("/")[0]

    def add_to(self, coin: Coin, most_cost: float = np.inf) -> bool:
        heads, tails = coin.planned.copy(), coin.planned.copy()
        heads[self.at], tails[self.at] = self.heads, self.tails
        return coin.add(heads, tails, most_cost)


def list_offers(coin: Coin, budget: float, rng: np.random.Generator) -> list[Offer]:
    """Each obeys the rules by itself. They are made small enough for `budget`, a share of this category's profit."""
    lowest, low, high, highest = _ends(coin)
    # The first shape that obeys the rules is taken: both ways, a shorter rise, a cut alone or a rise alone.
    wide = (lowest, highest), (lowest, high), (lowest, coin.planned), (coin.planned, highest)
    narrow = (low, high), (low, coin.planned), (coin.planned, high)
    movable, offers, planned = highest > lowest, [], coin.changes()
    money = max(budget * coin.planned_profit, 1e-9)

    def offered(name: str, signs: FloatArray, shapes: Shapes = wide, most: float = np.inf) -> bool:
        for bottom, top in shapes:
            heads, tails = (
                np.select([signs == w, signs == -w], [top, bottom], coin.planned) for w in (1, -1)
            )
            if coin.add(heads, tails, most):
                offers.append(_measured(coin, name, coin.changes() - planned))
                coin.clear()
                return True
        return False

    families = coin.sides[0].shelf.families
    zoned = movable & ~np.array([product.shared for product in coin.products])[:, None]
    room = np.inf if coin.limit is None else max(coin.limit - planned, 1)
    for family in families:
        own, name = np.isin(np.arange(len(movable)), family)[:, None, None] & movable, family[0]
        blocked = False
        for channel in np.flatnonzero(own.any(axis=(0, 1))):
            scope = own & (np.arange(own.shape[2]) == channel)
            rough = _CURVATURE * coin.size**2 * np.abs(coin.margins * coin.units)[scope].sum()
            parts = max(min(2 * rough / money, _MOST_PARTS), scope.sum() / room)
            patterns = _zones_apart(coin, scope, parts, rng) if zoned[scope].all() else []
            patterns = patterns or [scope * rng.choice([-1.0, 1.0])]
            blocked |= not sum(offered(f"{name}/{channel} {n}", at) for n, at in enumerate(patterns))
        # A gap or a match may let the channels move only together.
        if blocked and own.any(axis=(0, 1)).sum() > 1:
            offered(f"{name}/all", own * rng.choice([-1.0, 1.0]))
    if sum(movable[family].any() for family in families) > 1:
        pairs = _zones_apart(coin, zoned, _MOST_PARTS, rng)
        for n, signs in enumerate([*pairs, movable * rng.choice([-1.0, 1.0])]):
            if not offered(f"{WHOLE}/{n}", signs, wide[:2], money):
                offered(f"{WHOLE}/{n}", signs, narrow)
    return _with_joint_costs(coin, offers)


def offers_frame(coin: Coin, offers: list[Offer], products: Collection[str]) -> pd.DataFrame:
    """The rows of `choose_tests`. Their earnings add up to those of `products`, with a last row for the untested."""
    earnings = coin.margins * coin.units * np.isin(coin.members.names, list(products))[:, None, None]
    counts = np.zeros(earnings.shape)
    for offer in offers:
        counts[offer.at] += 1
    rows = [
        (
            *(each.product, each.name, each.subject, int(each.held)),
            *(
                (earnings[each.at] / counts[each.at]).sum(),
                each.cost,
                each.information,
                each.error,
                each.changes,
            ),
        )
        for each in offers
    ]
    rows.append((min(products), "none", "none", 0, earnings[counts == 0].sum(), 0.0, 0.0, _UNKNOWN, 0))
    return pd.DataFrame(rows, columns=COLUMNS)


def _ends(coin: Coin) -> FloatArray:
    """(4, product, zone, channel) a test's lower price, the cut and the rise of half its size, and its higher price."""
    ends = np.array([coin.planned] * 4)
    for family in coin.sides[0].shelf.families:
        for at, ladder in _ladders(coin, family):
            whole, half = (neighbours(ladder, coin.planned[at][0], coin.size / k) for k in (1, 2))
            ends[:, at[0], at[1], at[2]] = np.c_[[whole[0], *half, whole[1]]]
    return ends


def _ladders(coin: Coin, family: list[int]) -> Iterator[tuple[tuple[np.ndarray, ...], FloatArray]]:
    """Each set of a family's prices that are one, with the others that all may take and then return from."""
    problems = coin.sides[0].shelf.problems
    shared = np.any([coin.products[m].shared for m in family], axis=0)
    tied: dict[tuple[int, int], list[tuple[int, list[int], FloatArray]]] = {}
    for m in family:
        rules = problems[m].rules
        for choice in problems[m].choices:
            ladder, planned = choice.ladder, coin.planned[m, choice.zones[0], choice.channel]
            back = np.abs(ladder - planned)
            fits = back >= rules.min_change * np.maximum(ladder, planned)
            fits &= rules.max_step is None or back <= rules.max_step * ladder
            key = choice.channel, -1 if shared[choice.channel] else choice.zones[0]
            free = coin.products[m].free[choice.zones[0], choice.channel]
            tied.setdefault(key, []).append((m, choice.zones, ladder[fits & free]))
    for (channel, _), parts in tied.items():
        at = tuple(np.array([(m, zone, channel) for m, zones, _ in parts for zone in zones]).T)
        if np.ptp(coin.planned[at]) == 0:
            yield at, np.array(sorted(set.intersection(*(set(ladder) for _, _, ladder in parts))))


def _zones_apart(coin: Coin, scope: BoolArray, parts: float, rng: np.random.Generator) -> list[FloatArray]:
    """Signs for up to `parts` tests, each of some pairs of zones that sell alike. An odd zone is left out at random."""
    zones = rng.permutation(np.flatnonzero(scope.any(axis=(0, 2))))
    zones = zones[len(zones) % 2 :]
    sold = (coin.units * scope).sum(axis=(0, 2))[zones].round(3)
    pairs = rng.permutation(zones[sold.argsort(kind="stable")].reshape(-1, 2))
    found = []
    for some in np.array_split(pairs, min(int(np.ceil(parts)), len(pairs))) if len(pairs) else ():
        signs = np.zeros(scope.shape[1])
        signs[some] = rng.choice([-1.0, 1.0], (len(some), 1)) * [1, -1]
        found.append(scope * signs[:, None])
    return found


def _measured(coin: Coin, name: str, changes: int) -> Offer:
    """The test that is on the coin. Its products are taken as one, in each zone and channel."""
    at, (heads, tails) = np.nonzero(coin.moved), coin.sides
    prices = heads.shelf.prices[at], tails.shelf.prices[at]
    moves, units = np.log(prices[0] / prices[1]) / 2, coin.units[at] + 1e-9
    cell = np.unique(np.c_[at[1], at[2]], axis=0, return_inverse=True)[1].ravel()
    sold = np.bincount(cell, units)
    mean = np.bincount(cell, units * moves) / sold
    shock = _OF_PRODUCT**2 / (len(set(at[0])) if name.startswith(WHOLE) else 1) + _OF_ZONE**2
    weights = 1 / (1 / sold + shock)
    information = float(weights @ mean**2 - (weights @ mean) ** 2 / (weights.sum() + 1 / shock))
    drawn = [(side.thinning()[at[1]] * side.alone[at] + 1e-12)[:, 1:] for side in coin.sides]
    elasticities = (units * moves) @ np.log(drawn[0] / drawn[1]) / 2 / (units @ moves**2)
    cost, error = coin.cost, max(elasticities.std(), 1e-3)
    if held := bool(coin.held[at].any()):
        # The model may see no response here. A best price with an elasticity of 2 loses the square of its move.
        cost, error = max(cost, float(np.abs(coin.margins[at] * units) @ moves**2)), max(error, _UNKNOWN)
    # Rounded, since the last digits differ between engines.
    cost, information, error = (round(float(each), 6) for each in (cost, information, error))
    return Offer(coin.members.names[at[0][0]], name, at, *prices, held, cost, information, error, changes)


def _with_joint_costs(coin: Coin, offers: list[Offer]) -> list[Offer]:
    """Rivals that move against each other lose more than each would alone, so every cost allows for that."""
    singles = [each for each in offers if each.subject != WHOLE and each.add_to(coin)]
    extra = coin.cost - sum(each.cost for each in singles)
    coin.clear()
    share = _SPARE - 1 + max(extra, 0) / max(sum(abs(each.cost) for each in singles), 1e-9)
    return [replace(each, cost=round(each.cost + share * abs(each.cost), 6)) for each in offers]
