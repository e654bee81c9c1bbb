"""What a merchant is told of an event's subclass."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from shelfwise.launch.pricing.ladder import build_ladders
from shelfwise_jobs.launch.settings import LaunchSettings
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.review_spec import Briefing, Tables


def _facts(settings: LaunchSettings, group: Partition, lines: pd.DataFrame) -> pd.DataFrame:
    styles = lines[["style_id", "stock"]].merge(group["styles"], on="style_id", how="left")
    net = styles["unit_cost"] / (1 + styles.get("tax_rate", 0.0))
    return styles[["stock", "competitor_price"]].assign(unit_cost=net)


def _choices(settings: LaunchSettings, group: Partition, lines: pd.DataFrame) -> list[Sequence[float]]:
    styles = group["styles"]
    rungs = build_ladders(styles, settings.overridden(settings.rules, group.key)).prices
    ladders = dict(zip(styles["style_id"], rungs, strict=True))
    return [ladders[name][~np.isnan(ladders[name])].tolist() for name in lines["style_id"]]


def _past(settings: LaunchSettings, group: Partition, tables: Tables) -> pd.DataFrame:
    """The subclass's earlier events, since a new style has no past of its own."""
    if "past_events" not in group.tables:  # formats 1 to 5 saved none
        return pd.DataFrame()
    earlier = tables["earlier"]
    last = earlier[earlier["as_of"] == earlier.groupby("event_id")["as_of"].transform("max")]
    events = group["past_events"]
    events = events.assign(
        forecast=events["event"].map(last.groupby("event_id")["expected_units"].sum(min_count=1))
    )
    days = events.groupby("day")
    return days[["units", "forecast"]].sum(min_count=1).join(days["price"].mean()).reset_index()


BRIEFING = Briefing(
    category="department",
    period="over the event",
    today="At today's prices",
    facts=_facts,
    choices=_choices,
    past=_past,
    past_is="The subclass's earlier events, which had other styles. ",
    lineage=("department", "subclass"),
    effective="starts_on",
)
