"""A worklist page over a million made-up recommendations, beside reading and grouping them in pandas."""

import json
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.runtime.warehouse.opening import open_warehouse
from tests.jobs.recommendations import publish, recommendations

ROWS = 1_000_000


def timed(call):
    started = time.process_time()
    result = call()
    return round(time.process_time() - started, 3), result


def plain_page(warehouse):
    columns = ["category", "item_id", "price", "current_price", "expected_income", "current_income"]
    rows = open_warehouse(warehouse).table("seasonal", "prices").read(columns=columns).to_pandas()
    rows["stake"] = rows["expected_income"] - rows["current_income"]
    rows["changes"] = rows["price"] != rows["current_price"]
    units = rows.groupby(["category", "item_id"], sort=False)[["stake", "changes"]].sum()
    return units.loc[units["stake"].abs().nlargest(50).index]


def pages(warehouse):
    find_job("seasonal")
    store = ReviewStore(warehouse)
    first, page = timed(store.worklist)
    figures = {
        "first_page_seconds": first,
        "next_page_seconds": timed(lambda: store.worklist(page=2))[0],
        "search_seconds": timed(lambda: store.worklist(search="item-77"))[0],
        "approve_page_seconds": timed(lambda: store.decide(page["rows"], "approve", "buyer"))[0],
    }
    # Not getrusage, whose peak a process inherits from the one that started it.
    if (status := Path("/proc/self/status")).exists():
        figures["peak_mb"] = int(status.read_text().split("VmHWM:")[1].split()[0]) // 1024
    figures["pandas_page_seconds"], plain = timed(lambda: plain_page(warehouse))
    assert [row["stake"] for row in page["rows"]] == plain["stake"].tolist()
    return figures


def measure() -> dict:
    results = {}
    for name, locations in (("units_of_20", 20), ("units_of_1", 1)):
        with tempfile.TemporaryDirectory() as warehouse:
            publish(warehouse, recommendations(ROWS // locations, locations))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                results[name] = fresh.submit(pages, warehouse).result()
    speedup = min(case["pandas_page_seconds"] / case["first_page_seconds"] for case in results.values())
    return {"recommendations": ROWS, **results, "speedup": round(speedup, 2)}


if __name__ == "__main__":
    print(json.dumps(measure()))
