"""Updating reviews after a run: withdrawing old approvals, checking overrides again, and auto-approval."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from shelfwise.errors import InputError, ShelfwiseError
from shelfwise_jobs.review.approvals.approved import settle, withdraw
from shelfwise_jobs.review.approvals.log import REVIEWS, Verdict
from shelfwise_jobs.review.approvals.overrides import checked
from shelfwise_jobs.review.approvals.recommendations import Places, label
from shelfwise_jobs.review.approvals.rulings import Ruling
from shelfwise_jobs.review.approvals.snapshot import STALE, Snapshot
from shelfwise_jobs.review.approvals.store import ReviewStore
from shelfwise_jobs.runtime.config.settings import AutoApprove
from shelfwise_jobs.runtime.request import Request
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import STATUSES
from shelfwise_jobs.runtime.warehouse.storage import Warehouse

AUTOMATIC = "auto-approve"


class RunReviews:
    """The pipeline's `Reviews`."""

    @contextmanager
    def approvals_withdrawn(self, run: Run[Any]) -> Iterator[None]:
        assert run.warehouse is not None
        if not _has_reviews(run.warehouse):
            yield
            return
        store = ReviewStore(run.warehouse.tables)
        withdraw(store.warehouse, run.job, run.as_of)
        try:
            yield
        finally:
            for snapshot in store.snapshots.every(run.job, run.as_of):
                settle(store.warehouse, snapshot)

    def update(self, run: Run[Any]) -> None:
        try:
            _update(run)
        except Exception as error:
            raise ShelfwiseError(
                f"The decisions were published, but their reviews were not brought up to date ({error}). "
                "Run the job again."
            ) from error


def is_reviewable(request: Request) -> bool:
    """Whether the run publishes decisions that can be reviewed. Refuses `auto_approve` where none ever can."""
    if request.settings.auto_approve.enabled and not request.job.review:
        raise InputError(f"The {request.job.name} job makes no decisions. Leave out `auto_approve`.")
    return bool(request.job.review) and not request.scenario


def _update(run: Run[Any]) -> None:
    assert run.warehouse is not None
    limits = run.settings.auto_approve
    if not limits.enabled and not _has_reviews(run.warehouse):
        return
    store = ReviewStore(run.warehouse.tables)
    with store.locked():
        for snapshot in store.snapshots.every(run.job, run.as_of):
            snapshot = _check_overrides(run, store, snapshot)
            if limits.enabled:
                verdict = Verdict("approve", AUTOMATIC, "Within the configured limits.", automatic=True)
                count = store.record([Ruling(snapshot, within_limits(snapshot, limits, run.run_id), verdict)])
                run.note(
                    f"{count:,} of {len(snapshot.recommendations):,} recommendations were approved automatically."
                )
                snapshot = store.snapshots.one(run.job, run.as_of)
            if stale := int((snapshot.states == STALE).sum()):
                run.note(f"{stale:,} reviews are stale. Those recommendations need a new verdict.")


def within_limits(snapshot: Snapshot, limits: AutoApprove, run_id: str) -> Places:
    """This run's recommendations that are sound and small, and that no person has ruled on or turned down before."""
    recommendations = snapshot.recommendations
    fit = ~snapshot.live & ~snapshot.ruled_on & ~snapshot.turned_down
    fit &= ~recommendations.unvalued & ~recommendations.flagged
    fit &= snapshot.status <= STATUSES.index("held")
    if limits.max_change is not None:
        fit &= recommendations.largest_change <= limits.max_change + 1e-9
    if limits.max_stake is not None:
        fit &= np.abs(recommendations.gain) <= limits.max_stake
    places = np.flatnonzero(fit)
    return np.asarray(places[recommendations.runs(places) == run_id])


def _check_overrides(run: Run[Any], store: ReviewStore, snapshot: Snapshot) -> Snapshot:
    """Restore, in the order they were made, the overrides of unchanged recommendations that still obey the rules."""
    for recommendation_id in snapshot.recommendations.ids[snapshot.unchecked]:
        places = snapshot.recommendations.places(np.array([recommendation_id]))
        old = snapshot.latest(places, "reviewer", "note", "changes").to_pylist()[0]
        verdict = Verdict("override", old["reviewer"], old["note"], automatic=True)
        try:
            verdict = checked(store.warehouse, snapshot, int(places[0]), json.loads(old["changes"]), verdict)
        except ShelfwiseError as error:
            run.note(
                f"The override of {label(snapshot.recommendations.keys(places)[0])} is now stale. {error}"
            )
            continue
        store.record([Ruling(snapshot, places, verdict)])
        snapshot = store.snapshots.one(run.job, run.as_of)
    return snapshot


def _has_reviews(warehouse: Warehouse) -> bool:
    # Asked of the engine, since a warehouse that nobody reviews may lie where `deltalake` cannot reach.
    return warehouse.read(None, REVIEWS.name) is not None
