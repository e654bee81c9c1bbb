"""The omnichannel report: the zone map, elasticities, price changes, and what each rule costs."""

from collections.abc import Mapping

import pandas as pd
from pyspark.sql import functions as F

from shelfwise_jobs.omnichannel.groups import KEYS
from shelfwise_jobs.omnichannel.prepare import history
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.omnichannel.tables import PROMISE
from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import (
    Block,
    Chart,
    Listing,
    Report,
    Section,
    bar_chart,
    scatter_chart,
)
from shelfwise_jobs.runtime.report.prices import largest_changes, pictured, price_headline
from shelfwise_jobs.runtime.report.promises import promise_figures, promise_listing
from shelfwise_jobs.runtime.report.rule_words import label
from shelfwise_jobs.runtime.run import Run

PICTURED = ("prices", "rule_costs", "elasticities")
_LINE = [
    "product_id",
    "zone_id",
    "channel",
    "current_price",
    "price",
    "current_profit",
    "expected_profit",
    "reason",
]
_FIT = [
    "product_id",
    "converged",
    "evidence",
    "tests",
    "tested_elasticity",
    "plain_elasticity",
    "wmape",
    "sharing",
    "cross_channel_zones",
    "buying_share",
    "warning",
]
_ELASTICITIES = (
    "The two elasticities are those of the category's typical product: by price tests alone, and by its other changes "
    "of price. Where they disagree, the tests' is used."
)


def report(run: Run[OmnichannelSettings], tables: Frames) -> Report:
    prices = tables["prices"].withColumn("stake", F.col("expected_profit") - F.col("current_profit"))
    volumes = head(
        prices.groupBy("zone_id", "channel").agg(F.sum("expected_units").alias("expected_units")),
        20_000,
        "zone_id",
        "channel",
    )
    costs = head(
        tables["rule_costs"].groupBy("rule").agg(F.sum("profit_given_up").alias("profit_given_up")),
        50,
        "rule",
    )
    fits = head(run.scope.apply(tables["fit_summary"]).select(*_FIT), 2000, F.isnull("warning"), "product_id")
    gains = PROMISE.totals_of(tables)
    by_category = promise_listing(gains, PROMISE.baseline)
    return Report(
        [*price_headline(prices, "profit"), *promise_figures(gains)],
        [
            *([Section("Categories", [by_category])] if len(gains) > 1 else []),
            Section("Zones", zone_map(head(run.once(history).zones, 20_000, "store_id"), volumes)),
            pictured("Products", {name: tables[name] for name in PICTURED}, KEYS, prices, pictures),
            Section("Rules", [_rule_costs(costs)]),
            largest_changes(prices, "profit", _LINE),
            Section(
                "Demand models", [Listing("By product", fits, _ELASTICITIES, formats={"wmape": "percent"})]
            ),
        ],
    )


def zone_map(stores: pd.DataFrame, volumes: pd.DataFrame) -> list[Block]:
    totals = volumes.groupby("zone_id")["expected_units"].transform("sum")
    shares = volumes.assign(
        share=volumes["expected_units"].astype(float) / totals.where(totals > 0).astype(float)
    )
    blocks: list[Block] = [
        Chart(
            "Channel shares",
            bar_chart(shares, "zone_id", "share", by="channel", stacked=True, y_format=".0%"),
        )
    ]
    if len(stores):
        mix = (
            (shares["channel"] + shares["share"].fillna(0).map(" {:.0%}".format))
            .groupby(shares["zone_id"])
            .agg(", ".join)
        )
        stores = stores.assign(zone=stores["zone_id"] + ": " + stores["zone_id"].map(mix).fillna("no sales"))
        blocks.insert(
            0,
            Chart(
                "Stores by zone", scatter_chart(stores, "longitude", "latitude", by="zone", label="store_id")
            ),
        )
    return blocks


def pictures(tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    prices = tables["prices"].assign(change=lambda rows: rows["price"] / rows["current_price"] - 1)
    means = (
        tables["elasticities"]
        .groupby(["channel", "driver", "kind"], as_index=False)[["elasticity", "standard_error"]]
        .mean()
    )
    means["driver"] = means["driver"].str.replace("_", " ")
    return [
        *(
            zone_map(tables["zones"], prices)[:1]
            if "zones" in tables and (len(tables["zones"]) or prices["channel"].nunique() > 1)
            else []
        ),
        Chart("Price change by zone", bar_chart(prices, "zone_id", "change", by="channel", y_format="+.0%")),
        _rule_costs(tables["rule_costs"]),
        Listing("Elasticities", means, "Of a channel's units to the driver's price, averaged over zones."),
    ]


def _rule_costs(costs: pd.DataFrame) -> Chart:
    return Chart(
        "What each rule costs",
        bar_chart(costs.assign(rule=costs["rule"].map(label)), "rule", "profit_given_up", horizontal=True),
        "The profit that dropping it alone would add.",
    )
