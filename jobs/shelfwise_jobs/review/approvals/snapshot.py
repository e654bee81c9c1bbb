"""The review state of one job's recommendations on one date: each latest verdict, and whether it still holds."""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shelfwise_jobs.review.approvals.hashing import recommendation_ids
from shelfwise_jobs.review.approvals.log import ACTIONS, described
from shelfwise_jobs.review.approvals.recommendations import Mask, Places, Recommendations, label
from shelfwise_jobs.runtime.tables.system import STATUSES

STATES = ("pending", "approved", "rejected", "overridden", "stale")
PENDING, APPROVED, REJECTED, OVERRIDDEN, STALE = range(len(STATES))
_STATE_AFTER = np.array([APPROVED, REJECTED, OVERRIDDEN])  # each of ACTIONS


class Snapshot:
    """Each array has one entry for each recommendation. `unsolved` are the status rows that are not solved."""

    def __init__(self, recommendations: Recommendations, reviews: pa.Table, unsolved: pa.Table) -> None:
        self.recommendations, self.reviews, self.unsolved = recommendations, reviews, unsolved
        # The place of each review's recommendation.
        self._reviewed = recommendations.places(reviews["unit_id"].to_numpy())
        known = np.flatnonzero(self._reviewed >= 0)
        self._latest = np.full(len(recommendations), -1)
        np.maximum.at(self._latest, self._reviewed[known], known)

        reviewed = np.flatnonzero(self._latest >= 0)
        latest = reviews.select(["action", "fingerprint", "run_id"]).take(self._latest[reviewed])
        verdicts = _STATE_AFTER[pc.index_in(latest["action"], pa.array(ACTIONS)).to_numpy()]
        same = latest["fingerprint"].to_numpy() == recommendations.fingerprints[reviewed]
        self.states = np.full(len(recommendations), PENDING, np.int8)
        self.states[reviewed] = np.where(same, verdicts, STALE)
        # A rerun may bring new rules or stock, so an override counts only for the run it was checked against.
        overrides = np.flatnonzero(same & (verdicts == OVERRIDDEN))
        rerun = latest["run_id"].take(overrides).to_numpy() != recommendations.checked_against(
            reviewed[overrides]
        )
        unchecked = reviewed[overrides[rerun]]
        self.unchecked: Places = unchecked[np.argsort(self._latest[unchecked])]
        self.states[unchecked] = STALE

        # The worst of a recommendation's partitions, in STATUSES.
        self.status = np.zeros(len(recommendations), np.int8)
        places = recommendations.places(recommendation_ids(unsolved, recommendations.spec.keys))
        severity = pc.index_in(unsolved["status"], pa.array(STATUSES)).to_numpy().astype(np.int8)
        np.maximum.at(self.status, places[places >= 0], severity[places >= 0])

    @property
    def live(self) -> Mask:
        """What downstream systems may act on."""
        return np.isin(self.states, (APPROVED, OVERRIDDEN))

    @property
    def ruled_on(self) -> Mask:
        """The recommendations on which a person has given a verdict, now or for an earlier run."""
        places = self._reviewed[~self.reviews["automatic"].to_numpy()]
        return np.bincount(places[places >= 0], minlength=len(self.recommendations)) > 0

    def latest(self, places: Places, *columns: str) -> pa.Table:
        """Each recommendation's latest review, which is empty if it has none."""
        rows = self._latest[places]
        return self.reviews.select(list(columns)).take(pa.array(rows, mask=rows < 0))

    def history(self, place: int) -> list[dict[str, Any]]:
        """Newest first."""
        return [described(row) for row in self.reviews.filter(self._reviewed == place).to_pylist()[::-1]]

    def overriding(self, places: Places) -> list[dict[str, Any]]:
        """The revalued rows of those of these recommendations that are overridden."""
        stored = self.latest(places[self.states[places] == OVERRIDDEN], "lines")["lines"]
        return [line for lines in stored.to_pylist() for line in json.loads(lines)]

    def approved_lines(self, places: Places) -> int:
        """How many rows these recommendations put in the approved table. An override may have added some."""
        as_recommended = places[self.states[places] == APPROVED]
        return int(self.recommendations.lines[as_recommended].sum()) + len(self.overriding(places))

    def elsewhere(self, place: int) -> pd.DataFrame | None:
        """The rows of the overridden recommendations other than this."""
        lines = self.overriding(np.setdiff1d(np.flatnonzero(self.states == OVERRIDDEN), [place]))
        return pd.DataFrame(lines) if lines else None

    def select(self, state: str | None, search: str, changed_only: bool) -> Places:
        """Largest stake first."""
        wanted = self.recommendations.matching(search)
        if state:
            wanted &= self.states == STATES.index(state)
        if changed_only:
            wanted &= (self.recommendations.changes > 0) | (self.states == OVERRIDDEN)
        return np.asarray(self.recommendations.ranking[wanted[self.recommendations.ranking]])

    def listed(self, places: Places) -> list[dict[str, Any]]:
        recommendations, reviews = (
            self.recommendations,
            self.latest(places, "reviewer", "note", "sequence").to_pylist(),
        )
        return [
            {
                "job": recommendations.job.name,
                "as_of": recommendations.as_of.isoformat(),
                "key": key,
                "label": label(key),
                "lines": int(recommendations.lines[place]),
                "changes": int(recommendations.changes[place]),
                "stake": float(recommendations.stake[place]),
                "status": STATUSES[self.status[place]],
                "currency": recommendations.currencies[place].as_py(),
                "flagged": bool(recommendations.flagged[place]),
                "state": STATES[self.states[place]],
                "reviewer": review["reviewer"] or "",
                "note": review["note"] or "",
                "fingerprint": recommendations.fingerprint(place),
                "last_review": review["sequence"] or 0,
            }
            for place, key, review in zip(places.tolist(), recommendations.keys(places), reviews, strict=True)
        ]
