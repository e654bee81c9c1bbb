"""What a user's verdict comes to under their roles: a decision, a proposal for someone else, or a refusal."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shelfwise.errors import InputError
from shelfwise_jobs.review.approvals.figures import measured
from shelfwise_jobs.review.approvals.log import Verdict
from shelfwise_jobs.review.approvals.overrides import checked
from shelfwise_jobs.review.approvals.recommendations import Places
from shelfwise_jobs.review.approvals.roles import Forbidden, Permit, same_person
from shelfwise_jobs.review.approvals.snapshot import PROPOSED, Snapshot
from shelfwise_jobs.review.what_if.valuation import Changes
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables


class Ruling(NamedTuple):
    snapshot: Snapshot
    places: Places
    verdict: Verdict


def rulings_on(
    warehouse: WarehouseTables, asked: Ruling, changes: Changes | None, permit: Permit
) -> Iterator[Ruling]:
    snapshot, places, verdict = asked
    own = snapshot.recommendations
    permit.require(
        own, places, "reviewer" if verdict.action in ("reject", "override") else "approver", verdict.action
    )
    if verdict.action == "confirm":
        yield from _confirmed(warehouse, asked)
        return
    waits = np.zeros(len(places), bool)
    money = np.maximum(np.abs(own.stake[places]), np.abs(snapshot.background.promised[places]))
    if verdict.action == "approve":
        # A plan's later weeks are approved with its first, so any line's change counts.
        change = (
            own.largest_change
            if own.spec.decision == "price"
            else np.abs(own.decided / own.current.clip(1) - 1)
        )
        waits = permit.second_person.needed(money, change[places])
    elif changes:
        verdict = checked(warehouse, snapshot, int(places[0]), changes, verdict)
        size = measured(own, int(places[0]), verdict.lines or "")
        money = np.maximum(money, np.nan_to_num(abs(size.added), nan=np.inf))
        waits = (
            permit.second_person.needed(money, np.array([size.largest_change]))
            | ~permit.covers(own, "approver")[places]
        )
    yield Ruling(snapshot, places[~waits], verdict)
    yield Ruling(snapshot, places[waits], replace(verdict, action="propose"))


def _confirmed(warehouse: WarehouseTables, asked: Ruling) -> Iterator[Ruling]:
    snapshot, places, verdict = asked
    if (snapshot.states[places] != PROPOSED).any():
        raise InputError("Only a proposal can be confirmed. Choose those whose state is proposed.")
    proposals = snapshot.latest(places, "reviewer", "changes")
    if same_person(verdict.reviewer) in set(map(same_person, proposals["reviewer"].unique().to_pylist())):
        raise Forbidden("A proposal needs a second person, so you cannot confirm your own.")
    changed = proposals["changes"].is_valid().to_numpy()
    if changed.sum() > 1 and snapshot.recommendations.shares_limits:
        raise InputError("These overrides draw on the same limits. Confirm them one at a time.")
    yield Ruling(snapshot, places[~changed], replace(verdict, action="approve"))
    for place, changes in zip(places[changed], proposals["changes"].drop_null().to_pylist(), strict=True):
        override = checked(
            warehouse, snapshot, int(place), json.loads(changes), replace(verdict, action="override")
        )
        yield Ruling(snapshot, np.array([place]), override)
