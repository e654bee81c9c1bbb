"""The optimise stage: the styles of each event and subclass, priced together."""

import pandas as pd

from shelfwise.launch.demand.model import TABLES, LaunchModel
from shelfwise.launch.group import GroupDemand
from shelfwise.launch.pricing.checker import check_prices
from shelfwise.launch.pricing.plan import price_group
from shelfwise.launch.pricing.rules import Rules
from shelfwise_jobs.launch.prepare import DESCRIPTION, coming_offers, unfinished_offers
from shelfwise_jobs.launch.settings import LaunchSettings
from shelfwise_jobs.launch.tables import CURVES, PRICES
from shelfwise_jobs.runtime.catalogue import with_tax
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input, held, partitioned_stage

KEYS = ("department", "event_id", "subclass")
# Renamed, so that a group receives its whole department's offers.
_UNKEYED = {"event_id": "event", "subclass": "group"}


def _inputs(run: Run[LaunchSettings], models: Frames) -> Frames:
    styles = run.scope.apply(coming_offers(run)).withColumn("unit_cost", with_tax("unit_cost")).drop("name")
    if styles.isEmpty():
        run.note(f"No event starts on or after {run.as_of}, so there is nothing to price.")
    for row in models["fit_summary"].where("warning IS NOT NULL").orderBy("department").take(10):
        run.note(f"{row.department}: {row.warning}")
    offer = ["event_id", "style_id"]
    return {
        "styles": styles,
        "stock": run["stock"].join(styles.select(*KEYS, "style_id"), offer, how="inner"),
        "coming": unfinished_offers(run).select(*DESCRIPTION).withColumnsRenamed(_UNKEYED),
        **models,
        **doubts_input(run),
    }


def _price(settings: LaunchSettings, group: Partition) -> PartitionResult:
    styles = group["styles"]
    stock = (
        group["stock"].groupby("style_id")["units"].sum().reindex(styles["style_id"], fill_value=0).to_numpy()
    )
    if group.doubt or group["fit_summary"].empty:
        return held(
            PRICES,
            styles.assign(current_price=styles["price"], stock=stock),
            group.doubt or group.why_no_model(),
        )
    model, demand, rules = group_problem(settings, group)
    plan = price_group(styles, demand, rules, model.seen(styles))
    fail_if_broken(check_prices(styles, plan.lines, rules))
    lines = plan.lines.assign(stock=stock)
    lines.loc[stock == 0, "reason"] = "Held: the style has no stock for this event."
    tables = {"prices": lines, "curves": plan.curves}
    if not model.summary["trusted"]:
        lines["reason"] = f"Held. {model.summary['warning']}"
        return PartitionResult(tables, "held", model.summary["warning"])
    return PartitionResult(tables, gap=plan.gap)


def group_problem(settings: LaunchSettings, group: Partition) -> tuple[LaunchModel, GroupDemand, Rules]:
    styles, stock = group["styles"], group["stock"]
    model, features = group.cached(group.key["department"], lambda: _department(group))
    demand = model.group_demand(styles, features[features["event_id"] == group.key["event_id"]], stock)
    # With nothing to sell, a style would be raised at no cost, only to make its neighbours look cheap.
    unstocked = sorted(set(styles["style_id"]) - set(stock["style_id"][stock["units"] > 0]))
    rules = settings.overridden(settings.rules, group.key)
    return model, demand, rules.model_copy(update={"locked_styles": (*rules.locked_styles, *unstocked)})


def _department(group: Partition) -> tuple[LaunchModel, pd.DataFrame]:
    model = LaunchModel.from_tables({name: group[name] for name in TABLES})
    return model, model.features(group["coming"].rename(columns={new: old for old, new in _UNKEYED.items()}))


OPTIMIZE = partitioned_stage("groups", KEYS, (CURVES, PRICES), _inputs, _price, save_inputs=True)
