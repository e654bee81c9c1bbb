"""What stands behind one recommendation: its facts, its past, how sure its gain is, and what changed."""

import json
import re
from typing import Any

import pandas as pd

from shelfwise.evidence import EVIDENCE, interval
from shelfwise_jobs.review.what_if.saved import SavedRecommendation
from shelfwise_jobs.review.what_if.valuation import WhatIf
from shelfwise_jobs.runtime.report import Block, Chart, line_chart
from shelfwise_jobs.runtime.report.charts import with_levels
from shelfwise_jobs.runtime.review_spec import FACTS
from shelfwise_jobs.runtime.tables.system import SET_ASIDE

_POINTS, _SHOWN = 104, 20


def facts(what_if: WhatIf) -> pd.DataFrame:
    """For each line FACTS, `shelf_price` without tax where units are decided, and what the last run recommended."""
    saved, lines, spec = what_if.saved, what_if.lines, what_if.spec
    known = spec.briefing.facts(saved.settings, saved.inputs_alone, lines).set_axis(lines.index)
    known = known.reindex(columns=[*FACTS, "price"]).astype(float).rename(columns={"price": "shelf_price"})
    # Week numbers count from the clearance's start, which can move.
    key = [spec.briefing.effective if name == spec.week else name for name in what_if.row_key]
    if len(last := saved.last_run):
        known["last_run"] = lines[key].merge(last, on=key, how="left")[spec.decision].to_numpy(float)
    return known


def gain(saved: SavedRecommendation) -> dict[str, Any] | None:
    """Against the job's baseline, with its 80% interval and how the response is known. Earlier formats have none."""
    if (parts := saved.own_rows("gains")).empty:
        return None
    low, high = parts[["gain_low", "gain_high"]].sum()
    if len(parts) > 1 and len(draws := saved.own_rows("gain_draws")):
        low, high = interval(draws.groupby("draw")["gain"].sum().to_numpy())
    evidence = next((name for name in EVIDENCE if name in set(parts["evidence"])), None)
    amounts = {"gain": float(parts["gain"].sum()), "low": float(low), "high": float(high)}
    return amounts | {"baseline": parts["baseline"].iloc[0], "evidence": evidence}


def set_aside(what_if: WhatIf) -> list[str]:
    """The values that screening left out of this recommendation's products or store."""
    lines, found = what_if.lines, []
    names = {name: set(lines[name].astype(str)) for name in what_if.row_key if name != what_if.spec.week}
    for row in what_if.saved.own_rows(SET_ASIDE.name).to_dict("records"):
        given = {
            name: value
            for name, value in json.loads(row["row"]).items()
            if name in names and value is not None
        }
        if (
            row["action"] != "kept"
            and given
            and all(str(value) in names[name] for name, value in given.items())
        ):
            reason = re.sub(r"(?<=[a-z])_(id\b)?(?=[a-z ])", " ", row["reason"]).replace(
                "  ", " "
            )  # columns' names
            found.append(f"{reason} ({row['action'].capitalize()}.)")
    return found[:_SHOWN] + [f"And {len(found) - _SHOWN:,} more."] * (len(found) > _SHOWN)


def past(what_if: WhatIf) -> list[Block]:
    saved, spec, lines = what_if.saved, what_if.spec, what_if.lines
    if spec.briefing.past is None:  # the job's own pictures show it
        return []
    rows = spec.briefing.past(saved.settings, saved.inputs_alone, saved.pictured | {"earlier": saved.earlier})
    if rows.empty:
        return []
    rows = rows.sort_values("day").tail(_POINTS).dropna(axis="columns", how="all")
    rows = rows.rename(columns={"day": "date", "units": "sold"})
    forecast = "forecast" in rows
    note = (
        "Each forecast was made before its sales."
        if forecast
        else "Forecasts appear once an earlier run has made some."
    )
    sales = line_chart(rows, "date", ["sold", "forecast"] if forecast else "sold", y_title="Units")
    blocks: list[Block] = [
        Chart(
            "Past sales against the forecast" if forecast else "Past sales",
            sales,
            spec.briefing.past_is + note,
        )
    ]
    if "price" in rows:
        now = lines[lines[spec.week] == lines[spec.week].min()] if spec.week else lines
        prices = with_levels(
            line_chart(rows, "date", "price", step=True), now["current_price"].mean(), now["price"].mean()
        )
        blocks.append(Chart("Past prices", prices, spec.briefing.past_is + "Prices are averaged."))
    return blocks
