"""The impact report: each metric's effect, its intervals by segment, and the placebo."""

from typing import Any

import pandas as pd
from pyspark.sql import functions as F

from shelfwise_jobs.impact.settings import ImpactSettings
from shelfwise_jobs.impact.tables import EFFECTS, OVERALL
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
    percent,
    scatter_chart,
)
from shelfwise_jobs.runtime.run import Run

# Fixed in advance, so that the headline is never the most flattering of several estimates.
_PREFERRED = {
    "difference_in_differences": "Difference in differences",
    "revenue_lift": "Revenue lift of the median subject",
    "hodges_lehmann": "Hodges-Lehmann shift",
}
_SEGMENTS = 30


def report(run: Run[ImpactSettings], tables: Frames) -> Report:
    order = (F.col("segment") != OVERALL, "metric", "segment", "method")
    effects = head(tables["effects"].select(*EFFECTS.names), 5000, *order)
    headline, sections = [], []
    for metric, rows in effects.groupby("metric"):
        method = next(name for name in _PREFERRED if name in set(rows["method"]))
        chosen = rows[rows["method"] == method].head(_SEGMENTS)
        headline += [_figure(f"Effect on {metric}", row) for row in _overall(chosen, method)]
        sections.append(
            Section(f"Effect on {metric}", [_intervals(_PREFERRED[method], chosen), *_placebo(rows)])
        )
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
    return Figure(label, value, f"{_PREFERRED[row.method]}{detail}, {interval(row)}.{doubt}")


def _intervals(title: str, rows: pd.DataFrame) -> Chart:
    figure = scatter_chart(rows, "estimate", "segment")
    reach = {"array": rows["high"] - rows["estimate"], "arrayminus": rows["estimate"] - rows["low"]}
    figure.update_traces(error_x={side: lengths.fillna(0).tolist() for side, lengths in reach.items()})
    figure.update_layout(yaxis={"type": "category", "autorange": "reversed"}, xaxis={"rangemode": "tozero"})
    note = "An interval that spans zero leaves the sign in doubt. A point without one could not be bounded."
    return Chart(f"{title}, by segment", figure, note)


def _placebo(rows: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for row in _overall(rows, "placebo_welch"):
        if _significant(row):
            text = f"The arms drifted apart before treatment ({interval(row)}), so doubt the effect."
            blocks.append(Note(text, "warning"))
        else:
            blocks.append(
                Note(f"The placebo finds no drift between the arms before treatment ({interval(row)}).")
            )
    placebo = rows[rows["method"] == "placebo_welch"].head(_SEGMENTS)
    if placebo.empty:
        return [Note('There is no placebo. It needs both arms in periods "earlier" and "before".')]
    return [_intervals("Placebo", placebo), *blocks]
