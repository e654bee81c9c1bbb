"""The review state of one job's recommendations on one date: each latest verdict, and whether it still holds."""

import json
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from shelfwise_jobs.review.approvals.exceptions import LARGE, Background
from shelfwise_jobs.review.approvals.figures import Figures
from shelfwise_jobs.review.approvals.hashing import recommendation_ids
from shelfwise_jobs.review.approvals.log import ACTIONS, described
from shelfwise_jobs.review.approvals.recommendations import Mask, Places
from shelfwise_jobs.runtime.tables.system import STATUSES

STATES = ("pending", "approved", "rejected", "overridden", "stale", "proposed")
PENDING, APPROVED, REJECTED, OVERRIDDEN, STALE, PROPOSED = range(len(STATES))
WAITING = (PENDING, STALE, PROPOSED)
_STATE_AFTER = np.array([APPROVED, REJECTED, OVERRIDDEN, PROPOSED])  # each of ACTIONS
_DATED_SINCE = 6  # the format from which a fingerprint covers the dates of a plan's weeks


def count_states(states: NDArray[np.int8]) -> dict[str, int]:
    return dict(zip(STATES, np.bincount(states, minlength=len(STATES)).tolist(), strict=True))


class Snapshot:
    """Each array has one entry for each recommendation.

    `unsolved` are the status rows that are not solved, `turned_down` the ids of those that a person rejected or
    overrode on their last date, and `period` is the time that the job's amounts cover, in words.
    """

    def __init__(
        self,
        background: Background,
        reviews: pa.Table,
        unsolved: pa.Table,
        turned_down: NDArray[np.int64],
        period: str,
    ) -> None:
        self.recommendations = recommendations = background.recommendations
        self.background, self.reviews, self.unsolved = background, reviews, unsolved
        self.turned_down = np.isin(recommendations.ids, turned_down)
        spec = recommendations.spec
        self.gain_in = f"{spec.measure} {period}"
        waiting = spec.stake in recommendations.schema.names
        self.stake_in = f"{spec.measure} {spec.briefing.waiting}" if waiting else self.gain_in
        # The place of each review's recommendation.
        self._reviewed = recommendations.places(reviews["unit_id"].to_numpy())
        known = np.flatnonzero(self._reviewed >= 0)
        self._latest = np.full(len(recommendations), -1)
        np.maximum.at(self._latest, self._reviewed[known], known)

        reviewed = np.flatnonzero(self._latest >= 0)
        latest = reviews.select(["action", "fingerprint", "run_id", "format_version"]).take(
            self._latest[reviewed]
        )
        verdicts = _STATE_AFTER[pc.index_in(latest["action"], pa.array(ACTIONS)).to_numpy()]
        same = latest["fingerprint"].to_numpy() == recommendations.fingerprints[reviewed]
        if len(old := np.flatnonzero(latest["format_version"].to_numpy() < _DATED_SINCE)) and spec.week:
            # Such a verdict cannot tell whether a rerun has moved the weeks.
            places = reviewed[old]
            same[old] = latest["fingerprint"].to_numpy()[old] == recommendations.undated_fingerprints[places]
            same[old] &= latest["run_id"].take(old).to_numpy() >= recommendations.runs(places)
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

    @cached_property
    def exceptions(self) -> dict[str, Mask]:
        return {
            "large": np.abs(self.figures.change) >= LARGE - 1e-9,
            "doubtful": self.background.doubtful | (self.status > STATUSES.index("held")),
            "flagged": self.recommendations.flagged,
            "reversed": self.background.reversed,
            "turned down before": self.turned_down,
        }

    @property
    def exceptional(self) -> Mask:
        """The recommendations that have any of the `exceptions`."""
        return np.logical_or.reduce(list(self.exceptions.values()))

    @cached_property
    def figures(self) -> Figures:
        places = np.flatnonzero(np.isin(self.states, (OVERRIDDEN, PROPOSED)))
        stored = zip(places.tolist(), self.latest(places, "lines")["lines"].to_pylist(), strict=True)
        return Figures(
            self.recommendations, self.background.promised, {at: lines for at, lines in stored if lines}
        )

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
