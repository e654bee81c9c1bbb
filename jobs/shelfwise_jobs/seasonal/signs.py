"""What a reduced price may be announced from."""

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.prior_price import PriorPriceRule, Spell, prior_price, up_to_today
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.prior_prices import day_number, price_spells, spells_by, with_priors
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.seasonal.periods import PAIR, recorded
from shelfwise_jobs.seasonal.results import last_rows
from shelfwise_jobs.seasonal.settings import SeasonalSettings


def past_prices(run: Run[SeasonalSettings], items: DataFrame) -> DataFrame:
    source, key = run.once(recorded), ["category", *PAIR]
    rows = source.rows.join(items.select(*key), PAIR, how="inner").select(
        *key,
        F.col("period_starts_on").alias("day"),
        F.lit(source.days).alias("days"),
        F.round("lowest", 2).alias("low"),
        F.round("price", 2).alias("high"),
    )
    return price_spells(run, rows, key)


def with_claims(rule: PriorPriceRule, item: Partition, lines: pd.DataFrame) -> pd.DataFrame:
    """The lines with their prior prices and shares off. A season's markdowns are one sale."""
    places, today = lines["location_id"].to_numpy(), day_number(item.as_of)
    rows = last_rows(item["items"], places)
    standing = [item["items"][name].to_numpy()[rows] for name in ("current_price", "list_price", "starts_on")]
    # A run of an earlier format saved no past prices.
    past = spells_by(item["past_prices"], "location_id") if "past_prices" in item.tables else None
    found: list[tuple[float, str | None]] = []
    for place, price, current, full, starts_on in zip(
        places, lines["price"].tolist(), *standing, strict=True
    ):
        if past is None or price >= max(full, current):
            found.append((np.nan, None))
            continue
        opens, spells = day_number(starts_on), up_to_today(past.get(place, []), today, current)
        spells = [*spells, Spell(today, today + 1, price, price)]
        found.append(prior_price(spells, opens, rule.days, opens if rule.is_progressive() else None))
    listed = lines if "list_price" in lines else lines.assign(list_price=standing[1])
    return with_priors(listed, found, "list_price", rule)
