"""The clearance job under shared targets: what its groups have done so far, and the plans that they offer."""

from dataclasses import replace

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.arrays import FloatArray
from shelfwise.clearance.planning.offers import figures_of
from shelfwise.clearance.planning.result import MarkdownPlan
from shelfwise.targets.target import MEASURES
from shelfwise_jobs.clearance import rates
from shelfwise_jobs.clearance.days import daily_rows
from shelfwise_jobs.clearance.prepare import SEASON, articles_due, history, seasons_due
from shelfwise_jobs.clearance.rates import ARTICLE, week_of
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.clearance.stock import stock_now
from shelfwise_jobs.clearance.tables import KEYS
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.targets.partition import keeps_todays_prices
from shelfwise_jobs.runtime.targets.sharing import Sharing, standing_of


def _standing(run: Run[ClearanceSettings]) -> DataFrame:
    """Since each clearance opened. A sale with no price is taken at its week's."""
    past = run.once(history)
    articles = run.scope.apply(past.articles).join(seasons_due(run), SEASON, how="left_semi")
    weekly = past.weeks.select(*ARTICLE, "week", F.col("price").alias("weekly"))
    sold = (
        run.once(daily_rows)
        .where("units != 0")
        .join(articles.select(*ARTICLE, "starts_on"), ARTICLE, how="inner")
        .where("date >= starts_on")
        .withColumn("week", week_of("date"))
        .join(weekly, [*ARTICLE, "week"], how="inner")
        .groupBy(*ARTICLE)
        .agg(
            exact_sum("units").alias("sold"),
            exact_sum(
                F.col("units") * F.coalesce(F.when(F.col("price") > 0, F.col("price")), "weekly")
            ).alias("takings"),
        )
    )
    for rows in (sold, run.once(stock_now).units, rates.charged_prices(past.weights)):
        articles = articles.join(rows, ARTICLE, how="left")
    return standing_of(articles, KEYS)


def offered(group: Partition, plan: MarkdownPlan) -> FloatArray:
    """The plan's figures for the targets. Units that will come back were counted as sold, and are stock again."""
    if keeps_todays_prices(group):
        held = np.repeat(plan.articles[["current_price"]].to_numpy(float), plan.prices.shape[1], axis=1)
        plan = replace(plan, prices=held, bound=np.nan)
    figures, shown = figures_of(plan), group["positions"]
    returning = (
        plan.demand.stock.sum() - shown["on_hand"] @ shown["copies"] - group["reserves"]["units"].sum()
    )
    figures[1 + MEASURES.index("units")] -= returning
    return figures


SHARING = Sharing(KEYS, "articles", articles_due, _standing)
