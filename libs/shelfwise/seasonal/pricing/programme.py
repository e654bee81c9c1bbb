"""The dynamic programme over position, belief and stock, and the exact forecast for following its policy."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled

TIE = 1e-9
NEGLIGIBLE = 1e-10


@compiled(fastmath=True)
def backward(
    predicted: FloatArray,
    lower: IntArray,
    share: FloatArray,
    margins: FloatArray,
    rung: IntArray,
    successors: IntArray,
    relabelling: FloatArray,
) -> tuple[FloatArray, IntArray]:
    """Run the backward recursion of section 4.

    Returns the value of moving to each position and the best move from each, both (period, position, belief,
    level). `margins` (period, price) are what a lot earns above what it would if it were never sold, and
    `relabelling` (level,) is the cost of a change of price.
    """
    periods, beliefs, _, levels = predicted.shape
    positions = len(rung)
    reachable = np.zeros((periods + 1, positions), dtype=np.int64)
    reachable[0, 0] = 1
    for t in range(periods):
        for at in range(positions):
            for to in successors[at]:
                if to >= 0 and reachable[t, at]:
                    reachable[t + 1, to] = 1
    values = np.zeros((periods, positions, beliefs, levels))
    choices = np.zeros((periods, positions, beliefs, levels), dtype=np.int64)
    best = np.zeros((positions, beliefs, levels))
    for t in range(periods - 1, -1, -1):
        held = beliefs if t else 1
        for to in range(positions):
            if not reachable[t + 1, to]:
                continue
            price = rung[to]
            for b in range(held):
                value, chances = values[t, to, b], predicted[t, b, price]
                more = 1.0
                for stock in range(1, levels):
                    more -= chances[stock - 1]
                    value[stock] = value[stock - 1] + margins[t, price] * more
                for sold in range(levels - 1 if t < periods - 1 else 0):
                    chance = chances[sold]
                    if chance > NEGLIGIBLE:
                        below, up = lower[t, b, price, sold], chance * share[t, b, price, sold]
                        weaker, stronger = best[to, below], best[to, min(below + 1, beliefs - 1)]
                        now = value[sold:]
                        for left in range(levels - sold):
                            now[left] += (chance - up) * weaker[left] + up * stronger[left]
        for at in range(positions):
            for option in range(successors.shape[1] if reachable[t, at] else 0):
                to = successors[at, option]
                for b in range(held if to >= 0 else 0):
                    value, top, choice = values[t, to, b], best[at, b], choices[t, at, b]
                    changed = rung[to] != rung[at]
                    for stock in range(levels):
                        worth = value[stock] - changed * relabelling[stock]
                        if option == 0 or worth > top[stock] + TIE * abs(top[stock]):
                            top[stock] = worth
                            choice[stock] = to
    return values, choices


@compiled(fastmath=True)
def advance(
    mass: FloatArray,
    choices: IntArray,
    rung: IntArray,
    prices: FloatArray,
    chances: FloatArray,
    ends: IntArray,
    following: IntArray,
) -> tuple[FloatArray, float, float, float]:
    """Advance the distribution `mass` by one period.

    `mass` (position, belief, state, level) covers the cases in which stock remains. Sales depend on the true
    state, but the choice of price depends only on position, belief and stock, so the policy uses no hidden
    information. Returns the new mass, the lots sold, the sum of lots times prices, and the mean price given
    that stock remains.
    """
    positions, beliefs, states, levels = mass.shape
    after = np.zeros((positions, beliefs, states, levels))
    lots, revenue, priced, stocked = 0.0, 0.0, 0.0, 0.0
    for at in range(positions):
        for b in range(beliefs):
            for state in range(states):
                for stock in range(1, levels):
                    here = mass[at, b, state, stock]
                    if here < NEGLIGIBLE:
                        continue
                    to = choices[at, b, stock]
                    price = rung[to]
                    unsold = 0.0
                    for sold in range(min(stock, ends[price, state])):
                        joint = here * chances[price, state, sold]
                        after[to, following[b, price, sold], state, stock - sold] += joint
                        unsold += joint * (stock - sold)
                    lots += here * stock - unsold
                    revenue += (here * stock - unsold) * prices[price]
                    priced += here * prices[price]
                    stocked += here
    return after, lots, revenue, priced / stocked if stocked > 0 else -1.0
