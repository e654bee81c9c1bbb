"""The impact report: each metric's effect, its intervals by segment, and the placebo."""

from typing import Any

import pandas as pd
from pyspark.sql import functions as F

from shelfwise_jobs.impact.settings import ImpactSettings
from shelfwise_jobs.impact.tables import EFFECTS
from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import (
    Block,
    Chart,
    Figure,
    Listing,
    Note,
    Report,
    Section,
    money,
    percent,
    scatter_chart,
)
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import OVERALL

_NAMES = {
    "between_sets": "Difference between the sets",
    "regression": "Change in the mean",
    "difference_in_differences": "Difference in differences",
    "welch": "Difference of means",
    "revenue_lift": "Revenue lift of the median subject",
    "hodges_lehmann": "Hodges-Lehmann shift",
}
_SEGMENTS = 30


def report(run: Run[ImpactSettings], tables: Frames) -> Report:
    order = (F.col("segment") != OVERALL, "metric", "segment", "method")
    effects = head(tables["effects"].select(*EFFECTS.names), 5000, *order)
    remarks = head(
        tables["status"].where(F.col("segment") == OVERALL).dropna(subset="reason"), 5000, "metric"
    )
    headline, sections = [], []
    for metric, rows in effects.groupby("metric"):
        # The whole experiment comes first, and its method serves for every segment so that they can be compared.
        method = next(iter(rows.loc[rows["headline"], "method"]), "regression")
        chosen = rows[rows["method"] == method]
        headline += [_figure(f"Effect on {metric}", row) for row in _overall(chosen, method)]
        summed = _overall(rows, "between_sets" if method == "between_sets" else "regression")
        in_money = any(rows["method"] == "revenue_lift")
        headline += [
            _total("revenue" if in_money else metric, metric, row)
            for row in summed
            if pd.notna(row.total) and metric != "adherence"
        ]
        blocks = [
            *(Note(text) for text in remarks.loc[remarks["metric"] == metric, "reason"] if text),
            _intervals(_NAMES[method], chosen.head(_SEGMENTS)),
            *_segments(chosen[chosen["segment"] != OVERALL]),
            *_placebo(rows, "placebo_between_sets" if method == "between_sets" else "placebo_welch"),
        ]
        sections.append(Section(f"Effect on {metric}", blocks))
    listing = Listing("Effects", effects, formats={"relative_effect": "percent", "confidence": "percent"})
    nothing = Figure("Effect", "Not measured", "There is no estimate for the whole experiment.")
    return Report(headline or [nothing], [*sections, Section("Every estimate", [listing])])


def interval(row: Any) -> str:
    if pd.isna(row.low) or pd.isna(row.high):
        return f"too little evidence for a {100 * row.confidence:g}% interval"
    written = "+.1%" if row.method == "revenue_lift" else "+,.2f" if abs(row.estimate) >= 1 else "+.3g"
    return f"{100 * row.confidence:g}% interval {row.low:{written}} to {row.high:{written}}"


def _overall(rows: pd.DataFrame, method: str) -> list[Any]:
    return list(rows[(rows["segment"] == OVERALL) & (rows["method"] == method)].itertuples())


def _significant(row: Any) -> bool:
    return bool(row.p_value <= 1 - row.confidence)


def _figure(label: str, row: Any) -> Figure:
    amount = f"{row.estimate:+,.2f}" if abs(row.estimate) >= 1 else f"{row.estimate:+.3g}"
    value = amount if pd.isna(row.relative_effect) else percent(row.relative_effect, signed=True)
    detail = "" if row.method == "revenue_lift" else f" of {amount} a subject"
    doubt = "" if _significant(row) else " It could be chance."
    return Figure(label, value, f"{_NAMES[row.method]}{detail}, {interval(row)}.{doubt}")


def _total(amount: object, metric: object, row: Any) -> Figure:
    reach = interval(row)
    if pd.notna(row.total_low) and pd.notna(row.total_high):
        reach = f"{100 * row.confidence:g}% interval {_signed(row.total_low)} to {_signed(row.total_high)}"
    basis = "" if amount == metric else f", from {metric}"
    return Figure(
        f"Effect on total {amount}{basis}", _signed(row.total), f"Over the treated subjects, {reach}."
    )


def _signed(amount: float) -> str:
    return ("+" if amount >= 0 else "") + money(amount)


def _segments(rows: pd.DataFrame) -> list[Block]:
    """What stands once the number of segments is allowed for. Harm is a warning."""
    if rows.empty:
        return []
    found = rows[rows["adjusted_p_value"] <= 1 - rows["confidence"]]
    start = "Allowing for the number of segments,"
    if found.empty:
        return [Note(f"{start} none shows an effect of its own.")]
    blocks: list[Block] = []
    for word, own in found.groupby(found["estimate"].gt(0).map({True: "rose", False: "fell"})):
        more = f" and {len(own) - _SEGMENTS:,} more" if len(own) > _SEGMENTS else ""
        names = "; ".join(own["segment"].head(_SEGMENTS))
        blocks.append(Note(f"{start} it {word} in: {names}{more}.", "warning" if word == "fell" else "info"))
    return blocks


def _intervals(title: str, rows: pd.DataFrame) -> Chart:
    figure = scatter_chart(rows, "estimate", "segment")
    reach = {"array": rows["high"] - rows["estimate"], "arrayminus": rows["estimate"] - rows["low"]}
    figure.update_traces(error_x={side: lengths.fillna(0).tolist() for side, lengths in reach.items()})
    figure.update_layout(yaxis={"type": "category", "autorange": "reversed"}, xaxis={"rangemode": "tozero"})
    note = (
        "An interval that spans zero leaves the sign in doubt. A point without one could not be bounded. "
        "Each stands alone, so among many segments some will miss zero by chance."
    )
    return Chart(f"{title}, by segment", figure, note)


def _placebo(rows: pd.DataFrame, method: str) -> list[Block]:
    blocks: list[Block] = []
    for row in _overall(rows, method):
        if _significant(row):
            text = f"The arms drifted apart before treatment ({interval(row)}), so doubt the effect."
            blocks.append(Note(text, "warning"))
        else:
            blocks.append(
                Note(f"The placebo finds no drift between the arms before treatment ({interval(row)}).")
            )
    placebo = rows[rows["method"] == method].head(_SEGMENTS)
    if placebo.empty:
        needed = 'periods "earlier" and "before"' if method == "placebo_welch" else 'period "before"'
        return [Note(f"There is no placebo. It needs both arms in {needed}.")]
    return [_intervals("Placebo", placebo), *blocks]
