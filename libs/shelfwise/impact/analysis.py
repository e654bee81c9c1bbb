"""Every estimate of one metric's effect in one segment."""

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
    """How an experiment is analysed."""

    confidence: float = Field(0.95, ge=0.5, le=0.999)
    """How often an interval should cover the true effect."""


@dataclass(frozen=True)
class Analysis:
    """`effects` has a row for each method: its `Effect` (empty for no bound), counts and the control's mean."""

    effects: pd.DataFrame
    warnings: tuple[str, ...]


def analyse(outcomes: pd.DataFrame, settings: AnalysisSettings | None = None) -> Analysis:
    """`outcomes` has unit_id, arm and value, and may have period, cluster_id, available_revenue and ceiling.

    Differences in differences (clearance paper, equation 28) compare each unit's change between periods.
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
                f'{unpaired:,} experimental units lack period "{start}" or "{end}", '
                f"and are left out of {name}."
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
    """Each period's rows, by unit."""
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
