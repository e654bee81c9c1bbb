"""Designing an experiment on a job's decisions, published or in a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from shelfwise.errors import InputError
from shelfwise.impact.design import assign_arms, balance, detectable_effect
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.warehouse.results import decisions


@dataclass(frozen=True)
class Design:
    assignment: pd.DataFrame  # the job's input of that name
    balance: pd.DataFrame  # by covariate: the arms' medians, and Mood's and Kolmogorov-Smirnov's p-values
    measure: str
    detectable_effect: float  # the smallest share of the measure found four times in five, at 95% confidence
    expected_effect: float  # what the job expects to add to it


def design_experiment(
    job: Job,
    warehouse: str | Path,
    as_of: date | None,
    scenario: str | None,
    strata: Sequence[str] | None,
    treated_share: float,
    seed: int,
) -> Design:
    if (spec := job.experiment) is None:
        raise InputError(f"The {job.name} job makes no decisions to experiment on.")
    scanner, _ = decisions(warehouse, job, job.headline.name, as_of, scenario)
    rows = scanner.to_table().to_pandas()
    strata, cluster = list(spec.strata if strata is None else strata), list(spec.cluster)
    if unknown := set(strata) - set(rows):
        column = min(unknown)
        raise InputError(f'--strata: the decisions have no column "{column}". {suggestion(column, rows)}')
    value = f"current_{spec.measure}"
    # What has no model is held in either arm, so it would only dilute the comparison.
    lines = rows.dropna(subset=value).sort_values(list(job.headline.key), ignore_index=True)
    if lines.empty:
        raise InputError(f"Every {job.name} decision of that date is held, so there is nothing to try.")
    if "currency" in lines and lines["currency"].nunique() > 1:
        # Amounts in different currencies cannot be added, so each is taken as a share of its currency's total.
        total = lines.groupby("currency")[value].transform("sum")
        lines = lines.assign(**{name: lines[name] / total for name in (value, f"expected_{spec.measure}")})
    lines = lines.assign(
        cluster_id=_joined(lines, cluster), stratum=_joined(lines, strata), value=lines[value]
    )
    clusters = lines.groupby("cluster_id", as_index=False).agg(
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
    lines["arm"] = lines["cluster_id"].map(clusters.set_index("cluster_id")["arm"])
    return Design(
        clusters[[*cluster, "arm"]],
        balance(lines, [name for name in rows if name.startswith("current_")]),
        spec.measure,
        detectable_effect(lines[["cluster_id", "arm", "value"]]),
        lines[f"expected_{spec.measure}"].sum() / lines["value"].sum() - 1,
    )


def _joined(rows: pd.DataFrame, columns: list[str]) -> pd.Series:
    """Each row's values in these columns as one label, which is empty if there are no columns."""
    labels = pd.Series("", rows.index)
    for column in columns:
        labels += " / " + rows[column].astype(str)
    return labels.str.removeprefix(" / ")
