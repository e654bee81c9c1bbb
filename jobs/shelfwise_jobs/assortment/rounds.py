"""Stores planned in parallel, in rounds until they agree on the supply and the chain's budgets."""

import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.assortment.allocation.coordination import ROUNDS, TERMS, plan_store, settle_supply
from shelfwise.assortment.allocation.frames import budget_of, empty
from shelfwise.assortment.allocation.problem import Budget
from shelfwise.assortment.allocation.reservation import reserve_ranges
from shelfwise.errors import Infeasible, RuleBroken, ShelfwiseError
from shelfwise_jobs.assortment.parcels import opened, parcel_table, parcels
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import build_store, rules_only
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import working_table

_STORE, _PAIR = ["store_id"], ["store_id", "product_id"]
_BIDS, _TERMS = parcel_table("bids", batch=str), parcel_table("terms", store_id=str, moving=bool)
_OWN, _LISTS = parcel_table("own", store_id=str, input=str), parcel_table("lists", category=str)
_COUNTS = {"store_id": "object", "product_id": "object", "units": "int64"}
_UNITS, _RESERVED = working_table("units", _COUNTS | {"quota": "int64"}), working_table("reserved", _COUNTS)
_MOST_CLASHES = 5  # that a batch reports, and batches that a round does
_BATCH = 128  # products that are settled together; no fewer than `coordination.SMALL`


@dataclass(frozen=True)
class Chain:
    lines: DataFrame
    inputs: Frames  # the rest of what `build_store` takes
    supply: DataFrame  # product_id and units, with the chain's budgets
    claims: (
        DataFrame  # store_id, product_id, control and todays_share, for each store and what it may draw on
    )


def plan_chain(run: Run[AssortmentSettings], chain: Chain) -> tuple[DataFrame, DataFrame]:
    """Units by store and product, and each store's status."""
    units, plans = _without_refusals(run, chain)
    if not run.has("assignment") or chain.supply.isEmpty():
        return units, plans
    # Control stores keep today's shares, so the others are planned again on what is left.
    control = chain.lines.where("control")
    kept = (
        chain.claims.where("control")
        .groupBy("product_id")
        .agg(F.sum("todays_share").cast("bigint").alias("kept"))
    )
    left = chain.supply.join(kept, "product_id", how="left").selectExpr(
        "product_id", "units - coalesce(kept, 0) AS units"
    )
    others = Chain(
        chain.lines.where("NOT control"), chain.inputs, run.keep(left), chain.claims.where("NOT control")
    )
    new_units, new_plans = _without_refusals(run, others)
    return (
        new_units.unionByName(units.join(control, _STORE, how="left_semi")),
        new_plans.unionByName(plans.join(control, _STORE, how="left_semi")),
    )


def _without_refusals(run: Run[AssortmentSettings], chain: Chain) -> tuple[DataFrame, DataFrame]:
    """If the bidding left a store with no legal range, reserve one for every store and bid again."""
    terms = chain.claims.join(chain.supply, "product_id", how="inner").selectExpr(
        *_PAIR, "units AS quota", "0L AS held", "0D AS price", "true AS moving", "0L AS ceded"
    )
    units, plans, rounds = _rounds(run, chain, terms.withColumn("reserved", F.lit(0).cast("bigint")))
    if rounds == 1 or plans.where("status = 'infeasible'").isEmpty():
        return units, plans
    inputs = {
        "lines": chain.lines.withColumn("chain", F.lit("all")),
        "budgets": chain.inputs["budgets"],
        "supply": chain.supply,
    }
    reserved = by_partition(run, "chains", ["chain"], inputs, partial(_reserve, run.settings), [_RESERVED])[
        "reserved"
    ]
    if reserved.isEmpty():
        return units, plans
    terms = terms.join(reserved.withColumnRenamed("units", "reserved"), _PAIR, how="left").fillna(
        {"reserved": 0}
    )
    return _rounds(run, chain, terms)[:2]


