"""Hodges-Lehmann with its interval: against forming all pairs, and at a million units an arm."""

import json
import resource
import sys
import time
from collections.abc import Callable
from math import ceil

import numpy as np
from scipy import stats

from shelfwise.impact.ranks import hodges_lehmann
from shelfwise.impact.samples import Arm


def all_pairs(treated: np.ndarray, control: np.ndarray) -> np.ndarray:
    pairs = np.subtract.outer(treated, control).ravel()
    count = len(pairs)
    rank = ceil(
        count / 2 - 0.5 - stats.norm.ppf(0.975) * (count * (len(treated) + len(control) + 1) / 12) ** 0.5
    )
    places = [rank - 1, count // 2 - 1, count // 2, count - rank]
    pairs.partition(places)
    low, below, above, high = pairs[places]
    return np.array([(below + above) / 2, low, high])


def selected(treated: np.ndarray, control: np.ndarray, clusters: np.ndarray | None = None) -> np.ndarray:
    effect = hodges_lehmann(Arm.of(treated, clusters), Arm.of(control, clusters))
    return np.array([effect.estimate, effect.low, effect.high])


def timed(work: Callable[..., np.ndarray], *samples: np.ndarray) -> tuple[float, np.ndarray]:
    start = time.process_time()
    found = work(*samples)
    return time.process_time() - start, found


def measure() -> dict:
    treated, control = np.random.default_rng(0).lognormal(size=(2, 1_000_000))
    million, _ = timed(selected, treated, control)
    clustered, _ = timed(selected, treated, control, np.arange(1_000_000) // 2000)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    slow, expected = timed(all_pairs, treated[:5000], control[:5000])
    quick, found = timed(selected, treated[:5000], control[:5000])
    np.testing.assert_allclose(found, expected)
    return {
        "speedup": round(slow / quick, 1),
        "million_seconds": round(million, 1),
        "million_clustered_seconds": round(clustered, 1),
        "million_peak_mb": round(peak),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
