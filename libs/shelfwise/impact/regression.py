"""The effect on the treated subjects' mean, given strata and covariates, with a randomisation test.

Clusters' means are regressed on the arm, the strata and the covariates. The test draws the arms again within
each stratum, so its level holds however skewed the values are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product
from math import comb, prod

import numpy as np
import pandas as pd
from scipy import linalg

from shelfwise.arrays import FloatArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.impact.means import students_effect
from shelfwise.impact.samples import Effect, cluster_numbers

_DRAWS = 3999
_MANY_CLUSTERS = 1000  # beyond which Student's distribution stands in for the draws
_CLUSTERS_A_COVARIATE = 5  # with fewer, fitting a covariate costs more than it explains
_DUST = 1e-9


def comparable(subjects: pd.DataFrame) -> pd.DataFrame:
    """Keep the subjects whose stratum has both arms. Those with no stratum form one of their own."""
    if "stratum" not in subjects:
        return subjects
    treated = (subjects["arm"] == "treatment").groupby(pd.factorize(subjects["stratum"])[0]).transform("mean")
    return subjects[(treated > 0) & (treated < 1)]


def regression(subjects: pd.DataFrame, covariates: Sequence[str] = (), confidence: float = 0.95) -> Effect:
    """Estimate what treatment added to the mean value of the treated.

    `subjects` is `comparable`, and has arm, value, the covariates, and optionally cluster_id, stratum and a
    positive weight. Covariates are used in order, as far as the number of clusters allows.
    """
    if subjects.empty:
        raise TooLittleEvidence("No stratum holds both arms. Merge strata.")
    fit = _Fit.of(_clusters(subjects, covariates))
    arm, values = fit.arm, fit.values
    if arm @ arm < _DUST:
        raise TooLittleEvidence(
            "The covariates alone tell the arms apart, so the effect cannot be told from them."
        )
    if not values.any():
        return Effect(0.0, 0.0, 0.0, 1.0)
    estimate = float(arm @ values / (arm @ arm))
    noise = values - estimate * arm
    error, freedom = fit.standard_error(noise)
    if error <= _DUST * abs(estimate):  # nothing else varies, so there is no scale to judge a difference by
        return Effect(estimate, -np.inf, np.inf, np.nan)
    students = students_effect(estimate, error, freedom, confidence)
    if len(arm) > _MANY_CLUSTERS:
        return students
    test = _randomisation_test(arm, noise, fit.redrawn())
    low, high = (estimate - _last_accepted(test, side * error, 1 - confidence) for side in (1, -1))
    p_value = test(estimate)
    # The draws cannot resolve a p-value below 2 in 4,000, which an adjustment for many segments needs.
    if p_value <= 2 / (_DRAWS + 1):
        p_value = min(p_value, students.p_value)
    return Effect(estimate, low, high, p_value)


def _clusters(subjects: pd.DataFrame, covariates: Sequence[str]) -> pd.DataFrame:
    """A row for each cluster, by stratum: stratum, weight, treated, and the means of value and the covariates."""
    cluster = cluster_numbers(subjects.get("cluster_id"), len(subjects))
    weight = subjects["weight"].to_numpy(float) if "weight" in subjects else np.ones(len(subjects))
    sizes = np.bincount(cluster, weight)
    first = np.unique(cluster, return_index=True)[1]
    strata = pd.factorize(subjects["stratum"], sort=True)[0][first] if "stratum" in subjects else 0
    columns = {
        "stratum": strata,
        "weight": sizes,
        "treated": subjects["arm"].to_numpy()[first] == "treatment",
    }
    for name in ("value", *covariates):
        values = subjects[name].to_numpy(float)
        if (known := np.isfinite(values)).any():
            # Filling a gap with the mean of both arms keeps the subject, and cannot favour either.
            columns[name] = (
                np.bincount(cluster, weight * np.where(known, values, values[known].mean())) / sizes
            )
    clusters = pd.DataFrame(columns).sort_values("stratum", kind="stable")
    if min(clusters["treated"].sum(), (~clusters["treated"]).sum()) < 2:
        raise TooLittleEvidence(
            "An arm has under two clusters in the strata that hold both arms. Merge strata."
        )
    return clusters


@dataclass(frozen=True)
class _Fit:
    """Weighted least squares, from which the strata and the covariates are taken out first."""

    treated: FloatArray  # (cluster,)
    means: FloatArray  # (cluster,)
    counts: list[int]  # of the clusters in each stratum, which stand together
    weights: FloatArray  # (cluster,), summing to 1
    basis: FloatArray  # (cluster, covariate), orthonormal

    @classmethod
    def of(cls, clusters: pd.DataFrame) -> "_Fit":
        strata = clusters.groupby("stratum")["treated"]
        # Least squares counts a stratum by its size times p(1 - p). This makes it count by its treated.
        weights = (clusters["weight"] / (1 - strata.transform("mean"))).to_numpy()
        treated, means = clusters["treated"].to_numpy(float), clusters["value"].to_numpy()
        shared = (treated, means, strata.size().tolist(), weights / weights.sum())
        plain = cls(*shared, np.empty((len(clusters), 0)))
        covariates = clusters.drop(columns=["stratum", "weight", "treated", "value"]).to_numpy(float)
        within = plain._remainder(covariates)
        spread = np.linalg.norm(within, axis=0)
        varied = np.flatnonzero(spread > _DUST * np.abs(covariates).max(axis=0, initial=0))
        used = varied[: (len(clusters) - strata.ngroups) // _CLUSTERS_A_COVARIATE]
        return cls(*shared, linalg.orth(within[:, used] / spread[used], 1e-7)) if len(used) else plain

    @property
    def arm(self) -> FloatArray:
        return self._remainder(self.treated[:, None])[:, 0]

    @property
    def values(self) -> FloatArray:
        left = self._remainder(self.means[:, None])[:, 0]
        return left if np.linalg.norm(left) > 1e-12 * np.abs(self.means).max() else np.zeros_like(left)

    def redrawn(self) -> FloatArray:
        """Like `arm`, for every other assignment if there are few, or else a fixed sample: (cluster, draw)."""
        treated = np.add.reduceat(self.treated, np.cumsum([0, *self.counts[:-1]])).astype(int).tolist()
        strata = tuple(zip(self.counts, treated, strict=True))
        if prod(comb(*stratum) for stratum in strata) > _DRAWS:
            return self._remainder(_assignments(strata))
        each = ([np.isin(range(n), chosen) for chosen in combinations(range(n), k)] for n, k in strata)
        every = np.array([np.concatenate(flags) for flags in product(*each)], dtype=float)
        return self._remainder(every[(every != self.treated).any(axis=1)].T)

    def standard_error(self, noise: FloatArray) -> tuple[float, float]:
        """The estimate's, with each residual corrected for its leverage, and its degrees of freedom."""
        pull = self.arm**2
        in_stratum = self.weights / self._by_stratum(self.weights[:, None])[:, 0]
        free = np.maximum(1 - in_stratum - (self.basis**2).sum(axis=1) - pull / pull.sum(), _DUST)
        variance = (pull * noise**2 * (1 - in_stratum) / free**2).sum() / pull.sum() ** 2
        freedom = min(pull.sum() ** 2 / (pull @ pull), free.sum())
        return float(np.sqrt(variance)), max(1.0, float(freedom))

    def _remainder(self, columns: FloatArray) -> FloatArray:
        """What the strata and the covariates leave of each column, times the root of the weight."""
        weights = self.weights[:, None]
        within = np.sqrt(weights) * (
            columns - self._by_stratum(weights * columns) / self._by_stratum(weights)
        )
        return within - self.basis @ (self.basis.T @ within)

    def _by_stratum(self, columns: FloatArray) -> FloatArray:
        """Each cluster's stratum's sums."""
        return np.repeat(np.add.reduceat(columns, np.cumsum([0, *self.counts[:-1]])), self.counts, axis=0)


