"""A warehouse's snapshots, each built again only when a table under it has a new Delta version."""

from collections import OrderedDict
from collections.abc import Callable
from datetime import date
from threading import RLock
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from deltalake import DeltaTable

from shelfwise.errors import InputError
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals import log
from shelfwise_jobs.review.approvals.recommendations import Recommendations
from shelfwise_jobs.review.approvals.snapshot import Snapshot
from shelfwise_jobs.runtime.request import as_date
from shelfwise_jobs.runtime.tables.system import LEDGER, status_table
from shelfwise_jobs.runtime.targets.tables import RESULTS
from shelfwise_jobs.runtime.warehouse.delta_tables import (
    dates,
    default_date,
    edition,
    matching,
    on_date,
    open_delta,
)
from shelfwise_jobs.runtime.warehouse.results import published_runs, read_ledger

Built = TypeVar("Built")
_KEPT = (
    2 * len(JOBS) + 3
)  # the recommendations and snapshot of every job and of one more date, and the ledger


class SnapshotCache:
    def __init__(self, root: str) -> None:
        self.root = root
        self._lock = RLock()
        self._cache: OrderedDict[object, tuple[object, Any]] = OrderedDict()

    def ledger(self) -> pd.DataFrame:
        if (table := open_delta(self.root, None, LEDGER.name)) is None:
            raise InputError(
                f"{self.root} holds no runs. Check --warehouse. Runs that set `catalog` cannot be reviewed: "
                "leave it out, so that they publish to the warehouse folder."
            )
        return self._cached(LEDGER.name, edition(table), lambda: read_ledger(self.root))

    def runs(self, job: str) -> pd.DataFrame:
        """Those that published decisions."""
        runs = published_runs(self.ledger())
        return runs[(runs["job"] == job) & runs["scenario"].isna()]

    def every(self, job: str | None = None, as_of: date | str | None = None) -> list[Snapshot]:
        """The snapshots of one job or of all, where there is one."""
        ran = set(self.ledger()["job"])
        names = [job] if job else [name for name in JOBS if name in ran and find_job(name).review]
        return [snapshot for name in names if (snapshot := self._find(name, as_of))]

    def one(self, job: str, as_of: date | str | None = None) -> Snapshot:
        if (snapshot := self._find(job, as_of)) is None:
            raise InputError(f"{self.root} has no {job} decisions as of {as_of or 'any date'}.")
        return snapshot

    def _find(self, name: str, as_of: date | str | None) -> Snapshot | None:
        job = find_job(name)
        if job.review is None:
            raise InputError(f"The {name} job makes no decisions to review.")
        with self._lock:
            runs, headline = self.runs(name), open_delta(self.root, name, job.headline.name)
            # A run that found nothing to decide must not let older decisions pass for its own.
            days = dates(headline) | set(runs["as_of"])
            day = as_date(as_of) if as_of else default_date(days) if days else None
            if headline is None or day is None or day not in days:
                return None
            recommendations = self._cached(
                (name, day),
                edition(headline),
                lambda: Recommendations(job, day, headline, self._targeted(name, day)),
            )
            reviews = open_delta(self.root, None, log.REVIEWS.name)
            status = open_delta(self.root, name, "status")
            editions = (edition(headline), edition(reviews), edition(status), tuple(runs["run_id"]))
            return self._cached(
                (name, day, Snapshot),
                editions,
                lambda: self._snapshot(recommendations, reviews, status, runs),
            )

    def _targeted(self, job: str, day: date) -> list[str]:
        results = open_delta(self.root, job, RESULTS.name)
        return [] if results is None else on_date(results, day, ["run_id"])["run_id"].unique().to_pylist()

    def _snapshot(
        self,
        recommendations: Recommendations,
        reviews: DeltaTable | None,
        status: DeltaTable | None,
        runs: pd.DataFrame,
    ) -> Snapshot:
        unsolved = status_table(recommendations.job.optimize.keys).arrow_schema().empty_table()
        # A run that was killed before its switch leaves status rows that belong to no decision.
        if status is not None and (switched := [*recommendations.run_ids, *runs["run_id"]]):
            where = ~matching({"status": ["solved"]}) & matching({"run_id": switched})
            unsolved = on_date(status, recommendations.as_of, unsolved.column_names, where)
        verdicts = log.read(self.root, reviews, recommendations.job.name, recommendations.as_of)
        withdrawn = self.ledger().dropna(subset="withdrawn_by")["run_id"]
        return Snapshot(recommendations, _lapsed(verdicts, withdrawn.tolist()), unsolved)

    def _cached(self, name: object, version: object, build: Callable[[], Built]) -> Built:
        with self._lock:
            if name in self._cache and self._cache[name][0] != version:
                del self._cache[name]  # before building, so that the two are never in memory together
            if name not in self._cache:
                self._cache[name] = (version, build())
            self._cache.move_to_end(name)
            if len(self._cache) > _KEPT:
                self._cache.popitem(last=False)
            built: Built = self._cache[name][1]
            return built


def _lapsed(reviews: pa.Table, run_ids: list[str]) -> pa.Table:
    """The reviews, with those of these runs made stale, even if a later run decides the same again."""
    if not run_ids:
        return reviews
    lapsed = pc.is_in(reviews["run_id"].cast(pa.string()), pa.array(run_ids, pa.string()))
    fingerprints = pc.if_else(lapsed, pc.bit_wise_not(reviews["fingerprint"]), reviews["fingerprint"])
    return reviews.set_column(reviews.schema.get_field_index("fingerprint"), "fingerprint", fingerprints)
