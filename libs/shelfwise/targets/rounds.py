"""Meeting shared targets by putting a price on each, so that partitions can still be planned in parallel.

This is Lagrangian decomposition, as Streeck and others use it for markdowns at Zalando (arXiv 2404.02996). In each
round, partitions offer their best plans at several sets of prices. A linear programme over all the plans so far gives
the next prices, and a whole-number programme the final choice.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.targets.master import Master
from shelfwise.targets.target import MEASURES, OF_STOCK, SHARES, Target
from shelfwise.targets.weights import WEIGHT_COLUMNS

TRIES = dict.fromkeys(("part", "attempt", "scatter"), int) | dict.fromkeys(WEIGHT_COLUMNS, float)
"""The plans that are asked for, with their `Weights`. A `scatter` above 0 seeds a plan near the best, for variety."""
Ask = Callable[[pd.DataFrame], pd.DataFrame]
"""From rows of TRIES to plans: part, attempt, income, MEASURES and `slack`, the most that a better one adds."""

ROUNDS, GAP = 10, 1e-3
_FIRST_PRICES = (0.05, 0.15, 0.4, 1.2, 30.0)  # for each unit of money, or of stock at its regular price
_AROUND = (0.75, 1.33)
_STEEPEST_STOCK, _STEEPEST_MONEY = 30.0, 3000.0  # so that where targets clash, those of stock give way
_FEW_PARTS, _SCATTERED, _SCATTER_ROUNDS = 40, 32, 3
_CURVES, _POINTS = 6, 9


@dataclass(frozen=True)
class Settlement:
    """`targets` has a row for each: worth, and income, income_bound and unlimited_income of all that it is tied to."""

    tries: pd.DataFrame  # the one chosen for each part that a target covers
    used: FloatArray  # (target, measure)
    targets: pd.DataFrame
    curves: pd.DataFrame  # target, limit and income
    rounds: int


class _Circle:
    """Targets that share parts, directly or through each other."""

    def __init__(
        self, targets: list[Target], covers: BoolArray, fixed: FloatArray, price_level: FloatArray
    ) -> None:
        self.parts = np.flatnonzero(covers.any(axis=0))
        self.targets, self.covers, self.fixed = targets, covers[:, self.parts], fixed
        of_stock = np.array([target.kind in OF_STOCK for target in targets])
        self.unit = np.where(of_stock, price_level, 1.0)
        self.steepest = self.unit * np.where(of_stock, _STEEPEST_STOCK, _STEEPEST_MONEY)
        self.plans, self.asked = pd.DataFrame(), pd.DataFrame()
        self.attempts, self.bound, self.mixed_value = 0, np.inf, -np.inf
        self.scatters = _SCATTER_ROUNDS * (len(self.parts) <= _FEW_PARTS)
        self.centre = np.zeros(len(targets))
        alone = np.eye(len(targets)) * self.unit
        self._ask([self.centre, *(row * price for row in alone for price in _FIRST_PRICES)])

    def _ask(self, prices: Sequence[FloatArray], scattered: bool = False) -> None:
        """The first prices go to every part, since they give the bound. The others go to those that they change."""
        terms, frames = np.array([target.terms for target in self.targets]), []
        for number, own in enumerate(prices):
            asked = self.covers[own != prices[0]].any(axis=0) if number and not scattered else slice(None)
            revenue, markdown, cost, units, left = (terms.T * own) @ self.covers[:, asked]
            attempt = self.attempts + number
            columns = (self.parts[asked], attempt, attempt * scattered, revenue, markdown, cost, units - left)
            frames.append(pd.DataFrame(dict(zip(TRIES, columns, strict=True))))
        self.asked, self.attempts = pd.concat(frames, ignore_index=True), self.attempts + len(prices)

    def master(self, targets: Sequence[Target]) -> Master:
        owner = np.searchsorted(self.parts, self.plans["part"].to_numpy())
        terms = np.array([target.terms for target in targets])
        given = terms @ self.plans[list(MEASURES)].to_numpy(float).T * self.covers[:, owner]
        needed = np.array([target.least for target in targets]) - (terms * self.fixed).sum(axis=1)
        return Master(owner, self.plans["income"].to_numpy(float), given, needed, self.steepest)

    def used(self, plans: IntArray) -> FloatArray:
        return np.asarray(self.fixed + self.covers @ self.plans[list(MEASURES)].to_numpy(float)[plans])

    def hear(self, offers: pd.DataFrame) -> None:
        """Take a round's plans in, choose, and ask again if that may help."""
        new = self.asked.merge(offers, on=["part", "attempt"])
        known, self.plans = (
            self.plans,
            new[(new["attempt"] == self.asked["attempt"].min()) & (new["scatter"] == 0)],
        )
        if len(self.plans) == len(self.parts):
            exact = self.master(self.targets)
            value = exact.income.sum() + self.centre @ (exact.given.sum(axis=1) - exact.needed)
            self.bound = min(self.bound, float(value + self.plans["slack"].sum()))
        self.plans = pd.concat([known, new]).sort_values(["part", "attempt"])
        self.plans = self.plans[~self.plans[["part", "income", *MEASURES]].round(6).duplicated()]
        master, self.asked = self.master(self.targets), self.asked[:0]
        unlimited = np.flatnonzero(self.plans["attempt"] == 0)
        self.unlimited = float(master.income[unlimited].sum())
        if (master.given[:, unlimited].sum(axis=1) >= master.needed).all():
            self.chosen = unlimited
            return
        mixture, close = master.mixed(), GAP * abs(self.unlimited)
        self.chosen, self.centre = master.chosen(mixture), mixture.prices
        gained, self.mixed_value = mixture.value - self.mixed_value, mixture.value
        if self.bound - mixture.value > close / 2 and gained > close / 10:
            priced = np.flatnonzero(self.centre)
            one = [np.arange(len(self.centre)) == target for target in priced] if 1 < len(priced) <= 3 else []
            self._ask([self.centre, *(self.centre * step**some for some in (1, *one) for step in _AROUND)])
        elif mixture.value - master.value(self.chosen) > close and self.scatters:
            # A few large parts leave much of a limit unused, unless there are plans between their best ones.
            self.scatters -= 1
            self._ask([self.centre] * _SCATTERED, scattered=True)

    def results(self) -> Iterator[dict[str, float]]:
        used = self.used(self.chosen)
        met = not any(target.shortfall(own) for target, own in zip(self.targets, used, strict=True))
        income = float(self.plans["income"].to_numpy()[self.chosen].sum())
        for target, own, price in zip(self.targets, used, self.centre, strict=True):
            yield {
                "worth": price * (target.whole(own) / 100 if target.kind in SHARES else 1) if met else np.nan,
                "income": income,
                "income_bound": max(self.bound, income) if met else np.nan,
                "unlimited_income": self.unlimited,
            }

    def curve(self, place: int) -> Iterator[tuple[float, float]]:
        """The income at other limits for one target, as far as the plans offered show it."""
        target, master = self.targets[place], self.master(self.targets)
        ends = [
            target.figure(self.used(master.best(each))[place])
            for each in (master.given[place], master.income)
        ]
        if not abs(ends[0] - ends[1]) > 1e-6:
            return
        for limit in np.unique(
            [*np.linspace(min(ends), max(ends), _POINTS), np.clip(target.limit, min(ends), max(ends))]
        ).tolist():
            moved = [replace(each, limit=limit) if each is target else each for each in self.targets]
            other = self.master(moved)
            shares = other.mixed().shares
            if (other.given @ shares >= other.needed - 1e-4 * (np.abs(other.given) @ shares))[place]:
                yield limit, float(other.income @ shares)


