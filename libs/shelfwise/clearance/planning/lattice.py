"""Every never-rising price path, and which paths are next to which."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numpy.typing import NDArray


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
