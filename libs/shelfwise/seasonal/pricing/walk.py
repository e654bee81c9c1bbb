"""The joint distribution of position, belief, stock and the state of demand, advanced one period at a time.

Sales depend on the true state, but the choice of price depends only on position, belief and stock, so a policy
uses no hidden information. Few combinations of those three are likely, so only they are kept, as a list of cells.
"""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled
from shelfwise.seasonal.pricing.lanes import WIDTH, aligned, filled, load, store, total
from shelfwise.seasonal.pricing.policy import Season

# A cell's less likely sales count in that period's figures, but are not followed further. The other cases of the
# same state take their probability.
RARE = 1e-11


@compiled(fastmath=True, error_model="numpy")
def _advance(
    cells: np.ndarray,
    mass: FloatArray,
    choices: np.ndarray,
    rung: IntArray,
    chances: FloatArray,
    ends: IntArray,
    predicted: FloatArray,
    place: np.ndarray,
    coming: int,
    rare: float,
    slots: np.ndarray,
    tables: FloatArray,
    balance: FloatArray,
    sums: FloatArray,
    next_cells: np.ndarray,
    next_mass: FloatArray,
) -> int:
    """Fill the next period's cells, and return their number. `coming` counts its beliefs, and is 0 at the end.

    `cells` (cell, 3) has the position, belief and level, and `mass` (cell, state) the probabilities. Both are spent.
    `sums` (position, 4) gets the probability of taking the position with stock, the lots sold there, and the
    probability and lots of a change of price. `balance` (2, state) has the probability that stock remains, to which
    `mass` is scaled, and gets the next. `slots` (3, belief, level) and `tables` (3, level, state) are scratch.
    """
    _, levels, states = tables.shape
    none, found = choices.shape[2] - levels, 0
    for block in range(0, states, WIDTH):
        kept = filled(1e-300)
        for cell in range(len(cells)):
            kept += load(mass, (cell, block))
        store(tables, (2, 0, block), load(balance, (0, block)) / kept)
    for cell in range(len(cells)):
        at, level, weight = cells[cell, 0], cells[cell, 2], filled(0.0)
        for block in range(0, states, WIDTH):
            here = load(mass, (cell, block)) * load(tables, (2, 0, block))
            store(mass, (cell, block), here)
            weight += here
        to, chance = choices[at, cells[cell, 1], none + level], total(weight)
        cells[cell, 0] = to
        sums[to, 0] += chance
        if rung[to] != rung[at]:
            sums[to, 2] += chance
            sums[to, 3] += chance * level

    for to in range(len(rung)):
        if sums[to, 0] == 0:
            continue
        price, end, start, lots = np.uint64(rung[to]), ends[rung[to]], found, filled(0.0)
        for block in range(
            0, states, WIDTH
        ):  # by stock: the chance that some remains, and the expected sales
            fewer = sales = filled(0.0)
            for level in range(1, levels):
                if level <= end:
                    fewer = fewer + load(chances, (price, level - 1, block))
                    sales = sales + (1.0 - fewer)
                store(tables, (0, level, block), fewer)
                store(tables, (1, level, block), sales)
        for cell in range(len(cells)):
            if cells[cell, 0] == to:
                slots[0, cells[cell, 1], cells[cell, 2]] = cell
        for cell in range(len(cells)):
            if cells[cell, 0] != to:
                continue
            b, stock, weight = np.uint64(cells[cell, 1]), np.uint64(cells[cell, 2]), filled(0.0)
            twin = slots[0, b, stock]
            if twin != cell:  # a later cell now stands in the same place, and takes this one along
                for block in range(0, states, WIDTH):
                    store(mass, (twin, block), load(mass, (twin, block)) + load(mass, (cell, block)))
                continue
            for block in range(0, states, WIDTH):
                here = load(mass, (cell, block))
                store(balance, (1, block), load(balance, (1, block)) + here * load(tables, (0, stock, block)))
                weight, lots = weight + here, lots + here * load(tables, (1, stock, block))
            least, first, last = (
                rare / (total(weight) + 1e-300),
                0,
                0 if not coming else np.int64(stock) if stock < end else end,
            )
            while first < last and predicted[price, first, b] < least:
                first += 1
            while first < last and predicted[price, last - 1, b] < least:
                last -= 1
            for sold in range(np.uint64(first), np.uint64(last)):
                near = int(place[price, sold, b] + 0.5)
                belief, left = (
                    np.uint64(0 if near < 0 else near if near < coming else coming - 1),
                    stock - sold,
                )
                if slots[1, belief, left] < start:
                    slots[1, belief, left] = found
                    next_cells[found, 0], next_cells[found, 1], next_cells[found, 2] = to, belief, left
                    for block in range(0, states, WIDTH):
                        store(next_mass, (found, block), filled(0.0))
                    found += 1
                slots[2, 0, sold] = slots[1, belief, left]
            for block in range(0, states, WIDTH):
                here = load(mass, (cell, block))
                for sold in range(np.uint64(first), np.uint64(last)):
                    into = slots[2, 0, sold], block
                    store(next_mass, into, load(next_mass, into) + here * load(chances, (price, sold, block)))
        sums[to, 1] = total(lots)
    for cell in range(found):
        slots[1, next_cells[cell, 1], next_cells[cell, 2]] = -1
    return found


class Walk:
    """One location's season so far. Unless it `learns`, it keeps today's belief, as a fixed price may."""

    def __init__(self, season: Season, rung: IntArray, learns: bool = True) -> None:
        periods, _, levels, states = season.chances.shape
        self.season, self.rung, self._period, self._found = season, rung, 0, 1
        counts = season.chain.counts[:-1].tolist() if learns else [1] * periods
        self._counts, self._rare, most = [*counts, 0], RARE * learns, len(rung) * max(counts) * levels
        cells, mass = np.empty((2, most, 3), dtype=np.int32), aligned(2 * most + 3 * levels, states)
        self._now, self._next = (cells[0], mass[:most]), (cells[1], mass[most : 2 * most])
        self._scratch = np.full((3, max(counts), levels), -1), mass[2 * most :].reshape(3, levels, states)
        self._balance = np.zeros((periods + 1, states))
        self._balance[0, : len(season.weights)] = season.weights
        cells[0, 0], mass[0] = (0, 0, levels - 1), self._balance[0]
        self.sums = np.zeros((periods, len(rung), 4))  # as `_advance` gives them

    def step(self, choices: np.ndarray) -> None:
        """Sell for a period, at the position that `choices` (position, belief, level) give."""
        season, t, (cells, mass) = self.season, self._period, self._now
        sales = season.chances[t], season.ends[t], season.chain.predicted[t], season.chain.place[t]
        results = self._balance[t : t + 2], self.sums[t], *self._next
        cut = self._counts[t + 1], self._rare
        self._found = _advance(
            cells[: self._found], mass, choices, self.rung, *sales, *cut, *self._scratch, *results
        )
        self._now, self._next, self._period = self._next, self._now, t + 1

    @property
    def stocked(self) -> float:
        """The probability that stock remains."""
        return float(self._balance[self._period].sum())

    def standing(self) -> tuple[np.ndarray, np.ndarray, FloatArray]:
        """The belief, level and probability of each cell."""
        cells, mass = (each[: self._found] for each in self._now)
        return cells[:, 1], cells[:, 2], mass @ (self._balance[self._period] / (mass.sum(axis=0) + 1e-300))
