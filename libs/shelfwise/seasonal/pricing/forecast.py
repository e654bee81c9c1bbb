"""The expected prices, sales and revenue of a policy whose later prices depend only on the sales seen by then."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import Infeasible
from shelfwise.seasonal.pricing.policy import Policy, Season
from shelfwise.seasonal.pricing.walk import Walk


@dataclass(frozen=True)
class Course:
    """The prices that a forecast follows, as sales come in."""

    rung: IntArray  # (position,)
    choices: np.ndarray  # as a policy's
    opening: int  # today's position, whatever the choices say
    season: Season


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


def _forecast(walk: Walk, course: Course | None = None) -> Forecast:
    season, charged = walk.season, walk.season.prices[walk.rung]
    (stocked, lots, changes, relabelled), (priced, takings) = (
        walk.sums.sum(axis=1).T,
        (charged @ walk.sums).T[:2],
    )
    known = np.maximum.accumulate(np.arange(len(lots)) * (stocked > 0))
    prices, units = (priced[known] / stocked[known]).round(6), np.maximum(lots, 0) * season.lot
    costs = 0.0
    if season.relabel_cost or season.holding_cost:
        costs = season.relabel_cost * float(relabelled.sum() * season.lot + changes.sum() * season.surplus)
        costs += season.holding_cost * float(np.maximum(season.stock - units.cumsum(), 0).sum())
    sell_out = 0.0 if season.surplus else min(max(1 - walk.stocked, 0.0), 1.0)
    revenue = max(float(takings.sum()), 0.0) * season.lot
    return Forecast(round(float(prices[0]), 2), prices, units, revenue, sell_out, course, costs)


def follow(season: Season, policy: Policy, opening: int | None = None) -> Forecast:
    """Forecast a location's season under its own policy, which may be made to take the position `opening` today."""
    walk = Walk(season, policy.moves.rung)
    opening = int(policy.choices[0, 0, 0, -1] if opening is None else opening)
    walk.step(np.full((1, 1, policy.choices.shape[-1]), opening, dtype=np.int32))
    for choices in policy.choices[1:]:
        walk.step(choices)
    return _forecast(walk, Course(walk.rung, policy.choices, opening, season))


def hold(season: Season, rung: int) -> Forecast:
    """Forecast a location's season if one price is kept to the end."""
    periods, _, levels, _ = season.chances.shape
    walk = Walk(season, np.array([rung]), learns=False)
    stay = np.zeros((periods, 1, season.chain.counts.max(), levels), dtype=np.int32)
    for choices in stay:
        walk.step(choices)
    return _forecast(walk, Course(walk.rung, stay, 0, season))


def follow_together(
    seasons: Sequence[Season], policies: Sequence[Policy], wait: bool = False
) -> list[Forecast]:
    """Forecast the seasons of locations that must share one price.

    Each period takes the price with the highest total value among those that every location may move to. With
    `wait`, today's prices stay for the first period.
    """
    walks = [Walk(s, p.moves.rung) for s, p in zip(seasons, policies, strict=True)]
    schedules = [np.empty_like(policy.choices) for policy in policies]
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
            (belief, level, mass), policy = walks[i].standing(), policies[i]
            taken = np.array([[option[rung]] for rung in common])
            totals += policy.values[t, taken, belief, level - len(policy.relabelling)] @ mass
            totals -= (np.array(common) != policy.moves.rung[positions[i]]) * (
                mass @ policy.relabelling[level]
            )
        best = common[0 if wait and not t else int(totals.argmax())]
        for i, option in options.items():
            schedules[i][t] = positions[i] = option[best]
            walks[i].step(schedules[i][t])
    return [
        _forecast(walk, Course(walk.rung, schedule, int(schedule[0, 0, 0, 0]), walk.season))
        for walk, schedule in zip(walks, schedules, strict=True)
    ]
