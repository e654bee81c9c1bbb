"""Prior prices in a run: the history as spells of one price, and the columns that decisions carry."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.prior_price import LONGEST_GAP, PriorPriceRule, Spell, share_off
from shelfwise_jobs.runtime.engine.frames import totals
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column

PRIOR_PRICE = Column(
    "prior_price",
    "money",
    "The lowest price of the 30 days before the reduction. Empty where the history cannot show it.",
    blanks=True,
)
PRIOR_NOTE = Column("prior_price_note", "text", "What the history could not show of those days.", blanks=True)
SHARE_OFF = Column(
    "share_off",
    "number",
    "Off the regular price, or off prior_price with `prior_price.on_signs`. Empty where no reduction can be claimed.",
    blanks=True,
)
PRIOR_COLUMNS = (PRIOR_PRICE, PRIOR_NOTE, SHARE_OFF)
_EPOCH = "1970-01-01"


def day_number(when: Any) -> int:
    return int(np.datetime64(when, "D").astype(np.int64))


def price_spells(run: Run[Any], rows: DataFrame, key: Sequence[str]) -> DataFrame:
    """`key` and the fields of `Spell`, from rows with a `day`, the `days` that they cover, a `low` and a `high`."""
    first = F.datediff("day", F.lit(_EPOCH).cast("date")).cast("bigint")
    end = F.least(first + F.col("days"), F.lit(day_number(run.as_of))).cast("bigint")
    rows = rows.where("low > 0").select(*key, first.alias("first"), end.alias("end"), "low", "high")
    order = Window.partitionBy(*key).orderBy("first")
    same = (F.lag("low").over(order) == F.col("low")) & (F.lag("high").over(order) == F.col("high"))
    goes_on = same & (F.col("first") - F.lag("end").over(order) <= LONGEST_GAP)
    rows = rows.withColumn("fresh", F.when(goes_on, 0).otherwise(1)).withColumn(
        "spell", F.sum("fresh").over(order)
    )
    spells = rows.groupBy(*key, "spell", "low", "high").agg(
        F.min("first").alias("first"), F.max("end").alias("end")
    )
    return spells.select(*key, *Spell._fields)


def spells_by(rows: pd.DataFrame, column: str) -> dict[str, list[Spell]]:
    found: dict[str, list[Spell]] = {}
    for name, *spell in sorted(zip(*(rows[each].tolist() for each in (column, *Spell._fields)), strict=True)):
        found.setdefault(name, []).append(Spell(*spell))
    return found


def with_priors(
    lines: pd.DataFrame, found: Sequence[tuple[float, str | None]], regular: str, rule: PriorPriceRule
) -> pd.DataFrame:
    """The lines with PRIOR_COLUMNS, from each one's prior price and note."""
    priors = np.array([price for price, _ in found], float)
    claimed_from = priors if rule.on_signs else lines[regular].to_numpy(float)
    off = share_off(lines["price"].to_numpy(float), claimed_from)
    return lines.assign(prior_price=priors, prior_price_note=[note for _, note in found], share_off=off)


def tell_of_priors(run: Run[Any], lines: DataFrame, table: str, days_a_row: int) -> None:
    """Say what the input `table` could not show. It is a warning where signs go by the prior price."""
    cut = F.col("price") < F.col("current_price")
    found = totals(
        lines, cuts=F.count(F.when(cut, 1)), unknown=F.count(F.when(cut & F.isnull("prior_price"), 1))
    )
    tell = run.warn if run.settings.prior_price.on_signs else run.note
    if found["unknown"]:
        tell(
            f"{table}: {found['unknown']:,} of {found['cuts']:,} reductions have no prior_price, since the "
            f"prices of the "
            f"{run.settings.prior_price.days} days before are not all known. Claim no reduction for them."
        )
    if found["cuts"] > found["unknown"] and days_a_row > 1:
        tell(
            f"{table}: prior_price takes each row's price to have stood for its {days_a_row} days. A shorter promotion "
            "would not show."
        )
