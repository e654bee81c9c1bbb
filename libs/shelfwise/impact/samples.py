"""One arm's measurements, and what a comparison of two arms yields."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import InputError, TooLittleEvidence

ARMS = ("treatment", "control")


@dataclass(frozen=True)
class Arm:
    """Values in rising order, each with its cluster's number from 0. Build it with `Arm.of`."""

    values: FloatArray  # (unit,)
    clusters: IntArray  # (unit,)
    cluster_count: int

    @classmethod
    def of(cls, values: ArrayLike, cluster_ids: ArrayLike | None = None) -> "Arm":
        """A unit with no cluster was assigned by itself."""
        measured = np.asarray(values, dtype=float)
        if not np.isfinite(measured).all():
            raise InputError("Some values are empty or infinite. Correct them, or leave out those rows.")
        order = np.argsort(measured, kind="stable")
        if cluster_ids is None:
            return cls(measured[order], np.arange(len(order)), len(order))
        clusters, named = pd.factorize(np.asarray(cluster_ids)[order], sort=True)
        alone = np.flatnonzero(clusters < 0)
        clusters[alone] = len(named) + np.arange(len(alone))
        return cls(measured[order], clusters.astype(np.int64), len(named) + len(alone))

    def totals(self, amounts: FloatArray) -> FloatArray:
        """(cluster,) sums of (unit,) amounts."""
        return np.asarray(np.bincount(self.clusters, amounts, self.cluster_count), dtype=float)


@dataclass(frozen=True)
class Effect:
    """Treatment less control, with a two-sided p-value. A bound that the data cannot set is infinite."""

    estimate: float
    low: float
    high: float
    p_value: float


def split_arms(table: pd.DataFrame, column: str = "value") -> tuple[Arm, Arm]:
    """Treatment and control, from `arm`, the column and, if there is one, `cluster_id`."""
    treatment, control = (
        Arm.of(rows[column], rows.get("cluster_id")) for rows in (table[table["arm"] == arm] for arm in ARMS)
    )
    return treatment, control


def require_replicates(treatment: Arm, control: Arm) -> None:
    for name, arm in zip(ARMS, (treatment, control), strict=True):
        if arm.cluster_count < 2:
            raise TooLittleEvidence(
                f"The {name} arm has {'only one' if arm.cluster_count else 'no'} independent experimental unit "
                "or cluster, and it takes two to tell an effect from noise. Add some, or merge segments."
            )
