"""Designing an experiment on a job's decisions, published or in a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.warehouse.opening import Place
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
    warehouse: Place,
    as_of: date | None,
    scenario: str | None,
    strata: Sequence[str] | None,
    treated_share: float,
    seed: int,
    cluster_by: str | None = None,
    together: Sequence[Sequence[str]] = (),
    between_sets: bool = False,
) -> Design:
    from shelfwise.impact.design import (  # late: SciPy's statistics are slow
        assign_arms,
        balance,
        detectable_effect,
    )

    if (spec := job.experiment) is None:
        raise InputError(f"The {job.name} job makes no decisions to experiment on.")
    scanner, _ = decisions(warehouse, job, job.headline.name, as_of, scenario)
    rows = scanner.to_table().to_pandas()
    strata, cluster = list(spec.strata if strata is None else strata), list(spec.cluster)
    for flag, columns in (("--strata", strata), ("--cluster-by", [cluster_by] if cluster_by else [])):
        if unknown := set(columns) - set(rows):
            column = min(unknown)
            raise InputError(f'{flag}: the decisions have no column "{column}". {suggestion(column, rows)}')
    rows = rows.sort_values(list(job.headline.key), ignore_index=True)
    rows["group_set"] = _sets(rows[cluster[-1]], together)
    rows["cluster_id"] = _cluster_ids(rows, cluster, cluster_by or spec.substitutes)
    if between_sets:
        rows = _in_two_sets(job, spec, rows, len(together))
    value = f"current_{spec.measure}"
    # What has no model is held in either arm, so it would only dilute the comparison.
    lines = rows.dropna(subset=value)
    if lines.empty:
        raise InputError(f"Every {job.name} decision of that date is held, so there is nothing to try.")
    if "currency" in lines and lines["currency"].nunique() > 1:
        # Amounts in different currencies cannot be added, so each is taken as a share of its currency's total.
        total = lines.groupby("currency")[value].transform("sum")
        lines = lines.assign(**{name: lines[name] / total for name in (value, f"expected_{spec.measure}")})
    # The share is part of the stratum, as draws of several dates are measured together.
    stratum = (_joined(lines, strata) + f" / {treated_share:.0%} treated").str.removeprefix(" / ")
    lines = lines.assign(stratum=_joined(lines, strata) if between_sets else stratum, value=lines[value])
    clusters = lines.groupby("cluster_id", as_index=False).agg(
        size=("value", "sum"),
        stratum=("stratum", "min"),
        kinds=("stratum", "nunique"),
        place=(cluster[0], "first"),
        group_set=("group_set", "first"),
    )
    if len(split := clusters.loc[clusters["kinds"] > 1, "cluster_id"]):
        raise InputError(
            f"--strata: {split.iloc[0]} lies in several strata, but is assigned whole. Choose coarser ones."
        )
    if between_sets:
        clusters["arm"] = _one_set_a_country(clusters, seed)
    else:
        if len(clusters) == 1 < len(lines[cluster].drop_duplicates()):
            raise InputError(
                f"Every decision is in {clusters['cluster_id'].item()}, whose members are drawn as one. Add others, "
                f"or draw them singly with --cluster-by {cluster[-1]}."
            )
        clusters["arm"] = assign_arms(
            clusters[["cluster_id", "stratum", "size"]], treated_share, seed
        ).to_numpy()
    lines["arm"] = lines["cluster_id"].map(clusters.set_index("cluster_id")["arm"])
    drawn = ["arm", "cluster_id", "stratum", *(["group_set"] if between_sets else [])]
    # A held substitute of what is drawn shares its arm, since sales move to and from it.
    assignment = rows[[*cluster, "cluster_id"]].drop_duplicates().merge(clusters[drawn], on="cluster_id")
    return Design(
        assignment[[*cluster, *drawn]].sort_values(cluster, ignore_index=True),
        balance(lines, [name for name in rows if name.startswith("current_")]),
        spec.measure,
        detectable_effect(lines[["cluster_id", "arm", "value"]]),
        lines[f"expected_{spec.measure}"].sum() / lines["value"].sum() - 1,
    )


def _sets(names: pd.Series, together: Sequence[Sequence[str]]) -> pd.Series:
    """Each row's set of substitutes, as "set 1", or None."""
    known, sets = set(names), dict[str, str]()
    for number, members in enumerate(together, 1):
        for name in dict.fromkeys([members] if isinstance(members, str) else members):
            if name not in known:
                raise InputError(
                    f'--together: the decisions have no {names.name} "{name}". {suggestion(name, known)}'
                )
            if name in sets:
                raise InputError(f'--together: "{name}" is in two sets. Keep it in one, or merge them.')
            sets[name] = f"set {number}"
    return names.map(sets).astype(object)


def _cluster_ids(rows: pd.DataFrame, cluster: list[str], column: str | None) -> pd.Series:
    """The cluster's columns as one label, with the last replaced by its set, or else by its value of `column`."""
    last = rows[cluster[-1]].astype(str)
    if column and column != cluster[-1]:
        if (rows.groupby(cluster)[column].nunique(dropna=False) > 1).any():
            raise InputError(
                f'--cluster-by: "{column}" varies within a {cluster[-1]}, which is drawn whole. Choose a coarser one.'
            )
        last = (f"{column} " + rows[column].astype(str)).where(rows[column].notna(), last)
    last = rows["group_set"].where(rows["group_set"].notna(), last)
    return _joined(rows.assign(**{cluster[-1]: last}), cluster)


def _in_two_sets(job: Job, spec: ExperimentSpec, rows: pd.DataFrame, sets: int) -> pd.DataFrame:
    if not spec.between_sets:
        raise InputError(
            f"--between-sets: the {job.name} job has no countries to compare. It is for clearance."
        )
    if sets != 2:
        raise InputError(f"--between-sets: it takes two sets of groups, not {sets}. Give --together twice.")
    rows = rows.dropna(subset="group_set")
    rows = rows[rows.groupby(spec.cluster[0])["group_set"].transform("nunique") == 2]
    if rows[spec.cluster[0]].nunique() < 2:
        raise InputError(
            "--between-sets: it takes two countries that each have both sets. Decide for more countries."
        )
    return rows


def _one_set_a_country(clusters: pd.DataFrame, seed: int) -> np.ndarray:
    """In a random order, countries treat the first set, the second, or neither (clearance paper, 5.1.1)."""
    countries = np.random.default_rng(seed).permutation(sorted(set(clusters["place"])))
    treats = {country: f"set {turn % 3 + 1}" for turn, country in enumerate(countries)}
    return np.where(clusters["place"].map(treats) == clusters["group_set"], "treatment", "control")


def _joined(rows: pd.DataFrame, columns: list[str]) -> pd.Series:
    """Each row's values in these columns as one label, which is empty if there are no columns."""
    labels = pd.Series("", rows.index)
    for column in columns:
        labels += " / " + rows[column].astype(str)
    return labels.str.removeprefix(" / ")
