from collections import Counter
from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pytest
from pyspark import TaskContext
from threadpoolctl import threadpool_info

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.partitions.partition import PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.request import make_request, start
from shelfwise_jobs.runtime.tables.contracts import working_table
from tests.jobs.toy import AS_OF, JOB

SEEN = working_table("seen", {"k": "object", "text": "object", "number": "int64"})


@pytest.fixture
def run(spark):
    with start(
        make_request(JOB, None, None, AS_OF, {"engine": {"tasks": 8}}), spark, Console(True)
    ) as started:
        yield started


def test_groups_spread_evenly_run_once_and_on_one_thread(run, tmp_path):
    def work(partition):
        with open(tmp_path / "calls", "a") as calls:
            calls.write(partition.key["k"] + "\n")
        task = TaskContext.get()
        threads = max(pool["num_threads"] for pool in threadpool_info())
        return PartitionResult(
            {"seen": pd.DataFrame({"text": [str(task and task.partitionId())], "number": threads})}
        )

    groups = run.spark.range(200).selectExpr("cast(id AS string) AS k")
    results = by_partition(run, "groups", ["k"], {"groups": groups}, work, [SEEN])
    seen = results["seen"].toPandas()
    assert results["seen"].count() == results["status"].count() == 200
    assert sorted(map(int, (tmp_path / "calls").read_text().split())) == list(range(200))
    if run.engine.name == "spark":
        assert set(seen["number"]) == {1}
        assert sorted(Counter(seen["text"]).values()) == [25] * 8


def test_inputs_arrive_sorted_typed_and_matched_on_the_keys_that_they_have(run):
    def work(partition):
        own = partition["own"]
        text = repr(
            [
                own["n"].tolist(),
                str(own["day"][0]),
                str(own["at"][0]),
                *(list(partition[t]["v"]) for t in "ab"),
            ]
        )
        return PartitionResult({"seen": pd.DataFrame({"text": [text, None], "number": [2**40, None]})})

    own = {"k": ["x", "x", "y"], "j": ["1", "1", "2"], "n": [2, 1, 3]}
    own |= {
        "day": [date(2026, 3, 29)] * 3,
        "at": pa.array([datetime(2026, 3, 29, 2, 30)] * 3, pa.timestamp("us", "UTC")),
    }
    tables = {"own": own, "a": {"j": ["1", "9"], "v": [0.5, 9.0]}, "b": {"v": ["all"]}}
    inputs = {name: run.spark.createDataFrame(pa.table(columns)) for name, columns in tables.items()}
    seen = by_partition(run, "groups", ["k", "j"], inputs, work, [SEEN])["seen"].collect()
    times = "'2026-03-29 00:00:00', '2026-03-29 02:30:00'"
    assert set(map(tuple, seen)) == {
        ("x", f"[[1, 2], {times}, [0.5], ['all']]", 2**40),
        ("y", f"[[3], {times}, [], ['all']]", 2**40),
        ("x", None, None),
        ("y", None, None),
    }


def test_a_result_of_the_wrong_shape_fails_its_own_partition(run):
    def work(partition):
        return PartitionResult(
            {"seen": pd.DataFrame({"text": ["t"], "number": 1.5 if partition.key["k"] == "1" else 1})}
        )

    groups = run.spark.range(2).selectExpr("cast(id AS string) AS k")
    status = by_partition(run, "groups", ["k"], {"groups": groups}, work, [SEEN])["status"].collect()
    assert {row.k: row.status for row in status} == {"0": "solved", "1": "failed"}
    assert (
        by_partition(run, "groups", ["k"], {"groups": groups.limit(0)}, work, [SEEN])["status"].count() == 0
    )


def test_a_partition_too_large_for_a_task_is_refused_by_name(run, monkeypatch):
    monkeypatch.setattr("shelfwise_jobs.runtime.partitions.dealing.MAX_PARTITION_ROWS", 3)
    groups = run.spark.range(5).selectExpr("IF(id < 4, 'big', 'small') AS k")
    with pytest.raises(InputError, match="big has 4 rows"):
        by_partition(run, "groups", ["k"], {"groups": groups}, lambda partition: PartitionResult(), [])
