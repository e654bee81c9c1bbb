"""The dynamic programme that gives each cluster a price path, keeping clusters in order and merged once merged.

`values` (cluster, path) is what each path earns. `links` (cluster - 1, stage + 1) is the reward when two
neighbouring clusters have different prices for exactly that many stages. Minus infinity forbids a choice in
either.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.clearance.planning.lattice import Lattice
from shelfwise.compiling import compiled

Paths = NDArray[np.int32]


@dataclass(frozen=True)
class Reach:
    """The paths of the lattice that have not been pruned, as sorted path numbers."""

    own: list[Paths]  # for each cluster, the paths it may take
    # For each pair of neighbours, their paths and the paths that `_sweep` passes through between them.
    between: list[Paths]


def whole_reach(revenue: FloatArray) -> Reach:
    """Every path with a finite revenue (cluster, path)."""
    own = [np.flatnonzero(row > -np.inf).astype(np.int32) for row in revenue]
    every = np.arange(revenue.shape[1], dtype=np.int32)
    return Reach(own, [every[paths[0] :] if len(paths) else paths for paths in own[:-1]])


def best_chain(
    lattice: Lattice, reach: Reach, values: list[FloatArray], links: FloatArray
) -> tuple[float, IntArray]:
    """Return the best total and each cluster's path in it. `values` covers only each cluster's paths in `reach`."""
    totals = _forward(lattice, reach, values, links)
    chosen = np.zeros(len(values), np.int64)
    total = float(totals[-1].max(initial=-np.inf))
    if total > -np.inf:
        chosen[-1] = reach.own[-1][totals[-1].argmax()]
        for pair in reversed(range(len(links))):
            chosen[pair] = _trace(lattice.steps, reach.own[pair], totals[pair], links[pair], chosen[pair + 1])
    return total, chosen


def prune(lattice: Lattice, reach: Reach, values: list[FloatArray], links: FloatArray, floor: float) -> Reach:
    """Keep the part of `reach` that is used by some choice of paths worth more than `floor`."""
    totals = _forward(lattice, reach, values, links)
    own, between, onward = [reach.own[-1][totals[-1] > floor]], [], values[-1]
    for pair in reversed(range(len(links))):
        dear, cheap, cells = reach.own[pair], reach.own[pair + 1], reach.between[pair]
        tables = lattice.raised, lattice.above, cells, links[pair]
        seen = np.empty((len(lattice.raised), len(cells)))
        _sweep(*tables, dear, totals[pair], cheap, seen)
        rest, crossed = _sweep_back(*tables, cheap, onward, seen, floor)
        own.append(dear[totals[pair] + rest[dear] > floor])
        crossed[own[-1]] = True
        between.append(np.flatnonzero(crossed).astype(np.int32))
        onward = values[pair] + rest[dear]
    return Reach(own[::-1], between[::-1])


def _forward(lattice: Lattice, reach: Reach, values: list[FloatArray], links: FloatArray) -> list[FloatArray]:
    """For each cluster and path, the best total of the chain that ends there."""
    totals, unrecorded = [values[0]], np.empty((0, 0))
    for pair, cells in enumerate(reach.between):
        dear, cheap = reach.own[pair : pair + 2]
        best = _sweep(lattice.raised, lattice.above, cells, links[pair], dear, totals[-1], cheap, unrecorded)
        totals.append(values[pair + 1] + best)
    return totals


@compiled()
def _sweep(
    raised: Paths,
    above: Paths,
    cells: Paths,
    links: FloatArray,
    dear: Paths,
    totals: FloatArray,
    cheap: Paths,
    seen: FloatArray,
) -> FloatArray:
    """For each path of the cheaper cluster, find the best total among the dearer cluster's compatible paths."""
    stages, paths = raised.shape
    running = np.full(paths + 1, -np.inf)  # the index -1 lands on the spare last entry
    for i in range(len(dear)):
        running[dear[i]] = totals[i]
    best = np.empty(len(cheap))
    for i in range(len(cheap)):
        best[i] = running[cheap[i]] + links[0]
    for stage in range(stages):
        # After this stage, `running` holds for each path the best total among paths that are no cheaper up to
        # this stage and the same from then on.
        link, up, over = links[stage + 1], raised[stage], above[stage]
        for cell in cells:
            running[cell] = max(running[cell], running[up[cell]])
        if link > -np.inf:
            for i in range(len(cheap)):
                best[i] = max(best[i], running[over[cheap[i]]] + link)
        if len(seen):
            for i in range(len(cells)):
                seen[stage, i] = running[cells[i]]
    return best


@compiled()
def _sweep_back(
    raised: Paths,
    above: Paths,
    cells: Paths,
    links: FloatArray,
    cheap: Paths,
    onward: FloatArray,
    seen: FloatArray,
    floor: float,
) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Run `_sweep` in reverse.

    Returns the best value of the later clusters after each path, and flags the cells that lie on a chain
    worth more than `floor`.
    """
    stages, paths = raised.shape
    rest, crossed = np.full(paths + 1, -np.inf), np.zeros(paths, np.bool_)
    for stage in range(stages - 1, -1, -1):
        for i in range(len(cheap)):
            over = above[stage, cheap[i]]
            rest[over] = max(rest[over], onward[i] + links[stage + 1])
        for i in range(len(cells) - 1, -1, -1):
            cell = cells[i]
            rest[raised[stage, cell]] = max(rest[raised[stage, cell]], rest[cell])
            if seen[stage, i] + rest[cell] > floor:
                crossed[cell] = True
    for i in range(len(cheap)):
        rest[cheap[i]] = max(rest[cheap[i]], onward[i] + links[0])
    return rest, crossed


@compiled()
def _trace(steps: NDArray[np.int16], dear: Paths, totals: FloatArray, links: FloatArray, below: int) -> int:
    """Find the dearer cluster's best path that is compatible with the cheaper cluster's path `below`."""
    stages = steps.shape[1]
    chosen, best, ceiling = 0, -np.inf, -np.inf
    for link in links:
        ceiling = max(ceiling, link)
    for i in range(len(dear) - 1, -1, -1):
        path = dear[i]
        if path > below or totals[i] + ceiling <= best:
            continue
        apart = 0
        while apart < stages and steps[path, apart] < steps[below, apart]:
            apart += 1
        same = apart
        while same < stages and steps[path, same] == steps[below, same]:
            same += 1
        if same == stages and totals[i] + links[apart] > best:
            best, chosen = totals[i] + links[apart], path
    return chosen
