"""The default policy: a dynamic programme that accounts for what coming sales will reveal about demand."""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.seasonal.outlook import Outlook
from shelfwise.seasonal.pricing.beliefs import Chain, belief_chain
from shelfwise.seasonal.pricing.moves import Moves, plain_moves
from shelfwise.seasonal.pricing.programme import backward
from shelfwise.seasonal.pricing.sales import sales_chances

LEVELS = 100
MOST_LEVELS = 300  # a large stock sells more predictably, so good prices need a finer grid of stock
LEVELS_WHEN_CERTAIN = 1000  # known demand needs only one belief, which leaves time for a finer grid
# A price is valued again if it yields less information than the beliefs assume by more than this share.
UNTAUGHT = 0.25


@dataclass(frozen=True)
class Season:
    """The rest of one item-location's season, with stock counted in lots."""

    prices: FloatArray  # (price,)
    weights: FloatArray  # (state,)
    stock: int
    surplus: int  # units above any plausible demand, which are left off the grid
    lot: float  # units in a level
    # (state, price) the income from holding each price, by which a belief picks the price for its update.
    worth: FloatArray
    chances: FloatArray  # (period, price, level, state)
    ends: IntArray  # (period, price) the level from which sales are negligible
    chain: Chain
    holding_cost: float = 0.0  # of one unit that is left at the end of a period
    relabel_cost: float = 0.0  # of one unit

    @property
    def units(self) -> FloatArray:
        """(level,) in stock."""
        return np.arange(self.chances.shape[2]) * self.lot + self.surplus


@dataclass(frozen=True)
class Policy:
    """The value and the best move in every situation, as `backward` gives them."""

    moves: Moves
    values: FloatArray  # expected income above salvage from taking the position
    choices: np.ndarray  # the position to take from this one
    relabelling: FloatArray  # (level,) what a change of price takes from the value

    @property
    def first_rung(self) -> int:
        return int(self.moves.rung[self.choices[0, 0, 0, -1]])


def _check(outlook: Outlook, salvage: float) -> None:
    means, weights = outlook.means, outlook.weights
    if means.ndim != 3 or (means.shape[0], means.shape[2]) != (len(weights), len(outlook.prices)):
        raise InputError(f"The outlook's means have shape {means.shape}. Give (state, period, price).")
    amounts = (means, weights, outlook.prices, np.array(outlook.dispersion))
    sound = all(np.isfinite(each).all() and (each >= 0).all() for each in amounts)
    if not (sound and weights.sum() > 0 and np.isfinite(salvage)):
        raise InputError("The outlook or the salvage value has a missing or negative number. Correct it.")


def model_season(outlook: Outlook, stock: int, salvage: float, levels: int | None = None) -> Season:
    """Tabulate the distributions of sales and the transitions between beliefs.

    The stock must be positive, and is counted in at most `levels` lots.
    """
    _check(outlook, salvage)
    likely = outlook.weights > 1e-9 * outlook.weights.sum()
    weights = outlook.weights[likely] / outlook.weights[likely].sum()
    means = np.asarray(outlook.means[likely], dtype=np.float64)
    prices, dispersion = np.array(outlook.prices, dtype=np.float64), float(outlook.dispersion)
    certain = len(weights) == 1

    peak = means.max(axis=(0, 2))
    spread = np.sqrt((peak + dispersion * peak**2).sum())
    sellable = int(min(stock, peak.sum() + 10 * spread + 20 * (1 + dispersion * peak.max())))
    # A lot is close to a whole number of units, which distorts small sales least.
    usual = LEVELS_WHEN_CERTAIN if certain else min(max(int(2 * sellable**0.5), LEVELS), MOST_LEVELS)
    whole_lot = -(-sellable // (levels or usual))
    levels = -(-sellable // whole_lot)

    chances, ends = sales_chances(means, dispersion, sellable, levels)
    worth = (prices - salvage) * np.minimum(means.sum(axis=1), stock)
    chain = belief_chain(weights, worth, chances, ends)
    return Season(prices, weights, stock, stock - sellable, sellable / levels, worth, chances, ends, chain)


def _untaught(season: Season) -> FloatArray:
    """Return, for each price, the share of the information assumed by the next beliefs that it would not yield.

    Information is measured by the variance of the posterior's position among those beliefs.
    """
    possible = np.arange(season.chances.shape[2]) < season.ends[0, :, None]
    chances, places = (np.where(possible, each[0, ..., 0], 0) for each in season.chain[:2])
    centres = (chances * places).sum(axis=1, keepdims=True)
    taught = (chances * (places - centres) ** 2).sum(axis=1)
    assumed = taught[(season.weights @ season.worth).argmax()]
    return np.maximum(1 - taught / assumed, 0) if assumed > 1e-9 else np.zeros(len(taught))


def solve(season: Season, moves: Moves, salvage: float, on_costs: float = 1.0) -> Policy:
    """The best policy among the moves, when a leftover is worth `salvage` and costs count `on_costs` times."""
    spared = on_costs * season.holding_cost * np.arange(len(season.chances), 0, -1)
    margins, relabelling = (
        (season.prices - salvage + spared[:, None]) * season.lot,
        on_costs * season.relabel_cost * season.units,
    )
    rules = season.ends, margins, moves, relabelling
    values, choices = backward(season.chain, *rules)
    options = moves.successors[0][moves.successors[0] >= 0]
    chosen, untaught = choices[0, 0, 0, -1], _untaught(season)[moves.rung]
    if len(options) > 1 and len(values) > 1 and untaught[chosen] > UNTAUGHT:
        # The next period's beliefs were built for the best single price. A price that sells little yields
        # less information, yet its posteriors map to those same narrow beliefs, so its value is overstated.
        # Solving again with beliefs built for the chosen price measures the excess. Each price's value is
        # then lowered by that excess, in proportion to the information that it does not yield.
        chain = belief_chain(
            season.weights, season.worth, season.chances, season.ends, int(moves.rung[chosen])
        )
        unearned = max(values[0, chosen, 0, -1] - backward(chain, *rules)[0][0, chosen, 0, -1], 0.0)
        values[0, options, 0, -1] -= unearned * untaught[options] / untaught[chosen]
        costs = relabelling[-1] * (moves.rung[options] != moves.rung[0])
        choices[0, 0, 0, -1] = options[(values[0, options, 0, -1] - costs).argmax()]
    return Policy(moves, values, choices, relabelling)


def choose_price(
    outlook: Outlook,
    stock: int,
    salvage: float = 0.0,
    current_index: int | None = None,
    *,
    never_rising: bool = True,
) -> int:
    """The index in outlook.prices of this period's price. Without a current index, the highest is today's."""
    rungs = len(outlook.prices)
    current = rungs - 1 if current_index is None else int(current_index)
    if not 0 <= current < rungs:
        raise InputError(f"current_index is {current}, but there are {rungs} prices. Give one of theirs.")
    if stock < 1 or outlook.means.shape[1] == 0:
        return current
    if never_rising:
        rungs = current + 1
        outlook = Outlook(
            outlook.prices[:rungs], outlook.weights, outlook.means[..., :rungs], outlook.dispersion
        )
    season = model_season(outlook, int(stock), salvage)
    return solve(season, plain_moves(rungs, current, never_rising), salvage).first_rung
