import math

import numpy as np
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from shelfwise_jobs.runtime.engine.frames import Pick, arrow_schema, delta_reader, exact_sum, picked


def test_an_exact_sum_ignores_row_order_and_holds_a_weak_currencys_totals(spark):
    rng = np.random.default_rng(0)
    groups = {
        "cents": rng.integers(-5000, 10**6, 500) / 100,
        "rupiah": rng.integers(10**9, 10**12, 500) + 0.5,
        "returned": np.array([0.1, 0.2, -0.3]),
    }
    names = np.repeat(list(groups), [len(values) for values in groups.values()])
    rows = pa.table({"name": names, "value": np.concatenate(list(groups.values()))})

    def sums(rows):
        return dict(spark.createDataFrame(rows).groupBy("name").agg(exact_sum("value")).collect())

    found = sums(rows)
    assert found == sums(rows.take(rng.permutation(len(rows))))
    assert found["cents"] == round(math.fsum(groups["cents"]), 2) and found["returned"] == 0
    assert found["rupiah"] == pytest.approx(math.fsum(groups["rupiah"]), rel=1e-15)


def test_a_delta_file_of_one_row_is_read_to_the_last_bit(spark, tmp_path):
    row = {f"c{number}": value for number, value in enumerate(np.random.default_rng(0).lognormal(size=20))}
    write_deltalake(tmp_path, pa.Table.from_pylist([row]))
    assert delta_reader(spark).load(str(tmp_path)).toArrow().to_pylist() == [row]


def test_a_selection_renames_casts_and_adds_empty_columns(spark):
    rows = spark.createDataFrame(pa.table({"a b.c": [1], "left": ["x"]}))
    chosen = picked(rows, [Pick("n", "a b.c", "double"), Pick("a.b", "left"), Pick("at", None, "timestamp")])
    assert chosen.toArrow().to_pylist() == [{"n": 1.0, "a.b": "x", "at": None}]
    assert arrow_schema(chosen).types == [pa.float64(), pa.string(), pa.timestamp("us", "UTC")]
