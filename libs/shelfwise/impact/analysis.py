"""Estimate a treatment's effect on one metric in one segment, by every method."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from shelfwise.errors import InputError, TooLittleEvidence
from shelfwise.impact.headline import headline_method, many_tie
from shelfwise.impact.lift import revenue_lift
from shelfwise.impact.means import welch
from shelfwise.impact.ranks import hodges_lehmann
from shelfwise.impact.regression import comparable, regression
from shelfwise.impact.samples import ARMS, Arm, Effect, split_arms
from shelfwise.impact.sets import Stores, store_arms
from shelfwise.parameters import Parameters

# The periods that each design compares, and the names of its rank test and its test of means.
_CHANGES = {
    "the difference in differences": ("before", "after", ("did_mann_whitney", "difference_in_differences")),
    "the placebo": ("earlier", "before", ("placebo_mann_whitney", "placebo_welch")),
}
METHODS = (
    *("hodges_lehmann", "welch", "revenue_lift"),
    *("did_mann_whitney", "difference_in_differences", "placebo_mann_whitney", "placebo_welch"),
    *("regression", "between_sets", "between_sets_first", "between_sets_second"),
    *("between_sets_mann_whitney", "placebo_between_sets"),
)
_COVARIATES = ("before", "covariate", "earlier")  # the most telling first
_TOTALS = {"total": "estimate", "total_low": "low", "total_high": "high"}
_UNALIKE = 0.002  # a p-value of the arms' gap before treatment that a random draw seldom gives
Rows = list[dict[str, Any]]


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
            method: hodges_lehmann, welch and regression always; revenue_lift given available_revenue; did_mann_whitney
                and difference_in_differences given the period "before"; placebo_mann_whitney and
                placebo_welch given the periods "earlier" and "before"; those named between_sets given
                store_id and group_set.
            headline: True for the one method that suits the data, by a rule that does not see the arms.
            total, total_low, total_high: For regression and between_sets, what treatment added to the sum over
                the treated subjects. Given available_revenue it is money. Any other share has no total.
            estimate, low, high: Treatment minus control, and its confidence interval. A limit that the data
                cannot set is NaN.
            p_value: Two-sided, against no effect.
            relative_effect: The estimate divided by the size of control_level. The estimate of revenue_lift
                is already relative, and is repeated.
            confidence, control_level: The interval's level, and the control arm's mean value. For
                a method with a total, it is the mean that the treated would have had without treatment.
            treatment_units, control_units: The number of subjects in each arm.
            treatment_clusters, control_clusters: The number of clusters in each arm.
        warnings: Sentences that say which rows or estimates were left out, and why.
    """

    effects: pd.DataFrame
    warnings: tuple[str, ...]


