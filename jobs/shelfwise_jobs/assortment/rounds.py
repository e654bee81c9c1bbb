"""Stores planned in parallel, in rounds until they agree on the supply and the chain's budgets."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.assortment.allocation.coordination import BIDS, ROUNDS, SMALL, TERMS, plan_store, settle_supply
from shelfwise.assortment.allocation.frames import budget_of
from shelfwise.assortment.allocation.problem import Budget
from shelfwise.assortment.allocation.reservation import reserve_ranges
from shelfwise.errors import Infeasible, RuleBroken, ShelfwiseError
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import build_store, rules_only
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import working_table

_STORE, _PAIR = ["store_id"], ["store_id", "product_id"]
_BIDS, _TERMS = working_table("bids", BIDS), working_table("terms", TERMS)
_COUNTS = {"store_id": "object", "product_id": "object", "units": "int64"}
_UNITS, _RESERVED = working_table("units", _COUNTS | {"quota": "int64"}), working_table("reserved", _COUNTS)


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
    """A store that fails takes no part in later rounds."""
    lines, inputs, supply = chain.lines, chain.inputs, chain.supply
    # A few products are best settled together.
    batch = F.lit("all") if supply.count() <= SMALL else F.col("product_id")
    ended: list[DataFrame] = []
    for number in range(1, ROUNDS + 1):
        label, work = f"stores, round {number}", partial(_plan, run.settings, number)
        plans = by_partition(
            run, label, _STORE, {"lines": lines, "terms": terms, **inputs}, work, [_UNITS, _BIDS]
        )
        if number == ROUNDS or plans["bids"].isEmpty():
            break
        offers = {
            "bids": plans["bids"].withColumn("batch", batch),
            "supply": supply.withColumn("batch", batch),
        }
        settled = by_partition(run, "products", ["batch"], offers, partial(_settle, number), [_TERMS])
        for row in (
            settled["status"].where("status <> 'solved'").orderBy("status", "batch").limit(5).collect()
        ):
            if row.status == "failed":
                raise RuleBroken(f"The supply could not be shared, so nothing was published. {row.reason}")
            run.note(row.reason)
        terms = settled["terms"]
        if terms.where("moving").isEmpty():
            break
        ended.append(plans["status"].where("status <> 'solved'"))
        lines = lines.join(ended[-1], _STORE, how="left_anti")
    status = plans["status"]
    for failures in ended:
        status = status.union(failures)
    return plans["units"], status, number


def _chain_budgets(limits: pd.DataFrame, amount: str) -> list[Budget]:
    return [budget for row in limits[["product_id", amount]].to_numpy() if (budget := budget_of(*row))]


def _plan(settings: AssortmentSettings, round_number: int, store: Partition) -> PartitionResult:
    problem, terms = build_store(settings, store).problem, store["terms"]
    allocation, bids = plan_store(problem, terms, round_number, store.seed, _chain_budgets(terms, "quota"))
    units = allocation.to_frame().merge(terms[["product_id", "quota"]], how="left")
    # No gap is reported: the bound ignores whole units and range rules, so a best plan would look poor.
    return PartitionResult({"units": units[(units["units"] > 0) | units["quota"].notna()], "bids": bids})


def _reserve(settings: AssortmentSettings, chain: Partition) -> PartitionResult:
    budgets, problems = chain["budgets"], []
    for store, lines in chain["lines"].groupby("store_id"):
        own = {"lines": lines, "budgets": budgets[budgets["store_id"] == store]}
        with suppress(ShelfwiseError):  # such a store has already failed by itself
            problems.append(rules_only(settings, replace(chain, key={"store_id": store}, tables=own)))
    return PartitionResult(
        {"reserved": reserve_ranges(problems, chain["supply"], _chain_budgets(chain["supply"], "units"))}
    )


def _settle(round_number: int, batch: Partition) -> PartitionResult:
    """No store gets a product whose rules clash, so those that must carry it end as infeasible."""
    bids, supply = batch["bids"], batch["supply"]
    with suppress(Infeasible):
        return PartitionResult({"terms": settle_supply(bids, supply, round_number)})
    terms, clashes = [], []
    for _, own in bids.groupby("product_id"):
        try:
            terms.append(settle_supply(own, supply, round_number))
        except Infeasible as clash:
            clashes.append(str(clash))
            bidders = own[["store_id", "product_id"]].drop_duplicates()
            terms.append(bidders.assign(quota=0, held=0, price=0.0, moving=True, reserved=0, ceded=0))
    return PartitionResult(
        {"terms": pd.concat(terms)}, "infeasible" if clashes else "solved", " ".join(clashes)
    )