@lru_cache(maxsize=1)
def _assignments(strata: tuple[tuple[int, int], ...]) -> FloatArray:
    """Flags (cluster, draw), from each stratum's number of clusters and of treated clusters."""
    random = np.random.default_rng(0)
    flags = (np.tile(np.arange(count) < treated, (_DRAWS, 1)) for count, treated in strata)
    return np.vstack([random.permuted(own, axis=1).T for own in flags]).astype(float)


def _randomisation_test(arm: FloatArray, noise: FloatArray, others: FloatArray) -> Callable[[float], float]:
    """The two-sided p-value of an effect that lies some distance below the estimate.

    With that effect taken out, the values are `noise + distance * arm`. Each assignment's t statistic is built
    from sums that are polynomials in the distance, so they are formed once.
    """
    draws = np.vstack([arm, others.T])
    squares = draws * draws
    lengths, fourths = np.maximum(squares.sum(axis=1), _DUST), np.einsum("ij,ij->i", squares, squares)
    parts = np.column_stack([noise, arm])
    slopes, cubes = draws @ parts / lengths[:, None], (squares * draws) @ parts
    spreads = squares @ np.column_stack([noise**2, 2 * noise * arm, arm**2])

    def p_value(distance: float) -> float:
        powers = distance ** np.arange(3.0)
        slope, whole = slopes @ powers[:2], spreads @ powers
        variance = whole - 2 * slope * (cubes @ powers[:2]) + slope**2 * fourths
        t = slope * lengths / np.sqrt(np.maximum(variance, 1e-8 * whole + 1e-300))
        tie = 1e-6 * (1 + abs(t[0]))
        return min(1.0, 2 * float(min((t >= t[0] - tie).mean(), (t <= t[0] + tie).mean())))

    return p_value


def _last_accepted(test: Callable[[float], float], step: float, level: float) -> float:
    """How far from the estimate, in the direction of `step`, the test first rejects."""
    level += 1e-12  # a p-value that equals the level rejects, however either was rounded
    accepted, rejected = 0.0, 2 * step
    while test(rejected) > level:
        if abs(rejected) > 100 * abs(step):
            return float(np.copysign(np.inf, step))
        accepted, rejected = rejected, 2 * rejected
    for _ in range(16):
        middle = (accepted + rejected) / 2
        accepted, rejected = (middle, rejected) if test(middle) > level else (accepted, middle)
    return accepted
