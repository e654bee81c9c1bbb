"""Finding the price tests of earlier runs in a job's history, where they were charged as published."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from pyspark.sql import Column as Expression
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import head, looked_up
from shelfwise_jobs.runtime.experiments.periods import same_price
from shelfwise_jobs.runtime.exploring import TESTED
from shelfwise_jobs.runtime.run import Run

_FEWEST_JUDGED = 20  # moves each way, before uneven adherence is believed
_EVEN = 0.6  # the least ratio of one side's adherence to the other's
_MOST_PARTS = 1_000_000


def with_published_tests(
    run: Run[Any],
    history: DataFrame,
    key: Sequence[str],
    part: Expression,
    day: Expression,
    price: Expression | None = None,
    until: Expression | None = None,
) -> DataFrame:
    """`history` with the `price_test` of the published decision that stood on each row's `day`.

    `key` names a price in both. A row that has its own `price_test` keeps it, and one whose `price` is not the
    published one is no test. Where a run plans several periods, `until` is the day after a decision's own, and only
    the first period counts. Adherence is judged for each `part` of the decisions, such as a department.
    """
    tests = _published_tests(run, key, part, until)
    if tests is None:
        return history
    price = F.col("price") if price is None else price
    stood = (day >= F.col("test_from")) & F.coalesce(day < F.col("test_until"), F.lit(True))
    due = looked_up(history, tests, key).where(stood)
    published = ("test_price", "test_move", "test_part", "test_changed")
    due = due.select(*key, day.alias("test_day"), price.alias("test_charged"), *published)
    due = run.keep(due.distinct().withColumn("charged", same_price("test_charged", "test_price")))
    if spoilt := _one_sided(run, due):
        due = due.where(~F.col("test_part").isin(spoilt))
    found = due.where("charged").select(*key, "test_day", "test_charged", "test_move")
    if found.isEmpty():
        return history
    rows = history.withColumns({"test_day": day, "test_charged": price})
    rows = looked_up(rows, found, [*key, "test_day", "test_charged"], outer=True)
    own = F.when(F.col("price_test") != 0, F.col("price_test"))
    return rows.withColumn("price_test", F.coalesce(own, "test_move")).select(
        *(f"`{c}`" for c in history.columns)
    )


def _published_tests(
    run: Run[Any], key: Sequence[str], part: Expression, until: Expression | None
) -> DataFrame | None:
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
        part.alias("test_part"),
        (~same_price("price", "current_price")).alias("test_changed"),
    )
    return run.keep(dated.where("test_move IS NOT NULL"))


def _one_sided(run: Run[Any], due: DataFrame) -> list[str]:
    """The parts whose tests are no longer random. One with too few tests to be judged also goes by the others."""
    up = F.col("test_move") > 0
    kinds = {"up": up, "down": ~up, "changed": F.col("test_changed")}
    kinds |= {f"{name}_charged": kind & F.col("charged") for name, kind in kinds.items()}
    counted = due.groupBy("test_part").agg(
        *(F.count(F.when(kind, 1)).alias(name) for name, kind in kinds.items())
    )
    parts = head(counted, _MOST_PARTS, "test_part").set_index("test_part")
    if parts.empty:
        return []
    spoilt = _uneven(parts)
    ignored = spoilt.any() and not parts["changed_charged"].any()
    spoilt |= ~_judged(parts) & (ignored or _uneven(parts[~spoilt].sum().to_frame().T).item())
    if names := parts.index[spoilt].tolist():
        found = parts[spoilt].sum()
        higher, lower = (found[f"{way}_charged"] / max(found[way], 1) for way in ("up", "down"))
        run.warn(
            f"Of earlier runs' price tests in {', '.join(names[:3])}{' and others' * (len(names) > 3)}, {higher:.0%} "
            f"of the higher prices and {lower:.0%} of the lower were charged. What is left there is not random, so "
            "none counts as a test. Charge both sides as published."
        )
    if not spoilt.all():
        found = parts[~spoilt].sum()
        run.note(
            f"Earlier runs' price tests cover {found['up'] + found['down']:,} prices in the history. The "
            f"{found['up_charged'] + found['down_charged']:,} that were charged as published count as tests."
        )
    return names


def _judged(parts: pd.DataFrame) -> pd.Series:
    return parts[["up", "down"]].min(axis=1) >= _FEWEST_JUDGED


def _uneven(parts: pd.DataFrame) -> pd.Series:
    """Where one side of a test is today's price, a retailer that ignores every test would seem to follow half."""
    shares = pd.DataFrame({way: parts[f"{way}_charged"] / parts[way].clip(lower=1) for way in ("up", "down")})
    ignored = (parts["changed"] > 0) & (parts["changed_charged"] == 0)
    return ignored | (_judged(parts) & (shares.min(axis=1) < _EVEN * shares.max(axis=1)))
