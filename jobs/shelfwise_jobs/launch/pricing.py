"""The optimise stage: the styles of each event and subclass, priced together."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from shelfwise.launch.demand.doubt import gain_draws
from shelfwise.launch.demand.model import TABLES, LaunchModel
from shelfwise.launch.group import GroupDemand
from shelfwise.launch.pricing.checker import check_prices
from shelfwise.launch.pricing.plan import objective_costs, price_group
from shelfwise.launch.pricing.rules import Rules
from shelfwise_jobs.launch.exploring import with_test
from shelfwise_jobs.launch.prepare import DESCRIPTION, OFFER, coming_offers, past_events, unfinished_offers
from shelfwise_jobs.launch.settings import LaunchSettings
from shelfwise_jobs.launch.tables import CURVES, PRICES, PROMISE, STARTS_ON
from shelfwise_jobs.runtime.catalogue import with_tax
from shelfwise_jobs.runtime.exploring import explored, offers_table
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input, held
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS

KEYS = ("department", "event_id", "subclass")
# Renamed, so that a group receives its whole department's offers.
_UNKEYED = {"event_id": "event", "subclass": "group"}
_REPEAT = "Held: the style was in an earlier event, and the price response is that of first exposures."


def _inputs(run: Run[LaunchSettings], models: Frames) -> Frames:
    styles = (
        run.scope.apply(coming_offers(run))
        .withColumn("unit_cost", with_tax("unit_cost"))
        .drop("name", "price_test")
    )
    if styles.isEmpty():
        run.note(f"No event starts on or after {run.as_of}, so there is nothing to price.")
    for row in models["fit_summary"].where("warning IS NOT NULL").orderBy("department").take(10):
        run.note(f"{row.department}: {row.warning}")
    return {
        "styles": styles,
        "stock": run["stock"].join(styles.select(*KEYS, "style_id"), OFFER, how="inner"),
        "coming": run.once(unfinished_offers).select(*DESCRIPTION).withColumnsRenamed(_UNKEYED),
        "past_events": run.keep(past_events(run)),
        **models,
        **doubts_input(run),
    }


def _optimize(run: Run[LaunchSettings], models: Frames) -> Frames:
    inputs, work = _inputs(run, models), partial(_price, run.settings)
    outputs = (CURVES, PROMISE.gains, PROMISE.draws, PRICES, SAVED_INPUTS, offers_table(KEYS))
    results = explored(
        run, KEYS, lambda tests: by_partition(run, "groups", KEYS, inputs | tests, work, outputs, _cost)
    )
    events = run["events"].select("event_id", F.to_date("starts_at").alias(STARTS_ON.name))
    prices = results[PRICES.name].join(events, "event_id", how="left")
    return results | {PRICES.name: prices, PROMISE.totals.name: PROMISE.of_the_date(run, results)}


def _cost(rows: pd.DataFrame) -> pd.Series:
    """Seconds, roughly. A small group costs far more than its share of the rows."""
    return 0.04 + rows["styles"] / 500


def _price(settings: LaunchSettings, group: Partition) -> PartitionResult:
    styles = group["styles"]
    stock = (
        group["stock"].groupby("style_id")["units"].sum().reindex(styles["style_id"], fill_value=0).to_numpy()
    )
    if group.doubt or group["fit_summary"].empty:
        result = held(
            PRICES,
            styles.assign(current_price=styles["price"], stock=stock),
            group.doubt or group.why_no_model(),
        )
        return result if group.doubt else with_test(settings.explore, group, _rules(settings, group), result)
    model, demand, rules = group_problem(settings, group)
    plan = price_group(styles, demand, rules, model.seen(styles))
    fail_if_broken(check_prices(styles, plan.lines, rules))
    lines = plan.lines.assign(stock=stock, price_test=np.nan)
    lines.loc[model.held_repeats(styles), "reason"] = _REPEAT
    lines.loc[stock == 0, "reason"] = "Held: the style has no stock for this event."
    result = PartitionResult({"prices": lines, "curves": plan.curves}, gap=plan.gap)
    if not model.summary["trusted"]:
        lines["reason"] = f"Held. {model.summary['warning']}"
        result = PartitionResult(result.tables, "held", model.summary["warning"])
    result = with_test(settings.explore, group, rules, result, (model, demand))
    prices, costs = result.tables["prices"]["price"].to_numpy(float), objective_costs(styles, rules)
    gains = gain_draws(model, demand, styles, prices, costs) @ (1 / (1 + styles["tax_rate"].to_numpy(float)))
    evidence = model.summary["evidence"] if model.summary["trusted"] else "assumed"
    return replace(result, tables={**result.tables, **PROMISE.tables(gains, evidence)})


def _rules(settings: LaunchSettings, group: Partition) -> Rules:
    """With nothing to sell, a style would be raised at no cost, only to make its neighbours look cheap."""
    stock, rules = group["stock"], settings.overridden(settings.rules, group.key)
    unstocked = sorted(set(group["styles"]["style_id"]) - set(stock["style_id"][stock["units"] > 0]))
    return rules.model_copy(update={"locked_styles": (*rules.locked_styles, *unstocked)})


def group_problem(settings: LaunchSettings, group: Partition) -> tuple[LaunchModel, GroupDemand, Rules]:
    styles, stock = group["styles"], group["stock"]
    model, features = group.cached(group.key["department"], lambda: _department(group))
    demand = model.group_demand(styles, features[features["event_id"] == group.key["event_id"]], stock)
    return model, demand, _rules(settings, group)


def _department(group: Partition) -> tuple[LaunchModel, pd.DataFrame]:
    model = LaunchModel.from_tables({name: group[name] for name in TABLES})
    return model, model.features(group["coming"].rename(columns={new: old for old, new in _UNKEYED.items()}))


OPTIMIZE = Stage(KEYS, (CURVES, PROMISE.gains, PROMISE.draws, PROMISE.totals, PRICES), _optimize)
