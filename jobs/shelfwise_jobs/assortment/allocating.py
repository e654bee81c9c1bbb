"""The optimise stage: stores in parallel, in rounds until they agree on the supply."""

from contextlib import suppress
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.assortment.allocation.coordination import BIDS, ROUNDS, SMALL, TERMS, plan_store, settle_supply
from shelfwise.errors import Infeasible, RuleBroken
from shelfwise_jobs.assortment.decisions import CATEGORY_STATUS, describe
from shelfwise_jobs.assortment.limits import remaining_limits
from shelfwise_jobs.assortment.prepare import todays_ranges
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import STORE_TABLES, build_store
from shelfwise_jobs.assortment.tables import ALLOCATION, DEMAND
from shelfwise_jobs.runtime.catalogue import without_tax
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input
from shelfwise_jobs.runtime.tables.contracts import working_table
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS

KEYS = ("store_id", "category")
_STORE = ["store_id"]
_BIDS, _TERMS = working_table("bids", BIDS), working_table("terms", TERMS)
_UNITS = working_table("units", {"store_id": "object", "product_id": "object", "units": "int64"})


def allocate(run: Run[AssortmentSettings], models: Frames) -> Frames:
    supply, budgets = remaining_limits(run)
    lines = run.keep(_lines(run, models["product_weights"], supply))
    if run.has("budgets") and (
        free := lines.select("store_id").distinct().join(budgets, _STORE, "left_anti").count()
    ):
        run.note(f"{free:,} stores have no row in budgets, so their spend is unlimited.")
    if not (run.has("budgets") or run.has("supply") or _range_is_capped(run.settings)):
        run.note(
            "Nothing limits the plan, so its gain comes largely from carrying more products and stock. "
            "Give budgets or set rules.max_range to compare it fairly with today's range."
        )
    inputs = {
        "budgets": budgets,
        **doubts_input(run),
        "preference_lists": models["preference_lists"],
        "fit_status": models["fit_status"].select("category", "reason"),
        **{name: models[name] for name in STORE_TABLES},
    }
    units, plans = _rounds(run, lines, inputs, supply)
    if run.has("assignment") and run.has("supply"):
        units, plans = _around_control(run, lines, inputs, supply, units, plans)
    planned = lines.join(plans.where("status = 'solved'"), _STORE, how="left_semi")
    outputs = [ALLOCATION, DEMAND, CATEGORY_STATUS, SAVED_INPUTS]
    work = partial(describe, run.settings)
    described = by_partition(
        run,
        "stores",
        _STORE,
        {"lines": planned, "units": units, "supply": run["supply"], **inputs},
        work,
        outputs,
    )
    _check_supply(described[ALLOCATION.name], supply)
    return described | {"status": run.keep(_status(lines, plans, described))}


def _range_is_capped(settings: AssortmentSettings) -> bool:
    caps = [settings.rules.max_range, *(override.rules.get("max_range") for override in settings.overrides)]
    return any(cap is not None for cap in caps)


def _lines(run: Run[AssortmentSettings], weights: DataFrame, supply: DataFrame) -> DataFrame:
    """Every product of every category that a store sells. `weekly_units` is empty unless it is carried."""
    today = run.scope.apply(run.once(todays_ranges))
    candidates = today.select(*KEYS).distinct().join(run["products"], "category", how="inner")
    candidates = candidates.withColumn("price", without_tax(F.col("price")))
    # Today's range is compared within the same supply, shared out by recent sales, so that the gain is fair.
    claim = F.round(F.col("weekly_units") * 100).cast("bigint") + 1
    stores = Window.partitionBy("product_id")
    unit, so_far = F.col("supply") / F.sum(claim).over(stores), F.sum(claim).over(stores.orderBy("store_id"))
    share = F.round(unit * so_far) - F.round(unit * (so_far - claim))  # whole units that add up to the supply
    control = run["assignment"].selectExpr("store_id", "arm = 'control' AS control")
    return (
        candidates.join(today, [*KEYS, "product_id"], how="left")
        .join(weights.select("product_id", "basis"), "product_id", how="left")
        .join(supply.withColumnRenamed("units", "supply"), "product_id", how="left")
        .join(control, "store_id", how="left")
        .select(
            *(*KEYS, "product_id", "price", "unit_cost", "brand", "department"),
            *("weekly_units", "basis", "supply"),
            F.coalesce("control", F.lit(False)).alias("control"),
            F.coalesce("discontinued", F.lit(False)).alias("discontinued"),
            share.alias("todays_share"),
        )
    )


def _rounds(
    run: Run[AssortmentSettings], lines: DataFrame, inputs: Frames, supply: DataFrame
) -> tuple[DataFrame, DataFrame]:
    """Units by store and product, and each store's status. A store that fails takes no part in later rounds."""
    terms = lines.where("supply IS NOT NULL").selectExpr(
        "store_id", "product_id", "supply AS quota", "0L AS held", "0D AS price", "true AS moving"
    )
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
    return plans["units"], status


def _around_control(
    run: Run[AssortmentSettings],
    lines: DataFrame,
    inputs: Frames,
    supply: DataFrame,
    units: DataFrame,
    plans: DataFrame,
) -> tuple[DataFrame, DataFrame]:
    """Control stores keep their share of the supply, so the others are planned again on what is left."""
    control = lines.where("control")
    kept = control.groupBy("product_id").agg(F.sum("todays_share").cast("bigint").alias("kept"))
    left = supply.join(kept, "product_id", how="left").selectExpr(
        "product_id", "units - coalesce(kept, 0) AS units"
    )
    others = (
        lines.where("NOT control")
        .drop("supply")
        .join(left.withColumnRenamed("units", "supply"), "product_id", how="left")
    )
    new_units, new_plans = _rounds(run, run.keep(others), inputs, run.keep(left))
    return (
        new_units.unionByName(units.join(control, _STORE, how="left_semi")),
        new_plans.unionByName(plans.join(control, _STORE, how="left_semi")),
    )


def _plan(settings: AssortmentSettings, round_number: int, store: Partition) -> PartitionResult:
    allocation, bids = plan_store(
        build_store(settings, store).problem, store["terms"], round_number, store.seed
    )
    # No gap is reported: the bound ignores whole units and range rules, so a best plan would look poor.
    return PartitionResult({"units": allocation.to_frame().query("units > 0"), "bids": bids})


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
            terms.append(bidders.assign(quota=0, held=0, price=0.0, moving=True))
    return PartitionResult(
        {"terms": pd.concat(terms)}, "infeasible" if clashes else "solved", " ".join(clashes)
    )


def _check_supply(allocation: DataFrame, supply: DataFrame) -> None:
    sent = allocation.groupBy("product_id").agg(F.sum("units").alias("sent"))
    for row in sent.join(supply, "product_id", how="inner").where("sent > units").limit(1).collect():
        raise RuleBroken(
            f"{row.sent} units of {row.product_id} were allocated, of {row.units}. Nothing was published."
        )


def _status(lines: DataFrame, plans: DataFrame, described: Frames) -> DataFrame:
    """A row for each category of each store. If a store fails, so do all of its categories."""
    endings = (
        plans.union(described["status"]).where("status <> 'solved'").select("store_id", "status", "reason")
    )
    categories = lines.select(*KEYS).distinct()
    statuses = described[CATEGORY_STATUS.name].unionByName(categories.join(endings, _STORE, how="inner"))
    return statuses.join(plans.select("store_id", "gap", "seconds"), _STORE, how="inner")
