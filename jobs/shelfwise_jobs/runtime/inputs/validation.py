"""Checking a table against its contract: the results, the good rows, the quarantined ones and the message."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.inputs.checks import (
    FAULTS,
    Check,
    Tally,
    fails,
    flag_repeats,
    flag_rows,
    tally_rows,
)
from shelfwise_jobs.runtime.tables.contracts import SQL_TYPES, Table
from shelfwise_jobs.runtime.tables.system import ANY_FAULT, VALIDATION

_EXAMPLES = 3


@dataclass(frozen=True)
class CheckedTable:
    """One table, checked."""

    table: Table
    flagged: DataFrame
    checks: list[Check]
    rows: int
    bad_rows: int
    results: (
        pd.DataFrame
    )  # rows of VALIDATION: one for each of `checks`, one for them all, then the treatments
    treated: list[str]  # a sentence on each treatment that applied
    days: set[date]  # on which good rows were observed
    decomposed: bool  # as in Tally

    @property
    def passed(self) -> bool:
        return bool(self.results["success"].all())

    def valid(self) -> DataFrame:
        """The rows with no fault, as they came."""
        return self.flagged.where(F.col(FAULTS) == "") if self.bad_rows else self.flagged

    def good(self) -> DataFrame:
        """The valid rows, treated."""
        values = {name: F.col(f"`{name}`") for name in self.table.names}
        for treatment in self.table.treatments:
            if treatment.becomes is not None:
                treated = F.expr(treatment.becomes).cast(SQL_TYPES[self.table[treatment.column].kind])
                values[treatment.column] = F.when(F.expr(treatment.when), treated).otherwise(
                    values[treatment.column]
                )
        return self.valid().select(*(value.alias(name) for name, value in values.items()))

    def quarantined(self) -> DataFrame:
        reasons = [F.when(fails(number), _describe(check)) for number, check in enumerate(self.checks)]
        values = [f"`{name}`" for name in self.flagged.columns if name != FAULTS]
        return self.flagged.where(F.col(FAULTS) != "").select(
            F.lit(self.table.name).alias("table_name"),
            F.concat_ws("; ", *reasons).alias("reasons"),
            F.to_json(F.struct(*values)).alias("row"),
        )

    def complaints(self, label: str, locate: Callable[[str, str], int | None] | None = None) -> list[str]:
        """A line for each check that some rows fail, with examples."""
        lines = []
        for number, (check, count) in enumerate(zip(self.checks, self.results["bad_rows"], strict=False)):
            if count:
                names = ", ".join(f'"{name}"' for name in check.columns)
                subject = f"column {names} has" if len(check.columns) == 1 else f"columns {names} have"
                fault = (
                    f"{count:,} values {check.fault}" if count > 1 else f"1 value {_singular(check.fault)}"
                )
                examples = ", ".join(self._examples(number, locate)) + (", ..." if count > _EXAMPLES else "")
                lines.append(f"{label}: {subject} {fault} ({examples}).")
        return lines

    def _examples(self, number: int, locate: Callable[[str, str], int | None] | None) -> list[str]:
        columns = self.checks[number].columns
        examples = []
        for found in self.flagged.where(fails(number)).limit(_EXAMPLES).toArrow().to_pylist():
            texts = {name: _text(found.get(f"{name}__raw") or found[name]) for name in self.table.names}
            if not any(texts[name] for name in columns):  # an empty value is known by its row
                others = [name for name in self.table.key or self.table.names[:4] if texts[name]]
                examples.append("the row with " + " and ".join(f'{name} "{texts[name]}"' for name in others))
                continue
            # A value that is wrong only beside another column may stand in good rows too.
            telling = len(columns) == 1 and self.checks[number].fault not in {
                r.fault for r in self.table.rules
            }
            line = locate(columns[0], texts[columns[0]]) if locate and telling else None
            examples.append((f"line {line}: " if line else "") + " ".join(f'"{texts[n]}"' for n in columns))
        return list(dict.fromkeys(examples))


class Look(NamedTuple):
    """A table with its FAULTS, and what they add up to. Rows that share a key are counted, but not yet flagged."""

    flagged: DataFrame
    checks: list[Check]
    tally: Tally


class Earlier(NamedTuple):
    """The rows of a table that an earlier run checked."""

    good: int = 0
    bad: int = 0
    days: frozenset[date] = frozenset()


_NO_ROWS = Earlier()


def look_at(tables: Sequence[tuple[DataFrame, Table]], parents: Mapping[str, DataFrame]) -> list[Look]:
    """The first look at several tables, in one query."""
    flags = [flag_rows(frame, table, parents) for frame, table in tables]
    asked = [(frame, flagged, table) for (frame, table), (flagged, _) in zip(tables, flags, strict=True)]
    return [Look(*flag, tally) for flag, tally in zip(flags, tally_rows(asked), strict=True)]


def validate(
    frame: DataFrame,
    table: Table,
    parents: Mapping[str, DataFrame],
    max_rejected: float = 0,
    keep: Callable[[DataFrame], DataFrame] = lambda frame: frame,
    look: Look | None = None,
    earlier: Earlier = _NO_ROWS,
) -> CheckedTable:
    """Check `frame`, whose references point into `parents`. `keep` stores it, flags and all, if a row is bad."""
    flagged, checks, tally = look or look_at([(frame, table)], parents)[0]
    if table.key and tally.repeats:
        flagged = keep(flag_repeats(flagged, table, len(checks) - 1))
        [tally] = tally_rows([(frame, flagged, table)])
    elif tally.faults.keys() - {""}:
        flagged = keep(flagged)
    else:
        flagged = frame.withColumn(FAULTS, F.lit(""))
    counts = tally.faults
    rows = sum(counts.values())
    bad = [sum(n for faults, n in counts.items() if str(i) in faults.split(",")) for i in range(len(checks))]
    bad.append(rows - counts.get("", 0))
    rows += earlier.good
    allowed = int(max_rejected * (rows + earlier.bad) + 1e-9 if max_rejected < 1 else max_rejected)
    allowed = max(0, allowed - earlier.bad)
    named = [
        *((", ".join(check.columns), f"values {check.fault}") for check in checks),
        (None, ANY_FAULT),
    ]
    results = [
        (
            table.name,
            *name,
            rows,
            n,
            n <= allowed,
            json.dumps({"result": {"observed_value": n, "allowed": allowed}}),
            "fault",
        )
        for name, n in zip(named, bad, strict=True)
    ]
    found = _treated(table, tally)
    results += [
        (table.name, column, f"rows with {what}", rows, n, True, "{}", "note") for column, what, n in found
    ]
    treated = [f"{n:,} {'row' if n == 1 else 'rows'} with {what}." for _, what, n in found]
    report = pd.DataFrame(results, columns=VALIDATION.names)
    days = tally.days | earlier.days
    return CheckedTable(table, flagged, checks, rows, bad[-1], report, treated, days, tally.decomposed)


def _treated(table: Table, tally: Tally) -> list[tuple[str, str, int]]:
    """The column, the words and the count of each treatment that applies to some row."""
    found = [
        (treatment.column, f"{treatment.what}: {treatment.how}", count)
        for treatment, count in zip(table.treatments, tally.treatments, strict=True)
    ]
    if not table.key:
        found.append(("every column", "the same values as another: counted as separate sales", tally.repeats))
    return [entry for entry in found if entry[2]]


def _describe(check: Check) -> str:
    return f"{', '.join(check.columns)}: a value {_singular(check.fault)}"


def _singular(fault: str) -> str:
    forms = {
        "that are not whole numbers": "that is not a whole number",
        "that are not numbers": "that is not a number",
        "that are not amounts": "that is not an amount",
        "that are not dates": "that is not a date",
        "that are not times": "that is not a time",
    }
    return forms.get(fault) or fault.replace("that are", "that is", 1).replace("that occur", "that occurs", 1)


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).removesuffix("+00:00")[:60]