def settle(
    targets: Sequence[Target], covers: BoolArray, fixed: FloatArray, price_level: FloatArray, ask: Ask
) -> Settlement:
    """Choose a plan for each part, which is a partition or several that are asked as one.

    `covers` is (target, part), and each target covers some part. `fixed` (target, measure) is what is used by
    partitions that are not planned now, and `price_level` (target,) the usual regular price.
    """
    shared = csr_array(covers.astype(np.int32))
    count, circle_of = connected_components(shared @ shared.T, directed=False)
    members = [np.flatnonzero(circle_of == number) for number in range(count)]
    circles = [
        _Circle([targets[t] for t in own.tolist()], covers[own], fixed[own], price_level[own])
        for own in members
    ]
    rounds = 0
    while rounds < ROUNDS and (asking := [circle for circle in circles if len(circle.asked)]):
        offers, rounds = ask(pd.concat([circle.asked for circle in asking], ignore_index=True)), rounds + 1
        for circle in asking:
            circle.hear(offers[offers["part"].isin(circle.parts)])
    order = np.argsort(np.concatenate(members))
    chosen = pd.concat([circle.plans.iloc[circle.chosen] for circle in circles], ignore_index=True)
    places = [(circle, place) for circle in circles for place in range(len(circle.targets))]
    charted = sorted(places, key=lambda each: -each[0].covers[each[1]].sum())[:_CURVES]
    points = [
        (circle.targets[place].name, *point) for circle, place in charted for point in circle.curve(place)
    ]
    return Settlement(
        chosen[list(TRIES)],
        np.vstack([circle.used(circle.chosen) for circle in circles])[order],
        pd.DataFrame([row for circle in circles for row in circle.results()])
        .iloc[order]
        .reset_index(drop=True),
        pd.DataFrame(points, columns=["target", "limit", "income"]),
        rounds,
    )
