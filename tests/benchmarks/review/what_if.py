"""Each job's what-ifs through the app's routes, on its simulated retailer's largest recommendations."""

import json
import tempfile
import time
from statistics import median

import shelfwise_jobs
from shelfwise.omnichannel import simulate_market
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals import ReviewStore
from tests.jobs.review.test_access import csrf, visitor


def timings(warehouse, job):
    client, seconds = visitor(warehouse), {}
    headers = {"X-CSRF-Token": csrf(client.get("/"))}

    def ask(name, path, **body):
        began = time.perf_counter()
        answer = client.post(f"/api/{path}", json=body, headers=headers)
        assert answer.status_code == 200, answer.json
        seconds.setdefault(name, []).append(time.perf_counter() - began)
        return answer.json

    rows = sorted(ReviewStore(warehouse).worklist(job)["rows"], key=lambda row: -row["lines"])[:5]
    for row in rows:
        item = row | {"key": json.dumps(row["key"])}
        line = next(line for line in ask("open", "explain", item=item)["facts"] if line["choices"])
        change = {name: line[name] for name in find_job(job).headline.key}
        change[row["decision"]] = round(
            line["choices"][-1] + (0.13 if row["decision"] == "price" else 1000), 2
        )
        ask("revalue", "what-if", item=item, changes=[change])
        ask("nearest", "what-if", item=item, changes=[change], nearest=True)
        ask("reoptimise", "what-if", item=item, optimise=True)
    return {"lines": rows[0]["lines"]} | {
        name: [round(f(all), 2) for f in (median, max)] for name, all in seconds.items()
    }


def measure() -> dict:
    """The median and the longest seconds. Omnichannel has its paper's 40 zones."""
    results = {}
    for job in (name for name in JOBS if find_job(name).review):
        large = job == "omnichannel"
        sample = (
            simulate_market(products=5, zones=40, by_zone=True) if large else find_job(job).simulate(1, 0)
        )
        with tempfile.TemporaryDirectory() as warehouse:
            shelfwise_jobs.run(
                job, sample.tables, warehouse=warehouse, as_of=sample.as_of, engine="embedded", quiet=True
            )
            results[job] = timings(warehouse, job)
    return results


if __name__ == "__main__":
    print(json.dumps(measure()))
