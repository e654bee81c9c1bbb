"""The optimise stage: what each store may carry, the rounds that plan it, and the plan as it is published."""

from functools import partial

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.assortment.choice.rows import DRAW_COLUMNS
from shelfwise.errors import RuleBroken
from shelfwise_jobs.assortment.chain_budgets import ChainBudgets
from shelfwise_jobs.assortment.decisions import CATEGORY_STATUS, describe
from shelfwise_jobs.assortment.limits import remaining_limits
from shelfwise_jobs.assortment.prepare import history, todays_ranges
from shelfwise_jobs.assortment.rounds import Chain, plan_chain
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import STORE_TABLES
from shelfwise_jobs.assortment.tables import ALLOCATION, DEMAND, PROMISE
from shelfwise_jobs.runtime.catalogue import without_tax
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.inputs.rule_checks import rule_values
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS

KEYS = ("store_id", "category")
OUTPUTS = (DEMAND, PROMISE.gains, PROMISE.draws, PROMISE.totals, ALLOCATION)
_STORE, _PAIR = ["store_id"], ["store_id", "product_id"]


def allocate(run: Run[AssortmentSettings], models: Frames) -> Frames:
    supply, budgets = remaining_limits(run)
    lines, shared = run.keep(_lines(run, models, supply)), ChainBudgets.among(run, budgets)
    budgets = budgets.where("store_id IS NOT NULL")
    _note_limits(run, lines, budgets, shared)
    _warn_of_unknown_stores(run)
    inputs = {
        "budgets": budgets,
        **doubts_input(run),
        "fit_status": models["fit_status"].select("category", "reason"),
        **_what_forecasts(run, models),
    }
    claims, limits = lines.where("supply IS NOT NULL").select(*_PAIR, "control", "todays_share"), supply
    if shared.count:
        shares = run.keep(shared.todays_shares(lines))
        arms = lines.select("store_id", "control").distinct()
        claims = claims.unionByName(shares.join(arms, _STORE, how="inner").select(*claims.columns))
        limits = supply.unionByName(shared.rows.select(*supply.columns))
    units, plans = plan_chain(run, Chain(lines, inputs, limits, claims))

    planned = lines.join(plans.where("status = 'solved'"), _STORE, how="left_semi").join(
        units, _PAIR, how="left"
    )
    taken = F.when(F.col("control"), F.col("todays_share")).otherwise(F.col("units"))
    planned = planned.withColumn(
        "supply_left",
        F.col("supply") - F.coalesce(F.sum(taken).over(Window.partitionBy("product_id")), F.lit(0)),
    )
    inputs = {"lines": run.keep(planned.fillna({"units": 0})), "supply": run["supply"], **inputs}
    weekly = run.once(history).sales.groupBy("store_id", "week").agg(exact_sum("units").alias("units"))
    inputs["past_sales"] = run.keep(weekly)  # for the store's reviewer
    if shared.count:
        inputs["chain_budgets"] = run.keep(shared.standing(inputs["lines"], shares))
    outputs = [ALLOCATION, DEMAND, PROMISE.gains, PROMISE.draws, CATEGORY_STATUS, SAVED_INPUTS]
    described = by_partition(run, "stores", _STORE, inputs, partial(describe, run.settings), outputs)
    _check_supply(described[ALLOCATION.name], supply)
    if shared.count:
        shared.check(described[ALLOCATION.name])
    return described | {
        "status": run.keep(_status(lines, plans, described)),
        PROMISE.totals.name: PROMISE.of_the_date(run, described),
    }


def _note_limits(
    run: Run[AssortmentSettings], lines: DataFrame, budgets: DataFrame, shared: ChainBudgets
) -> None:
    if (
        run.has("budgets")
        and not shared.count
        and (free := lines.select("store_id").distinct().join(budgets, _STORE, "left_anti").count())
    ):
        run.note(f"{free:,} stores have no row in budgets, so their spend is unlimited.")
    caps = [cap for name in ("max_range", "max_space", "store_budget") for cap in rule_values(run, name)]
    if not any(map(run.has, ("budgets", "supply", "shelf_space"))) and set(caps) == {None}:
        run.note(
            "Nothing limits the plan, so it may gain merely by carrying more products and stock. "
            "Give budgets or set rules.max_range to compare it fairly with today's range."
        )


def _warn_of_unknown_stores(run: Run[AssortmentSettings]) -> None:
    """A mistyped store would leave the real one without its limit or its costs."""
    for table in ("budgets", "shelf_space", "store_costs"):
        if run.has(table, "store_id"):
            named = run[table].where("store_id IS NOT NULL").select("store_id").distinct()
            unknown = named.join(run["transactions"].select("store_id").distinct(), _STORE, how="left_anti")
            if stores := [row.store_id for row in unknown.orderBy("store_id").take(5)]:
                run.warn(
                    f'{table}: column "store_id" names stores that have no transactions, such as '
                    f"{', '.join(stores)}. Their rows apply to nothing, so check the spelling."
                )


def _what_forecasts(run: Run[AssortmentSettings], models: Frames) -> Frames:
    """The model's tables that give a store's demand, less the lists that a blend has only for reading."""
    drawn = F.isnotnull(DRAW_COLUMNS[0])
    blends = models["preference_lists"].where(drawn).select("category", F.lit(True).alias("blend")).distinct()
    tables = {name: models[name] for name in ("preference_lists", *STORE_TABLES)}
    for name in ("preference_lists", "store_mixes"):
        tables[name] = run.keep(
            tables[name].join(blends, "category", how="left").where(drawn | F.isnull("blend")).drop("blend")
        )
    return tables


def _lines(run: Run[AssortmentSettings], models: Frames, supply: DataFrame) -> DataFrame:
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
        .join(models["product_weights"].select("product_id", "basis"), "product_id", how="left")
        .join(models["fit_summary"].select("category", "evidence"), "category", how="left")
        .join(run["store_costs"].withColumnRenamed("unit_cost", "store_cost"), _PAIR, how="left")
        .join(run["shelf_space"], list(KEYS), how="left")
        .join(supply.withColumnRenamed("units", "supply"), "product_id", how="left")
        .join(control, "store_id", how="left")
        .select(
            *(*KEYS, "product_id", "name", "price", "brand", "department", "case_pack", "space", "capacity"),
            *("weekly_units", "basis", "evidence", "supply"),
            F.coalesce("store_cost", "unit_cost").alias("unit_cost"),
            F.coalesce("control", F.lit(False)).alias("control"),
            F.coalesce("discontinued", F.lit(False)).alias("discontinued"),
            share.alias("todays_share"),
        )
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
