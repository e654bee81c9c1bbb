"""Checking overrides against the rules."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shelfwise.broken_rule import BrokenRule
from shelfwise.errors import RuleBroken
from shelfwise_jobs.approvals.approved import stored_lines
from shelfwise_jobs.approvals.board import Board
from shelfwise_jobs.approvals.log import Verdict
from shelfwise_jobs.approvals.units import Places, label

Changes = Sequence[Mapping[str, Any]]


def checked(root: str, board: Board, place: int, changes: Changes, verdict: Verdict) -> Verdict:
    """The verdict with the override and its revalued rows. Raises RuleBroken."""
    from shelfwise_jobs.workbench import Workbench  # late: only an override needs the models

    units = board.units
    bench = Workbench(root, units.job.name, units.frame(place))
    valued = bench.revalue([dict(change) for change in changes], elsewhere=board.elsewhere(place))
    _refuse("The override", valued.broken)
    lines = stored_lines(valued.lines, units.schema)
    return replace(verdict, changes=_json([dict(change) for change in changes]), lines=_json(lines))


def check_reverting(root: str, board: Board, places: Places) -> None:
    """Another unit's override may have taken supply that an override of one of these had freed."""
    reverted = places[board.ever("action", "override")[places]]
    if not len(reverted) or (elsewhere := board.elsewhere(*places.tolist())) is None:
        return
    from shelfwise_jobs.workbench import Workbench

    for place, key in zip(reverted.tolist(), board.units.keys(reverted), strict=True):
        bench = Workbench(root, board.units.job.name, board.units.frame(place))
        if broken := bench.revalue([], elsewhere=elsewhere).broken:
            alone = bench.revalue([]).broken
            _refuse(f"Beside the other overrides, {label(key)}", [b for b in broken if b not in alone])


def _refuse(subject: str, broken: Sequence[BrokenRule]) -> None:
    if broken:
        raise RuleBroken(f"{subject} breaks the rules, so nothing was saved. {'; '.join(map(str, broken))}")


def _json(rows: list[dict[str, Any]]) -> str:
    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value.isoformat()

    return json.dumps(rows, default=plain, ensure_ascii=False)
