import numpy as np
import pandas as pd
import pytest

from shelfwise.assortment import simulate_market
from shelfwise_jobs.assortment import rounds
from shelfwise_jobs.assortment.parcels import opened, parcels
from shelfwise_jobs.runtime.partitions import dealing
from tests.jobs.assortment.test_job import plan


def frame(rows):
    number = np.arange(rows)
    return pd.DataFrame({"name": np.where(number % 3, "é", None), "count": number, "share": number / 7})


@pytest.mark.parametrize("rows", [0, 1, 4500])
def test_a_frame_comes_back_whole_from_parcels_in_any_order(rows):
    pd.testing.assert_frame_equal(opened(parcels(frame(rows))[::-1]), frame(rows))


def test_each_address_gets_its_own_rows():
    rows, to = frame(7000), np.array(["a", "b", "b"], object)[np.arange(7000) % 3]
    packed = parcels(rows, to=to)
    for name in "ab":
        pd.testing.assert_frame_equal(
            opened(packed[packed["to"] == name]), rows[to == name].reset_index(drop=True)
        )


def test_the_plan_is_the_same_in_any_number_of_batches_and_tasks(embedded, tmp_path, monkeypatch):
    market = simulate_market(categories=2, products=14, stores=3)
    tables = market.tables | {"supply": market.tables["supply"].eval("units = units // 2")}
    options = {"config": {"model": {"model": "logit"}}}
    plans = [plan(embedded, tmp_path / "whole", tables, **options)[1]]
    monkeypatch.setattr(rounds, "_BATCH", 5)
    monkeypatch.setattr(dealing, "_TASK_ROWS", 50)
    plans.append(plan(embedded, tmp_path / "split", tables, **options)[1])
    whole, split = (each.set_index(["store_id", "product_id"])["units"].sort_index() for each in plans)
    pd.testing.assert_series_equal(whole, split)
