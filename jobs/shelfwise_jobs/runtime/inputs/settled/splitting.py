"""Deciding whether a run can rely on the settled rows that are kept, and keeping its own for later runs."""

import json
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from hashlib import sha256
from importlib.metadata import version
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import conform
from shelfwise_jobs.runtime.inputs.reading import Loaded
from shelfwise_jobs.runtime.inputs.settled.rows import DOUBTS, Settled
from shelfwise_jobs.runtime.inputs.settled.store import COPY, Manifest, Store
from shelfwise_jobs.runtime.inputs.validation import CheckedTable, Earlier
from shelfwise_jobs.runtime.run import Run

RECENT_DAYS = 35  # late rows mostly fall within them, and so does all that screening asks of today's prices
FEWEST_ROWS = 1_000_000  # a shorter history is read in about the time that finding the kept one takes
Prints = dict[date, tuple[int, int]]


@dataclass(frozen=True)
class Split:
    settled: Settled
    prints: Prints
    earlier: Earlier = field(default_factory=Earlier)


def split_history(run: Run[Any], loaded: Loaded, may_reuse: bool, may_keep: bool) -> Split | None:
    """None where the history is simply read whole."""
    table, settings = loaded.table, run.settings
    if not run.warehouse or not settings.keep_history or run.as_of == date.max:
        return None
    if settings.validation.suites.get(table.name):  # an expectation may be of the whole table
        return None
    store = Store(run)
    if (kept := store.current()) is not None and kept.as_of > run.as_of:
        # What it made of the settled rows rests on later ones. It stays, unless its year was mistyped.
        may_keep, kept = may_keep and kept.as_of > date.today(), None
    if kept is not None and (not may_reuse or kept.made_with != _made_with(run, loaded.table.name)):
        kept = None
    may_keep = may_keep and not run.warehouse.scenario
    if kept is None and not may_keep:
        return None
    if (hashed := loaded.hashes()) is None:
        return None
    days = hashed.groupBy("day").agg(F.count("*"), F.sum(F.shiftright("hash", 24))).collect()
    prints = {day: (rows, hashes) for day, rows, hashes in days if day is not None and day < run.as_of}
    if kept is not None and (split := _reused(run, loaded, store, kept, prints)) is not None:
        return split
    cut = max(prints, default=run.as_of) - timedelta(RECENT_DAYS - 1)
    prints = {day: found for day, found in prints.items() if day < cut}
    if not may_keep or sum(rows for rows, _ in prints.values()) < FEWEST_ROWS:
        return None
    assert table.observed_on is not None
    return Split(Settled(table.name, table.observed_on, cut, run.keep), prints)


def _reused(run: Run[Any], loaded: Loaded, store: Store, kept: Manifest, prints: Prints) -> Split | None:
    """Days may have dropped off the start, as they do from a rolling export."""
    name, dated_by, first = loaded.table.name, loaded.table.observed_on, min(prints, default=date.max)
    assert dated_by is not None
    then = {day: found for day, found in kept.prints.items() if day >= first}
    now = {day: found for day, found in prints.items() if day < kept.cut}
    if changed := sorted(day for day in then.keys() | now.keys() if then.get(day) != now.get(day)):
        when = f"{len(changed):,} days from {changed[0]} to {changed[-1]}" if changed[1:] else changed[0]
        run.warn(
            f"{loaded.label}: the rows of {when} have changed since the run of {kept.as_of}, so the whole history "
            "was read again. A model that was fitted before the change does not know of it: run --stage fit."
        )
        return None
    if not now or (copy := _stored(store, kept, COPY)) is None:
        return None
    if (
        DOUBTS in kept.frames and _stored(store, kept, DOUBTS) is None
    ):  # a sum can be made again, but not these
        return None
    stored = partial(_stored, store, kept)
    if len(then) < len(kept.prints):  # the sums hold days that are gone
        copy = copy.where(F.col(dated_by) >= F.lit(first))
        stored = partial(_stored, store, kept, only=DOUBTS)
    run.composed |= kept.composed
    run.note(
        f"{loaded.label}: the rows before {kept.cut} are as the run of {kept.as_of} read and checked them, so "
        "only later ones were checked. That run's set_aside and quarantine tables list what it found."
    )
    valid = {day: rows for day, rows in kept.valid.items() if day >= first}
    good = sum(valid.values())
    earlier = Earlier(good, sum(rows for rows, _ in now.values()) - good, frozenset(valid))
    return Split(Settled(name, dated_by, kept.cut, run.keep, copy, stored), now, earlier)


def _stored(store: Store, kept: Manifest, name: str, only: str | None = None) -> DataFrame | None:
    try:
        return store.load(kept, name) if only in (None, name) else None
    except LookupError:
        return None


def keep_settled(run: Run[Any], split: Split, checked: CheckedTable) -> None:
    """After a run that read the whole history has published. The run has done its work even if this fails."""
    settled, store = split.settled, Store(run)
    with run.console.stage("keep"):
        try:
            days = checked.valid().where(settled.is_settled).groupBy(F.to_date(settled.dated_by)).count()
            manifest = Manifest(
                made_with=_made_with(run, checked.table.name),
                run_id=run.run_id,
                as_of=run.as_of,
                cut=settled.cut,
                composed=run.composed,
                prints=split.prints,
                valid=dict(map(tuple, days.collect())),
            )
            copy = conform(run[checked.table.name].where(settled.is_settled), checked.table)
            store.save(manifest, {COPY: copy, **settled.made})
        except Exception as error:
            run.warn(
                f"{store.folder} was not written ({error}), so --stage optimize will read the whole history."
            )


def _made_with(run: Run[Any], table: str) -> str:
    settings = run.settings
    source = (
        settings.inputs[table].model_dump(exclude={"path", "table"}) if table in settings.inputs else None
    )
    checks = settings.screening.mode, settings.validation.max_rejected
    return sha256(
        json.dumps([version("shelfwise"), run.engine.name, table, source, checks]).encode()
    ).hexdigest()
