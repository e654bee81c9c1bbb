"""Deciding whether a run can rely on the settled rows that are kept, and keeping its own for later runs."""

import json
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from hashlib import sha256
from importlib.metadata import version
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.engine.frames import conform
from shelfwise_jobs.runtime.inputs.reading import Loaded
from shelfwise_jobs.runtime.inputs.settled.links import LINKS, links_of
from shelfwise_jobs.runtime.inputs.settled.rows import DOUBTS, Settled, Stored
from shelfwise_jobs.runtime.inputs.settled.store import COPY, MadeWith, Manifest, Store
from shelfwise_jobs.runtime.inputs.validation import CheckedTable, Earlier
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.run import Run

RECENT_DAYS = 35  # late rows mostly fall within them, and so does all that screening asks of today's prices
FEWEST_ROWS = 1_000_000  # a shorter history is read in about the time that finding the kept one takes
Prints = dict[date, tuple[int, int]]


@dataclass(frozen=True)
class Split:
    settled: Settled
    prints: Prints
    made_with: MadeWith
    unfitted: str | None  # as in Manifest
    earlier: Earlier = field(default_factory=Earlier)
    note: str | None = None  # to give once the earlier run's rows are known to serve


class Purpose(NamedTuple):
    """What a run may do with the settled rows."""

    reuses: bool
    keeps: bool
    refits: bool  # it fits every model, so none is older than the rows


def split_history(run: Run[Any], loaded: Loaded, purpose: Purpose, change: str | None = None) -> Split | None:
    """None where the history is simply read whole. `change` is one to the settled rows that is already known."""
    table, settings = loaded.table, run.settings
    if not run.warehouse or not settings.keep_history or run.as_of == date.max:
        return None
    if settings.validation.suites.get(table.name):  # an expectation may be of the whole table
        return None
    store, may_keep = Store(run), purpose.keeps and not run.warehouse.scenario
    if (kept := store.current()) is not None and kept.as_of > run.as_of:
        # What it made of the settled rows rests on later ones. It stays, unless its year was mistyped.
        may_keep, kept = may_keep and kept.as_of > date.today(), None
    if not may_keep and (kept is None or not purpose.reuses):
        return None
    if (hashed := loaded.hashes()) is None:
        return None
    days = hashed.groupBy("day").agg(F.count("*"), F.sum(F.shiftright("hash", 24))).collect()
    prints = {day: (rows, hashes) for day, rows, hashes in days if day is not None and day < run.as_of}
    made_with, unfitted = _made_with(run, loaded), None
    if kept is not None and not purpose.refits:
        change = change or _change(kept, made_with, prints)
        if unfitted := change or kept.unfitted:
            run.warn(
                f"{loaded.label}: {unfitted}. A model that was fitted before the change does not know of it: "
                "run --stage fit, without --only."
            )
        if purpose.reuses and not change:
            if kept.made_with != made_with:
                run.note(
                    f"{loaded.label}: the run of {kept.as_of} had another release, engine or checks, so the whole "
                    "history was read again."
                )
            elif (split := _reused(run, loaded, store, kept, prints)) is not None:
                return split
    cut = max(prints, default=run.as_of) - timedelta(RECENT_DAYS - 1)
    prints = {day: found for day, found in prints.items() if day < cut}
    if not may_keep or sum(rows for rows, _ in prints.values()) < FEWEST_ROWS:
        return None
    assert table.observed_on is not None
    return Split(Settled(table.name, table.observed_on, cut, run.keep), prints, made_with, unfitted)


def _then_and_now(kept: Manifest, prints: Prints) -> tuple[Prints, Prints]:
    """Of the settled days. Some may have dropped off the start, as they do from a rolling export."""
    first = min(prints, default=date.max)
    then = {day: found for day, found in kept.prints.items() if day >= first}
    return then, {day: found for day, found in prints.items() if day < kept.cut}


