"""Designing an experiment on a job's published, or trial, decisions."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from shelfwise.errors import InputError
from shelfwise.impact.design import assign_arms, balance, detectable_effect
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.request import as_date, scenario_name
from shelfwise_jobs.runtime.warehouse.results import decisions


@dataclass(frozen=True)
class Design:
    assignment: pd.DataFrame  # the job's input of that name
    balance: pd.DataFrame  # by covariate: the arms' medians, and Mood's and Kolmogorov-Smirnov's p-values
    measure: str
    detectable_effect: float  # the smallest share of the measure found four times in five, at 95% confidence
    expected_effect: float  # what the job expects to add to it


def experiment(
    job: str,
    *,
    warehouse: str | Path,
    as_of: date | str | None = None,
    scenario: str | None = None,
    strata: Sequence[str] | None = None,
    treated_share: float = 0.5,
    seed: int = 0,
) -> Design:
    """Assign the clusters of one date's decisions (by default the latest) to treatment or control, at random."""
    found = find_job(job)
    if (trial := found.trial) is None:
        raise InputError(f"The {job} job makes no decisions to experiment on.")
    day = as_date(as_of) if as_of else None
    scanner, _ = decisions(warehouse, found, found.headline.name, day, scenario_name(scenario))
    rows = scanner.to_table().to_pandas()
    strata, cluster = list(trial.strata if strata is None else strata), list(trial.cluster)
    if unknown := set(strata) - set(rows):
        column = min(unknown)
        raise InputError(f'--strata: the decisions have no column "{column}". {suggestion(column, rows)}')
    value = f"current_{trial.measure}"
    # What has no model is held in either arm, so it would only dilute the comparison.
    units = rows.dropna(subset=value).sort_values(list(found.headline.key), ignore_index=True)
    if units.empty:
        raise InputError(f"Every {job} decision of that date is held, so there is nothing to try.")
    units = units.assign(
        cluster_id=_joined(units, cluster), stratum=_joined(units, strata), value=units[value]
    )
    clusters = units.groupby("cluster_id", as_index=False).agg(
        size=("value", "sum"),
        stratum=("stratum", "min"),
        kinds=("stratum", "nunique"),
        **{c: (c, "first") for c in cluster},
    )
    if len(split := clusters.loc[clusters["kinds"] > 1, "cluster_id"]):
        raise InputError(
            f"--strata: {split.iloc[0]} lies in several strata, but is assigned whole. Choose coarser ones."
        )
    clusters["arm"] = assign_arms(clusters[["cluster_id", "stratum", "size"]], treated_share, seed).to_numpy()
    units["arm"] = units["cluster_id"].map(clusters.set_index("cluster_id")["arm"])
    return Design(
        clusters[[*cluster, "arm"]],
        balance(units, [name for name in rows if name.startswith("current_")]),
        trial.measure,
        detectable_effect(units[["cluster_id", "arm", "value"]]),
        units[f"expected_{trial.measure}"].sum() / units["value"].sum() - 1,
    )


def _joined(rows: pd.DataFrame, columns: list[str]) -> pd.Series:
    """Each row's values in these columns as one label, which is empty if there are no columns."""
    labels = pd.Series("", rows.index)
    for column in columns:
        labels += " / " + rows[column].astype(str)
    return labels.str.removeprefix(" / ")