def analyse(outcomes: pd.DataFrame, settings: AnalysisSettings | None = None) -> Analysis:
    """Estimate the effect of a treatment on one metric, by every method that the columns allow.

    The regression allows for strata, earlier periods and a covariate. The differences in differences compare
    the arms' changes between periods. The methods between sets compare two sets of product groups within each
    store, and then stores that treated different sets (clearance paper, equation 28).

    Args:
        outcomes: One row for each subject and period, with unit_id, arm ("treatment" or "control")
            and value. These columns are optional.
            period: "after" (the default), "before" or "earlier".
            cluster_id: The group that was assigned to an arm as a whole.
            stratum: The clusters among which arms were drawn. Strata may differ in the share treated.
            covariate: A number that foretells the value and that treatment cannot change, such as a forecast.
            store_id, group_set: The subject's store, and which of two sets of groups it belongs to.
            available_revenue: What the stock could have earned. The value is then the share earned.
            ceiling: The highest share that could have been earned under treatment.
        settings: The confidence level. The default is 95%.

    Returns:
        An `Analysis`, whose `effects` has a row for each method.

    Raises:
        InputError: A unit_id or cluster_id is in both arms, a unit_id has several rows in one period, a
            cluster lies in two strata, there are over two group sets or a store's set is in both arms, or a
            value that is compared is infinite or, in the period "after", missing.
        TooLittleEvidence: No row has the period "after", or an arm has fewer than two clusters.

    >>> import pandas as pd
    >>> outcomes = pd.DataFrame({"unit_id": range(8), "arm": ["treatment"] * 4 + ["control"] * 4})
    >>> outcomes["value"] = [14, 15, 16, 17, 10, 11, 12, 13]
    >>> analyse(outcomes).effects[["method", "estimate", "p_value"]].round(3)
               method  estimate  p_value
    0  hodges_lehmann       4.0    0.029
    1           welch       4.0    0.005
    2      regression       4.0    0.029
    """
    confidence = (settings or AnalysisSettings()).confidence
    periods = _periods(outcomes)
    after = periods["after"]
    warnings: list[str] = []
    between = _between_sets(periods, confidence, warnings)
    try:
        rows = _compare(after, "value", ("hodges_lehmann", "welch"), confidence)
    except TooLittleEvidence:
        if not between:
            raise
        rows = []
    else:
        if _has(after, "available_revenue") and (after["available_revenue"] > 0).any():
            lift = revenue_lift(
                after, Effect(**{field.name: rows[0][field.name] for field in fields(Effect)})
            )
            rows.append(rows[0] | asdict(lift) | {"method": "revenue_lift", "relative_effect": lift.estimate})
        rows += _changes(periods, confidence, warnings) + _regression(periods, confidence, warnings)
    effects = pd.DataFrame(rows + between).replace([np.inf, -np.inf], np.nan)
    if effects[["low", "high"]].isna().any(axis=None):
        warnings.append(
            f"Too few clusters, or too little variation, to bound every effect at {confidence:.1%}."
        )
    values = after["value"].to_numpy(float)
    if many_tie(values):
        warnings.append("Many subjects share one value, so a shift by ranks can be zero despite an effect.")
    adjusted = len(periods) > 1 or _has(after, "covariate") or _has(after, "stratum")
    leading = headline_method(set(effects["method"]), values, adjusted)
    effects = effects.reindex(columns=list(dict.fromkeys([*effects, *_TOTALS])))
    return Analysis(effects.assign(headline=effects["method"] == leading), tuple(warnings))


def _has(subjects: pd.DataFrame, column: str) -> bool:
    return column in subjects and bool(subjects[column].notna().any())


def _changes(periods: dict[str, pd.DataFrame], confidence: float, warnings: list[str]) -> Rows:
    after, rows = periods["after"], []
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
    return rows


def _regression(periods: dict[str, pd.DataFrame], confidence: float, warnings: list[str]) -> Rows:
    past = {name: periods[name]["value"] if name in periods else np.nan for name in ("before", "earlier")}
    everyone = _weighted(periods["after"].assign(**past))
    subjects = comparable(everyone)
    if lone := len(everyone) - len(subjects):
        warnings.append(
            f"{lone:,} subjects are in strata with one arm only, and are left out of the regression."
        )
    try:
        effect = regression(subjects, [name for name in _COVARIATES if name in subjects], confidence)
    except TooLittleEvidence as lack:
        warnings.append(f"No regression. {lack}")
        return []
    if _has(subjects, "before") and regression(subjects.assign(value=subjects["before"])).p_value < _UNALIKE:
        warnings.append(
            "The arms differed before treatment by more than chance explains. If they were not drawn at random, "
            "give their strata, or read difference_in_differences."
        )
    return [_on_the_treated("regression", effect, subjects, split_arms(subjects), confidence)]


