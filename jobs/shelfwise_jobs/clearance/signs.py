"""What each week's signs may claim: the articles' prior prices, and their shares off."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.clearance.planning.result import MarkdownPlan
from shelfwise.prior_price import PriorPriceRule, Spell, prior_price, up_to_today
from shelfwise_jobs.clearance.days import daily_rows
from shelfwise_jobs.clearance.rates import ARTICLE
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.clearance.tables import KEYS
from shelfwise_jobs.runtime.engine.frames import looked_up
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.prior_prices import day_number, price_spells, spells_by, with_priors
from shelfwise_jobs.runtime.run import Run

Priors = list[tuple[float, str | None]]  # by article and then week


def past_prices(run: Run[ClearanceSettings], articles: DataFrame) -> DataFrame:
    """The articles' spells. A day's prices are those of the positions with stock, if any has a price."""
    key, offered = [*KEYS, "article_id"], (F.col("on_hand") > 0) | (F.col("units") > 0)
    low, high = (F.when(F.col(name) > 0, F.col(name)) for name in ("lowest", "highest"))
    days = (
        looked_up(run.once(daily_rows), articles.select(*key), ARTICLE)
        .groupBy(*key, F.col("date").alias("day"))
        .agg(
            F.round(F.coalesce(F.min(F.when(offered, low)), F.min(low)), 2).alias("low"),
            F.round(F.coalesce(F.max(F.when(offered, high)), F.max(high)), 2).alias("high"),
        )
    )
    return price_spells(run, days.withColumn("days", F.lit(1)), key)


def priors_of(
    rule: PriorPriceRule,
    group: Partition,
    articles: pd.DataFrame,
    prices: np.ndarray,
    starts: pd.DatetimeIndex,
) -> Priors:
    """For `prices` (article, week). Those of earlier weeks count, as if they had been charged."""
    if "past_prices" not in group.tables:  # a run of an earlier format saved none
        return [(np.nan, None)] * prices.size
    past, today = spells_by(group["past_prices"], "article_id"), day_number(group.as_of)
    opens = day_number(articles["starts_on"].iloc[0]) if rule.is_progressive(group.key["country"]) else None
    firsts, found = [max(day_number(start), today) for start in starts], []
    described = articles[["article_id", "current_price", "regular_price", "introduced_on"]].itertuples(
        index=False
    )
    for (name, current, regular, introduced), path in zip(described, prices.tolist(), strict=True):
        spells = up_to_today(past.get(name, []), today, current)
        # A clearance may be planned before it opens, and today's price stands until then.
        spells = spells + [Spell(today, firsts[0], current, current)] * (firsts[0] > today)
        for first, end, price in zip(firsts, [*firsts[1:], firsts[-1] + 7], path, strict=True):
            spells.append(Spell(first, end, price, price))
            reduced = price < max(regular, current)
            found.append(
                prior_price(spells, day_number(introduced), rule.days, opens) if reduced else (np.nan, None)
            )
    return found


def claiming(plan: MarkdownPlan, priors: Priors, rule: PriorPriceRule) -> MarkdownPlan:
    """The plan, with reasons that go by the prior prices if signs do."""
    claimed_from = np.array([price for price, _ in priors]).reshape(plan.prices.shape)
    return replace(plan, claimed_from=claimed_from) if rule.on_signs else plan


def signs(plan: MarkdownPlan, lines: pd.DataFrame) -> pd.DataFrame:
    """The plan's categories. A sign's least claim must hold for all of its articles, so one unknown empties it."""
    by_sign = lines[["week", "price", "prior_price", "share_off"]].fillna(-1.0).groupby(["week", "price"])
    least, most = (each.where(each >= 0).reset_index(drop=True) for each in (by_sign.min(), by_sign.max()))
    return plan.categories.assign(
        lowest_prior_price=least["prior_price"],
        highest_prior_price=most["prior_price"],
        least_off=least["share_off"],
        most_off=most["share_off"],
    )


def with_claims(lines: pd.DataFrame, priors: Priors, rule: PriorPriceRule) -> pd.DataFrame:
    return with_priors(lines, priors, "regular_price", rule)