def _change(kept: Manifest, made_with: MadeWith, prints: Prints) -> str | None:
    since = f"have changed since the run of {kept.as_of}"
    if kept.made_with.reading != made_with.reading:
        return f"its columns, or the settings by which they are read, {since}"
    then, now = _then_and_now(kept, prints)
    compared = 2 if kept.made_with.hashing == made_with.hashing else 1  # or only the numbers of rows
    days = then.keys() | now.keys()
    if changed := sorted(day for day in days if then.get(day, ())[:compared] != now.get(day, ())[:compared]):
        when = f"{len(changed):,} days from {changed[0]} to {changed[-1]}" if changed[1:] else changed[0]
        return f"the rows of {when} {since}"
    return None


def _reused(run: Run[Any], loaded: Loaded, store: Store, kept: Manifest, prints: Prints) -> Split | None:
    name, dated_by, first = loaded.table.name, loaded.table.observed_on, min(prints, default=date.max)
    assert dated_by is not None
    then, now = _then_and_now(kept, prints)
    if not now or (copy := _stored(store, kept, COPY)) is None:
        return None
    # A sum can be made again, but not these.
    if any(_stored(store, kept, each) is None for each in kept.frames.keys() & {DOUBTS, LINKS}):
        return None
    stored: Stored = partial(_stored, store, kept)
    if len(then) < len(kept.prints):
        copy = copy.where(F.col(dated_by) >= F.lit(first))
        stored = partial(_from_day, stored, dated_by, first)
    run.composed |= kept.composed
    note = (
        f"{loaded.label}: the rows before {kept.cut} are as the run of {kept.as_of} read and checked them, so "
        "only later ones were checked. That run's set_aside and quarantine tables list what it found."
    )
    valid = {day: rows for day, rows in kept.valid.items() if day >= first}
    good = sum(valid.values())
    earlier = Earlier(good, sum(rows for rows, _ in now.values()) - good, frozenset(valid))
    return Split(
        Settled(name, dated_by, kept.cut, run.keep, copy, stored),
        now,
        kept.made_with,
        kept.unfitted,
        earlier,
        note,
    )


def _stored(store: Store, kept: Manifest, name: str) -> DataFrame | None:
    try:
        return store.load(kept, name)
    except LookupError:
        return None


def _from_day(stored: Stored, dated_by: str, first: date, name: str) -> DataFrame | None:
    """What was kept, less the days before `first`. A sum over several days cannot shed them, and is made again."""
    if (frame := stored(name)) is None or name in (DOUBTS, LINKS):
        return frame
    return frame.where(F.col(dated_by) >= F.lit(first)) if dated_by in frame.columns else None


def keep_settled(run: Run[Any], split: Split, checked: CheckedTable, parents: Frames) -> None:
    """After a run that read the whole history has published. The run has done its work even if this fails."""
    settled, store = split.settled, Store(run)
    with run.console.stage("keep"):
        try:
            days = checked.valid().where(settled.is_settled).groupBy(F.to_date(settled.dated_by)).count()
            manifest = Manifest(
                made_with=split.made_with,
                unfitted=split.unfitted,
                run_id=run.run_id,
                as_of=run.as_of,
                cut=settled.cut,
                composed=run.composed,
                prints=split.prints,
                valid=dict(map(tuple, days.collect())),
            )
            copy = conform(run[checked.table.name].where(settled.is_settled), checked.table)
            links = links_of(checked.flagged.where(settled.is_settled), checked.table, parents)
            store.save(manifest, {COPY: copy, **links, **settled.made})
        except Exception as error:
            run.warn(
                f"{store.folder} was not written ({error}), so --stage optimize will read the whole history."
            )


def _made_with(run: Run[Any], loaded: Loaded) -> MadeWith:
    settings, name = run.settings, loaded.table.name
    source = settings.inputs.get(name, Source()).model_dump(mode="json", exclude={"path", "table"})
    return MadeWith(
        hashing=f"{version('shelfwise')} {run.engine.name}",
        reading=sha256(
            json.dumps([name, source, sorted(loaded.present)], sort_keys=True).encode()
        ).hexdigest(),
        checks=f"{settings.screening.mode} {settings.validation.max_rejected}",
    )
