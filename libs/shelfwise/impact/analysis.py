"""Estimate a treatment's effect on one metric in one segment, by every method."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from shelfwise.errors import InputError, TooLittleEvidence
from shelfwise.impact.lift import revenue_lift
from shelfwise.impact.means import welch
from shelfwise.impact.ranks import hodges_lehmann
from shelfwise.impact.samples import ARMS, Effect, split_arms
from shelfwise.parameters import Parameters

# The periods that each design compares, and the names of its rank test and its test of means.
_CHANGES = {
    "the difference in differences": ("before", "after", ("did_mann_whitney", "difference_in_differences")),
    "the placebo": ("earlier", "before", ("placebo_mann_whitney", "placebo_welch")),
}
METHODS = (
    *("hodges_lehmann", "welch", "revenue_lift"),
    *("did_mann_whitney", "difference_in_differences", "placebo_mann_whitney", "placebo_welch"),
)


class AnalysisSettings(Parameters):
    """How `analyse` treats an experiment.

    Each field is described below. An unknown field or a bad value raises pydantic's ValidationError.
    """

    confidence: float = Field(0.95, ge=0.5, le=0.999)
    """How often an interval should cover the true effect."""


@dataclass(frozen=True)
class Analysis:
    """The estimated effect of a treatment on one metric, as `analyse` returns it.

    Attributes:
        effects: One row for each method, with these columns.
            method: hodges_lehmann and welch always; revenue_lift given available_revenue; did_mann_whitney
                and difference_in_differences given the period "before"; placebo_mann_whitney and
                placebo_welch given the periods "earlier" and "before".
            estimate, low, high: Treatment minus control, and its confidence interval. A limit that the data
                cannot set is NaN.
            p_value: Two-sided, against no effect.
            relative_effect: The estimate divided by the size of control_level. The estimate of revenue_lift
                is already relative, and is repeated.
            confidence, control_level: The interval's level, and the control arm's mean value.
            treatment_units, control_units: The number of subjects in each arm.
            treatment_clusters, control_clusters: The number of clusters in each arm.
        warnings: Sentences that say which rows or estimates were left out, and why.
    """

    effects: pd.DataFrame
    warnings: tuple[str, ...]


def analyse(outcomes: pd.DataFrame, settings: AnalysisSettings | None = None) -> Analysis:
    """Estimate the effect of a treatment on one metric, by every method that the columns allow.

    The differences in differences (clearance paper, equation 28) compare the two arms' changes between
    periods, measured for each subject.

    Args:
        outcomes: One row for each subject and period, with unit_id, arm ("treatment" or "control")
            and value. These columns are optional.
            period: "after" (the default), "before" or "earlier".
            cluster_id: The group that was assigned to an arm as a whole.
            available_revenue: What the stock could have earned. The value is then the share earned.
            ceiling: The highest share that could have been earned under treatment.
        settings: The confidence level. The default is 95%.

    Returns:
        An `Analysis`, whose `effects` has a row for each method.

    Raises:
        InputError: A unit_id or cluster_id is in both arms, a unit_id has several rows in one period, or a
            value that is compared is infinite or, in the period "after", missing.
        TooLittleEvidence: No row has the period "after", or an arm has fewer than two clusters.

    >>> import pandas as pd
    >>> outcomes = pd.DataFrame({"unit_id": range(8), "arm": ["treatment"] * 4 + ["control"] * 4})
    >>> outcomes["value"] = [14, 15, 16, 17, 10, 11, 12, 13]
    >>> analyse(outcomes).effects[["method", "estimate", "p_value"]].round(3)
               method  estimate  p_value
    0  hodges_lehmann       4.0    0.029
    1           welch       4.0    0.005
    """
    confidence = (settings or AnalysisSettings()).confidence
    periods = _periods(outcomes)
    after = periods["after"]
    rows, warnings = _compare(after, "value", ("hodges_lehmann", "welch"), confidence), []
    if "available_revenue" in after and (after["available_revenue"] > 0).any():
        lift = revenue_lift(after, Effect(**{field.name: rows[0][field.name] for field in fields(Effect)}))
        rows.append(rows[0] | asdict(lift) | {"method": "revenue_lift", "relative_effect": lift.estimate})
    for name, (start, end, methods) in _CHANGES.items():
        if start not in periods:
            continue
        first, second = periods[start], periods.get(end, after.iloc[:0])
        both = second.assign(change=second["value"] - first["value"].reindex(second.index))
        both = both.dropna(subset="change")
        if unpaired := len(first) + len(second) - 2 * len(both):
            warnings.append(
                f'{unpaired:,} subjects lack period "{start}" or "{end}", and are left out of {name}.'
            )
        try:
            rows += _compare(both, "change", methods, confidence)
        except TooLittleEvidence as lack:
            warnings.append(f"No estimate of {name}. {lack}")
    effects = pd.DataFrame(rows).replace([np.inf, -np.inf], np.nan)
    if effects[["low", "high"]].isna().any(axis=None):
        warnings.append(
            f"Too few clusters, or too little variation, to bound every effect at {confidence:.1%}."
        )
    return Analysis(effects, tuple(warnings))


def _periods(outcomes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Check the outcomes, and split them into a frame for each period, indexed by unit_id."""
    for column in outcomes.columns.intersection(["unit_id", "cluster_id"]):
        treated, control = (outcomes.loc[outcomes["arm"] == arm, column].dropna() for arm in ARMS)
        if len(shared := treated[treated.isin(control)]):
            raise InputError(
                f'{column} "{shared.min()}" is in both arms. Keep it in the one it was assigned.'
            )
    labels = outcomes.reindex(columns=["period"])["period"].astype(object)
    labels = labels.where(labels.notna(), "after")
    periods = {str(name): rows.set_index("unit_id") for name, rows in outcomes.groupby(labels)}
    for name, rows in periods.items():
        if rows.index.has_duplicates:
            unit_id = rows.index[rows.index.duplicated()][0]
            raise InputError(
                f'unit_id "{unit_id}" has several rows in period "{name}". Combine them into one.'
            )
    if "after" not in periods:
        raise TooLittleEvidence('There is no row of period "after". Add what happened in the experiment.')
    return periods


def _compare(
    rows: pd.DataFrame, column: str, names: tuple[str, str], confidence: float
) -> list[dict[str, Any]]:
    """Compare the arms on `column` by ranks and by means, giving two rows of `Analysis.effects`."""
    arms = split_arms(rows, column)
    effects = (hodges_lehmann(*arms, confidence), welch(*arms, confidence))
    level = float(rows.loc[rows["arm"] == "control", "value"].mean())
    shared: dict[str, float] = {"confidence": confidence, "control_level": level}
    for name, arm in zip(ARMS, arms, strict=True):
        shared |= {f"{name}_units": len(arm.values), f"{name}_clusters": arm.cluster_count}
    return [
        {"method": name, **asdict(effect), **shared}
        | {"relative_effect": effect.estimate / abs(level) if level else np.nan}
        for name, effect in zip(names, effects, strict=True)
    ]
