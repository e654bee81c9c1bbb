"""What a merchant sees first: each job's latest date in figures, and the recent runs."""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from shelfwise_jobs.review.approvals.approved import shortfall
from shelfwise_jobs.review.approvals.roles import Permit
from shelfwise_jobs.review.approvals.snapshot import (
    APPROVED,
    OVERRIDDEN,
    REJECTED,
    WAITING,
    Snapshot,
    count_states,
)
from shelfwise_jobs.review.approvals.standing import shared_budgets, track_record
from shelfwise_jobs.runtime.tables.system import GAIN_TOTALS, QUARANTINE, STATUSES, VALIDATION
from shelfwise_jobs.runtime.warehouse.selection import default_date, on, sorted_by
from shelfwise_jobs.runtime.warehouse.stored_table import dates
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

_SHOWN = 20


def recent_runs(ledger: pd.DataFrame) -> list[dict[str, Any]]:
    """Newest first."""
    runs = ledger.tail(_SHOWN).iloc[::-1]
    names = ["run_id", "job", "stage", "outcome", "scenario", "message", "engine", "report"]
    return [
        {name: run[name] for name in names}
        | {
            "as_of": run["as_of"].isoformat(),
            "started_at": run["started_at"].isoformat(timespec="seconds"),
            "seconds": sum(json.loads(run["timings"] or "{}").values()),
            "withdrawn": pd.notna(run["withdrawn_by"]),
        }
        for run in runs.to_dict("records")
    ]


def summary(
    warehouse: WarehouseTables, snapshot: Snapshot, runs: pd.DataFrame, permit: Permit
) -> dict[str, Any]:
    """`runs` are the job's published runs, oldest first. Only a user who may see the whole job gets its totals."""
    own = snapshot.recommendations
    places = np.flatnonzero(permit.covers(own))
    gains, states = own.totals(snapshot.background.promised, places), snapshot.states[places]
    groups = {"approved": (APPROVED, OVERRIDDEN), "pending": WAITING, "rejected": (REJECTED,)}
    unusual = snapshot.exceptional[places]
    found = {
        "job": own.job.name,
        "summary": own.job.summary,
        "as_of": own.as_of.isoformat(),
        "measure": own.spec.measure,
        "decision": own.spec.decision,
        "gain_in": snapshot.gain_in,
        "gain": sum(gains.values()) if len(gains) <= 1 else None,
        "gains": gains,
        "by_state": {
            name: dict.fromkeys(gains, 0.0)
            | own.totals(snapshot.figures.gain, places[np.isin(states, group)])
            for name, group in groups.items()
        },
        "recommendations": len(places),
        "lines": int(own.lines[places].sum()),
        "changes": int(snapshot.figures.changes[places].sum()),
        "later_changes": int(snapshot.figures.later_changes[places].sum()),
        "flagged": int(own.flagged[places].sum()),
        "exceptions": int((unusual & np.isin(states, WAITING)).sum()),
        "states": count_states(states),
        "whole": permit.whole(own.job.name),
    }
    if not found["whole"]:
        return found
    last = runs[runs["as_of"] == own.as_of].tail(1).to_dict("records")
    run = last[0] if last else {}
    return found | {
        "run_id": run.get("run_id"),
        "promises": _promises(warehouse, snapshot),
        "budgets": shared_budgets(warehouse, snapshot),
        "record": track_record(warehouse, own.job.name),
        **_partitions(snapshot),
        "quality": _quality(warehouse, snapshot) | {"notes": json.loads(run.get("notes") or "[]")},
        "drift": _drift(warehouse, snapshot),
        "report": run.get("report"),
        "approved_missing": shortfall(warehouse, snapshot),
    }


def _promises(warehouse: WarehouseTables, snapshot: Snapshot) -> list[dict[str, Any]]:
    """The date's total gain in each currency, with its interval and baseline. Earlier formats have none."""
    recommendations = snapshot.recommendations
    if (table := warehouse.table(recommendations.job.name, GAIN_TOTALS)) is None:
        return []
    [part] = [each.names[0] for each in recommendations.job.optimize.tables if each.name == GAIN_TOTALS]
    return [
        {name: float(row[name]) for name in ("gain", "gain_low", "gain_high")}
        | {name: row.get(name) or "" for name in ("currency", "baseline", "evidence")}
        for row in table.read(on(recommendations.as_of)).to_pylist()
        if row[part] is None
    ]


def _partitions(snapshot: Snapshot) -> dict[str, Any]:
    keys, counts, problems = snapshot.recommendations.job.optimize.keys, {}, []
    for status in reversed(STATUSES[1:]):
        rows = snapshot.unsolved.filter(pc.field("status") == status)
        counts[status] = len(rows)
        problems += sorted_by(rows, keys).slice(0, _SHOWN).to_pylist()
    return {
        "partitions": counts,
        "problems": [
            {"label": " / ".join(row[key] for key in keys), "status": row["status"], "reason": row["reason"]}
            for row in problems[:_SHOWN]
        ],
    }


def _quality(warehouse: WarehouseTables, snapshot: Snapshot) -> dict[str, Any]:
    job, as_of = snapshot.recommendations.job.name, snapshot.recommendations.as_of
    results, quarantined = [], 0
    if (table := warehouse.table(job, VALIDATION.name)) is not None:
        results = table.read(on(as_of)).to_pylist()
    if (table := warehouse.table(job, QUARANTINE.name)) is not None:
        quarantined = table.count(as_of)
    for row in results:  # format 1 has no `kind`, and gave its notes an empty result
        row["kind"] = row.get("kind") or ("note" if row["result"] == "{}" else "fault")
    checks = [row for row in results if row["kind"] == "fault"]
    faults = [check for check in checks if check["bad_rows"]]
    return {
        "checks": len(checks),
        "failed": len(faults),
        "faults": faults[:_SHOWN],
        "quarantined": quarantined,
        "set_aside": sum(row["bad_rows"] for row in results if row["kind"] == "set_aside"),
    }


def _drift(warehouse: WarehouseTables, snapshot: Snapshot) -> dict[str, Any] | None:
    job = snapshot.recommendations.job
    table = warehouse.table(job.name, "drift")
    if table is None or not (days := dates(table)):
        return None
    as_of = default_date(days)
    rows = table.read(on(as_of))
    drifted = rows.filter(pc.field("drifted"))
    miss = np.abs(drifted["actual"].to_numpy() - drifted["forecast"].to_numpy())
    worst = [
        {"label": " / ".join(row[key] for key in job.optimize.keys)}
        | {name: row[name] for name in ("forecast", "actual", "error")}
        for row in drifted.take(np.argsort(-miss)[:_SHOWN]).to_pylist()
    ]
    return {"as_of": as_of.isoformat(), "partitions": len(rows), "drifted": len(drifted), "worst": worst}
