"""Raise a category's objective by moving one family, or two, at a time."""

import itertools
from collections.abc import Iterable

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.duals import Plans
from shelfwise.omnichannel.pricing.links import ORDERS
from shelfwise.omnichannel.pricing.moves import Block, Move, Terms, allows, best_move
from shelfwise.omnichannel.pricing.shelf import Shelf

SMALL = 12  # families; in a category of no more, every move is checked against the rules of all
ALL_PAIRS = 5  # families
PAIRS = 60  # the most that are tried in one round
PAIR_SIZE = 100_000  # numbers in the tables of a pair
SETTLED = 5e-4  # a sweep that gains less than this share of the objective is the last
GROWTH = (1.02, 1.05, 1.2, 1.5, 3, 10, 100, 1e4)  # of the price on a total that is still broken


class Ascent:
    """The moves of the `families` that depend on each other."""

    def __init__(self, shelf: Shelf, families: list[list[int]]) -> None:
        self.shelf, self.families = shelf, families
        self.small = len(families) <= SMALL
        self.duals: dict[str, float] = {}  # by rule
        self.drift = 0.0  # the share by which the latest sweep changed the thinning

    def climb(self) -> None:
        """Sweep until little is gained. The moves of later families may break the rules of earlier ones."""
        shelf = self.shelf
        plans = Plans([allows(shelf, family) for family in self.families], len(shelf.totals))
        plans.add(self.sweep(Terms(bounded=False)))
        if shelf.over():
            duals = np.zeros(len(shelf.totals))
            for _ in range(10 if self.small else 7):
                before, duals = duals, plans.duals(shelf.limits() - shelf.used())
                if np.allclose(duals, before, rtol=0.02, atol=0):
                    break
                plans.add(self.sweep(Terms(duals, bounded=False)))
            self.duals = {total.rule: dual for total, dual in zip(shelf.totals, duals, strict=True)}
            if not self.fit_totals(self.families):
                return
            self.sweep(
                Terms(0.8 * self.prices_on_totals())
            )  # so that the best uses of what is left come first
        for _ in range(3):
            if sum(move.gain for move in self.sweep(Terms()) if move) <= SETTLED * abs(shelf.objective()):
                break
        if not self.small:
            for pair in self._pairs():
                self.take(best_move(shelf, pair, Terms(largest=PAIR_SIZE)))

    def sweep(self, terms: Terms) -> list[Move | None]:
        """Give each family in turn its best prices."""
        before = self.shelf.thinning()
        moves = [self.take(best_move(self.shelf, [family], terms)) for family in self.families]
        self.measure_drift(before)
        return moves

    def measure_drift(self, before: FloatArray) -> None:
        """Note how far the thinning has moved from `before`."""
        weights = self.shelf.demand.usual + 1e-300
        self.drift = float(np.average(np.abs(self.shelf.thinning() / before - 1), weights=weights))

    def take(self, move: Move | None) -> Move | None:
        """Make a move, if there is one."""
        if move:
            self.shelf.place(move.members, move.prices)
        return move

    def fit_totals(self, families: list[list[int]]) -> bool:
        """Raise the price on each broken total, and move these families until none is. Returns whether that worked."""
        shelf = self.shelf
        least = 1e-3 * abs(shelf.objective()) / np.maximum(np.abs(shelf.used()), 1)
        for growth in GROWTH:
            for t in shelf.over():
                rule = shelf.totals[t].rule
                self.duals[rule] = growth * (self.duals.get(rule) or least[t])
            duals = self.prices_on_totals()
            for family in families:
                if not shelf.over():
                    return True
                at_once = best_move(shelf, [family], Terms(duals)) if self.small or growth > 1.2 else None
                self.take(at_once or best_move(shelf, [family], Terms(duals, bounded=False)))
        return not shelf.over()

    def polish(self) -> None:
        """In a small category whose prices obey every rule, make each move that gains and keeps them so."""
        for _ in range(4 if self.small else 0):
            enough, moved = 1e-6 * abs(self.shelf.objective()), False
            for block in [*([family] for family in self.families), *self._pairs()]:
                move = best_move(self.shelf, block, Terms(largest=PAIR_SIZE * (3 - len(block))))
                if move and move.gain > enough:
                    moved |= self.lead(move, self.families, enough)
            if not moved:
                break

    def lead(self, move: Move, watched: list[list[int]], enough: float = -np.inf) -> bool:
        """Make a move, and price again the `watched` families whose rules it breaks.

        It is all undone unless they then obey their rules and the gain is over `enough`. Returns whether it stands.
        """
        shelf = self.shelf
        members = sorted({*move.members, *(m for family in watched for m in family)})
        saved, gain, bounded = shelf.prices[members], move.gain, not shelf.over()
        self.take(move)
        for last in (False, False, False, True):
            broken = [family for family in watched if not allows(shelf, family)]
            if not broken and gain > enough and not (bounded and shelf.over()):
                return True
            if not broken or last:
                break
            for family in broken:
                if followed := self.take(best_move(shelf, [family], Terms(bounded=bounded))):
                    gain += followed.gain
        shelf.place(members, saved)
        return False

    def in_the_way(self, move: Move, strictly: bool = False) -> list[list[int]]:
        """The families whose prices forbid a move, the worst first."""
        breaches: dict[int, float] = {}
        for m, prices in zip(move.members, move.prices, strict=True):
            for other, breach in self.shelf.orders.in_the_way(m, prices, strictly).items():
                first = self.shelf.family_of[other][0]
                breaches[first] = breaches.get(first, 0) + breach
        worst = sorted(breaches, key=lambda first: -breaches[first])
        return [self.shelf.family_of[first] for first in worst if first not in move.members]

    def prices_on_totals(self) -> FloatArray:
        """The latest charge on the use of each total."""
        return np.array([self.duals.get(total.rule, 0.0) for total in self.shelf.totals])

    def _pairs(self) -> Iterable[Block]:
        """The families that may gain by moving together: those that an order holds back, or that share a total."""
        shelf, families = self.shelf, self.families
        if len(families) <= ALL_PAIRS:
            return list(itertools.combinations(families, 2))
        wishes = []
        for family in families:
            if any(shelf.orders.places[m] for m in family):
                if any(rule in ORDERS for m in family for rule in shelf.out_of_order(m)):
                    stay = Move(family, shelf.prices[family], 0.0, 0.0, 0, np.zeros(0), None)
                    wishes.append((stay, True))
                if (wish := best_move(shelf, [family], Terms(without=ORDERS))) and wish.gain > 0:
                    wishes.append((wish, False))
        pairs: list[list[list[int]]] = []
        for strictly in (True, False):
            wanted = sorted((wish for wish, its in wishes if its == strictly), key=lambda wish: -wish.gain)
            for wish in wanted[:PAIRS]:
                pairs += [sorted([wish.members, other]) for other in self.in_the_way(wish, strictly)[:1]]
        if shelf.totals and len(families) <= PAIRS:
            pairs += [sorted(pair) for pair in itertools.pairwise([*families, families[0]])]
        return [pair for pair, _ in itertools.groupby(sorted(pairs))]
