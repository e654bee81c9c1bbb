"""A warehouse of made-up seasonal recommendations, written with no engine."""

from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
from deltalake import write_deltalake

from shelfwise_jobs.runtime.tables.system import FORMAT_VERSION, LEDGER

AS_OF = date(2025, 3, 3)


def recommendations(items=6, locations=2):
    """Item i is marked down by i%, and gains 10 i at each location; odd items lose as much instead."""
    item = np.repeat(np.arange(items), locations)
    return pd.DataFrame(
        {
            "category": "Coats",
            "item_id": np.array([f"item-{i}" for i in range(items)], object)[item],
            "location_id": np.tile(np.array([f"shop-{i}" for i in range(locations)], object), items),
            "current_price": 100.0,
            "price": 100.0 - item % 50,
            "current_income": 1000.0,
            "expected_income": 1000.0 + 10 * item * (-1) ** item,
            "reason": "Selling more slowly than it must to clear by the end of the season.",
        }
    )


def publish(warehouse, rows, run_id="run-1", as_of=AS_OF, table="prices", job="seasonal"):
    stamped = pa.Table.from_pandas(rows.assign(run_id=run_id, as_of=as_of), preserve_index=False)
    where = {"mode": "overwrite", "predicate": f"as_of = '{as_of}'", "partition_by": ["as_of"]}
    write_deltalake(f"{warehouse}/{job}/{table}", stamped, schema_mode="merge", **where)
    run = {"run_id": run_id, "job": job, "stage": "all", "outcome": "done", "as_of": as_of, "scope": "{}"}
    run |= {"started_at": datetime.now(UTC), "format_version": FORMAT_VERSION}
    write_deltalake(
        f"{warehouse}/runs",
        pa.Table.from_pylist([run], LEDGER.arrow_schema()),
        mode="append",
        schema_mode="merge",
        partition_by=["as_of"],
    )
