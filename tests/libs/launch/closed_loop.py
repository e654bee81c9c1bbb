"""A year of fitting, pricing and trading in one department, with or without price tests."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from shelfwise.launch import DemandSettings, Rules, fit_department, price_group
from shelfwise.launch.exploring import offer_test
from shelfwise.price_tests import choose_tests
from tests.libs.launch.retailers import department


def year(market, name, budget, rounds=6):
    """By round, the true revenue at today's prices and the true gain over it."""
    rng, earned, first = np.random.default_rng(0), [], market.as_of
    market = replace(
        market, tables=market.tables | {"offers": market.tables["offers"].assign(price_test=0.0)}
    )
    for number in range(rounds):
        until = first + timedelta(days=round(365 * (number + 1) / rounds))
        history, coming = department(market, name)
        model = fit_department(history, DemandSettings(model="semiparametric"))
        features, groups, offers = model.features(coming), [], []
        for _, styles in coming[coming["starts_at"] < pd.Timestamp(until)].groupby(["event_id", "subclass"]):
            demand = model.group_demand(styles, features, market.tables["stock"])
            groups.append(
                price_group(styles, demand, Rules(), model.seen(styles)).lines.assign(price_test=0.0)
            )
            if budget:
                offers.append(offer_test(styles, groups[-1], Rules(), 0.1, rng, (model, demand)))
        if budget:
            rows = pd.DataFrame([offer.row for offer in offers])
            for at in np.flatnonzero(choose_tests(rows, budget * rows["earning"].sum())):
                groups[at]["price"], groups[at]["price_test"] = offers[at].test.tossed(rng)
        lines = pd.concat(groups, ignore_index=True)
        today, charged = (
            market.expected_sales(lines.assign(price=lines[column])) @ lines[column]
            for column in ("current_price", "price")
        )
        earned.append((today, charged - today))
        tables, _ = market.trade(lines, number)
        moves = tables["offers"]["style_id"].map(lines.set_index("style_id")["price_test"])
        tables["offers"]["price_test"] = moves.fillna(tables["offers"]["price_test"])
        market = replace(market, tables=tables, as_of=until)
    return np.array(earned)
