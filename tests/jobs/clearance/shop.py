"""A small retailer a week into its clearance, and a run on it."""

import numpy as np

import shelfwise_jobs
from shelfwise.clearance.market import draw_seasons, market_tables
from tests.jobs.toy import read

_RNG = np.random.default_rng(5)
PAST, OPENING = draw_seasons(_RNG, "BE", groups=3, articles=10, stores=3, length=5)
SEASON = OPENING.manually_until(2, _RNG)
TODAY, TABLES = SEASON.today.date(), market_tables([PAST, SEASON])
TABLES["articles"]["unit_cost"] = (0.3 * TABLES["articles"]["regular_price"]).round(2)
TABLES["daily"] = TABLES["daily"].astype(dict.fromkeys(("country", "store_id", "article_id", "size"), str))


def plan(spark, warehouse, changes=None, as_of=TODAY, **options):
    """The result and the prices. `changes` replace tables, and None takes one away."""
    tables = {name: rows for name, rows in (TABLES | (changes or {})).items() if rows is not None}
    result = shelfwise_jobs.run(
        "clearance", tables, warehouse=warehouse, as_of=as_of, spark=spark, quiet=True, **options
    )
    return result, read(warehouse, "prices", "clearance").sort_values(
        ["article_id", "week"], ignore_index=True
    )
