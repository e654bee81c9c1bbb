"""A warehouse's snapshots, each built again only when a table under it has a new Delta version."""

import json
from collections import OrderedDict
from collections.abc import Callable
from datetime import date
from threading import RLock
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shelfwise.errors import InputError
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals import log
from shelfwise_jobs.review.approvals.exceptions import Background
from shelfwise_jobs.review.approvals.recommendations import Recommendations
from shelfwise_jobs.review.approvals.snapshot import Snapshot
from shelfwise_jobs.runtime.request import as_date
from shelfwise_jobs.runtime.tables.system import LEDGER, status_table
from shelfwise_jobs.runtime.targets.tables import RESULTS
from shelfwise_jobs.runtime.warehouse.results import ledger_rows, published_runs
from shelfwise_jobs.runtime.warehouse.selection import default_date, matching, on
from shelfwise_jobs.runtime.warehouse.stored_table import StoredTable, dates, edition
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

# The dates, recommendations, background and snapshot of every job and of one more date, and the ledger.
_KEPT = 4 * (len(JOBS) + 1)


class SnapshotCache:
    def __init__(self, warehouse: WarehouseTables) -> None:
        self.warehouse = warehouse
        self._lock = RLock()
        self._cache: OrderedDict[object, tuple[object, Any]] = OrderedDict()

    def ledger(self) -> pd.DataFrame:
        table = self.warehouse.table(None, LEDGER.name)
        return self._cached(LEDGER.name, edition(table), lambda: ledger_rows(self.warehouse, table))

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
            raise InputError(f"{self.warehouse} has no {job} decisions as of {as_of or 'any date'}.")
        return snapshot

    def _find(self, name: str, as_of: date | str | None) -> Snapshot | None:
        job = find_job(name)
        if job.review is None:
            raise InputError(f"The {name} job makes no decisions to review.")
        with self._lock:
            runs, headline = self.runs(name), self.warehouse.table(name, job.headline.name)
            # A run that found nothing to decide must not let older decisions pass for its own.
            days = self._cached((name, date), edition(headline), lambda: dates(headline)) | set(runs["as_of"])
            day = as_date(as_of) if as_of else default_date(days) if days else None
            if headline is None or day is None or day not in days:
                return None
            gains = self.warehouse.table(name, "gains")
            recommendations = self._cached(
                (name, day),
                edition(headline),
                lambda: Recommendations(job, day, headline, self._targeted(name, day)),
            )
            background = self._cached(
                (name, day, Background),
                (edition(headline), edition(gains)),
                lambda: Background(recommendations, gains, self.warehouse.table(name, "gain_draws")),
            )
            reviews = self.warehouse.table(None, log.REVIEWS.name)
            status = self.warehouse.table(name, "status")
            editions = (
                edition(headline),
                edition(reviews),
                edition(status),
                edition(gains),
                tuple(runs["run_id"]),
            )
            return self._cached(
                (name, day, Snapshot),
                editions,
                lambda: self._snapshot(background, reviews, status, runs),
            )

    def _targeted(self, job: str, day: date) -> list[str]:
        results = self.warehouse.table(job, RESULTS.name)
        return [] if results is None else results.distinct(["run_id"], on(day))["run_id"].to_pylist()

    def _snapshot(
        self,
        background: Background,
        reviews: StoredTable | None,
        status: StoredTable | None,
        runs: pd.DataFrame,
    ) -> Snapshot:
        recommendations = background.recommendations
        unsolved = status_table(recommendations.job.optimize.keys).arrow_schema().empty_table()
        # A run that was killed before its switch leaves status rows that belong to no decision.
        if status is not None and (switched := [*recommendations.run_ids, *runs["run_id"]]):
            where = ~matching({"status": ["solved"]}) & matching({"run_id": switched})
            unsolved = status.read(on(recommendations.as_of) & where, unsolved.column_names)
        verdicts = log.read(self.warehouse, reviews, recommendations.job.name, recommendations.as_of)
        withdrawn = self.ledger().dropna(subset="withdrawn_by")["run_id"]
        turned_down = log.turned_down(reviews, recommendations.job.name, recommendations.as_of)
        period = _period(recommendations, runs)
        return Snapshot(background, _lapsed(verdicts, withdrawn.tolist()), unsolved, turned_down, period)

    def _cached[Built](self, name: object, version: object, build: Callable[[], Built]) -> Built:
        with self._lock:
            if name in self._cache and self._cache[name][0] != version:
                for holder in (Background, Snapshot):
                    if isinstance(name, tuple):
                        self._cache.pop((*name, holder), None)
                del self._cache[name]  # before building, so that the two are never in memory together
            if name not in self._cache:
                self._cache[name] = (version, build())
            self._cache.move_to_end(name)
            if len(self._cache) > _KEPT:
                self._cache.popitem(last=False)
            built: Built = self._cache[name][1]
            return built


def _period(recommendations: Recommendations, runs: pd.DataFrame) -> str:
    """By the rules of the date's last run. An override in its configuration may give some another."""
    rules = vars(recommendations.job.settings.model_fields["rules"].default)
    for stored in runs.loc[runs["as_of"] == recommendations.as_of, "configuration"].dropna():
        rules = rules | json.loads(stored).get("rules", {})
    return recommendations.spec.briefing.period.format(**rules)


def _lapsed(reviews: pa.Table, run_ids: list[str]) -> pa.Table:
    """The reviews, with those of these runs made stale, even if a later run decides the same again."""
    if not run_ids:
        return reviews
    lapsed = pc.is_in(reviews["run_id"].cast(pa.string()), pa.array(run_ids, pa.string()))
    fingerprints = pc.if_else(lapsed, pc.bit_wise_not(reviews["fingerprint"]), reviews["fingerprint"])
    return reviews.set_column(reviews.schema.get_field_index("fingerprint"), "fingerprint", fingerprints)