def _rounds(run: Run[AssortmentSettings], chain: Chain, terms: DataFrame) -> tuple[DataFrame, DataFrame, int]:
    """The first round packs each store's inputs for the others. A store that fails takes no part in later ones."""
    batches = -(-chain.supply.count() // _BATCH)
    shared = {name: rows for name, rows in chain.inputs.items() if "store_id" not in rows.columns}
    own = {"lines": chain.lines, **{name: rows for name, rows in chain.inputs.items() if name not in shared}}
    if batches:  # there may be more rounds
        shared["lists"] = _packed_lists(run, shared.pop("preference_lists"))
    work = partial(_open, run.settings, batches, list(own))
    plans = by_partition(
        run, "stores, round 1", _STORE, own | shared | {"terms": terms}, work, [_UNITS, _BIDS, _OWN]
    )
    if not batches or plans["bids"].isEmpty():
        return plans["units"], plans["status"], 1
    stores, ended = plans["own"], []
    for number in range(2, ROUNDS + 1):
        if (settled := _settled(run, plans["bids"], chain.supply, batches, number - 1)) is None:
            break
        if number > 2:
            stores = stores.join(plans["status"].where("status = 'solved'"), _STORE, how="left_semi")
        ended.append(plans["status"].where("status <> 'solved'"))
        inputs = {"own": stores, "terms": settled, **shared}
        work = partial(_resume, run.settings, batches, number)
        plans = by_partition(run, f"stores, round {number}", _STORE, inputs, work, [_UNITS, _BIDS])
    return plans["units"], reduce(lambda a, b: a.union(b), ended, plans["status"]), 1 + len(ended)


def _packed_lists(run: Run[AssortmentSettings], lists: DataFrame) -> DataFrame:
    packed = by_partition(run, "models", ["category"], {"preference_lists": lists}, _pack, [_LISTS])
    for row in packed["status"].where("status <> 'solved'").take(1):
        raise ShelfwiseError(
            f"The model of {row.category} could not be read, so nothing was published. {row.reason}"
        )
    return packed["lists"]


def _settled(
    run: Run[AssortmentSettings], bids: DataFrame, supply: DataFrame, batches: int, round_number: int
) -> DataFrame | None:
    """The next round's terms, or None if the plans can stand."""
    work = partial(_settle, batches, round_number)
    settled = by_partition(run, "products", ["batch"], {"bids": bids, "supply": supply}, work, [_TERMS])
    problems = settled["status"].where("status <> 'solved'").orderBy("status", "batch").limit(_MOST_CLASHES)
    moving = settled["terms"].where("moving").limit(1).selectExpr("'moving' AS status", "'' AS reason")
    found = sorted(map(tuple, problems.select("status", "reason").union(moving).collect()))
    for status, reason in found:
        if status == "failed":
            raise RuleBroken(f"The supply could not be shared, so nothing was published. {reason}")
        if reason:
            run.note(reason)
    return settled["terms"] if ("moving", "") in found else None


def _batch_of(product_ids: pd.Series, batches: int) -> np.ndarray:
    place, distinct = pd.factorize(product_ids)
    return np.array([str(zlib.crc32(name.encode()) % batches) for name in distinct], object)[place]


def _chain_budgets(limits: pd.DataFrame, amount: str) -> list[Budget]:
    return [
        budget
        for row in zip(limits["product_id"], limits[amount], strict=True)
        if (budget := budget_of(*row))
    ]


def _pack(category: Partition) -> PartitionResult:
    return PartitionResult({"lists": parcels(category["preference_lists"])})


def _open(settings: AssortmentSettings, batches: int, own: list[str], store: Partition) -> PartitionResult:
    tables = _plan(settings, batches, 1, store)
    if batches:
        tables["own"] = pd.concat(parcels(store[name]).assign(input=name) for name in own)
    return PartitionResult(tables)


def _resume(
    settings: AssortmentSettings, batches: int, round_number: int, store: Partition
) -> PartitionResult:
    tables = {name: opened(rows) for name, rows in store["own"].groupby("input")}
    tables["terms"] = opened(store["terms"]) if len(store["terms"]) else empty(TERMS)
    return PartitionResult(
        _plan(settings, batches, round_number, replace(store, tables={**store.tables, **tables}))
    )


def _plan(
    settings: AssortmentSettings, batches: int, round_number: int, store: Partition
) -> dict[str, pd.DataFrame]:
    if (lists := store.tables.get("lists")) is not None:
        models = store.cached("lists", lambda: opened(lists) if len(lists) else lists)
        store = replace(store, tables={**store.tables, "preference_lists": models})
    problem, terms = build_store(settings, store).problem, store["terms"]
    allocation, bids = plan_store(problem, terms, round_number, store.seed, _chain_budgets(terms, "quota"))
    units = allocation.to_frame().merge(terms[["product_id", "quota"]], how="left")
    # No gap is reported: the bound ignores whole units and range rules, so a best plan would look poor.
    tables = {"units": units[(units["units"] > 0) | units["quota"].notna()]}
    if len(bids):
        tables["bids"] = parcels(bids, batch=_batch_of(bids["product_id"], batches))
    return tables


def _reserve(settings: AssortmentSettings, chain: Partition) -> PartitionResult:
    budgets, problems = chain["budgets"], []
    for store, lines in chain["lines"].groupby("store_id"):
        own = {"lines": lines, "budgets": budgets[budgets["store_id"] == store]}
        with suppress(ShelfwiseError):  # such a store has already failed by itself
            problems.append(rules_only(settings, replace(chain, key={"store_id": store}, tables=own)))
    return PartitionResult(
        {"reserved": reserve_ranges(problems, chain["supply"], _chain_budgets(chain["supply"], "units"))}
    )


def _settle(batches: int, round_number: int, batch: Partition) -> PartitionResult:
    supply = batch["supply"]
    places = batch.cached("supply", lambda: supply.groupby(_batch_of(supply["product_id"], batches)).indices)
    terms, clashes = _terms(opened(batch["bids"]), supply.iloc[places[batch.key["batch"]]], round_number)
    packed = parcels(terms, store_id=terms["store_id"].to_numpy()).assign(moving=terms["moving"].any())
    return PartitionResult({"terms": packed}, "infeasible" if clashes else "solved", " ".join(clashes))


def _terms(bids: pd.DataFrame, supply: pd.DataFrame, round_number: int) -> tuple[pd.DataFrame, list[str]]:
    """No store gets a product whose rules clash, so those that must carry it end as infeasible."""
    with suppress(Infeasible):
        return settle_supply(bids, supply, round_number), []
    terms, clashes = [], []
    for _, own in bids.groupby("product_id"):
        try:
            terms.append(settle_supply(own, supply, round_number))
        except Infeasible as clash:
            clashes.append(str(clash))
            bidders = own[["store_id", "product_id"]].drop_duplicates()
            terms.append(bidders.assign(quota=0, held=0, price=0.0, moving=True, reserved=0, ceded=0))
    return pd.concat(terms), clashes[:_MOST_CLASHES]
