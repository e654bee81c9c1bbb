"""The four policies of sections 4 and 5. Perfect information is `no_learning` given the true parameter.

The paper's state is (stock, delta, S). Each sale adds one to 1 / S, so the stock determines S and only delta needs
a grid. Value tables are (stock, grid point, price), where the price is the one charged in the period before.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.seasonal.paper.belief import Belief, poisson, predictive, revised_demand
from shelfwise.seasonal.paper.season import Season

GRID_POINTS = 61
MAX_WORK = 2e9  # terms summed by a programme: a minute or two
Worth = Callable[
    [int, IntArray, FloatArray], FloatArray
]  # period, stock, parameter -> (state, price) revenue


@dataclass(frozen=True)
class Policy:
    """A price for every state that can follow from an opening stock and belief. Pass it to `evaluate`.

    Attributes:
        season: The season that is priced.
        stock: The opening stock.
        prior: The opening belief.
        learns: Whether sales update the belief.
        worth: A function of the period, the stock (state,) and the believed parameter (state,). It returns
            the expected revenue to the season's end, (state, price), of charging each price now.
    """

    season: Season
    stock: int
    prior: Belief
    learns: bool
    worth: Worth

    def choose(self, period: int, stock: IntArray, parameter: FloatArray, last: IntArray) -> IntArray:
        """The index of the best price in each state, given that of the last price. All arrays are (state,)."""
        worth = self.worth(period, stock, parameter)
        if self.season.never_rising:
            worth = np.where(np.arange(worth.shape[1]) <= last[:, None], worth, -np.inf)
        return worth.argmax(axis=1)


def no_learning(season: Season, stock: int, parameter: float) -> Policy:
    """Solve the basic dynamic programme (NO DL), which treats one value of the parameter as true all season.

    Args:
        season: The traffic, the allowed prices and the reservation-price family.
        stock: The opening stock, a whole number of at least one.
        parameter: The assumed value of the family's unknown parameter. The true value gives the paper's
            policy of perfect information.

    Returns:
        A `Policy` that ignores what sales say about demand.

    Raises:
        InputError: The stock is not valid, or the programme would take over a minute or two.

    >>> import numpy as np
    >>> from shelfwise.seasonal.paper import Season, evaluate
    >>> from shelfwise.seasonal.reservation import Exponential
    >>> season = Season(Exponential(), traffic=[30] * 3, prices=np.array([50.0, 75.0, 100.0]))
    >>> evaluate(no_learning(season, stock=10, parameter=0.02), truth=0.02).prices.round().tolist()
    [100.0, 100.0, 97.0]
    """
    tables = _programme(season, stock, np.array([parameter]), shape=None)
    return Policy(
        season, stock, Belief(parameter, 1.0), False, lambda period, left, _: tables[period][left, 0]
    )


def learning(season: Season, stock: int, prior: Belief, points: int = GRID_POINTS) -> Policy:
    """Solve the dynamic programme with demand learning (DL), which foresees how sales will change the belief.

    Args:
        season: The traffic, the allowed prices and the reservation-price family.
        stock: The opening stock, a whole number of at least one.
        prior: The opening belief.
        points: The size of the grid for the unknown parameter.

    Returns:
        A `Policy` that updates its belief after each period.

    Raises:
        InputError: The stock is not valid, or the programme would take over a minute or two.

    >>> import numpy as np
    >>> from shelfwise.seasonal.paper import Belief, Season, evaluate
    >>> from shelfwise.seasonal.reservation import Exponential
    >>> season = Season(Exponential(), traffic=[30] * 3, prices=np.array([50.0, 75.0, 100.0]))
    >>> policy = learning(season, stock=10, prior=Belief(parameter=0.01, uncertainty=1.0))
    >>> evaluate(policy, truth=0.04).prices.round().tolist()  # demand is weaker than believed
    [100.0, 78.0, 51.0]
    """
    grid = _grid(season, stock, prior, points)
    tables = _programme(season, stock, grid, 1 / prior.uncertainty)

    def worth(period: int, left: IntArray, parameter: FloatArray) -> FloatArray:
        below, above, weight = _neighbours(_position(grid, parameter), points)
        table = tables[period]
        return table[left, below] * (1 - weight[:, None]) + table[left, above] * weight[:, None]

    return Policy(season, stock, prior, True, worth)


def expected_value(season: Season, stock: int, prior: Belief, points: int = GRID_POINTS) -> Policy:
    """Build the heuristic policy (DL-HEUR), which learns from sales but plans as if demand equalled its mean.

    Each period it charges the first price of the best such plan. A recursion over fractional stock replaces
    the paper's line search, so ladders and never-rising prices work too.

    Args:
        season: The traffic, the allowed prices and the reservation-price family.
        stock: The opening stock, a whole number of at least one.
        prior: The opening belief.
        points: The size of the grid for the unknown parameter.

    Returns:
        A `Policy` that updates its belief after each period.

    Raises:
        InputError: The stock is not valid.

    >>> import numpy as np
    >>> from shelfwise.seasonal.paper import Belief, Season, evaluate
    >>> from shelfwise.seasonal.reservation import Exponential
    >>> season = Season(Exponential(), traffic=[30] * 3, prices=np.array([50.0, 75.0, 100.0]))
    >>> policy = expected_value(season, stock=10, prior=Belief(parameter=0.01, uncertainty=1.0))
    >>> round(evaluate(policy, truth=0.04).revenue)
    400
    """
    grid = _grid(season, stock, prior, points)
    columns = np.arange(len(season.prices))
    values = {season.periods: _salvage(season, stock, points)}

    def worth(period: int, left: IntArray, parameter: FloatArray) -> FloatArray:
        sold = np.minimum(season.demand(period, season.prices, parameter[:, None]), left[:, None])
        if period == season.periods - 1:
            return (season.prices - season.salvage) * sold + season.salvage * left[:, None]
        fewer, more, part = _neighbours(np.asarray(left[:, None] - sold, dtype=float), stock + 1)
        below, above, weight = _neighbours(_position(grid, parameter)[:, None], points)
        weak, strong = (
            values[period + 1][fewer, point, columns] * (1 - part)
            + values[period + 1][more, point, columns] * part
            for point in (below, above)
        )
        return season.prices * sold + weak * (1 - weight) + strong * weight

    for period in range(season.periods - 1, 0, -1):
        table = worth(period, np.repeat(np.arange(stock + 1), points), np.tile(grid, stock + 1))
        values[period] = _best(season, table.reshape(stock + 1, points, -1))
    return Policy(season, stock, prior, True, worth)


def _programme(season: Season, stock: int, grid: FloatArray, shape: float | None) -> list[FloatArray]:
    """Solve for each period's expected revenue to the season's end, (stock, grid point, price charged).

    `shape` is that of the gamma prior. If it is None, the purchase rates are known.
    """
    _check_stock(stock)
    if stock**2 / 2 * len(grid) * len(season.prices) * season.periods > MAX_WORK:
        raise InputError(
            f"The paper's programme is too large at stock {stock} with {len(season.prices)} prices. "
            "Use fewer prices, the expected-value heuristic or the default policy."
        )
    # Every pair of an opening stock and a demand below it. Any greater demand sells out.
    rows, units = (index[:, None] for index in np.tril_indices(stock))
    opening, starts = rows + 1, np.flatnonzero(units == 0)
    value, tables = _salvage(season, stock, len(grid)), []
    for period in reversed(range(season.periods)):
        table = np.zeros_like(value)
        for column, price in enumerate(season.prices):
            demand = season.demand(period, price, grid)
            ahead = np.ascontiguousarray(value[:, :, column])
            if shape is None:
                chance, future = poisson(demand, units), ahead[opening - units, 0]
            else:
                shapes = np.asarray(shape + stock - opening, dtype=float)
                chance = predictive(demand, shapes, units)
                revised = np.log(revised_demand(demand, shapes, units))
                position = np.interp(revised, np.log(demand), np.arange(len(grid)))
                below, above, weight = _neighbours(position, len(grid))
                future = ahead[opening - units, below] * (1 - weight) + ahead[opening - units, above] * weight
            beyond_sell_out = np.add.reduceat(chance * (future - price * (opening - units)), starts)
            table[1:, :, column] = price * opening[starts] + beyond_sell_out
        tables.append(table)
        value = _best(season, table)
    return tables[::-1]


def _grid(season: Season, stock: int, prior: Belief, points: int) -> FloatArray:
    """Build the grid of parameters, ordered from weak demand to strong.

    It is centred on the prior's demand at the price that would just sell the stock.
    """
    _check_stock(stock)
    demand = season.demand(0, season.prices, prior.parameter)
    price = season.prices[
        np.argmax(season.prices * np.minimum(demand, stock * season.traffic[0] / sum(season.traffic)))
    ]
    share = float(season.demand(0, price, prior.parameter)) / season.traffic[0]
    shares = np.geomspace(share / 1000, min(share * 100, max(share, 0.95)), points)
    return season.parameter(0, price, shares * season.traffic[0])


def _check_stock(stock: int) -> None:
    if not isinstance(stock, int | np.integer) or stock < 1:
        raise InputError(f"The stock is {stock}, which cannot be priced. Give a whole number of one or more.")


def _position(grid: FloatArray, parameter: FloatArray) -> FloatArray:
    sign = np.sign(grid[-1] - grid[0])  # a rate falls as demand strengthens; a location rises
    return np.interp(sign * parameter, sign * grid, np.arange(len(grid)))


def _neighbours(position: FloatArray, size: int) -> tuple[IntArray, IntArray, FloatArray]:
    below = position.astype(np.int64)
    return below, np.minimum(below + 1, size - 1), position - below


def _salvage(season: Season, stock: int, points: int) -> FloatArray:
    return season.salvage * np.arange(stock + 1)[:, None, None] * np.ones((1, points, len(season.prices)))


def _best(season: Season, table: FloatArray) -> FloatArray:
    if season.never_rising:
        return np.maximum.accumulate(table, axis=2)
    return np.broadcast_to(table.max(axis=2, keepdims=True), table.shape).copy()
