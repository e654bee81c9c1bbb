"""What a plan and the ordinary markdown rule earn in each draw of demand, by playing the season on the same luck.

The plan's later prices depend only on the sales seen by then, as the rule's do.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled
from shelfwise.errors import InputError
from shelfwise.seasonal.luck import stratified
from shelfwise.seasonal.outlook import Draws
from shelfwise.seasonal.pricing.baseline import MarkdownRule
from shelfwise.seasonal.pricing.choices import Choices
from shelfwise.seasonal.pricing.forecast import Course
from shelfwise.seasonal.pricing.lanes import WIDTH, if_above, load, store, total
from shelfwise.seasonal.pricing.location import Location

PLAYS = WIDTH  # seasons played in each draw
_COUNTED = 60.0  # the largest mean demand whose quantiles are found exactly
_LEFT, _INCOME, _SOLD, _PRICE, _ODDS, _CHANCE = range(6)  # the rows of a shop's books


@compiled(fastmath=True, error_model="numpy")
def _sell(
    means: FloatArray,
    luck: FloatArray,
    period: int,
    rungs: IntArray,
    prices: FloatArray,
    terms: FloatArray,
    books: FloatArray,
) -> None:
    """Trade for a period at the `rungs` (draw, play), and enter it in the `books` (row, draw, play).

    Demand is the negative binomial's quantile at the `luck` (2, period, draw, play), which has the probability and
    its normal score. `terms` are the dispersion and the costs of holding and relabelling a unit.
    """
    dispersion = terms[0]
    for draw in range(len(rungs)):
        before = load(books, (_PRICE, draw, 0))
        for play in range(PLAYS):
            rung, earlier = rungs[draw, play], 0
            mean, units, odds, nothing = means[draw, period, rung], 0.0, 0.0, 1.0
            if mean > _COUNTED:  # Wilson and Hilferty's, of a gamma with the same mean and variance
                ninth = (1 / mean + dispersion) / 9
                root = 1 - ninth + luck[1, period, draw, play] * math.sqrt(ninth)
                units = np.rint(mean * root * root * root) if root > 0 else 0.0
            else:
                while rungs[draw, earlier] != rung:
                    earlier += 1
                odds, nothing = mean / (1 + dispersion * mean), books[_CHANCE, draw, earlier]
                if earlier == play:
                    nothing = math.exp(-math.log1p(dispersion * mean) / dispersion)
            books[_SOLD, draw, play], books[_PRICE, draw, play] = units, prices[rung]
            books[_ODDS, draw, play], books[_CHANCE, draw, play] = odds, nothing
        sold, rate, left = (
            load(books, (_SOLD, draw, 0)),
            load(books, (_ODDS, draw, 0)),
            load(books, (_LEFT, draw, 0)),
        )
        chance, count = load(books, (_CHANCE, draw, 0)), 0.0
        short = load(luck, (0, period, draw, 0)) - chance
        while True:
            more = if_above(short, 0.0, if_above(left, count, 1.0, 0.0), 0.0)
            if total(more) == 0:
                break
            chance = chance * (rate * ((1 + dispersion * count) / (count + 1)))
            sold, short, count = sold + more, if_above(chance, 1e-300, short - chance, 0.0), count + 1
        sold, price = if_above(sold, left, left, sold), load(books, (_PRICE, draw, 0))
        relabelled = if_above((price - before) * (price - before), 0.0, left, 0.0)
        income = sold * price - terms[1] * (left - sold) - terms[2] * relabelled
        store(books, (_INCOME, draw, 0), load(books, (_INCOME, draw, 0)) + income)
        store(books, (_LEFT, draw, 0), left - sold)
        store(books, (_SOLD, draw, 0), sold)


@compiled(error_model="numpy")
def _plan_moves(
    choices: np.ndarray,
    rung: IntArray,
    place: np.ndarray,
    ends: IntArray,
    beliefs: int,
    stock: float,
    lot: float,
    books: FloatArray,
    positions: IntArray,
    held: IntArray,
    rungs: IntArray,
) -> None:
    """Update the beliefs `held` by the last period's sales, `place` and `ends`, and take the `choices`."""
    top, width = place.shape[1] - 1, choices.shape[2]
    for draw in range(len(rungs)):
        for play in range(PLAYS):
            price, lots = rungs[draw, play], int(np.rint(books[_SOLD, draw, play] / lot))
            b = int(place[price, lots if lots < ends[price] else ends[price] - 1, held[draw, play]] + 0.5)
            b = 0 if b < 0 else b if b < beliefs else beliefs - 1
            gone = int(np.rint((stock - books[_LEFT, draw, play]) / lot))
            to = choices[positions[draw, play], b, width - 1 - (gone if gone < top else top - 1)]
            held[draw, play], positions[draw, play], rungs[draw, play] = b, to, rung[to]


