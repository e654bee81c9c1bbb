"""An event and subclass's price test: offering it, and setting its prices if the run takes it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.launch.exploring import Forecast, offer_test
from shelfwise.launch.pricing.checker import check_prices
from shelfwise.launch.pricing.rules import Rules
from shelfwise.price_tests import labelled
from shelfwise_jobs.runtime.exploring import ExploreSettings
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken


def with_test(
    settings: ExploreSettings,
    group: Partition,
    rules: Rules,
    result: PartitionResult,
    forecast: Forecast | None = None,
) -> PartitionResult:
    """The result with its row of `test_offers`, or with the tested prices if the group is among the input `tests`."""
    if not settings.budget:
        return result
    # The seed is the group's alone, so that a later run for the same event tosses the same coin.
    styles, lines, rng = group["styles"], result.tables["prices"], np.random.default_rng(group.seed)
    offer = offer_test(styles, lines, rules, settings.size, rng, forecast)
    if not len(group.tables.get("tests", ())):
        row = pd.DataFrame([offer.row]).assign(test="", purse="")
        row[["earning", "cost"]] /= 1 + styles["tax_rate"].mean()
        return replace(result, tables={**result.tables, "test_offers": row})
    prices, moves = offer.test.tossed(rng)
    fail_if_broken(check_prices(styles, prices, rules))
    lines = labelled(lines.assign(price=prices), moves)
    if forecast:
        units = offer.sales(prices)
        lines = lines.assign(expected_units=units, expected_revenue=prices * units)
    return replace(result, tables={**result.tables, "prices": lines})
