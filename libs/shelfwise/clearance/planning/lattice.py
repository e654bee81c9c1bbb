"""Every never-rising price path, and the dynamic programme that gives one to each cluster."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numba import njit
from numpy.typing import NDArray

from shelfwise.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Lattice:
    """Paths in dictionary order. A stage is a run of weeks at one price; a higher step is a lower price."""

    steps: NDArray[np.int16]  # (path, stage)
    raised: NDArray[np.int32]  # (stage, path) a step dearer in that stage, earlier ones to suit; or -1
    above: NDArray[np.int32]  # (stage, path) a step dearer in every stage up to that one; or -1


def count_paths(prices: int, stages: int) -> int:
    """The size of a lattice."""
    return comb(prices + stages - 1, stages)


@lru_cache(maxsize=4)
def build_lattice(prices: int, stages: int) -> Lattice:
    """The lattice of paths over so many prices and stages."""
    steps = np.array(list(combinations_with_replacement(range(prices), stages)), np.int16)
    # A path's position is the last one less a sum of terms, one for each stage.
    later = np.array(
        [[count_paths(prices - 1 - k, stages - s) for k in range(prices)] for s in range(stages)]
    )
    raised, above = np.empty((2, stages, len(steps)), np.int32)
    for stage in range(stages):
        head = steps[:, : stage + 1]
        for table, moved in ((raised, np.minimum(head, head[:, -1:] - 1)), (above, head - 1)):
            shift = sum(later[s][head[:, s]] - later[s][moved[:, s]] for s in range(stage + 1))
            table[stage] = np.where(moved[:, 0] < 0, -1, np.arange(len(steps)) + shift)
    return Lattice(steps, raised, above)


def best_chain(lattice: Lattice, values: FloatArray, links: FloatArray) -> tuple[float, IntArray]:
    """The best total and its paths (cluster,), with order kept and merged neighbours staying merged.

    `values` (cluster, path) is overwritten. `links` (cluster - 1, stage + 1) is the reward when two
    neighbours stay apart for exactly so many stages. Minus infinity forbids a choice in either.
    """
    chosen = np.zeros(len(values), np.int64)
    _sweep(values, links, lattice.raised, lattice.above)
    chosen[-1] = values[-1].argmax()
    total = float(values[-1, chosen[-1]])
    if total > -np.inf:
        _trace(values, links, lattice.steps, chosen)
    return total, chosen


@njit(cache=True, nogil=True)
def _sweep(
    values: FloatArray, links: FloatArray, raised: NDArray[np.int32], above: NDArray[np.int32]
) -> None:
    stages, paths = raised.shape
    running, best = np.empty(paths + 1), np.empty(paths)
    running[paths] = -np.inf  # where the index -1 lands
    for pair in range(len(links)):
        first = paths
        for path in range(paths - 1, -1, -1):
            running[path] = values[pair, path]
            best[path] = running[path] + links[pair, 0]
            if running[path] > -np.inf:
                first = path
        last = stages
        while last > 0 and links[pair, last] == -np.inf:
            last -= 1
        for stage in range(last):
            # Afterwards: the best path that is no cheaper up to this stage, and the same from then on.
            link, up, over = links[pair, stage + 1], raised[stage], above[stage]
            for path in range(first, paths):
                running[path] = max(running[path], running[up[path]])
                best[path] = max(best[path], running[over[path]] + link)
        for path in range(paths):
            values[pair + 1, path] += best[path]


@njit(cache=True, nogil=True)
def _trace(values: FloatArray, links: FloatArray, steps: NDArray[np.int16], chosen: IntArray) -> None:
    stages = steps.shape[1]
    for pair in range(len(links) - 1, -1, -1):
        below, best, ceiling = chosen[pair + 1], -np.inf, -np.inf
        for apart in range(stages + 1):
            ceiling = max(ceiling, links[pair, apart])
        for path in range(below, -1, -1):
            if values[pair, path] + ceiling <= best:
                continue
            apart = 0
            while apart < stages and steps[path, apart] < steps[below, apart]:
                apart += 1
            same = apart
            while same < stages and steps[path, same] == steps[below, same]:
                same += 1
            if same == stages and values[pair, path] + links[pair, apart] > best:
                best, chosen[pair] = values[pair, path] + links[pair, apart], path
