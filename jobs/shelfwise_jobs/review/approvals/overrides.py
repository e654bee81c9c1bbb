"""Checking overrides against the rules."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from shelfwise.broken_rule import BrokenRule
from shelfwise.errors import RuleBroken
from shelfwise_jobs.review.approvals.approved import stored_lines
from shelfwise_jobs.review.approvals.log import Verdict
from shelfwise_jobs.review.approvals.snapshot import Snapshot
from shelfwise_jobs.review.what_if.valuation import Changes, WhatIf
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables


class OverrideRefused(RuleBroken):
    def __init__(self, broken: list[BrokenRule]) -> None:
        super().__init__(f"The override breaks the rules: {'; '.join(map(str, broken))}")
        self.broken = broken


def checked(
    warehouse: WarehouseTables, snapshot: Snapshot, place: int, changes: Changes, verdict: Verdict
) -> Verdict:
    """The verdict with the override and its revalued rows. Raises RuleBroken."""
    recommendations = snapshot.recommendations
    what_if = WhatIf(warehouse, recommendations.job.name, recommendations.frame(place))
    valued = what_if.revalue(changes, elsewhere=snapshot.elsewhere(place))
    if valued.broken:
        raise OverrideRefused(valued.broken)
    key, decision = list(recommendations.job.headline.key), recommendations.spec.decision
    recommended = valued.lines[key].merge(what_if.lines, on=key, how="left")[decision].to_numpy()
    moved = valued.lines[decision].to_numpy() != recommended
    reasons = valued.lines["reason"].mask(moved, "Overridden in review.")
    lines = stored_lines(valued.lines.assign(reason=reasons), recommendations.schema)
    return replace(verdict, changes=_json([dict(change) for change in changes]), lines=_json(lines))


def _json(rows: list[dict[str, Any]]) -> str:
    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value.isoformat()

    return json.dumps(rows, default=plain, ensure_ascii=False)
