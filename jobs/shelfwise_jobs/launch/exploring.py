"""An event and subclass's price test: offering it, and setting its prices if the run takes it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.launch.demand.doubt import ASSUMED_ERROR, believed
from shelfwise.launch.demand.history import repeats
from shelfwise.launch.demand.model import LaunchModel
from shelfwise.launch.group import GroupDemand
from shelfwise.launch.pricing.checker import check_prices
from shelfwise.launch.pricing.exploring import guessed_sales, offer_test
from shelfwise.launch.pricing.plan import objective_costs
from shelfwise.launch.pricing.rules import Rules
from shelfwise.price_tests import labelled
from shelfwise_jobs.runtime.exploring import ExploreSettings
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken

_USUAL_SHAPE = 3.0


def with_test(
    settings: ExploreSettings,
    group: Partition,
    rules: Rules,
    result: PartitionResult,
    forecast: tuple[LaunchModel, GroupDemand] | None = None,
) -> PartitionResult:
    """The result with its row of `test_offers`, or with the tested prices if the group is among the input `tests`."""
    if not settings.budget:
        return result
    styles, lines = group["styles"], result.tables["prices"]
    sales, shape, error = guessed_sales(styles, lines["stock"].to_numpy(float)), _USUAL_SHAPE, ASSUMED_ERROR
    again = repeats(styles)
    if forecast:
        summary, smooth, again = forecast[0].summary, believed(*forecast), forecast[0].held_repeats(styles)
        sales, shape = smooth.sales, smooth.shape
        if summary["trusted"]:
            error = float(np.hypot(summary["elasticity_error"], summary["bias_error"]))
    rules = rules.model_copy(update={"locked_styles": (*rules.locked_styles, *styles["style_id"][again])})
    # The seed is the group's alone, so that a later run for the same event tosses the same coin.
    rng, planned = np.random.default_rng(group.seed), lines["price"].to_numpy(float)
    offer = offer_test(
        styles, planned, sales, objective_costs(styles, rules), rules, settings.size, shape, rng
    )
    if not len(group.tables.get("tests", ())):
        untaxed = 1 / (1 + styles["tax_rate"].mean())
        row = {
            "test": "",
            "subject": f"{group.key['department']}, {'whole groups' if offer.together else 'single styles'}",
            "purse": "",
            "held": int(result.status == "held"),
            "earning": offer.earning * untaxed,
            "cost": offer.cost * untaxed,
            "information": offer.information,
            "error": error,
        }
        return replace(result, tables={**result.tables, "test_offers": pd.DataFrame([row])})
    prices, moves = offer.test.tossed(rng)
    fail_if_broken(check_prices(styles, prices, rules))
    lines = labelled(lines.assign(price=prices), moves)
    if forecast:
        lines = lines.assign(expected_units=sales(prices), expected_revenue=prices * sales(prices))
    return replace(result, tables={**result.tables, "prices": lines})
