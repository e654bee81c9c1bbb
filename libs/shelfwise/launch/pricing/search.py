"""The exact optimum of the paper's (IP): a best-first search over price sums that prunes by upper bounds only."""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import InputError, ShelfwiseError
from shelfwise.ladders import from_cents
from shelfwise.launch.group import GroupDemand
from shelfwise.launch.pricing.knapsack import best_totals, cheapest_rungs, shadow_price
from shelfwise.launch.pricing.ladder import Ladders

CHUNK_CELLS = 2**24  # forecasts held at once: 128 MB
MAX_CELLS = 2 * 10**10
MAX_SUMS = 10**7
_NEIGHBOURS = 128  # each LP's dual value also tightens the bounds of this many sums on either side
_TIE = 1e-9  # share of the group's value below which a gain is no reason to move


@dataclass(frozen=True)
class Optimum:
    """The best rungs on the forecasts of `sales_table`."""

    rungs: IntArray  # (style,)
    value: float
    bound: float  # no prices on the ladders earn more
    sums: int  # how many sums of prices the ladders can reach
    last_sums: IntArray  # (sum,) the last chunk of sums, in cents; most groups have only one chunk
    last_table: FloatArray  # (style, rung, sum) sales at those sums


def best_rungs(
    ladders: Ladders, demand: GroupDemand, costs: FloatArray, chunk_cells: int = CHUNK_CELLS
) -> Optimum:
    """Maximise the total of (price - cost) * sales, for `costs` (style,). Ties go to the smaller change."""
    search = _Search(ladders, demand, costs)
    targets = _reachable(search.offsets)
    size = max(1, chunk_cells // ladders.cents.size)
    if len(targets) > size:
        # Searching a sparse sample of the sums first finds prices good enough to prune most chunks by their
        # first bounds.
        search.visit(targets[:: max(8, -(-len(targets) // size))])
    for start in range(0, len(targets), size):
        search.visit(targets[start : start + size])
    value = search.best + search.reluctance[np.arange(len(costs)), search.rungs].sum()
    ties = np.where(ladders.allowed, search.reluctance, 0).max(axis=1).sum()
    bound = max(search.best, search.pruned) + ties
    return Optimum(search.rungs, float(value), float(bound), len(targets), search.sums, search.sales)


def _reachable(offsets: IntArray) -> IntArray:
    """The totals that one offset from each style can make, ascending."""
    span = int(offsets[:, -1].sum())
    bits = 1  # bit t is set when the styles so far can make the total t
    for row in offsets.tolist() if span <= MAX_SUMS else ():
        before = bits
        for offset in set(row):
            bits |= before << offset
        if bits.bit_count() * offsets.size > MAX_CELLS:
            break
    if span <= MAX_SUMS and bits.bit_count() * offsets.size <= MAX_CELLS:
        packed = np.frombuffer(bits.to_bytes(span // 8 + 1, "little"), dtype=np.uint8)
        return np.flatnonzero(np.unpackbits(packed, bitorder="little"))
    raise InputError(
        f"{len(offsets)} styles with up to {offsets.shape[1]} prices each make up to {span:,} price sums, too "
        "many to search. Raise `step`, narrow the allowed changes, or put the current prices on the `endings`."
    )


class _Search:
    """The best prices so far, carried from one chunk of sums to the next."""

    def __init__(self, ladders: Ladders, demand: GroupDemand, costs: FloatArray) -> None:
        above = ladders.cents - ladders.cents[:, :1]
        self.grid = max(1, int(np.gcd.reduce(above, axis=None)))
        self.offsets = above // self.grid
        self.lowest = int(ladders.cents[:, 0].sum())
        self.ladders, self.demand = ladders, demand
        self.earns = np.where(ladders.allowed, ladders.prices - costs[:, None], 0.0)
        self.reluctance = np.zeros(above.shape)
        self.tolerance = 0.0
        self.rungs, self.best, self.pruned = ladders.today, -np.inf, -np.inf
        self.sums, self.sales = np.empty(0, dtype=np.int64), np.empty(0)

    def visit(self, targets: IntArray) -> None:
        """Improve on the best prices with any of these sums, or prove that none does."""
        first = self.best == -np.inf
        today = self.offsets[np.arange(len(self.rungs)), self.ladders.today].sum()
        if first:
            targets = np.union1d(targets, [today])
        self.sums = self.lowest + self.grid * targets
        sums = from_cents(self.sums)
        sales = np.ascontiguousarray(self.demand.sales_table(self.ladders.prices, sums), dtype=np.float64)
        self.sales = sales
        if sales.shape != (*self.offsets.shape, len(sums)):
            raise ShelfwiseError(f"The sales forecast has the shape {sales.shape}, not (style, rung, sum).")
        if first:
            self._start_from_today(sales[:, :, np.searchsorted(targets, today)])
        bounds = best_totals(sales, self.earns, self.reluctance, 0, len(targets))
        if not np.isfinite(bounds).all():
            raise ShelfwiseError("The sales forecast is not a number at some prices. Fit the model again.")

        slopes: dict[int, float] = {}
        while bounds[k := int(bounds.argmax())] > self.best + self.tolerance:
            values = self._values(sales[:, :, k])
            if k in slopes:
                bounds[k] = self._solve(values, int(targets[k]), slopes[k], bounds[k])
                continue
            # Any dual value gives a valid bound for any sum. This one gives sum k its LP bound, and gives
            # nearby sums bounds that are close to their own LP bounds.
            slope = slopes[k] = shadow_price(values, self.offsets, int(targets[k]))
            start, stop = max(0, k - _NEIGHBOURS), min(len(targets), k + _NEIGHBOURS + 1)
            totals = best_totals(sales, self.earns, self.reluctance + slope * self.offsets, start, stop)
            bounds[start:stop] = np.minimum(bounds[start:stop], totals + slope * targets[start:stop])
        self.pruned = max(self.pruned, float(bounds[k]))

    def _start_from_today(self, sales: FloatArray) -> None:
        """Make today's prices the incumbent, and set a tiny penalty on each rung away from them, to break ties."""
        today = self.ladders.today
        earned = self._values(sales)[np.arange(len(today)), today]
        trifle = _TIE * max(float(np.abs(earned).mean()), 1.0)
        distance = np.abs(np.arange(sales.shape[1]) - today[:, None])
        self.reluctance = np.where(self.ladders.allowed, trifle * distance, np.inf)
        self.best, self.tolerance = float(earned.sum()), trifle / 4

    def _values(self, sales: FloatArray) -> FloatArray:
        return np.where(self.ladders.allowed, sales, 0.0) * self.earns - self.reluctance

    def _solve(self, values: FloatArray, target: int, slope: float, bound: float) -> float:
        """Look for prices whose value is just under one sum's LP bound, and return the sum's new bound.

        The value of any prices is the LP bound minus the reduced costs of their rungs. Each visit allows a
        larger total reduced cost, so a sum is searched in depth only while its bound remains the highest.
        """
        reduced = values - slope * self.offsets
        peaks = reduced.max(axis=1, keepdims=True)
        relaxed = float(peaks.sum()) + slope * target
        enough = relaxed - self.best
        budget = min(enough, max(4 * (relaxed - bound), 1e-3 * float(np.abs(peaks).mean()), enough / 4096))
        rungs = cheapest_rungs(peaks - reduced, self.offsets, target, budget) if enough > 0 else None
        if rungs is None:
            return self.best if budget == enough else relaxed - budget
        value = float(values[np.arange(len(rungs)), rungs].sum())
        if value > self.best + self.tolerance:
            self.best, self.rungs = value, rungs
        return value
