"""Finding that products with no category take sales from each other. Their prices are then not cut."""

from collections.abc import Callable, Mapping
from datetime import timedelta

import pandas as pd
from pyspark.sql import functions as F

from shelfwise.omnichannel.decide import Decision
from shelfwise.omnichannel.demand.unlisted import share_shoppers
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise_jobs.omnichannel.prepare import history, locate, week_of
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.runtime.config.scope import among
from shelfwise_jobs.runtime.engine.frames import exact_sum, head
from shelfwise_jobs.runtime.run import Run

_REASON = " No cut is considered, as products take sales from each other and no category says which."
_PRODUCTS, _WEEKS, _ROWS = 30, 104, 250_000


def cuts_unsafe(run: Run[OmnichannelSettings]) -> bool:
    """Judged on the best sellers, whatever `--only` says, so that a product gets the same price either way."""
    if run.settings.cut_without_categories:
        return False
    past, placed = run.once(history), run["products"].where("category IS NOT NULL").select("product_id")
    sales = run["sales"].where(
        (F.col("date") >= past.origin - timedelta(weeks=_WEEKS)) & (F.col("price") > 0) & (F.col("units") > 0)
    )
    sold = (
        sales.groupBy("product_id")
        .agg(exact_sum("units").alias("units"))
        .join(placed, "product_id", how="left_anti")
    )
    best = list(head(sold, _PRODUCTS, F.desc("units"), "product_id")["product_id"])
    if len(best) < 2:
        return False
    lines = locate(sales.where(F.expr(among("product_id", best))), past.zones, past.postal_zones)
    weeks = lines.groupBy("zone_id", "product_id", "channel", week_of(past.origin)).agg(
        exact_sum("units").alias("units"),
        (exact_sum(F.col("units") * F.col("price")) / exact_sum("units")).alias("price"),
    )
    if unsafe := share_shoppers(head(weeks, _ROWS, "zone_id", "product_id", "channel", "week")):
        run.warn(
            "Products with no category clearly take sales from each other, so none of them is cut. Give each a "
            "category in the products table, or set cut_without_categories."
        )
    return unsafe


def without_cuts(solve: Callable[..., Decision], cells: pd.DataFrame, rules: Mapping[str, Rules]) -> Decision:
    """One product's decision with no cut, unless a rule needs one."""
    # A channel with one price for all zones may still need to bring differing prices together.
    floor = cells["current_price"].where(
        cells["channel"].isin(next(iter(rules.values())).zoned_channels),
        cells.groupby("channel")["current_price"].transform("min"),
    )
    within = {name: own.model_copy(update={"beyond_range_seen": 0.0}) for name, own in rules.items()}
    decision = solve(cells.assign(lowest_seen=floor), rules=within)
    if decision.plan.infeasible:
        return solve(cells, rules=rules)
    decision.plan.lines["reason"] += _REASON
    return decision
