import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from shelfwise.clearance.planning.checker import check_plan
from shelfwise.clearance.planning.plan import plan_markdowns
from shelfwise.clearance.planning.rules import Rules
from shelfwise.errors import InputError
from shelfwise_jobs import cli
from shelfwise_jobs.runtime import pipeline
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.scratch import Scratch
from shelfwise_jobs.runtime.partitions.partition import PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.request import make_request, start
from shelfwise_jobs.runtime.warehouse.publishing import stored_models
from shelfwise_jobs.runtime.warehouse.results import decisions, read_ledger
from shelfwise_jobs.runtime.warehouse.storage import Warehouse
from tests.jobs.toy import AS_OF, JOB, MEANS, ODD, prices, read, run_toy, tables
from tests.libs.clearance.planning.groups import random_group

DOUBLE = {"config": {"rules": {"factor": 2}}}


def seen(warehouse, table):
    """The run behind each shop's rows, as a reader finds them."""
    try:
        rows = decisions(warehouse, JOB, table)[0].to_table().to_pandas()
    except InputError:
        return []
    return sorted(zip(rows["shop"], rows["run_id"], strict=True))


def test_a_native_crash_fails_its_partition_alone(spark):
    def work(partition):
        if partition.key["shop"] == "1":
            os.kill(os.getpid(), signal.SIGSEGV)
        if partition.key["shop"] == "2":
            os._exit(7)
        return PartitionResult({"means": pd.DataFrame({"mean": [1.0]})})

    with start(make_request(JOB, None, None, AS_OF, {"engine": {"tasks": 1}}), spark, Console(True)) as run:
        shops = spark.range(4).selectExpr("cast(id AS string) AS shop")
        results = by_partition(run, "shops", ["shop"], {"shops": shops}, work, [MEANS])
        failed = {row.shop: row.reason for row in results["status"].collect() if row.status == "failed"}
        assert sorted(row.shop for row in results["means"].collect()) == ["0", "3"]
    assert set(failed) == {"1", "2"}
    assert "Segmentation fault" in failed["1"] and "exit code 7" in failed["2"]


@pytest.mark.parametrize("earlier", [False, True])
def test_a_kill_after_any_commit_leaves_whole_decisions(embedded, tmp_path, monkeypatch, earlier):
    """A copy of the warehouse after each commit is what a kill at that moment would leave."""
    live, copies, commit = tmp_path / "live", [], Warehouse._commit
    if earlier:
        run_toy(embedded, live)
    old = seen(live, "prices")

    def copying(*arguments):
        commit(*arguments)
        copies.append(shutil.copytree(live, tmp_path / str(len(copies))))

    options = DOUBLE | ({"only": {"shop": [ODD]}} if earlier else {})
    with monkeypatch.context() as patch:
        patch.setattr(Warehouse, "_commit", copying)
        run_toy(embedded, live, **options)
    new = seen(live, "prices")
    assert old != new and len(copies) >= 8
    for copy in copies[:-1]:
        assert seen(copy, "prices") in (old, new)
        assert seen(copy, "status") == seen(copy, "prices")
        assert seen(copy, "means") == seen(copy, "fit_status")
        assert read_ledger(copy)["outcome"].iloc[-1] == "unfinished"
    if earlier:
        doubled = next(copy for copy in copies if len(read(copy, "means")) > 3)
        with start(make_request(JOB, None, doubled, AS_OF), embedded, Console(True)) as run:
            assert stored_models(run, run.warehouse, JOB.fit)["means"].count() == 3
    last_unswitched = [copy for copy in copies if seen(copy, "prices") == old][-1]
    run_toy(embedded, last_unswitched, **options)
    assert prices(last_unswitched) == prices(live)
    for table in ("means", "status", "validation"):
        assert len(read(last_unswitched, table)) == len(read(live, table))


@pytest.mark.parametrize(
    ("owner", "step"), [(Scratch, "keep"), (Warehouse, "replace"), (pipeline, "write_report")]
)
def test_a_full_disk_ends_plainly(embedded, tmp_path, monkeypatch, capsys, owner, step):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run_toy(embedded, tmp_path)
    old = seen(tmp_path, "prices")
    monkeypatch.setattr(owner, step, full)
    monkeypatch.setattr(cli, "app", lambda: run_toy(embedded, tmp_path, **DOUBLE))
    with pytest.raises(SystemExit) as ending:
        cli.main()
    assert ending.value.code == 1 and capsys.readouterr().err.startswith("The disk is full.")
    assert seen(tmp_path, "status") == seen(tmp_path, "prices") and len(seen(tmp_path, "prices")) == 3
    assert (seen(tmp_path, "prices") == old) == (step != "write_report")


# Runs the toy job in a process of its own, and waits for a line of input before it publishes.
OTHER = """
import sys
from shelfwise_jobs import cli
from shelfwise_jobs.runtime.warehouse.storage import Warehouse
from tests.jobs.toy import run_toy

def wait(self, locked=Warehouse.locked, calls=[]):
    calls.append(self)
    if len(calls) % 3 == 2:
        print("publishing", flush=True)
        input()
    return locked(self)

def runs():
    from shelfwise_jobs.runtime.engine import sessions as engines
    from shelfwise_jobs.runtime.config.settings import EngineSettings
    engines._usable_cores = lambda: 0  # no worker process, which would take seconds to start
    with engines.open_engine(EngineSettings(kind="embedded", cores=1)) as engine:
        for only in ({"shop": ["b"]}, None, None):
            config = {"rules": {"factor": 2}, "engine": {"scratch": sys.argv[2]}}
            run_toy(engine.spark, sys.argv[1], only=only, config=config)

Warehouse.locked, cli.app = wait, runs
cli.main()
"""


def test_runs_at_once_and_then_a_termination(embedded, tmp_path, monkeypatch):
    warehouse, scratch, publish = tmp_path / "warehouse", tmp_path / "scratch", pipeline.publish
    command = [sys.executable, "-c", OTHER, warehouse, scratch]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[3], **pipes) as other:

        def race(**options):
            def release(*arguments):
                monkeypatch.setattr(pipeline, "publish", publish)
                print(file=other.stdin, flush=True)
                publish(*arguments)

            monkeypatch.setattr(pipeline, "publish", release)
            run_toy(embedded, warehouse, tables(), **options)
            assert other.stdout.readline() == "publishing\n"

        assert other.stdout.readline() == "publishing\n"
        race(only={"shop": ["007"]})
        assert prices(warehouse) == {"007": 11, "b": 42}
        race()
        winners = [read(warehouse, name)["run_id"] for name in ("means", "fit_status", "status", "prices")]
        assert pd.concat(winners).value_counts().tolist() == [12]
        assert any(scratch.iterdir())
        other.terminate()
        assert other.wait(30) == 143
    assert not any(scratch.iterdir())
    assert sorted(read_ledger(warehouse)["outcome"]) == ["done"] * 4 + ["unfinished"]


def test_a_search_at_its_work_limit_returns_a_lawful_plan_and_its_gap():
    articles, demand, ladder = random_group(0, 7, 8, 5, 1)
    rules = Rules(max_price_points=4, min_stock_per_price=0.12 * demand.stock.sum(), max_leftover_share=0.15)
    plan = plan_markdowns(articles, demand, ladder, 3.0, 1, rules, gap=0, passes=1)
    best = plan_markdowns(articles, demand, ladder, 3.0, 1, rules, gap=0)
    assert not check_plan(articles, plan.lines, ladder, 1, rules)
    assert plan.gap > best.gap and plan.bound >= best.revenue * (1 - 1e-9)
