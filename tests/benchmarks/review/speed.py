"""Worklist pages over HTTP for a million made-up recommendations, beside reading and grouping them in pandas."""

import json
import re
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import psutil

from deploy.reviewers import Reviewer
from shelfwise_jobs.runtime.warehouse.opening import open_warehouse
from shelfwise_jobs.runtime.warehouse.selection import on
from tests.jobs.recommendations import AS_OF, publish, recommendations

ROWS = 1_000_000
PAGES = {
    "exceptions": "",
    "by_change": "?job=seasonal&sort=change&order=up",
    "by_price_page_9": "?job=seasonal&sort=decided&page=9",
    "by_name": "?job=seasonal&sort=title&order=up",
    "search": "?search=coat+77",
}


def store(warehouse, locations):
    """With names and gains, and a week before in which one price in ten changed."""
    lines = recommendations(ROWS // locations, locations)
    lines = lines.assign(product_name="Wool coat " + lines["item_id"].str[5:], currency="EUR")
    before = lines.assign(price=lines["current_price"] + (lines.index % 10 == 0))
    publish(warehouse, before, "run-0", AS_OF - timedelta(7))
    publish(warehouse, lines)
    gain = lines["expected_income"] - lines["current_income"]
    gains = lines[["category", "item_id", "location_id"]].assign(
        gain=gain, gain_low=gain - 50, evidence="observed"
    )
    publish(warehouse, gains, table="gains")


def plain_page(warehouse):
    columns = ["category", "item_id", "price", "current_price", "expected_income", "current_income"]
    rows = open_warehouse(warehouse).table("seasonal", "prices").read(on(AS_OF), columns).to_pandas()
    rows["stake"] = rows["expected_income"] - rows["current_income"]
    rows["changes"] = rows["price"] != rows["current_price"]
    units = rows.groupby(["category", "item_id"], sort=False)[["stake", "changes"]].sum()
    return units.loc[units["stake"].abs().nlargest(50).index]


def pages(warehouse):
    """Each figure is the seconds waited, and those of the server's processor."""
    command = [sys.executable, "-m", "shelfwise_jobs", "review", "--warehouse", warehouse, "--port", "0"]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as server:

        def timed(call):
            began, used = time.perf_counter(), sum(server.cpu_times()[:2])
            result = call()
            return [
                round(time.perf_counter() - began, 2),
                round(sum(server.cpu_times()[:2]) - used, 2),
            ], result

        try:
            port, figures = int(re.search(r":(\d+)/", server.stdout.readline())[1]), {}
            figures["first_page"], merchant = timed(lambda: Reviewer(port, "buyer"))
            for name, query in PAGES.items():
                figures[name], _ = timed(lambda query=query: merchant.get(f"/worklist{query}"))
            items = merchant.items("seasonal")
            figures["approve_50"], _ = timed(
                lambda: merchant.post("/api/decide", {"action": "approve", "items": items})
            )
            if (status := Path(f"/proc/{server.pid}/status")).exists():
                figures["peak_mb"] = int(status.read_text().split("VmHWM:")[1].split()[0]) // 1024
        finally:
            server.kill()
    began = time.process_time()
    plain = plain_page(warehouse)
    assert [json.loads(item["key"])["item_id"] for item in items] == list(
        plain.index.get_level_values("item_id")
    )
    return figures | {"pandas_page": round(time.process_time() - began, 2)}


def measure() -> dict:
    results = {}
    for name, locations in (("units_of_20", 20), ("units_of_1", 1)):
        with tempfile.TemporaryDirectory() as warehouse:
            store(warehouse, locations)
            results[name] = pages(warehouse)
    speedup = min(case["pandas_page"] / max(case["by_change"][1], 0.01) for case in results.values())
    return {"recommendations": ROWS, **results, "speedup": round(speedup, 2)}


if __name__ == "__main__":
    print(json.dumps(measure()))
