"""The measurements of one arm, and the result of comparing two arms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import InputError, TooLittleEvidence

ARMS = ("treatment", "control")


@dataclass(frozen=True)
class Arm:
    """One arm's values in ascending order, each with its cluster's number, counted from 0.

    Build it with `Arm.of`.
    """

    values: FloatArray  # (subject,)
    clusters: IntArray  # (subject,)
    cluster_count: int

    @classmethod
    def of(cls, values: ArrayLike, cluster_ids: ArrayLike | None = None) -> "Arm":
        """Sort the values and number their clusters."""
        measured = np.asarray(values, dtype=float)
        if not np.isfinite(measured).all():
            raise InputError("Some values are empty or infinite. Correct them, or leave out those rows.")
        order = np.argsort(measured, kind="stable")
        clusters = cluster_numbers(
            None if cluster_ids is None else np.asarray(cluster_ids)[order], len(order)
        )
        return cls(measured[order], clusters, int(clusters.max(initial=-1)) + 1)

    def totals(self, amounts: FloatArray) -> FloatArray:
        """Sum an amount for each subject by cluster, giving (cluster,)."""
        return np.asarray(np.bincount(self.clusters, amounts, self.cluster_count), dtype=float)


@dataclass(frozen=True)
class Effect:
    """Treatment minus control, with its interval and a two-sided p-value.

    An end of the interval that the data cannot set is infinite.
    """

    estimate: float
    low: float
    high: float
    p_value: float


def cluster_numbers(cluster_ids: ArrayLike | None, subjects: int) -> IntArray:
    """Number each subject's cluster from 0, by name. A subject with no cluster is one of its own."""
    if cluster_ids is None:
        return np.arange(subjects)
    clusters, named = pd.factorize(np.asarray(cluster_ids), sort=True)
    alone = np.flatnonzero(clusters < 0)
    clusters[alone] = len(named) + np.arange(len(alone))
    return clusters.astype(np.int64)


def split_arms(table: pd.DataFrame, column: str = "value") -> tuple[Arm, Arm]:
    """Split `column` into the treatment and control arms, using `arm` and, if it is present, `cluster_id`."""
    treatment, control = (
        Arm.of(rows[column], rows.get("cluster_id")) for rows in (table[table["arm"] == arm] for arm in ARMS)
    )
    return treatment, control


def require_replicates(treatment: Arm, control: Arm) -> None:
    for name, arm in zip(ARMS, (treatment, control), strict=True):
        if arm.cluster_count < 2:
            raise TooLittleEvidence(
                f"The {name} arm has {'only one' if arm.cluster_count else 'no'} independent subject "
                "or cluster, and it takes two to tell an effect from noise. Add some, or merge segments."
            )
