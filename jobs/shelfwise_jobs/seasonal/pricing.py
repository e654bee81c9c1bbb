"""The optimise stage. A partition is an item in all its locations, as they share evidence and may share a price."""

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise.seasonal.learning.model import TABLES, CategoryPrior
from shelfwise.seasonal.learning.posterior import ItemBelief, learn_item
from shelfwise.seasonal.pricing.checker import check_prices
from shelfwise.seasonal.pricing.plan import price_item
from shelfwise.seasonal.pricing.rules import Rules
from shelfwise_jobs.runtime.catalogue import with_tax
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input, held, partitioned_stage
from shelfwise_jobs.seasonal.prepare import clean_items, complete_periods, own_traffic, standings
from shelfwise_jobs.seasonal.settings import SeasonalSettings
from shelfwise_jobs.seasonal.tables import BELIEFS, PATHS, PRICES

KEYS = ("category", "item_id")


def _inputs(run: Run[SeasonalSettings], models: Frames) -> Frames:
    in_season = (F.col("starts_on") <= run.as_of) & (F.col("ends_on") >= run.as_of)
    items = clean_items(run).withColumn("salvage_value", with_tax("salvage_value"))
    items = run.keep(standings(run, run.scope.on(KEYS).apply(items).where(in_season)))
    if items.isEmpty():
        run.note(f"No item is in season on {run.as_of}, so there is nothing to price.")
    return {
        "items": items,
        "history": complete_periods(run, items),
        "traffic": own_traffic(run, items),
        **models,
        **doubts_input(run),
    }


def belief_of(settings: SeasonalSettings, item: Partition) -> ItemBelief:
    prior = item.cached(item.key["category"], lambda: CategoryPrior.from_tables({n: item[n] for n in TABLES}))
    if prior.period_days != settings.model.period_days:
        raise InputError(
            f"The stored model has periods of {prior.period_days} days. Run the fit stage again."
        )
    return learn_item(prior, item["items"], item["history"], item["traffic"], item.as_of)


def locations_by_rules(settings: SeasonalSettings, item: Partition) -> list[tuple[Rules, pd.DataFrame]]:
    rows: dict[Rules, list[int]] = {}
    for row, location in enumerate(item["items"]["location_id"]):
        rules = settings.overridden(settings.rules, item.key | {"location_id": location})
        rows.setdefault(rules, []).append(row)
    return [(rules, item["items"].iloc[own]) for rules, own in rows.items()]


def price_locations(settings: SeasonalSettings, item: Partition) -> PartitionResult:
    items = item["items"]
    if item.doubt or item["fit_summary"].empty:
        return held(PRICES, items, item.doubt or item.why_no_model())
    # Even one missing period may hide a cut, which a price planned from the older one would undo.
    if unseen := np.where(items["on_hand"] > 0, items["unseen"], 0).max():
        reason = f"History lacks its last {unseen} period(s), so today's price is unknown. Add them, or current_price."
        return held(PRICES, items, reason)
    belief, lines, paths = belief_of(settings, item), [], []
    for rules, locations in locations_by_rules(settings, item):
        plan = price_item(locations, belief.outlook, rules)
        fail_if_broken(check_prices(locations, plan.lines, rules))
        lines.append(plan.lines)
        paths.append(plan.paths)
    now = belief.beliefs.drop_duplicates("location_id", keep="last")[
        ["location_id", "belief", "belief_low", "belief_high"]
    ]
    prices = pd.concat(lines).merge(now).merge(items[["location_id", "list_price", "on_hand"]])
    path = pd.concat(paths)
    path["period_starts_on"] = (
        np.datetime64(item.as_of) + path["period"].to_numpy() * settings.model.period_days
    )
    return PartitionResult({"prices": prices, "paths": path, "beliefs": belief.beliefs})


OPTIMIZE = partitioned_stage(
    "items", KEYS, (BELIEFS, PATHS, PRICES), _inputs, price_locations, save_inputs=True
)
