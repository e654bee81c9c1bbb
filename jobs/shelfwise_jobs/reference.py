"""The reference pages, written from the contracts and the settings classes: `make docs`."""

import json
import sys
import typing
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals.approved import APPROVED_TABLE
from shelfwise_jobs.review.approvals.log import REVIEWS
from shelfwise_jobs.runtime.config.loading import section_of
from shelfwise_jobs.runtime.config.settings import Settings
from shelfwise_jobs.runtime.tables.contracts import Column, Table
from shelfwise_jobs.runtime.tables.system import (
    BACKTEST,
    GAIN_RECORD,
    LEDGER,
    QUARANTINE,
    SAVED_INPUTS,
    SET_ASIDE,
    VALIDATION,
    drift_table,
    status_table,
)

_MOST_ALIKE = 10  # a longer run of columns with one meaning gets one row
_GENERATED = "`make docs` writes this page from the code."


def pages() -> dict[str, str]:
    return {"tables.md": "\n".join(_tables()) + "\n", "configuration.md": "\n".join(_configuration()) + "\n"}


def _tables() -> Iterator[str]:
    yield f"# Tables\n\n{_GENERATED} Every published table also has `run_id` and `as_of`."
    yield "An optional column may be absent or empty. Times are wall-clock times."
    for job in map(find_job, JOBS):
        yield f"\n## {job.name}"
        for table in job.inputs:
            role = "optional input" if table.optional else "input"
            yield from _table(table, f"input, in place of `{table.instead_of}`" if table.instead_of else role)
        for table in reversed(job.optimize.tables):
            yield from _table(table, "output")
        for table in job.fit.tables if job.fit else ():
            yield from _table(table, "model")
    yield "\n## Every job"
    yield "\n`fit_status` is like `status`, for the fit stage. Both start with the columns that name a partition."
    for table in (
        status_table([]),
        VALIDATION,
        QUARANTINE,
        SET_ASIDE,
        BACKTEST,
        SAVED_INPUTS,
        drift_table([]),
        GAIN_RECORD,
        LEDGER,
    ):
        yield from _table(table, "output")
    yield "\n## Reviews"
    for table in (REVIEWS, APPROVED_TABLE):
        yield from _table(table, "output")


def _table(table: Table, role: str) -> Iterator[str]:
    facts = [table.doc]
    if table.key:
        facts.append(f"Key: {_names(table.key)}.")
    facts += [
        f"{_names(reference.columns)} must be in `{reference.table}`." for reference in table.references
    ]
    facts += [f"It must hold that `{rule.holds}`." for rule in table.rules]
    if table.observed_on:
        facts.append(f"Read only where `{table.observed_on}` is before the as-of date.")
    yield f"\n### `{table.name}` ({role})\n\n{' '.join(facts)}"
    if not any(column.doc for column in table.columns):
        yield f"Columns: {_names(tuple(table.names))}."
        return
    yield "\n| Column | Type | Meaning |\n| --- | --- | --- |"
    for doc, alike in groupby(table.columns, key=lambda column: column.doc):
        first, *others = alike
        if len(others) > _MOST_ALIKE:
            yield f"| `{first.name}` to `{others[-1].name}` | {_type(first)} | {doc} |"
        else:
            yield from (f"| `{column.name}` | {_type(column)} | {doc} |" for column in (first, *others))


def _type(column: Column) -> str:
    bounds = {"≥": column.at_least, ">": column.above, "≤": column.at_most}
    parts = [_names(column.one_of) or column.kind]
    parts += [f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None]
    optional = column.optional or column.name.endswith("*")
    return " ".join(parts) + ("; optional" if optional else "; may be empty" if column.blanks else "")


def _names(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _configuration() -> Iterator[str]:
    header = "| Key | Default | Meaning |\n| --- | --- | --- |"
    yield f"# Configuration\n\n{_GENERATED} Every job runs with no configuration. `--config FILE` may be repeated,"
    yield "the later file winning, and `--set KEY=VALUE` wins over all. `conf/` has a commented example of each job."
    yield f"\n## Every job\n\n{header}"
    yield from _keys(Settings.model_fields, "")
    for job in map(find_job, JOBS):
        yield f"\n## {job.name}\n\n`--only` takes {_names(job.scope_by)}."
        if job.override_by:
            yield f"An override's `where` takes {_names(job.override_by)}."
        yield f"\n{header}"
        fields = job.settings.model_fields
        yield from _keys({name: fields[name] for name in fields if name not in Settings.model_fields}, "")


def _keys(fields: dict[str, FieldInfo], prefix: str) -> Iterator[str]:
    for name, field in fields.items():
        origin = typing.get_origin(field.annotation)
        meaning = " ".join((field.description or "").split())
        section: type[BaseModel] | None = section_of(field.annotation)
        if section:
            path = prefix + name + (".<name>" if origin is dict else "[]" if origin in (list, tuple) else "")
            if meaning:
                yield f"| `{path}` | | {meaning} |"
            yield from _keys(section.model_fields, f"{path}.")
            continue
        if origin is typing.Literal:
            meaning += f" One of {_names(typing.get_args(field.annotation))}."
        yield f"| `{prefix}{name}` | {_default(field)} | {meaning} |"


def _default(field: FieldInfo) -> str:
    """As one would write it in YAML."""
    if field.is_required():
        return "required"
    value = to_jsonable_python(field.get_default(call_default_factory=True))
    return "" if value is None else f"`{json.dumps(value)}`".replace('"', "")


if __name__ == "__main__":
    for page, text in pages().items():
        Path(sys.argv[1], page).write_text(text, encoding="utf-8")
