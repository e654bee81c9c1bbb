"""The review app's and the command line's one way to recommendations and their reviews."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from datetime import date
from threading import RLock
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from shelfwise.errors import InputError
from shelfwise_jobs.review.approvals import log, worklist
from shelfwise_jobs.review.approvals.approved import approved_rows, settle, withdraw
from shelfwise_jobs.review.approvals.cache import SnapshotCache
from shelfwise_jobs.review.approvals.hashing import recommendation_ids
from shelfwise_jobs.review.approvals.log import Verdict
from shelfwise_jobs.review.approvals.overview import recent_runs, summary
from shelfwise_jobs.review.approvals.recommendations import Places, label
from shelfwise_jobs.review.approvals.roles import EVERYTHING, Forbidden, Permit, Role
from shelfwise_jobs.review.approvals.rulings import Ruling, rulings_on
from shelfwise_jobs.review.approvals.snapshot import (
    OVERRIDDEN,
    PENDING,
    PROPOSED,
    STALE,
    Snapshot,
    count_states,
)
from shelfwise_jobs.review.approvals.worklist import Chosen, Selection
from shelfwise_jobs.review.what_if.valuation import Changes
from shelfwise_jobs.runtime.request import as_date
from shelfwise_jobs.runtime.warehouse.opening import Place, open_warehouse
from shelfwise_jobs.runtime.warehouse.selection import matching, on, sorted_by

Day = date | str | None
_VERDICTS = ("approve", "reject", "override", "confirm")
_ITEM = ("job", "as_of", "key", "fingerprint")
_LONGEST_NAME, _LONGEST_NOTE, _LARGEST_PAGE = 200, 2000, 1000


class Outdated(InputError):
    """What the reviewer saw is no longer what is recommended, or no longer the latest verdict."""


@dataclass(frozen=True)
class Recommendation:
    """Decisions that hold only together."""

    lines: pd.DataFrame  # as published, without overrides
    fingerprint: str
    state: str
    overrides: list[dict[str, Any]]  # the changes in force, or proposed
    history: list[dict[str, Any]]  # newest first: action, reviewer, automatic, note, run_id, at, changes
    row: dict[str, Any]  # as in the worklist
    gain_in: str  # the measure and period of its amounts
    elsewhere: pd.DataFrame | None  # the other recommendations' overridden rows, for `WhatIf.revalue`


class ReviewStore:
    """Safe to share between threads, and to open in several processes. A `permit` limits what a call covers."""

    def __init__(self, warehouse: Place) -> None:
        self.warehouse = open_warehouse(warehouse)
        self.snapshots = SnapshotCache(self.warehouse)
        self.snapshots.ledger()
        self._writing = RLock()

    def overview(self, permit: Permit = EVERYTHING) -> dict[str, Any]:
        """`jobs`, each as of its latest date that is not in the future, and the recent `runs`."""
        jobs = [
            summary(self.warehouse, snapshot, self.snapshots.runs(snapshot.recommendations.job.name), permit)
            for snapshot in self._visible(None, None, permit)
        ]
        jobs, ledger = (
            [job for job in jobs if job["whole"] or job["recommendations"]],
            self.snapshots.ledger(),
        )
        return {"jobs": jobs, "runs": recent_runs(ledger[ledger["job"].map(permit.whole).astype(bool)])}

    def worklist(
        self,
        job: str | None = None,
        state: str | None = None,
        *,
        page: int = 1,
        size: int = 50,
        sort: str = "stake",
        descending: bool = True,
        permit: Permit = EVERYTHING,
        **filters: Any,
    ) -> dict[str, Any]:
        """A page of the recommendations of a `Selection`.

        `total`, `fingerprint` and `stakes` cover all pages. So does `stake`, if the stakes can be added.
        """
        if page < 1 or not 1 <= size <= _LARGEST_PAGE:
            raise InputError(f"Pages start at 1, and hold from 1 to {_LARGEST_PAGE:,} rows.")
        chosen = self.select({"job": job, "state": state, **filters}, permit)
        stakes = worklist.stakes(chosen)
        return {
            "total": sum(len(places) for _, places in chosen),
            "stake": float(sum(each["stake"] for each in stakes)) if len(stakes) <= 1 else None,
            "stakes": stakes,
            "fingerprint": worklist.fingerprint(chosen),
            "rows": worklist.page_of(chosen, (page - 1) * size, page * size, sort, descending),
        }

    def select(self, filters: Mapping[str, Any], permit: Permit = EVERYTHING) -> Chosen:
        names = [field.name for field in fields(Selection)]
        if unknown := set(filters) - set(names):
            raise InputError(f'There is no filter "{min(unknown)}". Choose from: {", ".join(names)}.')
        wanted = Selection(**filters)
        return [
            (each, wanted.places(each, permit)) for each in self._visible(wanted.job, wanted.as_of, permit)
        ]

    def recommendation(
        self, job: str, as_of: Day, key: Mapping[str, str], permit: Permit = EVERYTHING
    ) -> Recommendation:
        snapshot = self._one(job, as_of, permit)
        own, places = snapshot.recommendations, snapshot.recommendations.find([key])
        if (place := int(places[0])) < 0:
            raise InputError(f"{job} has no recommendation for {label(key)} as of {own.as_of}.")
        permit.require(own, places, "viewer", "see")
        row, history = worklist.listed(snapshot, places)[0], snapshot.history(place)
        row["may"] = [
            role for role in ("reviewer", "approver") if permit.covers(own, cast(Role, role))[place]
        ]
        overrides = history[0]["changes"] if snapshot.states[place] in (OVERRIDDEN, PROPOSED) else []
        found = (row["fingerprint"], row["state"], overrides, history, row, snapshot.gain_in)
        return Recommendation(own.frame(place), *found, snapshot.elsewhere(place))

    def decide(
        self,
        items: Sequence[Mapping[str, Any]],
        action: str,
        reviewer: str,
        note: str = "",
        changes: Changes | None = None,
        permit: Permit = EVERYTHING,
    ) -> dict[str, int]:
        """One verdict on all the items or on none: how many were `decided`, and of those, any only `proposed`.

        An item has job, as_of, key and fingerprint, as a worklist row does. With the row's `last_review`, it is
        refused if someone has given a verdict since. An override's `changes` are to the recommendation, and
        replace any earlier override. Raises Outdated, Forbidden, RuleBroken or InputError.
        """
        verdict = _verdict(action, reviewer, note)
        if not items or not all(isinstance(i, Mapping) and all(i.get(n) for n in _ITEM) for i in items):
            raise InputError(f"Choose at least one recommendation, each with its {', '.join(_ITEM)}.")
        if (action == "override") != bool(changes) or (changes and len(items) > 1):
            raise InputError(
                "An override takes one recommendation and its changes. Other verdicts take none."
            )
        with self.locked():
            return self._ruled(self._as_seen(items, permit), verdict, changes, permit)

    def decide_matching(
        self,
        filters: Mapping[str, Any],
        action: str,
        reviewer: str,
        note: str = "",
        fingerprint: str | None = None,
        permit: Permit = EVERYTHING,
    ) -> dict[str, int]:
        """Approve, reject or confirm what `worklist(**filters)` lists, on every page.

        Verdicts in force and proposals are `skipped` unless the filter names their state, so that a sweep does not
        undo a colleague's work. Given the worklist's `fingerprint`, it raises Outdated if the list has changed.
        """
        verdict = _verdict(action, reviewer, note)
        if action == "override":
            raise InputError("An override takes one recommendation and its changes.")
        with self.locked():
            chosen = self.select(filters, permit)
            if fingerprint is not None and fingerprint != worklist.fingerprint(chosen):
                raise _outdated("The list has changed")
            total = sum(len(places) for _, places in chosen)
            if filters.get("state") in (None, "", "open"):
                swept = (PROPOSED,) if action == "confirm" else (PENDING, STALE)
                chosen = [(each, places[np.isin(each.states[places], swept)]) for each, places in chosen]
            counts = self._ruled(chosen, verdict, None, permit)
        return counts | {"skipped": total - counts["decided"]}

    def approved(self, job: str, as_of: Day = None, permit: Permit = EVERYTHING) -> tuple[pa.Table, date]:
        """The approved rows, from the reviews and the current decisions, and their date."""
        snapshot = self._one(job, as_of, permit)
        own = snapshot.recommendations
        rows = approved_rows(snapshot, np.flatnonzero(permit.covers(own))).drop_columns("unit_id")
        return sorted_by(rows, own.job.headline.key), own.as_of

    def states(self, job: str, as_of: Day, only: Mapping[str, Sequence[str]]) -> dict[str, int]:
        """How many recommendations are in each state, of those with a line that `only` selects."""
        snapshot = self.snapshots.one(job, as_of)
        recommendations, states = snapshot.recommendations, snapshot.states
        if scope := {name: values for name, values in only.items() if name in recommendations.schema.names}:
            headline = self.warehouse.table(job, recommendations.job.headline.name)
            assert headline is not None
            keys = recommendations.spec.keys
            lines = headline.read(on(recommendations.as_of) & matching(scope), keys)
            places = recommendations.places(np.unique(recommendation_ids(lines, keys)))
            states = states[places[places >= 0]]
        return count_states(states)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps out other reviewers, and runs, which publish under the same lock."""
        with self._writing, self.warehouse.locked():
            yield

    def record(self, rulings: Sequence[Ruling]) -> int:
        """Commit verdicts together and bring the approved tables into line. The caller holds the lock."""
        if not (rulings := [ruling for ruling in rulings if len(ruling.places)]):
            return 0
        touched: dict[Snapshot, Places] = {}
        for snapshot, places, _ in rulings:
            touched[snapshot] = np.concatenate([touched.get(snapshot, places[:0]), places])
        for snapshot, places in touched.items():
            own = snapshot.recommendations
            if lapsing := own.ids[places[snapshot.live[places]]].tolist():
                withdraw(self.warehouse, own.job.name, own.as_of, lapsing)
        entries = (
            log.entries(snapshot.recommendations, places, verdict) for snapshot, places, verdict in rulings
        )
        log.append(self.warehouse, pa.concat_tables(entries))
        for before, places in touched.items():
            after = self.snapshots.one(before.recommendations.job.name, before.recommendations.as_of)
            settle(self.warehouse, after, places if after.recommendations is before.recommendations else None)
        return sum(map(len, touched.values()))

    def _ruled(
        self, chosen: Chosen, verdict: Verdict, changes: Changes | None, permit: Permit
    ) -> dict[str, int]:
        given = [
            ruling
            for snapshot, places in chosen
            if len(places)
            for ruling in rulings_on(self.warehouse, Ruling(snapshot, places, verdict), changes, permit)
        ]
        proposed = sum(len(ruling.places) for ruling in given if ruling.verdict.action == "propose")
        return {"decided": self.record(given)} | ({"proposed": proposed} if proposed else {})

    def _visible(self, job: str | None, as_of: Day, permit: Permit) -> list[Snapshot]:
        if job and not permit.anywhere("viewer", job):
            raise Forbidden(f"Your role does not let you see {job}.")
        return [
            each
            for each in self.snapshots.every(job, as_of)
            if permit.anywhere("viewer", each.recommendations.job.name)
        ]

    def _one(self, job: str, as_of: Day, permit: Permit) -> Snapshot:
        return next(iter(self._visible(job, as_of, permit)), None) or self.snapshots.one(job, as_of)

    def _as_seen(self, items: Sequence[Mapping[str, Any]], permit: Permit) -> Chosen:
        groups = defaultdict(list)
        for item in items:
            groups[str(item["job"]), as_date(item["as_of"])].append(item)
        chosen = []
        for (job, as_of), group in groups.items():
            snapshot = self._one(job, as_of, permit)
            places = snapshot.recommendations.find([item["key"] for item in group])
            permit.require(snapshot.recommendations, places[places >= 0], "reviewer", "decide")
            reviews = snapshot.latest(places, "sequence", "reviewer").to_pylist()
            for item, place, review in zip(group, places.tolist(), reviews, strict=True):
                name, last = f"{job} recommendation for {label(item['key'])}", review["sequence"] or 0
                if place < 0 or snapshot.recommendations.fingerprint(place) != item["fingerprint"]:
                    raise _outdated(f"The {name} has changed")
                if item.get("last_review") not in (None, last):
                    raise _outdated(f"{review['reviewer']} has given a verdict on the {name}")
            chosen.append((snapshot, np.unique(places)))
        return chosen


def _outdated(what: str) -> Outdated:
    return Outdated(f"{what} since you saw it, so nothing was saved. Reload the page and look at it again.")


def _verdict(action: str, reviewer: str, note: str) -> Verdict:
    if action not in _VERDICTS:
        raise InputError(f'There is no action "{action}". Choose from: {", ".join(_VERDICTS)}.')
    if not 0 < len(reviewer.strip()) <= _LONGEST_NAME:
        raise InputError(f"Give the reviewer's name, in at most {_LONGEST_NAME} characters.")
    if len(note) > _LONGEST_NOTE:
        raise InputError(f"The note is too long. Keep it to {_LONGEST_NOTE:,} characters.")
    return Verdict(action, reviewer.strip(), note.strip())
