"""The expected prices, sales and revenue of a policy whose later prices depend only on the sales seen by then."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import Infeasible
from shelfwise.seasonal.pricing.policy import Policy, Season
from shelfwise.seasonal.pricing.programme import advance


@dataclass(frozen=True)
class Course:
    """The prices that a forecast follows, as sales come in."""

    rung: IntArray  # (position,)
    choices: Sequence[IntArray]  # by period, (position, belief, level) the position to take
    following: IntArray  # (period, belief, price, lots sold) the next belief
    lot: float


@dataclass(frozen=True)
class Forecast:
    """Expectations for one item-location."""

    price: float  # now
    prices: FloatArray  # (period,) given that there is stock
    units: FloatArray  # (period,)
    revenue: float
    sell_out: float
    course: Course | None = None
    costs: float = 0.0  # of holding and relabelling


class _Walk:
    """The joint distribution of position, belief, state and stock, advanced one period at a time."""

    def __init__(self, season: Season, rung: IntArray, following: IntArray) -> None:
        self.season, self.rung, self.following = season, rung, following
        self.mass = np.zeros((len(rung), following.shape[1], *season.chances.shape[2:]))
        self.mass[0, 0, :, -1] = season.weights
        self.prices: list[float] = []
        self.units: list[float] = []
        self.choices: list[IntArray] = []
        self.revenue = self.costs = 0.0

    def step(self, choices: IntArray) -> None:
        season, t = self.season, len(self.units)
        if season.relabel_cost:
            changed = self.rung[choices] != self.rung[:, None, None]
            self.costs += season.relabel_cost * float((self.mass.sum(axis=2) * changed * season.units).sum())
        self.mass, lots, revenue, price = advance(
            self.mass, choices, self.rung, season.prices, season.chances[t], season.ends[t], self.following[t]
        )
        self.choices.append(choices)
        self.prices.append(price if price >= 0 else self.prices[-1])
        self.units.append(max(lots, 0.0) * season.lot)
        self.revenue += max(revenue, 0.0) * season.lot
        self.costs += season.holding_cost * max(season.stock - sum(self.units), 0)

    def forecast(self) -> Forecast:
        sell_out = 0.0 if self.season.surplus else min(max(1 - float(self.mass.sum()), 0.0), 1.0)
        prices = np.round(self.prices, 6)
        course = Course(self.rung, self.choices, self.following, self.season.lot)
        return Forecast(
            round(self.prices[0], 2), prices, np.array(self.units), self.revenue, sell_out, course, self.costs
        )


def follow(season: Season, policy: Policy) -> Forecast:
    """Forecast a location's season under its own policy."""
    walk = _Walk(season, policy.moves.rung, season.following)
    for choices in policy.choices:
        walk.step(choices)
    return walk.forecast()


def hold(season: Season, rung: int) -> Forecast:
    """Forecast a location's season if one price is kept to the end."""
    periods, prices, _, levels = season.chances.shape
    walk = _Walk(season, np.array([rung]), np.zeros((periods, 1, prices, levels), dtype=np.int64))
    stay = np.zeros((1, 1, levels), dtype=np.int64)
    for _ in range(periods):
        walk.step(stay)
    return walk.forecast()


def follow_together(seasons: Sequence[Season], policies: Sequence[Policy]) -> list[Forecast]:
    """Forecast the seasons of locations that must share one price.

    Each period takes the price with the highest total value among those that every location may move to.
    """
    walks = [_Walk(s, p.moves.rung, s.following) for s, p in zip(seasons, policies, strict=True)]
    positions = [0] * len(walks)
    for t in range(max(len(policy.choices) for policy in policies)):
        options = {
            i: {int(policy.moves.rung[to]): to for to in policy.moves.successors[positions[i]] if to >= 0}
            for i, policy in enumerate(policies)
            if t < len(policy.choices)
        }
        common = [rung for rung in next(iter(options.values())) if all(rung in o for o in options.values())]
        if not common:
            raise Infeasible(
                "one_price asks for a price that every location can reach, but from today's prices "
                "never_rising, max_step, max_changes, min_periods_between_changes and the bounds leave none. "
                "Relax one of them, or align today's prices."
            )
        totals = np.zeros(len(common))
        for i, option in options.items():
            mass = walks[i].mass[positions[i]].sum(axis=1)
            totals += (policies[i].values[t, [option[rung] for rung in common]] * mass).sum(axis=(1, 2))
            changed = np.array(common) != policies[i].moves.rung[positions[i]]
            totals -= changed * (mass * policies[i].relabelling).sum()
        best = common[int(totals.argmax())]
        for i, option in options.items():
            positions[i] = option[best]
            walks[i].step(np.full_like(policies[i].choices[t], positions[i]))
    return [walk.forecast() for walk in walks]