def _between_sets(periods: dict[str, pd.DataFrame], confidence: float, warnings: list[str]) -> Rows:
    if not _has(periods["after"], "group_set"):
        return []
    subjects, rows = _weighted(periods["after"]), []
    try:
        stores = Stores.of(subjects)
        for method, pair in stores.comparisons().items():
            one, other, clustered = store_arms(*pair)
            row = _on_the_treated(method, welch(one, other, confidence), subjects, (one, other), confidence)
            if method != "between_sets":
                rows.append(row | dict.fromkeys(_TOTALS, np.nan))
                continue
            shift = hodges_lehmann(one, other, confidence)
            rows += [
                row,
                _row("between_sets_mann_whitney", shift, (one, other), row["control_level"], confidence),
            ]
            if not clustered:
                warnings.append(
                    "Stores are taken as independent, as one side has a single cluster. Whatever else befell one "
                    "set throughout a country counts as an effect, so read the placebo."
                )
    except TooLittleEvidence as lack:
        warnings.append(f"No estimate between the sets. {lack}")
        return []
    if stores.left_out:
        warnings.append(
            f"{stores.left_out:,} stores lack a set or treat both, and are left out between the sets."
        )
    if "before" in periods:
        try:
            one, other, _ = store_arms(*Stores.of(_weighted(periods["before"])).comparisons()["between_sets"])
        except TooLittleEvidence as lack:
            warnings.append(f"No placebo between the sets. {lack}")
        else:
            placebo = welch(one, other, confidence)
            rows.append(
                _row("placebo_between_sets", placebo, (one, other), rows[0]["control_level"], confidence)
            )
    return rows


def _weighted(subjects: pd.DataFrame) -> pd.DataFrame:
    """A share of available revenue is weighted by that revenue, so that its mean is the share of the total."""
    subjects = subjects.sort_index()
    if _has(subjects, "available_revenue") and (available := subjects["available_revenue"] > 0).any():
        return subjects[available].assign(weight=subjects.loc[available, "available_revenue"].astype(float))
    return subjects.assign(weight=1.0, available_revenue=np.nan)


def _on_the_treated(
    method: str, effect: Effect, subjects: pd.DataFrame, arms: tuple[Arm, Arm], confidence: float
) -> dict[str, Any]:
    """A row of `Analysis.effects` for an effect on the treated subjects' weighted mean, with its total."""
    treated, values = subjects[subjects["arm"] == "treatment"], subjects["value"]
    level = float(np.average(treated["value"], weights=treated["weight"])) - effect.estimate
    row = _row(method, effect, arms, level if abs(level) > 1e-9 * abs(effect.estimate) else 0.0, confidence)
    is_share = values.between(0, 1).all() and not values.isin([0, 1]).all()
    size = np.nan if is_share and not _has(subjects, "available_revenue") else treated["weight"].sum()
    return row | {total: row[mean] * size for total, mean in _TOTALS.items()}


def _periods(outcomes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Check the outcomes, and split them into a frame for each period, indexed by unit_id."""
    for column in outcomes.columns.intersection(["unit_id", "cluster_id"]):
        treated, control = (outcomes.loc[outcomes["arm"] == arm, column].dropna() for arm in ARMS)
        if len(shared := treated[treated.isin(control)]):
            raise InputError(
                f'{column} "{shared.min()}" is in both arms. Keep it in the one it was assigned.'
            )
    if _has(outcomes, "cluster_id") and _has(outcomes, "stratum"):
        placed = outcomes[["cluster_id", "stratum"]].dropna(subset="cluster_id").drop_duplicates()
        if len(split := placed.loc[placed["cluster_id"].duplicated(), "cluster_id"]):
            raise InputError(f'cluster_id "{split.min()}" lies in several strata. Give it one stratum.')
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


def _compare(rows: pd.DataFrame, column: str, names: tuple[str, str], confidence: float) -> Rows:
    """Compare the arms on `column` by ranks and by means, giving two rows of `Analysis.effects`."""
    arms = split_arms(rows, column)
    effects = (hodges_lehmann(*arms, confidence), welch(*arms, confidence))
    level = float(rows.loc[rows["arm"] == "control", "value"].mean())
    return [_row(name, effect, arms, level, confidence) for name, effect in zip(names, effects, strict=True)]


def _row(
    method: str, effect: Effect, arms: tuple[Arm, Arm], level: float, confidence: float
) -> dict[str, Any]:
    row = {"method": method, **asdict(effect), "confidence": confidence, "control_level": level}
    for name, arm in zip(ARMS, arms, strict=True):
        row |= {f"{name}_units": len(arm.values), f"{name}_clusters": arm.cluster_count}
    return row | {"relative_effect": effect.estimate / abs(level) if level else np.nan}
