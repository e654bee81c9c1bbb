"""Screening some tables, and spoiling one cell of a simulated retailer to see what follows."""

import json
import tempfile
from functools import cache

import numpy as np
import pandas as pd

import shelfwise_jobs
from shelfwise import assortment, clearance, launch, omnichannel, seasonal
from shelfwise.errors import InputError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.inputs.intake import admit
from shelfwise_jobs.runtime.request import make_request, start
from tests.jobs.toy import read

PRICES = {
    "launch": ["styles.msrp", "offers.price", "offers.competitor_price", "offers.unit_cost"],
    "clearance": ["articles.regular_price", "daily.price", "calendar.salvage_price", "ladder.price"],
    "seasonal": ["items.list_price", "items.salvage_value", "items.min_price", "history.price"],
    "assortment": ["products.price", "products.unit_cost", "budgets.budget"],
    "omnichannel": ["sales.price", "sales.competitor_price", "costs.unit_cost"],
}
QUANTITIES = {
    "launch": ["stock.units", "sales.units"],
    "clearance": ["articles.purchase_units", "daily.units", "daily.on_hand"],
    "seasonal": ["items.on_hand", "history.units", "history.on_hand", "traffic.visits"],
    "assortment": ["transactions.units", "supply.units"],
    "omnichannel": ["sales.units"],
}


def screened(spark, job, tables, as_of, config=None):
    """What screening finds, and the run's notes."""
    request = make_request(find_job(job), tables, None, as_of, config)
    with start(request, spark, Console(quiet=True)) as run:
        return admit(run, request).screened.set_aside.toPandas(), run.notes


def _within(tables, column, value):
    """The rows with this value, and those of other tables that refer to them."""
    tables = {name: rows[rows[column] == value] if column in rows else rows for name, rows in tables.items()}
    for key in ("style_id", "item_id", "article_id"):
        lists = [rows[key] for rows in tables.values() if key in rows and column in rows]
        tables = {
            n: rows[rows[key].isin(lists[0])] if lists and key in rows else rows for n, rows in tables.items()
        }
    return tables


@cache
def retailer(job, seed):
    """A small one's tables and as-of date."""
    if job == "assortment":
        market = assortment.simulate_market(seed=seed, categories=1, products=6, stores=4)
    elif job == "omnichannel":
        market = omnichannel.simulate_market(seed=seed, products=2)
    else:
        market = {"launch": launch, "clearance": clearance, "seasonal": seasonal}[job].simulate_market(
            seed=seed
        )
    tables = market.tables
    for table, column in (("styles", "department"), ("articles", "country"), ("items", "category")):
        if table in tables:
            tables = _within(tables, column, tables[table][column].iloc[0])
    return {name: rows.reset_index(drop=True) for name, rows in tables.items()}, market.as_of


def decide(spark, job, tables, as_of):
    declared = find_job(job)
    with tempfile.TemporaryDirectory() as warehouse:
        shelfwise_jobs.run(job, tables, warehouse=warehouse, as_of=as_of, spark=spark, quiet=True)
        rows = read(warehouse, declared.headline.name, job)
    return rows.set_index(list(declared.headline.key))[declared.review.decision]


@cache
def _clean_decisions(spark, job, seed):
    return decide(spark, job, *retailer(job, seed))


def spoil(spark, job, seed, place, position, factor):
    """None if the run names the spoilt row. Otherwise the decisions' total change, as a share of their total.

    `position` is from 0 to 1 along the column's positive values, which are in order of date where there is one.
    """
    (tables, as_of), (table, column) = retailer(job, seed), place.split(".")
    rows = tables[table].astype({column: float})
    dated_by = next(t.observed_on for t in find_job(job).inputs if t.name == table)
    positive = (rows.sort_values(dated_by, kind="stable") if dated_by else rows).query(f"{column} > 0")
    at = positive.index[round(position * (len(positive) - 1))]
    rows.loc[at, column] = value = round(rows.loc[at, column] * factor, 6)
    tables = tables | {table: rows}
    try:
        found, _ = screened(spark, job, tables, as_of)
    except InputError as refusal:
        assert f"{table}" in str(refusal) and column in str(refusal)
        return None
    named = found.loc[(found["table_name"] == table) & (found["column_name"] == column), "row"]
    if any(np.isclose(json.loads(row).get(column, 0), value) for row in named):
        return None
    both = pd.concat([_clean_decisions(spark, job, seed), decide(spark, job, tables, as_of)], axis=1).fillna(
        0
    )
    return float((both.iloc[:, 0] - both.iloc[:, 1]).abs().sum() / both.iloc[:, 0].sum())
