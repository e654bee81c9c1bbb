"""The review app's and the command line's one way to recommendations and their reviews."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from threading import RLock
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from shelfwise.errors import InputError
from shelfwise_jobs.review.approvals import log
from shelfwise_jobs.review.approvals.approved import approved_rows, settle, withdraw
from shelfwise_jobs.review.approvals.cache import SnapshotCache
from shelfwise_jobs.review.approvals.hashing import recommendation_ids
from shelfwise_jobs.review.approvals.log import ACTIONS, Verdict
from shelfwise_jobs.review.approvals.overrides import checked
from shelfwise_jobs.review.approvals.overview import recent_runs, summary
from shelfwise_jobs.review.approvals.recommendations import Places, label
from shelfwise_jobs.review.approvals.snapshot import OVERRIDDEN, PENDING, STALE, STATES, Snapshot
from shelfwise_jobs.review.what_if.valuation import Changes
from shelfwise_jobs.runtime.warehouse.opening import Place, open_warehouse
from shelfwise_jobs.runtime.warehouse.selection import matching, on, sorted_by

Chosen = list[tuple[Snapshot, Places]]
Day = date | str | None
_FILTERS = ("job", "state", "search", "changed_only", "as_of")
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
    overrides: list[dict[str, Any]]  # the changes in force
    history: list[dict[str, Any]]  # newest first: action, reviewer, automatic, note, run_id, at, changes
    row: dict[str, Any]  # as in the worklist
    elsewhere: pd.DataFrame | None  # the other recommendations' overridden rows, for `WhatIf.revalue`


class ReviewStore:
    """Safe to share between threads, and to open in several processes."""

    def __init__(self, warehouse: Place) -> None:
        self.warehouse = open_warehouse(warehouse)
        self.snapshots = SnapshotCache(self.warehouse)
        self.snapshots.ledger()
        self._writing = RLock()

    def overview(self) -> dict[str, Any]:
        """`jobs`, each as of its latest date that is not in the future, and the recent `runs`."""
        jobs = [
            summary(self.warehouse, b, self.snapshots.runs(b.recommendations.job.name))
            for b in self.snapshots.every()
        ]
        return {"jobs": jobs, "runs": recent_runs(self.snapshots.ledger())}

    def worklist(
        self,
        job: str | None = None,
        state: str | None = None,
        search: str = "",
        changed_only: bool = False,
        as_of: Day = None,
        page: int = 1,
        size: int = 50,
    ) -> dict[str, Any]:
        """A page of recommendations, largest stake first.

        `total`, `fingerprint` and `stakes` (by currency) cover all pages. So does `stake`, if there is one currency.
        """
        if page < 1 or not 1 <= size <= _LARGEST_PAGE:
            raise InputError(f"Pages start at 1, and hold from 1 to {_LARGEST_PAGE:,} rows.")
        chosen = self._select(job, state, search, changed_only, as_of)
        stakes: dict[str, float] = defaultdict(float)
        for snapshot, places in chosen:
            recommendations = snapshot.recommendations
            for currency, stake in recommendations.totals(recommendations.stake, places).items():
                stakes[currency] += stake
        return {
            "total": sum(len(places) for _, places in chosen),
            "stake": float(sum(stakes.values())) if len(stakes) <= 1 else None,
            "stakes": dict(sorted(stakes.items())),
            "fingerprint": _fingerprint(chosen),
            "rows": _ranked(chosen, (page - 1) * size, page * size),
        }

    def recommendation(self, job: str, as_of: Day, key: Mapping[str, str]) -> Recommendation:
        snapshot = self.snapshots.one(job, as_of)
        places = snapshot.recommendations.find([key])
        if (place := int(places[0])) < 0:
            raise InputError(
                f"{job} has no recommendation for {label(key)} as of {snapshot.recommendations.as_of}."
            )
        row, history = snapshot.listed(places)[0], snapshot.history(place)
        overrides = history[0]["changes"] if snapshot.states[place] == OVERRIDDEN else []
        lines, elsewhere = snapshot.recommendations.frame(place), snapshot.elsewhere(place)
        return Recommendation(lines, row["fingerprint"], row["state"], overrides, history, row, elsewhere)

    def decide(
        self,
        items: Sequence[Mapping[str, Any]],
        action: str,
        reviewer: str,
        note: str = "",
        changes: Changes | None = None,
    ) -> dict[str, int]:
        """One verdict on all the items or on none, and how many were `decided`.

        An item has job, as_of, key and fingerprint, as a worklist row does. With the row's `last_review`, it is
        refused if someone has given a verdict since. An override's `changes` are to the recommendation, and
        replace any earlier override. Raises Outdated, RuleBroken or InputError.
        """
        verdict = _verdict(action, reviewer, note)
        if not items or not all(isinstance(i, Mapping) and all(i.get(n) for n in _ITEM) for i in items):
            raise InputError(f"Choose at least one recommendation, each with its {', '.join(_ITEM)}.")
        if (action == "override") != bool(changes) or (changes and len(items) > 1):
            raise InputError(
                "An override takes one recommendation and its changes. Other verdicts take none."
            )
        with self.locked():
            chosen = self._as_seen(items)
            if changes:
                [(snapshot, places)] = chosen
                verdict = checked(self.warehouse, snapshot, int(places[0]), changes, verdict)
            return {"decided": self.record(chosen, verdict)}

    def decide_matching(
        self,
        filters: Mapping[str, Any],
        action: str,
        reviewer: str,
        note: str = "",
        fingerprint: str | None = None,
    ) -> dict[str, int]:
        """Approve or reject what `worklist(**filters)` lists, on every page.

        Verdicts in force are `skipped` unless the filter names their state, so that a sweep does not undo a
        colleague's work. Given the worklist's `fingerprint`, it raises Outdated if the list has changed.
        """
        verdict = _verdict(action, reviewer, note)
        if action == "override":
            raise InputError("An override takes one recommendation and its changes.")
        if unknown := set(filters) - set(_FILTERS):
            raise InputError(f'There is no filter "{min(unknown)}". Choose from: {", ".join(_FILTERS)}.')
        with self.locked():
            chosen = self._select(**filters)
            if fingerprint is not None and fingerprint != _fingerprint(chosen):
                raise _outdated("The list has changed")
            total = sum(len(places) for _, places in chosen)
            if not filters.get("state"):
                chosen = [(b, places[np.isin(b.states[places], (PENDING, STALE))]) for b, places in chosen]
            decided = self.record(chosen, verdict)
        return {"decided": decided, "skipped": total - decided}

    def approved(self, job: str, as_of: Day = None) -> tuple[pa.Table, date]:
        """The approved rows, from the reviews and the current decisions, and their date."""
        snapshot = self.snapshots.one(job, as_of)
        rows = approved_rows(snapshot).drop_columns("unit_id")
        return sorted_by(rows, snapshot.recommendations.job.headline.key), snapshot.recommendations.as_of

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
        return dict(zip(STATES, np.bincount(states, minlength=len(STATES)).tolist(), strict=True))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps out other reviewers, and runs, which publish under the same lock."""
        with self._writing, self.warehouse.locked():
            yield

    def record(self, chosen: Chosen, verdict: Verdict) -> int:
        """Commit a verdict and bring the approved tables into line. The caller holds the lock."""
        if not (chosen := [(snapshot, places) for snapshot, places in chosen if len(places)]):
            return 0
        for snapshot, places in chosen:
            if lapsing := snapshot.recommendations.ids[places[snapshot.live[places]]].tolist():
                withdraw(
                    self.warehouse, snapshot.recommendations.job.name, snapshot.recommendations.as_of, lapsing
                )
        log.append(
            self.warehouse, pa.concat_tables(log.entries(b.recommendations, at, verdict) for b, at in chosen)
        )
        for before, places in chosen:
            after = self.snapshots.one(before.recommendations.job.name, before.recommendations.as_of)
            settle(self.warehouse, after, places if after.recommendations is before.recommendations else None)
        return sum(len(places) for _, places in chosen)

    def _select(
        self,
        job: str | None = None,
        state: str | None = None,
        search: str = "",
        changed_only: bool = False,
        as_of: Day = None,
    ) -> Chosen:
        if state and state not in STATES:
            raise InputError(f'There is no state "{state}". Choose from: {", ".join(STATES)}.')
        return [(b, b.select(state, search or "", changed_only)) for b in self.snapshots.every(job, as_of)]

    def _as_seen(self, items: Sequence[Mapping[str, Any]]) -> Chosen:
        groups = defaultdict(list)
        for item in items:
            groups[str(item["job"]), str(item["as_of"])].append(item)
        chosen = []
        for (job, as_of), group in groups.items():
            snapshot = self.snapshots.one(job, as_of)
            places = snapshot.recommendations.find([item["key"] for item in group])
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
    if action not in ACTIONS:
        raise InputError(f'There is no action "{action}". Choose from: {", ".join(ACTIONS)}.')
    if not 0 < len(reviewer.strip()) <= _LONGEST_NAME:
        raise InputError(f"Give the reviewer's name, in at most {_LONGEST_NAME} characters.")
    if len(note) > _LONGEST_NOTE:
        raise InputError(f"The note is too long. Keep it to {_LONGEST_NOTE:,} characters.")
    return Verdict(action, reviewer.strip(), note.strip())


def _ranked(chosen: Chosen, start: int, stop: int) -> list[dict[str, Any]]:
    """The worklist's rows from `start` to `stop`. Each snapshot's places are ranked, so only its first can show."""
    if not chosen:
        return []
    stakes = np.concatenate([snapshot.recommendations.stake[places[:stop]] for snapshot, places in chosen])
    leaders = [places[:stop] for _, places in chosen]
    shown = np.argsort(-np.abs(stakes), kind="stable")[start:stop]
    owners = np.repeat(np.arange(len(chosen)), [len(top) for top in leaders])[shown]
    places = np.concatenate(leaders)[shown]
    listed = [iter(snapshot.listed(places[owners == number])) for number, (snapshot, _) in enumerate(chosen)]
    return [next(listed[owner]) for owner in owners]


def _fingerprint(chosen: Chosen) -> str:
    sums = [
        (str(b.recommendations.as_of), int(b.recommendations.fingerprints[places].sum()))
        for b, places in chosen
    ]
    return hashlib.sha256(json.dumps(sums).encode()).hexdigest()[:16]
