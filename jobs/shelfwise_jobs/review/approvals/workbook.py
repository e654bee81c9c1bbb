"""The merchants' workbook: decisions laid out for reading, which can be edited and sent back as overrides."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from shelfwise.errors import InputError
from shelfwise_jobs.review.approvals.hashing import recommendation_ids
from shelfwise_jobs.review.approvals.recommendations import Places
from shelfwise_jobs.review.approvals.snapshot import STATES, Snapshot
from shelfwise_jobs.runtime.report.formats import heading
from shelfwise_jobs.runtime.report.rule_words import plain
from shelfwise_jobs.runtime.warehouse.export import text_cell

MOST_LINES = 100_000
VERSION = 1  # of a line's reference
REFERENCE, YOURS = "Reference (do not edit)", {"price": "Your price", "units": "Your units"}
_DESCRIPTIONS = (
    "product_name",
    "brand",
    "location_name",
    "currency",
    "week_starts_on",
    "starts_on",
    "action",
)
_MONEY, _WHOLE, _DATE = "#,##0.00", "#,##0", "yyyy-mm-dd"
_WIDEST = 70


def write_workbook(snapshot: Snapshot, places: Places, file: Path) -> None:
    from openpyxl import Workbook  # late: it is slow to import
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    own = snapshot.recommendations
    if (count := int(own.lines[places].sum())) > MOST_LINES:
        raise InputError(
            f"These have {count:,} lines, and a workbook takes {MOST_LINES:,}. Filter the worklist first."
        )
    if not count:
        raise InputError("No recommendation matches, so there is no workbook. Change the filters.")
    columns = [column for column in _columns(snapshot, _lines(snapshot, places)) if column[1].notna().any()]
    book = Workbook(write_only=True)
    sheet = book.create_sheet(f"{own.job.name.capitalize()} {own.as_of}")
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{count + 1}"
    editable, header = PatternFill("solid", fgColor="FFF4DC"), []
    for number, (title, values, style) in enumerate(columns, start=1):
        longest = values.dropna().astype(str).str.len().max() if style is None else 11
        layout = sheet.column_dimensions[get_column_letter(number)]
        layout.width, layout.hidden = min(max(longest, min(len(title), 16)) + 4, _WIDEST), title == REFERENCE
        header.append(cell := text_cell(sheet, title))
        cell.font, cell.fill = Font(bold=True, color="FFFFFF"), PatternFill("solid", fgColor="12294A")
        cell.alignment = Alignment(wrap_text=True, vertical="center")
    sheet.append(header)

    def filled(title: str, value: Any, style: str | None) -> Any:
        if pd.isna(value):
            return None
        if style is None:
            return text_cell(sheet, str(value))
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = style
        if title in YOURS.values():
            cell.fill = editable
        return cell

    for row in zip(*(values.tolist() for _, values, _ in columns), strict=True):
        sheet.append(
            [filled(title, value, style) for (title, _, style), value in zip(columns, row, strict=True)]
        )
    book.save(file)


def _lines(snapshot: Snapshot, places: Places) -> pd.DataFrame:
    """The published rows with `recommended`, any override in their place, and each one's `place`."""
    own = snapshot.recommendations
    key, decision = list(own.job.headline.key), own.spec.decision
    published = own.rows(places).to_pandas()
    lines = published.assign(recommended=published[decision])
    if overriding := snapshot.overriding(places):
        yours = pd.DataFrame(overriding).merge(lines[[*key, "recommended"]], on=key, how="left")
        yours = yours.fillna({"recommended": 0}).dropna(axis="columns", how="all")
        lines = pd.concat([lines, yours]).drop_duplicates(key, keep="last")
    lines = lines.sort_values(list(dict.fromkeys([*own.spec.keys, *key])), ignore_index=True)
    ids = recommendation_ids(pa.Table.from_pandas(lines[list(own.spec.keys)]), own.spec.keys)
    return lines.assign(place=own.places(ids))


def _columns(snapshot: Snapshot, lines: pd.DataFrame) -> Iterator[tuple[str, pd.Series, str | None]]:
    """Each one's title, values and number format, which is None for text."""
    own, places = snapshot.recommendations, lines["place"].to_numpy()
    spec, key = own.spec, list(dict.fromkeys([*own.spec.keys, *own.job.headline.key]))
    style = _MONEY if spec.decision == "price" else _WHOLE

    def numbers(name: str, decimals: int) -> pd.Series:
        return lines.reindex(columns=[name])[name].astype(float).round(decimals)

    for name in dict.fromkeys([*key, spec.briefing.category, *_DESCRIPTIONS]):
        if name.endswith("_on") and name in lines:
            yield heading(name), pd.to_datetime(lines[name].astype("string")).dt.date, _DATE
        elif name in lines:
            yield heading(name), lines[name], "0" if name == spec.week else None
    today, decided = numbers(f"current_{spec.decision}", 2), numbers(spec.decision, 2)
    yield "Today's price" if spec.decision == "price" else "Last season's units", today, style
    yield "Recommended", numbers("recommended", 2), style
    yield YOURS[spec.decision], decided, style
    yield "Change", (decided / today.where(today > 0) - 1).round(3), "+0.0%;-0.0%;0.0%"
    yield "Prior price", numbers("prior_price", 2), _MONEY
    yield "Unit cost", numbers("unit_cost", 2), _MONEY
    yield "Stock", numbers("stock", 0).fillna(numbers("on_hand", 0)), _WHOLE
    yield "Expected units", numbers("expected_units", 1).fillna(numbers("expected_demand", 1)), "#,##0.0"
    yield f"Expected {snapshot.gain_in}", numbers(f"expected_{spec.measure}", 0), _WHOLE
    yield "State", pd.Series(np.array(STATES)[snapshot.states[places]]).str.capitalize(), None
    for name, title in (("reason", "Reason"), ("flag", "To check")):
        if name in lines:
            yield title, lines[name].map(plain, na_action="ignore"), None
    # Everything that an upload needs is in one cell of the row, so that sorting or retyping the others does no harm.
    reviews = snapshot.latest(places, "sequence")["sequence"].fill_null(0).to_pylist()
    rows = zip(lines[key].to_dict("records"), places.tolist(), reviews, decided, strict=True)
    stamp = [VERSION, own.job.name, own.as_of.isoformat()]
    references = [
        json.dumps([*stamp, row, own.fingerprint(place), last, value]) for row, place, last, value in rows
    ]
    yield REFERENCE, pd.Series(references), None
