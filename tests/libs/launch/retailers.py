"""A simulated retailer's tables as the demand model takes them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.evidence import interval
from shelfwise.launch.demand.doubt import gain_draws
from shelfwise.launch.demand.fit import fit_department
from shelfwise.launch.demand.history import KEYS, History
from shelfwise.launch.pricing.plan import price_group
from shelfwise.launch.pricing.rules import Rules

ITEM = [*KEYS, "size"]


def department(retailer, name):
    """(history, coming offers)."""
    tables = retailer.tables
    offers = tables["offers"].merge(tables["styles"], on="style_id").merge(tables["events"], on="event_id")
    offers = offers[offers["department"] == name]
    past = offers[offers["ends_at"] < pd.Timestamp(retailer.as_of)]
    sales = tables["sales"].merge(past[[*KEYS, "starts_at"]], on=KEYS)
    sales["hour"] = (sales["sold_at"] - sales["starts_at"]).dt.total_seconds() / 3600
    totals = sales.groupby(ITEM).agg(sold=("units", "sum"), last=("hour", "max"))
    items = tables["stock"].merge(past[KEYS]).rename(columns={"units": "stock"}).join(totals, on=ITEM)
    items["sold"] = items["sold"].fillna(0)
    items["sold_out_hour"] = items.pop("last").where(items["sold"] >= items["stock"])
    lasted = sales.merge(items.loc[items["sold_out_hour"].isna(), ITEM]).astype({"hour": int})
    hourly = lasted.groupby(["event_id", "hour"], as_index=False)["units"].sum()
    return History(past, items, hourly), offers[offers["starts_at"] >= pd.Timestamp(retailer.as_of)]


class KnowableDemand:
    """The true demand law, averaged over the part of each style's appeal that no input table reveals."""

    def __init__(self, truth):
        nodes, weights = np.polynomial.hermite_e.hermegauss(7)
        styles, self.weights = truth.styles, weights / weights.sum()
        errors = (
            styles["hidden_guess"] + node * styles["hidden_doubt"] - styles["hidden_appeal"] for node in nodes
        )
        self.cases = [
            replace(truth, styles=styles.assign(audience=styles["audience"] * np.exp(e))) for e in errors
        ]

    def sales_table(self, ladders, sums):
        return np.average([case.sales_table(ladders, sums) for case in self.cases], 0, self.weights)

    def sales(self, prices):
        return np.average([case.sales(prices) for case in self.cases], 0, self.weights)


def revenue_gains(retailer, settings, rules=None, ceilings=True):
    """True revenue today, and the gains over it: promised (from low to high), realised, and the `ceilings`.

    Those are the gains with all of the demand known, and with the part that is knowable.
    """
    rules, draws = rules or Rules(), 0
    totals = dict.fromkeys(("today", "promised", "realised", "oracle", "knowable"), 0.0)
    for name in retailer.tables["styles"]["department"].unique():
        history, coming = department(retailer, name)
        model = fit_department(history, settings, 0)
        features = model.features(coming)
        for _, styles in coming.groupby(["event_id", "subclass"]):
            truth, current = retailer.group_demand(styles), styles["price"].to_numpy()
            demand = model.group_demand(styles, features, retailer.tables["stock"])
            plan = price_group(styles, demand, rules, model.seen(styles))
            prices, today = plan.lines["price"].to_numpy(), current @ truth.sales(current)
            totals["today"] += today
            totals["promised"] += plan.gain
            totals["realised"] += prices @ truth.sales(prices) - today
            draws = draws + gain_draws(model, demand, styles, prices, 0 * prices).sum(axis=1)
            if ceilings:
                totals["oracle"] += price_group(styles, truth, rules).gain
                best = price_group(styles, KnowableDemand(truth), rules).lines["price"].to_numpy()
                totals["knowable"] += best @ truth.sales(best) - today
    return totals | dict(zip(("low", "high"), interval(draws), strict=True))
