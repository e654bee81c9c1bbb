"""A simulated chain as the demand model's inputs, and that model's error against the truth."""

import numpy as np
import pandas as pd

from shelfwise.accuracy import wmape


def category_inputs(chain, category):
    """The choices, offers and products of one category, ignoring returns."""

    def week(dates):
        return (pd.to_datetime(dates) - pd.Timestamp(chain.as_of)).dt.days // 7

    products = chain.tables["products"].query("category == @category")
    lines = chain.tables["transactions"].query("units > 0")
    lines = lines.assign(week=week(lines["date"]), visits=1.0)
    bought = lines[lines["product_id"].isin(products["product_id"])]
    left = lines[~lines["basket_id"].isin(bought["basket_id"])].drop_duplicates("basket_id")
    left = left.groupby(["store_id", "week"], as_index=False)["visits"].sum().assign(units=0)
    choices = pd.concat([bought, left], ignore_index=True)
    offers = chain.tables["availability"]
    offers = offers[offers["product_id"].isin(products["product_id"])]
    offers = offers.assign(week=week(offers["week_starts_on"]))
    columns = ["store_id", "week", "customer_id", "product_id", "visits", "units"]
    return choices[columns], offers[["store_id", "week", "product_id"]], products


def unseen_range_error(chain, category, model, ranges=10):
    """The wMAPE of a season's units against true demand, on random ranges of 30% to 90% of the products."""
    rng = np.random.default_rng(0)
    ids = chain.tastes[category].product_ids
    truth, forecast = [], []
    for store in chain.store_ids:
        demand = model.store_demand(store, ids, 13)
        for _ in range(ranges):
            offered = rng.random(len(ids)) < rng.uniform(0.3, 0.9)
            truth.append(chain.true_units(store, category, offered))
            forecast.append(demand.units(offered))
    return wmape(truth, forecast)
