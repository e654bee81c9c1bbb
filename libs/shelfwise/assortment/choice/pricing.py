"""The pricing step of column generation: find the preference lists that collect the most reward."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.choice.lists import Ranking
from shelfwise.compiling import compiled
from shelfwise.errors import ShelfwiseError

MAX_DEPTH = 10


@compiled()
def _move_gains(
    ranking: IntArray, sets: IntArray, offered: BoolArray, rewards: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The gains of putting each product at each position, (position, product), and of each removal."""
    depth, products = len(ranking), offered.shape[1]
    insert, remove = np.zeros((depth + 1, products)), np.zeros(depth)
    for t in sets:
        shelf, reward = offered[t], rewards[t]
        first = 0
        while first < depth and not shelf[ranking[first]]:
            first += 1
        now = reward[ranking[first] if first < depth else products]
        gain = insert[first]
        for product in range(products):
            gain[product] += shelf[product] * (reward[product] - now)
        if first < depth:
            second = first + 1
            while second < depth and not shelf[ranking[second]]:
                second += 1
            remove[first] += reward[ranking[second] if second < depth else products] - now
    # A product put at some position wins every set whose pick stood there or later.
    for position in range(depth - 1, -1, -1):
        for product in range(products):
            insert[position, product] += insert[position + 1, product]
    return insert, remove


def improve_list(start: Ranking, offered: BoolArray, rewards: FloatArray) -> Ranking:
    """Improve a list's total of `rewards` (set, option) by inserting, promoting and removing products.

    The first product is fixed, so that searches that start from different first products return different
    lists.
    """
    head, tail = start[0], list(start[1:])
    sets = np.flatnonzero(~offered[:, head])
    tolerance = 1e-9 * (1 + np.abs(rewards[:, -1]).sum())
    for _ in range(3 * MAX_DEPTH):
        insert, remove = _move_gains(np.array(tail, dtype=np.int64), sets, offered, rewards)
        position, product = divmod(int(insert.argmax()), offered.shape[1])
        has_room = product in tail or len(tail) + 1 < MAX_DEPTH
        gain = insert[position, product] if has_room else 0.0
        if gain > tolerance and gain >= remove.max(initial=0):
            tail = [*tail[:position], product, *(other for other in tail[position:] if other != product)]
        elif tail and remove.max() >= 0:
            del tail[remove.argmax()]
        else:
            break
    return (head, *tail)


def best_list(offered: BoolArray, rewards: FloatArray) -> Ranking:
    """The list that collects the most reward, proven by a linear-ordering MIP. For small cases.

    A binary for each pair of options says which comes first. An option collects its reward from a set
    only if it comes before all the others there.
    """
    options = offered.shape[1] + 1
    pair = {both: index for index, both in enumerate(combinations(range(options), 2))}
    rows: list[tuple[dict[int, float], float]] = []
    for a, b, c in combinations(range(options), 3):
        rows.append(({pair[a, b]: 1, pair[b, c]: 1, pair[a, c]: -1}, 1))
        rows.append(({pair[a, b]: -1, pair[b, c]: -1, pair[a, c]: 1}, 0))
    gains = [0.0] * len(pair)
    for shelf, reward in zip(offered, rewards, strict=True):
        present = [*np.flatnonzero(shelf).tolist(), options - 1]
        least, first = reward[present].min(), len(gains)
        for a in present:
            if reward[a] > least:
                wins = len(gains)
                gains.append(reward[a] - least)
                rows += [({wins: 1, pair[a, b]: -1}, 0) for b in present if a < b]
                rows += [({wins: 1, pair[b, a]: 1}, 1) for b in present if b < a]
        rows.append((dict.fromkeys(range(first, len(gains)), 1), 1))
    entries = [(value, row, column) for row, (terms, _) in enumerate(rows) for column, value in terms.items()]
    values, at_row, at_column = np.array(entries, dtype=np.int32).reshape(-1, 3).T
    matrix = sparse.csr_array((values, (at_row, at_column)), shape=(len(rows), len(gains)))
    found = milp(
        -np.array(gains),
        constraints=LinearConstraint(matrix, ub=[limit for _, limit in rows]),
        integrality=np.arange(len(gains)) < len(pair),
        bounds=Bounds(0, 1),
    )
    if not found.success:
        raise ShelfwiseError(f"The search for the best preference list failed: {found.message}")
    beaten_by = np.zeros(options)
    for (a, b), index in pair.items():
        beaten_by[b if found.x[index] > 0.5 else a] += 1
    order = np.argsort(beaten_by).tolist()
    return tuple(order[: order.index(options - 1)])
