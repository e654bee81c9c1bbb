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
    """Assign each cluster at random to the treatment arm or the control arm.

    Every cluster is treated with probability `treated_share`. Each stratum, and the experiment as a whole,
    gets that share to within one cluster. Clusters of similar size are drawn against each other (pivotal
    sampling), so at a share of one half they form matched pairs.

    Args:
        clusters: One row for each cluster, with cluster_id, stratum and size.
        treated_share: The share of clusters to treat, strictly between 0 and 1.
        seed: Fixes the draw, which does not depend on the order of the rows.

    Returns:
        A series named "arm" of "treatment" and "control", with the index of `clusters`.

    Raises:
        InputError: The share is out of range or could leave an arm empty, or a cluster_id is missing or
            repeated.

    >>> import pandas as pd
    >>> stores = pd.DataFrame({"cluster_id": list("ABCD"), "stratum": "north", "size": [90, 80, 20, 10]})
    >>> arms = assign_arms(stores, seed=0)
    >>> sorted(arms[:2]), sorted(arms[2:])  # the large stores are a pair, and so are the small ones
    (['control', 'treatment'], ['control', 'treatment'])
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
    """Test whether the two arms were alike before the experiment (launch paper, section 4.2.1).

    Args:
        units: One row for each subject, with arm, the covariates and optionally cluster_id. With
            cluster_id the tests compare the clusters' medians, because clusters were what was assigned.
        covariates: The names of the numeric columns to compare. Missing and infinite values are left out.

    Returns:
        One row for each covariate, with covariate, treatment_median, control_median, mood_p (Mood's median
        test) and ks_p (the Kolmogorov-Smirnov test). The p-values are NaN if an arm has no values.

    >>> import pandas as pd
    >>> styles = pd.DataFrame({"arm": ["treatment", "control"] * 3, "price": [10, 11, 20, 19, 30, 32]})
    >>> balance(styles, ["price"]).round(2)
      covariate  treatment_median  control_median  mood_p  ks_p
    0     price              20.0            19.0     1.0   1.0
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
    """Compute the smallest change in the mean that Welch's test would detect, as a share of the mean.

    Args:
        units: One row for each subject, with arm, value (the metric before the experiment) and
            optionally cluster_id. Rows with no value are left out.
        confidence: The confidence level of the two-sided test.
        power: The probability with which the test should detect the change.

    Returns:
        The minimum detectable effect, where 0.05 is 5% of the mean. It is infinite if an arm has fewer than
        two clusters or the mean is zero.

    Raises:
        InputError: `confidence` or `power` is not strictly between 0 and 1, or a value is infinite.

    >>> import pandas as pd
    >>> stores = pd.DataFrame({"arm": ["treatment", "control"] * 20, "value": range(80, 120)})
    >>> round(detectable_effect(stores), 2)
    0.11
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
    """Run pivotal sampling over `rows` in order, updating their probabilities of treatment in `chances`.

    Each step moves probability between two neighbours at random, keeping both expectations, until one of the
    two is at 0 or 1. At most one row is left undecided, and it is returned.
    """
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
