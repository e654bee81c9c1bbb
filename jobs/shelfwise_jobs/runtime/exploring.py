"""Price tests in a run: spending their budget, and finding earlier runs' tests in the history."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from pydantic import Field
from pyspark.sql import Column as Expression
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.parameters import Parameters
from shelfwise.price_tests import choose_tests, costs_of
from shelfwise_jobs.runtime.engine.frames import head, to_engine, totals
from shelfwise_jobs.runtime.inputs.freshness import DatedSettings
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import money
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column, Table, working_table

TESTED = Column(
    "price_test",
    "number",
    "In a price test, the share by which the price was moved at random. Empty otherwise.",
    blanks=True,
)
_MOST_OFFERS = 2_000_000
_SAME_PRICE = 0.005
_FEWEST_JUDGED = 20  # moves each way, before one-sided adherence is believed


class ExploreSettings(Parameters):
    """Random moves of price within all the rules, from which later fits learn the price response."""

    budget: float = Field(0, ge=0, le=0.2)
    """The share of a run's expected earnings that its tests are expected to cost, at most, as 0.005. 0 runs none."""
    size: float = Field(0.1, ge=0.01, le=0.3)
    """The share by which a test moves a price, as nearly as the rules allow."""


class PriceSettings(DatedSettings):
    """The configuration of a job that sets prices."""

    explore: ExploreSettings = ExploreSettings()


def offers_table(keys: Sequence[str]) -> Table:
    """The tests that partitions offer, with the columns of `choose_tests`.

    `test` tells a partition's offers apart. Each `purse`, such as a country with its own currency, has its own budget.
    A partition that can be tested in no way still gives its `earning`, with no `information`.
    """
    figures = dict.fromkeys(("earning", "cost", "information", "error"), float)
    return working_table(
        "test_offers", {**dict.fromkeys((*keys, "test", "subject", "purse"), str), "held": int, **figures}
    )


def explored(run: Run[Any], keys: Sequence[str], decide: Callable[[Frames], Frames]) -> Frames:
    """`decide` works every partition with some more inputs, and its results include `offers_table(keys)`.

    If any offer is taken, it is called again with the input `tests`, which has the keys and `test` of each. The
    choice is made before any coin is tossed. A control arm takes no part.
    """
    results, share = decide({}), run.settings.explore.budget
    if not share:
        return results
    table, named = offers_table(keys), [*keys, "test"]
    rows = results[table.name]
    cluster = [name for name in run["assignment"].columns if name in keys and run.has("assignment", name)]
    if cluster:
        rows = rows.join(run["assignment"].where("arm = 'control'"), cluster, how="left_anti")
    offers, taken = head(rows.select(*table.names), _MOST_OFFERS, *named), []
    for purse, own in offers.fillna({"purse": ""}).groupby("purse"):
        budget = share * own["earning"].clip(lower=0).sum()
        taken.append(own[choose_tests(own, budget)])
        run.note(_spent(own, taken[-1], budget, f" in {purse}" if purse else ""))
    if not sum(map(len, taken)):
        return results
    return decide({"tests": to_engine(run.spark, pd.concat(taken), table).select(*named)})


def _spent(offers: pd.DataFrame, taken: pd.DataFrame, budget: float, where: str) -> str:
    if len(taken):
        return (
            f"Price tests{where}: {len(taken):,}, of which {taken['held'].sum():,} on held prices. They are expected "
            f"to cost {money(costs_of(taken).sum())} of a budget of {money(budget)}, and the gain allows for them."
        )
    possible = costs_of(offers[offers["information"] > 0])
    if possible.empty:
        return f"No price test{where}: the rules leave no price room to move by about explore.size."
    if possible.min() > budget:
        return (
            f"No price test{where}: the cheapest would cost {money(possible.min())}, and explore.budget gives "
            f"{money(budget)}."
        )
    return f"No price test{where}: the price response is known well enough."


def with_published_tests(
    run: Run[Any],
    history: DataFrame,
    key: Sequence[str],
    day: Expression,
    price: Expression | None = None,
    until: Expression | None = None,
) -> DataFrame:
    """`history` with the `price_test` of the published decision that stood on each row's `day`.

    `key` names a price in both. A row that has its own `price_test` keeps it, and one whose `price` is not the
    published one is no test. Where a run plans several periods, `until` is the day after a decision's own, and only
    the first period counts.
    """
    tests = _published_tests(run, key, until)
    if tests is None:
        return history
    price = F.col("price") if price is None else price
    stood = (day >= F.col("test_from")) & F.coalesce(day < F.col("test_until"), F.lit(True))
    due = history.join(tests, list(key), how="inner").where(stood)
    due = due.select(*key, day.alias("test_day"), price.alias("test_charged"), "test_price", "test_move")
    charged = F.abs(F.col("test_charged") - F.col("test_price")) < _SAME_PRICE
    due = run.keep(due.distinct().withColumn("charged", charged))
    if not _evenly_charged(run, due):
        return history
    found = due.where("charged").select(*key, "test_day", "test_charged", "test_move")
    rows = history.withColumns({"test_day": day, "test_charged": price})
    rows = rows.join(found, [*key, "test_day", "test_charged"], how="left")
    own = F.when(F.col("price_test") != 0, F.col("price_test"))
    return rows.withColumn("price_test", F.coalesce(own, "test_move")).select(
        *(f"`{c}`" for c in history.columns)
    )


def _published_tests(run: Run[Any], key: Sequence[str], until: Expression | None) -> DataFrame | None:
    """Each stands from its as-of date until the next decision on that price."""
    prices = run.published("prices")
    if prices is None or TESTED.name not in prices.columns:
        return None
    prices = prices.where(F.col("as_of") < run.as_of)
    if (tested := prices.where("price_test IS NOT NULL")).isEmpty():
        return None
    replaced = F.lead("as_of").over(Window.partitionBy(*key).orderBy("as_of"))
    if until is not None:
        first = F.min(until).over(Window.partitionBy(*key, "as_of"))
        prices = prices.withColumn("first_until", first).where(until == F.col("first_until"))
        replaced = F.least(replaced, until)
    dated = prices.join(tested, list(key), how="left_semi").select(
        *key,
        F.col("as_of").alias("test_from"),
        replaced.alias("test_until"),
        F.col("price").cast("double").alias("test_price"),
        F.col("price_test").alias("test_move"),
    )
    return run.keep(dated.where("test_move IS NOT NULL"))


def _evenly_charged(run: Run[Any], due: DataFrame) -> bool:
    """Where one side of a test is today's price, a retailer that ignores every test would seem to follow half."""
    up, charged = F.col("test_move") > 0, F.col("charged")
    kinds = {"up": up, "down": ~up, "up_charged": up & charged, "down_charged": ~up & charged}
    found = totals(due, **{name: F.count(F.when(kind, 1)) for name, kind in kinds.items()})
    if not (count := found["up"] + found["down"]):
        return False
    shares = [found[f"{way}_charged"] / max(found[way], 1) for way in ("up", "down")]
    if min(found["up"], found["down"]) >= _FEWEST_JUDGED and min(shares) < 0.6 * max(shares):
        run.warn(
            f"Of earlier runs' price tests, {shares[0]:.0%} of the higher prices and {shares[1]:.0%} of the lower "
            "were charged. What is left is not random, so none counts as a test. Charge both sides as published."
        )
        return False
    run.note(
        f"Earlier runs' price tests cover {count:,} prices in the history. The "
        f"{found['up_charged'] + found['down_charged']:,} that were charged as published count as tests."
    )
    return True
