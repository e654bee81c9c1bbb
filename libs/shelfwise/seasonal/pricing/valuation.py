"""What a plan and the ordinary markdown rule earn in each draw of demand, by playing the season on the same luck.

The plan's later prices depend only on the sales seen by then, as the rule's do.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled
from shelfwise.seasonal.outlook import Draws
from shelfwise.seasonal.pricing.baseline import MarkdownRule
from shelfwise.seasonal.pricing.choices import Choices
from shelfwise.seasonal.pricing.forecast import Course
from shelfwise.seasonal.pricing.location import Location

PLAYS = 16  # seasons played in each draw
_COUNTED = 60.0  # the largest mean demand whose quantiles are found exactly


@compiled(error_model="numpy")
def _demand(means: FloatArray, dispersion: float, chances: FloatArray, normals: FloatArray) -> FloatArray:
    """The negative binomial's quantiles at `chances`, whose normal scores are `normals`."""
    units, dispersion = np.zeros(len(means)), max(dispersion, 1e-7)
    for at, mean in enumerate(means):
        if mean > _COUNTED:  # Wilson and Hilferty's, of a gamma with the same mean and variance
            ninth = (1 / mean + dispersion) / 9
            units[at] = round(mean * max(1 - ninth + normals[at] * math.sqrt(ninth), 0.0) ** 3)
            continue
        below = chance = math.exp(-math.log1p(dispersion * mean) / dispersion)
        count, odds = 0, mean / (1 + dispersion * mean)
        while below < chances[at] and chance > 0:
            chance *= odds * (1 + dispersion * count) / (count + 1)
            below += chance
            count += 1
        units[at] = count
    return units


class _Shop:
    """One location's stock and takings in every play of every draw."""

    def __init__(self, location: Location, draws: Draws, choices: Choices) -> None:
        self.location, self.draws, self.prices = location, draws, choices.prices
        self.today, self.relabel_cost = choices.cents.index(location.cents), choices.rules.relabel_cost
        count, self.periods, _ = draws.means.shape
        self.draw, rng = np.arange(count).repeat(PLAYS), np.random.default_rng(draws.seed)
        # Each draw's plays span good luck and bad in every period, so that little of it is left in their mean.
        strata = rng.permuted(np.tile(np.arange(PLAYS), (self.periods, count, 1)), axis=-1)
        self.chances = ((strata + rng.uniform(1e-6, 1 - 1e-6, strata.shape)) / PLAYS).reshape(
            self.periods, -1
        )
        self.normals = ndtri(self.chances)
        self.open()

    def open(self) -> None:
        self.left, self.revenue = (
            np.full(len(self.draw), float(self.location.stock)),
            np.zeros(len(self.draw)),
        )
        self.position = np.zeros(len(self.draw), dtype=np.int64)
        self.rung = self.position + self.today

    def sell(self, period: int, rung: IntArray) -> FloatArray:
        means, luck = self.draws.means[self.draw, period, rung], (self.chances[period], self.normals[period])
        sold = np.minimum(_demand(means, self.draws.dispersion, *luck), self.left)
        self.revenue -= self.relabel_cost * self.left * (rung != self.rung)
        self.left, self.rung = self.left - sold, rung
        self.revenue += sold * self.prices[rung] - np.nan_to_num(self.location.holding_cost) * self.left
        return sold

    def income(self) -> FloatArray:
        return (self.revenue + self.location.salvage_value * self.left).reshape(-1, PLAYS).mean(axis=1)


def _follow_plan(shop: _Shop, course: Course) -> None:
    belief, top = np.zeros_like(shop.position), course.following.shape[-1] - 1
    for period, choices in enumerate(course.choices):
        level = np.maximum(top - np.rint((shop.location.stock - shop.left) / course.lot), 1).astype(np.int64)
        shop.position = choices[shop.position, belief, level]
        rung = course.rung[shop.position]
        lots = np.minimum(np.rint(shop.sell(period, rung) / course.lot), top).astype(np.int64)
        belief = course.following[period, belief, rung, lots]


def _follow_rule(shops: Sequence[_Shop], choices: Choices, rule: MarkdownRule) -> None:
    """The shops share one price, so the rule goes by their stock together."""
    prices, rungs = shops[0].prices, np.array(choices.rungs) / 100
    steps = [rungs[np.abs(rungs - (1 - off) * choices.list_price).argmin()] for off in rule.markdowns]
    graphs = [choices.moves(shop.location, shop.periods) for shop in shops]
    for period, gone in enumerate(max(shops, key=lambda shop: shop.periods).draws.gone):
        selling = [(shop, moves) for shop, moves in zip(shops, graphs, strict=True) if period < shop.periods]
        price = np.min([prices[moves.rung[shop.position]] for shop, moves in selling], axis=0)
        behind = gone - (1 - sum(shop.left for shop in shops) / choices.bought) >= rule.behind
        wanted = price
        for step, after in reversed(list(zip(steps, rule.after, strict=True))):
            # A markdown of under 2% is not worth the tickets, so the next one is awaited.
            wanted = np.where(behind & (gone >= after - 1e-9) & (step < 0.98 * price), step, wanted)
        for shop, moves in selling:
            offered = np.where(moves.successors >= 0, prices[moves.rung[moves.successors]], np.inf)
            nearest = np.abs(offered[shop.position] - wanted[:, None]).argmin(axis=1)
            shop.position = moves.successors[shop.position, nearest]
            shop.sell(period, moves.rung[shop.position])


def played_incomes(
    choices: Choices, courses: Sequence[Course], draws: Sequence[Draws], rule: MarkdownRule
) -> tuple[FloatArray, FloatArray]:
    """The expected income under the plan and under the rule, each (location, draw), of the locations that sell."""
    shops = [_Shop(*pair, choices) for pair in zip(choices.selling, draws, strict=True)]
    for shop, course in zip(shops, courses, strict=True):
        _follow_plan(shop, course)
    planned = np.array([shop.income() for shop in shops])
    for shop in shops:
        shop.open()
    _follow_rule(shops, choices, rule)
    return planned, np.array([shop.income() for shop in shops])