@compiled(error_model="numpy")
def _rule_moves(
    price: FloatArray,
    left: FloatArray,
    bought: float,
    gone: float,
    behind: float,
    due: FloatArray,
    prices: FloatArray,
    rung: IntArray,
    successors: IntArray,
    positions: IntArray,
    rungs: IntArray,
) -> None:
    """Move as near as the rules allow to the first of the `due` prices below `price`, where sales are behind."""
    for draw in range(len(rungs)):
        for play in range(PLAYS):
            wanted = price[draw, play]
            for step in range(len(due) if gone - (1 - left[draw, play] / bought) >= behind else 0):
                # A markdown of under 2% is not worth the tickets, so the next one is awaited.
                if due[step] < 0.98 * wanted:
                    wanted = due[step]
                    break
            at, nearest = positions[draw, play], np.inf
            for option in range(successors.shape[1]):
                to = successors[at, option]
                if to < 0 or nearest == 0:
                    break
                if abs(prices[rung[to]] - wanted) < nearest:
                    nearest, positions[draw, play], rungs[draw, play] = (
                        abs(prices[rung[to]] - wanted),
                        to,
                        rung[to],
                    )


class _Shop:
    """One location's stock and takings in every play of every draw."""

    def __init__(self, location: Location, draws: Draws, choices: Choices) -> None:
        self.location, self.gone, self.prices = location, draws.gone, choices.prices
        self.means, self.today = np.ascontiguousarray(draws.means, float), choices.cents.index(location.cents)
        self.terms = np.array([max(draws.dispersion, 1e-7), location.holding, choices.rules.relabel_cost])
        self.count, self.periods, prices = self.means.shape
        if prices != len(self.prices):
            raise InputError(f"The draws' means have shape {self.means.shape}. Give (draw, period, price).")
        self.luck = stratified(str([*map(int, draws.seed)]), self.periods, self.count, PLAYS)
        self.open()

    def open(self) -> None:
        self.books = np.zeros((_CHANCE + 1, self.count, PLAYS))
        self.books[_LEFT], self.books[_PRICE] = self.location.stock, self.prices[self.today]
        self.positions, self.rungs = np.zeros((2, self.count, PLAYS), dtype=np.int64)

    def sell(self, period: int) -> None:
        _sell(self.means, self.luck, period, self.rungs, self.prices, self.terms, self.books)

    def income(self) -> FloatArray:
        return (self.books[_INCOME] + self.location.salvage_value * self.books[_LEFT]).sum(axis=1) / PLAYS


def _follow_plan(shop: _Shop, course: Course) -> None:
    season, held = course.season, np.zeros_like(shop.positions)
    if shop.periods != len(course.choices):
        raise InputError(
            f"The draws have {shop.periods} periods, and the outlook {len(course.choices)}. Match them."
        )
    shop.positions[:], shop.rungs[:] = course.opening, course.rung[course.opening]
    shop.sell(0)
    for t in range(1, shop.periods):
        learning = season.chain.place[t - 1], season.ends[t - 1], season.chain.counts[t]
        stock = float(season.stock), season.lot, shop.books
        _plan_moves(course.choices[t], course.rung, *learning, *stock, shop.positions, held, shop.rungs)
        shop.sell(t)


def _follow_rule(shops: Sequence[_Shop], choices: Choices, rule: MarkdownRule) -> None:
    """The shops share one price, so the rule goes by their stock together."""
    rungs = np.array(choices.rungs) / 100
    steps = rungs[np.abs(rungs - (1 - np.array(rule.markdowns)[:, None]) * choices.list_price).argmin(axis=1)]
    graphs, after = (
        [choices.moves(shop.location, shop.periods) for shop in shops],
        np.array(rule.after) - 1e-9,
    )
    for period, gone in enumerate(max(shops, key=lambda shop: shop.periods).gone.tolist()):
        selling = [(shop, moves) for shop, moves in zip(shops, graphs, strict=True) if period < shop.periods]
        price = reduce(np.minimum, (shop.books[_PRICE] for shop, _ in selling))
        left = reduce(np.add, (shop.books[_LEFT] for shop in shops))
        lag = left, float(choices.bought), gone, float(rule.behind), steps[gone >= after]
        for shop, moves in selling:
            _rule_moves(price, *lag, shop.prices, moves.rung, moves.successors, shop.positions, shop.rungs)
        for shop, _ in selling:
            shop.sell(period)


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
