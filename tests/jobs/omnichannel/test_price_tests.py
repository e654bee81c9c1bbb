"""The job's price tests, from publishing them to finding them in later sales."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read
from tests.libs.omnichannel.year import CELL, EVERY, HISTORY, retailer

SHOP, TODAY = retailer("flat", 1, zones=4), date(2025, 3, 3)
NAMES = list(SHOP.cells.levels[0])
HISTORY_SALES = SHOP.weeks(0, SHOP.prices, 0.0)


def price(spark, warehouse, weeks=HISTORY_SALES, config=None, more=None, order=dict):
    dates = pd.Timestamp(TODAY) + pd.to_timedelta(7 * (weeks["week"] - HISTORY), unit="D")
    as_of = dates.max().date() + timedelta(7)
    tables = {
        "sales": weeks[[*CELL, "units", "price"]].assign(date=dates),
        "costs": pd.DataFrame({"product_id": NAMES, "unit_cost": SHOP.cost.ravel()}),
        "products": pd.DataFrame({"product_id": NAMES, "category": "all"}),
    } | (more or {})
    config = {"explore": {"budget": 0.03}} | (config or {})
    result = shelfwise_jobs.run(
        "omnichannel", order(tables), warehouse=warehouse, as_of=as_of, spark=spark, config=config
    )

    def published(name):
        rows = read(warehouse, name, "omnichannel")
        return rows[rows["run_id"] == result.run_id]

    return result, published("prices").sort_values(CELL, ignore_index=True), published


def test_tests_are_published_found_again_and_ended(engine, tmp_path, request):
    result, first, published = price(engine.spark, tmp_path, order=lambda tables: shuffled(tables, engine))
    tested = first[first["price_test"].notna()]
    assert len(tested) and "on held prices" in " ".join(result.notes) and not result.warnings
    assert np.allclose(tested["planned_price"], tested["current_price"])
    gain = (first["expected_profit"] - first["current_profit"]).sum()
    assert published("gain_totals")["gain"].tolist() == pytest.approx([gain] * 2, abs=0.01) and gain != 0

    own = tested[(tested["price"] != tested["current_price"]) & (tested["channel"] == "store")].index[0]
    lines = first[first["product_id"] == first["product_id"][own]]
    what_if = WhatIf(tmp_path, "omnichannel", lines)
    same = what_if.revalue([])
    assert not same.broken and np.allclose(same.lines["expected_units"], lines["expected_units"])
    mine = first.loc[own, CELL].to_dict() | {"price": round(first["price"][own] - 1, 2)}
    assert "hold" in {each.rule for each in what_if.revalue([mine]).broken}

    # One price is not charged as published.
    charged = first.assign(price=first["price"].mask(first.index == own, first["price"] + 3))
    weeks = pd.concat([HISTORY_SALES, SHOP.weeks(HISTORY, SHOP.standing(charged, "price"), 0.0)])
    config = {"explore": {"budget": 0}, "model": {"min_evidence": 50}}
    result, second, published = price(engine.spark, tmp_path, weeks, config)
    assert f"The {(len(tested) - 1) * EVERY} that were charged as published" in " ".join(result.notes)
    fits = published("fit_summary")
    counted = tested.drop(index=own).assign(
        zone_id=lambda rows: rows["zone_id"].where(rows["channel"] == "store")
    )
    assert fits["tests"].sum() == len(counted.drop_duplicates(CELL))
    assert fits["tested_elasticity"].between(-5, -1).all()
    assert np.allclose(second["current_price"], charged["price"]) and second["price_test"].isna().all()
    assert np.allclose(second["price"].drop(index=own), first["current_price"].drop(index=own))
    gain = (second["expected_profit"] - second["current_profit"]).sum()
    assert published("gain_totals")["gain"].tolist() == pytest.approx([gain] * 2, abs=0.01)
    lines = second[second["product_id"] == tested["product_id"].iloc[-1]]
    same = WhatIf(tmp_path, "omnichannel", lines).revalue([])
    assert not same.broken and np.allclose(same.lines["expected_units"], lines["expected_units"])
    assert_engines_agree(request, first, CELL)


def test_tests_keep_out_of_a_control_arm_and_within_the_run_s_changes(embedded, tmp_path):
    more = {
        "products": pd.DataFrame({"product_id": NAMES, "category": ["a", "a", "b", "c"]}),
        "assignment": pd.DataFrame({"product_id": NAMES, "arm": ["control", *["treatment"] * 3]}),
    }
    config = {"explore": {"budget": 0.2}, "rules": {"max_changes": 5}}
    _, prices, _ = price(embedded, tmp_path, config=config, more=more)
    tested = prices[prices["price_test"].notna()]
    tested = tested.assign(zone_id=tested["zone_id"].where(tested["channel"] == "store")).drop_duplicates(
        CELL
    )
    assert 0 < len(tested) <= 5 and NAMES[0] not in set(tested["product_id"])


def test_a_tested_price_that_waits_in_a_control_arm_keeps_the_price_to_return_to(embedded, tmp_path):
    _, first, _ = price(embedded, tmp_path)
    moved = first["price_test"].notna() & (first["price"] != first["current_price"])
    weeks = pd.concat([HISTORY_SALES, SHOP.weeks(HISTORY, SHOP.standing(first, "price"), 0.0)])
    more = {"assignment": pd.DataFrame({"product_id": NAMES, "arm": "control"})}
    _, second, _ = price(embedded, tmp_path, weeks, more=more)
    assert moved.any() and np.allclose(second["planned_price"][moved], first["current_price"][moved])
    assert np.allclose(second["price"], first["price"])
