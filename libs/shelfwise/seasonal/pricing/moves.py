"""The rules on price changes as a graph.

A node is called a position. It is a price, the number of changes left, and the periods until the next is
allowed.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from shelfwise.arrays import BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class Moves:
    """Where a price can go from one period to the next. Position 0 is today's."""

    rung: IntArray  # (position,) index of its price
    successors: IntArray  # (position, choice) padded with -1; holding comes first, so that it wins ties

    @cached_property
    def nested(self) -> IntArray:
        """(position,) a later position whose choices are all of this one's but the first, or else -1.

        A ladder that only falls is nested throughout, so the best move from each rung takes one comparison.
        """
        rows = [[to for to in row if to >= 0] for row in self.successors.tolist()]
        return np.array(
            [
                row[1] if row[1:] and row[1] > at and rows[row[1]] == row[1:] else -1
                for at, row in enumerate(rows)
            ]
        )

    def reached(self, periods: int) -> BoolArray:
        """(period + 1, position) whether a price can be there when the period starts."""
        return _reached(self, periods)


@lru_cache(maxsize=1024)
def _reached(moves: Moves, periods: int) -> BoolArray:
    reached = np.zeros((periods + 1, len(moves.rung)), dtype=bool)
    reached[0, 0] = True
    for t in range(periods):
        options = moves.successors[reached[t]]
        reached[t + 1, options[options >= 0]] = True
    return reached


@lru_cache(maxsize=1024)
def build_moves(
    allowed: tuple[tuple[int, ...], ...],
    current: int,
    *,
    must_leave: bool = False,
    changes_left: int | None = None,
    wait: int = 0,
    gap: int = 1,
    opening: int | None = None,
) -> Moves:
    """The positions reachable from the rung `current`, where allowed[i] lists the rungs that i may change to.

    No change is made for `wait` periods, and a new price stays for `gap`. With `must_leave`, the first
    chance to change is taken. The rung `opening`, if given, is today's only choice, whatever the rules say.
    """
    positions = [(current, changes_left, wait)]
    index = {positions[0]: 0} if opening is None else {}
    rows: list[list[int]] = []
    for rung, left, waiting in positions:  # grows as positions are found
        options = [(rung, left, max(waiting - 1, 0))]
        if opening is not None and not rows:
            if opening != current:
                options = [(opening, None if left is None else max(left - 1, 0), gap - 1)]
        elif waiting == 0 and left != 0 and allowed[rung]:
            if must_leave and rung == current:
                options = []
            after = None if left is None else left - 1
            options += [(to, after, 0 if after == 0 else gap - 1) for to in allowed[rung]]
        for option in options:
            if option not in index:
                index[option] = len(positions)
                positions.append(option)
        rows.append([index[option] for option in options])
    successors = np.full((len(rows), max(map(len, rows))), -1, dtype=np.int64)
    for position, row in enumerate(rows):
        successors[position, : len(row)] = row
    return Moves(np.array([position[0] for position in positions], dtype=np.int64), successors)


@lru_cache(maxsize=1024)
def plain_moves(rungs: int, current: int, never_rising: bool) -> Moves:
    """Build the moves when the only rule, if any, is that a price never rises."""
    allowed = tuple(
        tuple(to for to in reversed(range(rung if never_rising else rungs)) if to != rung)
        for rung in range(rungs)
    )
    return build_moves(allowed, current)
