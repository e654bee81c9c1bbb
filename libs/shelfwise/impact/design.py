"""Before an experiment: draw the arms, show their balance, and say what effect they could detect."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from shelfwise.errors import InputError
from shelfwise.impact.means import standard_error
from shelfwise.impact.samples import ARMS, split_arms

_DUST = 1e-9


def assign_arms(clusters: pd.DataFrame, treated_share: float = 0.5, seed: int = 0) -> pd.Series:
    """The arm of each row of `clusters` (cluster_id, stratum, size), on its index.

    Every cluster is treated with chance `treated_share`, and each stratum, like the whole, gets that share
    to within one cluster. Neighbours in size compete for a place (pivotal sampling), so at one half they pair.
    """
    _check(clusters, treated_share)
    random = np.random.default_rng(seed)
    rows = clusters.reset_index(drop=True).sort_values("cluster_id")
    rows = rows.assign(lot=random.random(len(rows))).sort_values(["size", "lot"], ascending=False)
    chances = [treated_share] * len(rows)
    undecided = [
        row
        for _, stratum in rows.groupby("stratum", dropna=False, observed=True)
        for row in _settle(stratum.index.tolist(), chances, random)
    ]
    for row in _settle(rows.index[rows.index.isin(undecided)].tolist(), chances, random):
        chances[row] = float(random.random() < chances[row])
    return pd.Series(np.where(np.array(chances) > 0.5, *ARMS), clusters.index, dtype=object, name="arm")


def balance(units: pd.DataFrame, covariates: Sequence[str]) -> pd.DataFrame:
    """Each covariate's medians by `arm`, with Mood's and the Kolmogorov-Smirnov test (launch paper, 4.2.1).

    With `cluster_id` the tests compare clusters' medians, as it was clusters that were drawn.
    Empty values are left out; a covariate that one arm lacks gets no p-values.
    """
    rows = []
    for covariate in covariates:
        known = units[np.isfinite(units[covariate].astype(float))]
        arms = split_arms(known, covariate)
        medians = [pd.Series(arm.values).median() for arm in arms]
        drawn = [pd.Series(arm.values).groupby(arm.clusters).median().to_numpy() for arm in arms]
        tests = (_mood(*drawn), stats.ks_2samp(*drawn).pvalue) if all(map(len, drawn)) else (np.nan, np.nan)
        rows.append((covariate, *medians, *tests))
    return pd.DataFrame(rows, columns=["covariate", "treatment_median", "control_median", "mood_p", "ks_p"])


def detectable_effect(units: pd.DataFrame, confidence: float = 0.95, power: float = 0.8) -> float:
    """The smallest change in the mean, as a share of it, that Welch's test finds with this power.

    `units` has cluster_id, arm and value. It is infinite if an arm has under two clusters or the mean is 0.
    """
    if not (0 < confidence < 1 and 0 < power < 1):
        raise InputError(f"Confidence ({confidence}) and power ({power}) must lie between 0 and 1.")
    known = units.dropna(subset="value")
    arms = split_arms(known)
    if min(arm.cluster_count for arm in arms) < 2 or known["value"].mean() == 0:
        return np.inf
    error, freedom = standard_error(*arms)
    errors_needed = stats.t.ppf([(1 + confidence) / 2, power], freedom).sum()
    return float(errors_needed * error / abs(known["value"].mean()))


def _check(clusters: pd.DataFrame, treated_share: float) -> None:
    if not 0 < treated_share < 1:
        raise InputError(f"The treated share is {treated_share}. Choose one between 0 and 1.")
    names = clusters["cluster_id"]
    if names.isna().any():
        raise InputError("A cluster has no cluster_id. Name every cluster.")
    if len(repeated := names[names.duplicated()]):
        raise InputError(f'Cluster "{repeated.min()}" is listed twice. Give each one row, in one stratum.')
    if len(clusters) * min(treated_share, 1 - treated_share) < 1 - _DUST:
        raise InputError(
            f"Treating {treated_share:.0%} of {len(clusters)} clusters could leave an arm empty. "
            "Add clusters, or choose a share nearer to one half."
        )


def _settle(rows: list[int], chances: list[float], random: np.random.Generator) -> list[int]:
    """Trades chance between neighbours, fairly, until all are at 0 or 1 but one at most, which is returned."""
    waiting: list[int] = []
    for row in rows:
        waiting.append(row)
        if len(waiting) == 2:
            rival = waiting[0]
            total = chances[rival] + chances[row]
            more, less = min(total, 1.0), max(total - 1, 0.0)
            wins = random.random() * (more - less) < chances[row] - less
            chances[row], chances[rival] = (more, less) if wins else (less, more)
            waiting = [each for each in waiting if _DUST < chances[each] < 1 - _DUST]
    return waiting


def _mood(treatment: np.ndarray, control: np.ndarray) -> float:
    pooled = np.concatenate([treatment, control])
    if pooled.min() == pooled.max():
        return 1.0
    ties = "above" if np.median(pooled) == pooled.max() else "below"  # or one side would be empty
    return float(stats.median_test(treatment, control, ties=ties).pvalue)
