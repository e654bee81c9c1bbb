"""Reading an edited workbook, and previewing its edits as overrides. Nothing here records anything."""

import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, Any

import pandas as pd

from shelfwise.errors import InputError, ShelfwiseError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals.roles import Forbidden, Permit
from shelfwise_jobs.review.approvals.store import ReviewStore
from shelfwise_jobs.review.approvals.workbook import MOST_LINES, REFERENCE, VERSION, YOURS
from shelfwise_jobs.review.what_if.valuation import WhatIf
from shelfwise_jobs.runtime.report.rule_words import faults, plain
from shelfwise_jobs.runtime.request import as_date

MOST_BYTES, _MOST_UNPACKED = 15 * 2**20, 200 * 2**20
_MOST_EDITED, _MOST_COLUMNS, _TITLE_ROWS = 200, 100, 20
_AGAIN = "Download a workbook from the worklist, edit its yellow column, and save it as .xlsx."


@dataclass
class Edits:
    """One recommendation's."""

    job: str
    as_of: str
    key: dict[str, str]
    fingerprint: str
    last_review: int
    values: dict[str, tuple[dict[str, Any], float]] = field(
        default_factory=dict
    )  # each line's key, and its value
    faults: list[str] = field(default_factory=list)


def read_edits(file: IO[bytes]) -> list[Edits]:
    found: dict[str, Edits] = {}
    for number, reference, typed in _rows(file):
        try:
            version, job, as_of, line, fingerprint, last, was = json.loads(reference)
            spec = find_job(job).review
            assert version == VERSION and spec is not None
            key, was = {name: str(line[name]) for name in spec.keys}, float(was)
            seen = Edits(job, as_date(as_of).isoformat(), key, str(fingerprint), int(last))
        except (ValueError, TypeError, KeyError, AssertionError, InputError):
            raise InputError(
                f'Row {number}: the hidden column "{REFERENCE}" is missing or changed. {_AGAIN}'
            ) from None
        if (value := typed_number(typed)) == was:
            continue
        edits = found.setdefault(json.dumps([job, as_of, key, fingerprint, last]), seen)
        if value is None:
            written = "is empty" if typed is None else f'has "{str(typed)[:40]}", which is not a clear number'
            edits.faults.append(f'Row {number}: "{YOURS[spec.decision]}" {written}.')
        elif edits.values.setdefault(json.dumps(line), (line, value))[1] != value:
            edits.faults.append(f"Row {number} gives a second value for one line.")
        if len(found) > _MOST_EDITED:
            raise InputError(
                f"Over {_MOST_EDITED} recommendations are edited. Upload them in smaller workbooks."
            )
    return list(found.values())


def typed_number(typed: object) -> float | None:
    """A cell's number. Text may have either decimal mark, but "1,234" could mean two things and is neither."""
    if isinstance(typed, int | float) and not isinstance(typed, bool):
        return round(float(typed), 8)  # a formula leaves noise in the last digits
    text = re.sub(r"(?<=\d)\s(?=\d{3}\b)", "", typed.strip()) if isinstance(typed, str) else ""
    if found := re.fullmatch(
        r"(\d+|\d{1,3}(?:,\d{3})+(?=\.)|\d{1,3}(?:\.\d{3})+(?=,))(?:[.,](\d{1,2}))?", text
    ):
        return float(f"{re.sub('[.,]', '', found[1])}.{found[2] or 0}")
    return None


