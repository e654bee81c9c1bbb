"""The figures of one date's recommendations as they stand: an override's, or a proposal's, in place of the job's."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from shelfwise_jobs.review.approvals.recommendations import Recommendations

Line = dict[str, Any]


class Overridden(NamedTuple):
    lead: Line  # the line that changes most now
    current: float
    decided: float
    changes: int
    later_changes: int
    largest_change: float  # of any price in any week, or of a store's units
    added: float  # to the recommendation's expected amount; NaN if that is unknown


def measured(own: Recommendations, place: int, stored: str) -> Overridden:
    """`stored` is an override's revalued lines, as a review holds them."""
    name, week = own.spec.decision, own.spec.week
    today, lines = f"current_{name}", sorted(json.loads(stored), key=lambda line: line[week] if week else 0)
    now = [line for line in lines if not week or line[week] == lines[0][week]]
    before: dict[tuple[Any, ...], float] = {}
    steps = 0
    for line in lines:
        series = tuple(line[column] for column in own.job.headline.key if column != week)
        steps += line[name] != before.get(series, line[today])
        before[series] = line[name]

    def change(line: Line) -> float:
        return float(abs(line[name] - line[today]) / max(line[today], 0.01))

    lead, changes = max(now, key=change), sum(line[name] != line[today] for line in now)
    shown = (
        lead if name == "price" else {column: sum(line[column] for line in lines) for column in (name, today)}
    )
    largest = max(map(change, lines)) if name == "price" else change(shown)
    added = sum(line[f"expected_{own.spec.measure}"] or 0 for line in lines) - own.expected[place]
    added = math.nan if own.unforecast[place] else added
    return Overridden(lead, shown[today], shown[name], changes, steps - changes, largest, added)


class Figures:
    """Each array has one entry for each recommendation. `overrides` holds their stored lines, by place."""

    def __init__(self, own: Recommendations, promised: np.ndarray, overrides: Mapping[int, str]) -> None:
        found = {place: measured(own, place, stored) for place, stored in overrides.items()}
        self.leads = {place: each.lead for place, each in found.items()}

        def with_overrides(values: np.ndarray, field: str) -> np.ndarray:
            if not found:
                return values
            values, theirs = values.copy(), np.nan_to_num([getattr(each, field) for each in found.values()])
            values[list(found)] = theirs + (values[list(found)] if field == "added" else 0)
            return values

        self.current, self.decided = (
            with_overrides(own.current, "current"),
            with_overrides(own.decided, "decided"),
        )
        self.changes = with_overrides(own.changes, "changes")
        self.later_changes = with_overrides(own.later_changes, "later_changes")
        self.stake, self.gain = with_overrides(own.stake, "added"), with_overrides(promised, "added")
        self.change = np.divide(
            self.decided - self.current, self.current, out=np.sign(self.decided), where=self.current > 0
        )
        self.ranking = own.ranking  # largest stake first
        if found:
            self.ranking = own.ranking[np.argsort(-np.abs(self.stake[own.ranking]), kind="stable")]
