"""The app on a warehouse whose files `shelfwise maintain` has rewritten."""

import io
import json

import pandas as pd
from deltalake import DeltaTable, write_deltalake

from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.runtime.warehouse import upkeep
from tests.jobs.review.test_access import csrf, visitor


def test_reviews_go_on_after_maintenance(warehouse):
    for name in ("prices", "curves", "status", "workings"):  # in several files, as a cluster leaves them
        rows = DeltaTable(path := warehouse / "launch" / name).to_pyarrow_dataset().to_table()
        write_deltalake(path, rows[:1], mode="overwrite")
        write_deltalake(path, rows[1:], mode="append")
    list(upkeep.maintain(warehouse, keep_days=None, vacuum_hours=0, find_job=find_job))

    client, row = visitor(warehouse), ReviewStore(warehouse).worklist()["rows"][0]
    item = row | {"key": json.dumps(row["key"])}
    headers = {"X-CSRF-Token": csrf(client.get("/unit", query_string=item))}
    assert client.post("/api/explain", json={"item": item}, headers=headers).json["pictures"][0]["traces"]
    lines = client.post("/api/what-if", json={"item": item}, headers=headers).json["yours"]["lines"]
    client.post("/api/decide", json={"action": "approve", "items": [item]}, headers=headers)
    exported = pd.read_parquet(io.BytesIO(client.get("/approved/launch.parquet").data))
    assert len(exported) == row["lines"] and exported["price"].tolist() == [line["price"] for line in lines]
