"""All the price paths that never rise, with tables that give each path's neighbours."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Lattice:
    """The paths in lexicographic order.

    A stage is a run of weeks at one price. A step is an index into the prices, and a higher step is a lower
    price. `raised` and `above` hold path numbers, or -1 where there is no such path.
    """

    steps: NDArray[np.int16]  # (path, stage)
    # (stage, path) the path that is one step dearer in that stage, with earlier stages raised as needed.
    raised: NDArray[np.int32]
    above: NDArray[np.int32]  # (stage, path) the path that is one step dearer in every stage up to that one


def count_paths(prices: int, stages: int) -> int:
    """The size of a lattice."""
    return comb(prices + stages - 1, stages)


@lru_cache(maxsize=4)
def build_lattice(prices: int, stages: int) -> Lattice:
    """The lattice of paths over so many prices and stages."""
    steps = np.array(list(combinations_with_replacement(range(prices), stages)), np.int16)
    # A path's number is the last path's number minus a sum of terms, one for each stage.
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