def preview(store: ReviewStore, edits: Edits, permit: Permit) -> dict[str, Any]:
    """The `lines` that change, the money, and either `faults` or the `verdict` that would record it."""
    shown: dict[str, Any] = {
        "job": edits.job,
        "as_of": edits.as_of,
        "title": " / ".join(edits.key.values()),
        "lines": [],
    }
    try:
        found = store.recommendation(edits.job, edits.as_of, edits.key, permit)
        shown |= {name: found.row[name] for name in ("title", "currency", "decision")}
        if "reviewer" not in found.row["may"]:
            raise Forbidden("Your role does not let you override this.")
        if (found.fingerprint, found.row["last_review"]) != (edits.fingerprint, edits.last_review):
            raise InputError(
                "It has changed or been reviewed since this workbook was made. Download a new one."
            )
        if as_date(edits.as_of) < (latest := store.snapshots.one(edits.job).recommendations.as_of):
            raise InputError(
                f"This workbook is of {edits.as_of}, and the decisions of {latest} replace it. Download a new one."
            )
        if edits.faults:
            return shown | {"faults": edits.faults}
        what_if = WhatIf(store.warehouse, edits.job, found.lines)
        decision, key, money = what_if.spec.decision, what_if.row_key, f"expected_{what_if.spec.measure}"
        typed = [line | {decision: value} for line, value in edits.values.values()]
        # The workbook showed an override in force, but not one that is only proposed.
        wanted = what_if.locks([*(found.overrides if found.state == "overridden" else []), *typed])
        both = wanted.merge(what_if.lines, on=key, how="left", suffixes=("", "_advised"))
        both["advised"] = both[f"{decision}_advised"].fillna(0)
        changes = both.loc[both[decision] != both["advised"], [*key, decision]].to_dict("records")
        if not changes and "approver" not in found.row["may"]:
            raise Forbidden("These are the recommended values, and your role does not let you approve them.")
        valued = what_if.revalue(changes, elsewhere=found.elsewhere)
    except ShelfwiseError as error:
        return shown | {"faults": [plain(str(error))]}
    named = [name for name in ("product_name", "location_name") if name in both]
    named += [name for name in key if name not in what_if.spec.keys]
    lines = [
        {"name": " / ".join(str(row[name]) for name in named if pd.notna(row[name]))}
        | {"advised": row["advised"], "yours": row[decision]}
        for row in both.to_dict("records")
    ]
    item = {name: getattr(edits, name) for name in ("job", "as_of", "fingerprint", "last_review")}
    item["key"] = json.dumps(edits.key)
    known = what_if.lines[money].notna().all()
    return shown | {
        "lines": lines,
        "effect": float(valued.lines[money].sum() - what_if.lines[money].sum()) if known else None,
        "replaces": found.row["reviewer"] if found.state not in ("pending", "stale") else "",
        "effect_in": found.gain_in,
        "faults": faults(valued.broken) if changes else [],
        "verdict": {
            "action": "override" if changes else "approve",
            "items": [item],
            "changes": changes or None,
        },
    }


def _rows(file: IO[bytes]) -> Iterator[tuple[int, Any, Any]]:
    """Each row's number, reference and edited value. A formula counts by the value that the spreadsheet saved."""
    from openpyxl import load_workbook  # late: it is slow to import

    try:
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > _MOST_UNPACKED:
            raise InputError(f"The workbook unpacks to over {_MOST_UNPACKED >> 20} MB. Upload a smaller one.")
        sheets = 0
        for sheet in load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = enumerate(sheet.iter_rows(max_col=_MOST_COLUMNS, values_only=True), start=1)
            if (found := _header(row for _, row in islice(rows, _TITLE_ROWS))) is None:
                continue
            sheets, (reference, yours) = sheets + 1, found
            for number, row in rows:
                if row[reference] is not None or row[yours] is not None:
                    if number > MOST_LINES + _TITLE_ROWS:
                        raise InputError(f"The workbook has over {MOST_LINES:,} rows. Upload a smaller one.")
                    yield number, row[reference], row[yours]
    except ShelfwiseError:
        raise
    except Exception as error:  # a damaged file fails in the zip, the XML or the workbook's structure
        raise InputError(f"The file cannot be read as a workbook. {_AGAIN}") from error
    if not sheets:
        raise InputError(f'No sheet has the columns "Your price" and "{REFERENCE}". {_AGAIN}')


def _header(rows: Iterable[tuple[Any, ...]]) -> tuple[int, int] | None:
    """Reads as far as the header, and gives the columns of the reference and of the edited value."""
    for row in rows:
        titles = [" ".join(str(title).lower().split()) for title in row]
        yours = [titles.index(title.lower()) for title in YOURS.values() if title.lower() in titles]
        if yours and REFERENCE.lower() in titles:
            return titles.index(REFERENCE.lower()), yours[0]
    return None
