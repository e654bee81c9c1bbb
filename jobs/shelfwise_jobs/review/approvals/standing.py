"""How a job stands as a whole: against the limits that its recommendations share, and against its past promises."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.targets.target import OF_STOCK, SHARES
from shelfwise_jobs.review.approvals.snapshot import OVERRIDDEN, Snapshot
from shelfwise_jobs.review.what_if.targets import published_targets, used_by
from shelfwise_jobs.runtime.partitions.saved_inputs import unpack
from shelfwise_jobs.runtime.report.prices import rows_of
from shelfwise_jobs.runtime.tables.system import GAIN_RECORD, OVERALL, SAVED_INPUTS
from shelfwise_jobs.runtime.targets.tables import RESULTS
from shelfwise_jobs.runtime.warehouse.selection import default_date, matching, on
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

_RUNS, _SHOWN = 4, 20
_STORES = 50  # whose saved inputs are searched for the chain's budgets


def shared_budgets(warehouse: WarehouseTables, snapshot: Snapshot) -> list[dict[str, Any]]:
    """Each limit with what the plans, overrides included, are expected to do. `unit` is money, units or share."""
    return _targets(warehouse, snapshot) + _chain_budgets(warehouse, snapshot)


def _chain_budgets(warehouse: WarehouseTables, snapshot: Snapshot) -> list[dict[str, Any]]:
    own, name = snapshot.recommendations, snapshot.recommendations.spec.chain_budgets
    if name is None or not len(own) or (table := warehouse.table(own.job.name, SAVED_INPUTS.name)) is None:
        return []
    saved = table.read(
        on(own.as_of) & matching({"run_id": own.run_ids[-1:].tolist(), "input": [name]}), ["data"]
    )
    if not (parts := [rows for data in saved["data"][:_STORES] if len(rows := unpack(data.as_py()))]):
        return []
    places, columns = np.flatnonzero(snapshot.states == OVERRIDDEN), ["category", "brand", "spend"]
    before = own.rows(places).to_pandas()[columns]
    after = pd.DataFrame(snapshot.overriding(places), columns=columns)
    found = []
    for row in pd.concat(parts).drop_duplicates(columns[:2]).nlargest(_SHOWN, "budget").to_dict("records"):
        scope = {column: row[column] for column in columns[:2] if pd.notna(row[column])}
        old, new = (rows_of(lines, scope)["spend"].sum() for lines in (before, after))
        spent = float(row["budget"] - row["left"] + new - old)
        found.append(
            {
                "name": " ".join(["Budget", *scope.values()]),
                "limit": row["budget"],
                "expected": spent,
                "unit": "money",
            }
            | {"currency": own.currencies[0].as_py(), "missed": spent > row["budget"] + 0.01}
        )
    return found


def _targets(warehouse: WarehouseTables, snapshot: Snapshot) -> list[dict[str, Any]]:
    own = snapshot.recommendations
    if (table := warehouse.table(own.job.name, RESULTS.name)) is None or own.spec.regular is None:
        return []
    results = table.read(on(own.as_of) & matching({"run_id": own.run_ids.tolist()})).to_pandas()
    keys, places, moves = list(own.spec.keys), np.flatnonzero(snapshot.states == OVERRIDDEN), []
    if len(results) and len(places):
        published = own.rows(places).to_pandas().groupby(keys)
        for key, lines in pd.DataFrame(snapshot.overriding(places)).groupby(keys):
            move = used_by(lines, own.spec.regular) - used_by(published.get_group(key), own.spec.regular)
            moves.append((dict(zip(keys, key, strict=True)), move))
    found = []
    for target, planned, currency in islice(published_targets(results), _SHOWN):
        used = planned + sum(move for key, move in moves if target.includes(key))
        unit = "share" if target.kind in SHARES else "units" if target.kind in OF_STOCK else "money"
        found.append(
            {"name": target.name, "limit": target.limit, "expected": target.figure(used), "unit": unit}
            | {"currency": currency or "", "missed": bool(target.shortfall(used))}
        )
    return found


def track_record(warehouse: WarehouseTables, job: str) -> list[dict[str, Any]]:
    """The latest runs that `shelfwise outcomes` has followed up, newest first."""
    if (table := warehouse.table(job, GAIN_RECORD.name)) is None or not (days := table.dates()):
        return []
    rows = table.read(on(default_date(days)) & matching({"segment": [OVERALL]}), GAIN_RECORD.names)
    latest: list[dict[str, Any]] = rows.sort_by([("decided_on", "descending")]).slice(0, _RUNS).to_pylist()
    return latest
