"""Reading and validating all of a job's inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.engine.frames import empty
from shelfwise_jobs.runtime.engine.places import as_meant
from shelfwise_jobs.runtime.engine.threads import side_by_side
from shelfwise_jobs.runtime.engine.unicode import composed
from shelfwise_jobs.runtime.inputs.freshness import date_notes, step_of
from shelfwise_jobs.runtime.inputs.money import settle_money
from shelfwise_jobs.runtime.inputs.reading import Loaded, read_table
from shelfwise_jobs.runtime.inputs.screening import Screened, screen
from shelfwise_jobs.runtime.inputs.settled.links import LINKS, changed_parent
from shelfwise_jobs.runtime.inputs.settled.rows import Settled
from shelfwise_jobs.runtime.inputs.settled.splitting import Purpose, Split, keep_settled, split_history
from shelfwise_jobs.runtime.inputs.suites import Gate
from shelfwise_jobs.runtime.inputs.validation import CheckedTable, Earlier, look_at, validate
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.request import Request
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.system import VALIDATION

Read = dict[str, Loaded | InputError | None]  # by table; None for an optional one that is absent


@dataclass
class Intake:
    """What came in. The good rows themselves go to the run."""

    tables: list[CheckedTable] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    complaints: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)  # why, by table
    gate: Gate = field(default_factory=Gate)
    screened: Screened | None = None
    split: Split | None = None  # of the history

    @property
    def good(self) -> dict[str, DataFrame]:
        return {checked.table.name: checked.good() for checked in self.tables}

    @property
    def good_rows(self) -> dict[str, int]:
        return {checked.table.name: checked.rows - checked.bad_rows for checked in self.tables}

    @property
    def results(self) -> pd.DataFrame:
        """Rows of the `validation` table."""
        found = [*(checked.results for checked in self.tables), self.gate.results]
        found += [self.screened.results] if self.screened else []
        found = [rows for rows in found if len(rows)]
        return pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=VALIDATION.names)

    def keep_for_later(self, run: Run[Any]) -> None:
        for checked in self.tables:
            if self.split and checked.table.name == run.settled.table and run.settled.copy is None:
                keep_settled(run, self.split, checked, self.good)

    def stop_if_bad(self) -> None:
        if self.complaints:
            raise InputError("\n".join(dict.fromkeys(self.complaints)))


def admit(
    run: Run[Any],
    request: Request,
    intake: Intake | None = None,
    stage: str | None = None,
    publishes: bool = False,
) -> Intake:
    """Read, validate and screen the inputs. Bad ones raise InputError, before anything is written.

    Pass an empty `intake` to see what was found even then. Only the optimise `stage` may take the history's settled
    rows from an earlier run, and only a run that `publishes` prepares to keep them.
    """
    intake = intake or Intake()
    intake.gate = Gate.load(request.job, run.settings.validation.suites)
    fits = publishes and stage != "optimize" and not run.scope
    purpose = Purpose(stage == "optimize", publishes and bool(request.job.fit), fits)
    with run.console.stage("read"):
        sources = read_inputs(run, request.job, request.folder, request.given)
        read = _split_and_copied(run, sources, intake, purpose)
    with run.console.stage("validate") as remarks:
        take_in(run, request.job, read, intake)
        if change := _change_of_parents(run, intake):
            intake.tables.clear()
            read = _split_and_copied(run, sources, intake, purpose, change)
            take_in(run, request.job, read, intake)
        if intake.split and intake.split.note:
            run.note(intake.split.note)
        intake.complaints += intake.gate.check_inputs(run, request.job, intake.tables)
        intake.stop_if_bad()
        check_names(run, intake)
        settle_money(
            run,
            request.job,
            {one.label: one.currencies for one in read.values() if isinstance(one, Loaded)},
        )
        if request.job.check_inputs:
            request.job.check_inputs(run)
        remarks.append(
            f"{sum(checked.rows for checked in intake.tables):,} rows in {len(intake.tables)} tables"
        )
    with run.console.stage("screen"):
        intake.screened = screen(run, request.job, intake.tables)
    return intake


def _split_and_copied(
    run: Run[Any], read: Read, intake: Intake, purpose: Purpose, change: str | None = None
) -> Read:
    dated = (one for one in read.values() if isinstance(one, Loaded) and one.table.observed_on)
    if (history := next(dated, None)) is not None:
        intake.split = split_history(run, history, purpose, change)
        run.settled = intake.split.settled if intake.split else Settled()
    return dict(zip(read, side_by_side(run.engine, partial(_copied, run), list(read.values())), strict=True))


def _change_of_parents(run: Run[Any], intake: Intake) -> str | None:
    """How the other tables have overturned the checks of the rows that were taken from an earlier run, if at all."""
    if intake.complaints or (links := run.settled.stored(LINKS)) is None:
        return None
    [history] = (checked.table for checked in intake.tables if checked.table.name == run.settled.table)
    parent = changed_parent(links, history, intake.good)
    return parent and f"{parent} has gained or lost keys that its rows before {run.settled.cut} refer to"


def _copied(run: Run[Any], loaded: Loaded | InputError | None) -> Loaded | InputError | None:
    """A typed copy, so that every stage sees the same rows, even if the source changes."""
    if not isinstance(loaded, Loaded):
        return loaded
    frame, table = loaded.frame, loaded.table
    if run.settled.reuses(table.name):
        frame = frame.where(~run.settled.is_settled | F.isnull(run.settled.dated_by))
    if run.engine.small or not loaded.copied:
        frame = run.keep(frame)  # before the filter, which would have each date parsed twice
    if table.observed_on and run.as_of < date.max:
        frame = frame.where(F.coalesce(F.to_date(table.observed_on) < run.as_of, F.lit(True)))
    return replace(loaded, frame=frame)


def read_inputs(run: Run[Any], job: Job, folder: str | None, given: Mapping[str, Any]) -> Read:
    names = [table.name for table in job.inputs]
    for name in given.keys() - names:
        raise InputError(f'The {job.name} job has no input table "{name}". {suggestion(name, names)}')

    threads = run.engine.cores if run.engine.local else 0

    def meant(given: Any) -> Any:
        return as_meant(run.engine, given) if isinstance(given, str | Path) and given else given

    def read(table: Table) -> Loaded | InputError | None:
        source = run.settings.inputs.get(table.name, Source())
        source = source.model_copy(update={"path": meant(source.path)})
        try:
            own = meant(given.get(table.name))
            loaded = read_table(run.spark, table, source, own, meant(folder), run.scratch.folder, threads)
        except InputError as error:
            return error
        if loaded is None:
            return None
        frame, notes = loaded.frame, list(loaded.notes)
        for column in table.columns:
            if column.default is not None and column.name not in loaded.present:
                frame = frame.withColumn(column.name, F.coalesce(column.name, F.lit(column.default)))
                notes.append(
                    f'there is no column "{column.name}", so each row counts for all of them together.'
                )
        return replace(loaded, frame=frame, notes=notes)

    replaceable = {table.instead_of for table in job.inputs}
    first = [replace(t, optional=t.optional or t.name in replaceable) for t in job.inputs if not t.instead_of]
    found = dict(zip((table.name for table in first), side_by_side(run.engine, read, first), strict=True))
    for table in (table for table in job.inputs if table.name in replaceable):
        others = [other for other in job.inputs if other.instead_of == table.name]
        if found[table.name] is not None:
            found |= dict.fromkeys(other.name for other in others)
            for name in sorted(given.keys() & {other.name for other in others}):
                run.warn(f"{name} is not read, since {table.name} is given.")
            continue
        found |= {other.name: read(other) for other in others}
        if any(found[other.name] for other in others):
            found |= {
                other.name: found[other.name] or read(replace(other, optional=False)) for other in others
            }
        else:
            found[table.name] = read(table)  # the error that says where it was sought
    return {name: found[name] for name in names}


def take_in(run: Run[Any], job: Job, read: Read, intake: Intake) -> None:
    """Fill `run.inputs`. Every table is checked, so that one run tells the user of every fault."""
    parents: dict[str, DataFrame] = {}
    found = {name: loaded for name, loaded in read.items() if isinstance(loaded, Loaded)}
    # All are checked at once, against the others as they came. That stands for a table whose parents prove sound.
    as_they_came = {name: loaded.frame for name, loaded in found.items()}
    looks = dict(
        zip(found, look_at([(one.frame, one.table) for one in found.values()], as_they_came), strict=True)
    )
    altered: set[str] = set()
    for table in job.inputs:
        loaded = read[table.name]
        if isinstance(loaded, InputError):
            intake.complaints.append(str(loaded))
            intake.unreadable[table.name] = str(loaded)
            continue
        if loaded is None:
            run.inputs[table.name] = empty(run.spark, table)
            continue
        dated = table.observed_on is not None and run.as_of < date.max
        check = partial(
            validate,
            table=loaded.table,
            parents=parents,
            max_rejected=run.settings.validation.max_rejected,
            keep=run.keep,
            earlier=intake.split.earlier if intake.split and run.settled.reuses(table.name) else Earlier(),
        )
        stale = any(reference.table in altered for reference in table.references)
        checked = check(loaded.frame, look=None if stale else looks[table.name])
        if checked.decomposed or checked.bad_rows or not checked.rows:
            altered.add(table.name)
        if checked.decomposed:
            checked, run.composed = check(run.keep(composed(loaded.frame))), True
        intake.tables.append(checked)
        intake.versions[table.name] = loaded.version
        run.inputs[table.name] = run.settled.completed(table.name, checked.good())
        run.columns[table.name] = set(loaded.present)
        run.steps[table.name] = step_of(checked.days)
        parents[table.name] = checked.good() if checked.passed else checked.flagged
        for note in loaded.notes:
            run.note(note if note.startswith(loaded.label) else f"{loaded.label}: {note}")
        try:
            for note in date_notes(loaded.label, checked.days, run.as_of, run.settings):
                run.note(note)
        except InputError as error:
            intake.complaints.append(str(error))
        for note in checked.treated:
            run.note(f"{loaded.label}: {note}")
        if not checked.passed:
            intake.complaints += checked.complaints(loaded.label, loaded.locate)
        elif checked.rows == checked.bad_rows and not (
            (table.optional and not table.instead_of) or table.may_be_empty
        ):
            when = f" dated before {run.as_of}. Check --as-of" if dated else ""
            intake.complaints.append(f"{loaded.label} has no usable rows{when}.")
            del parents[table.name]
        elif checked.bad_rows:
            run.warn(f"{loaded.label}: {checked.bad_rows:,} of {checked.rows:,} rows were quarantined.")
    if not all(checked.passed for checked in intake.tables):
        verb = "raise" if run.settings.validation.max_rejected else "set"
        intake.complaints.append(f"Correct them, or {verb} validation.max_rejected to quarantine such rows.")


def check_names(run: Run[Any], intake: Intake) -> None:
    """Refuse a scope, and warn of an override, whose value the input does not hold: it is likely a typo."""
    wanted = [(column, values, None) for column, values in run.scope.values.items()]
    for number, override in enumerate(run.settings.overrides):
        wanted += [(c, (v,) if isinstance(v, str) else tuple(v), number) for c, v in override.where.items()]  # type: ignore[misc]
    for column, values, override_number in wanted:
        missing = set(values)
        holders = [v for v in intake.tables if run.has(v.table.name, column)]
        for checked in sorted(holders, key=lambda checked: checked.rows):
            if missing:
                found = run[checked.table.name].where(F.col(column).isin(*missing)).select(column).distinct()
                missing -= {row[0] for row in found.collect()}
        if missing and holders:
            absent = f'no input row has {column} "{min(missing)}"'
            if override_number is None:
                raise InputError(f"--only {column}={min(missing)}: {absent}.")
            run.warn(f"overrides.{override_number} may be mistyped: {absent}.")
