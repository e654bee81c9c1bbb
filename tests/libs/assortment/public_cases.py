"""The public choice data sets, fitted and scored."""

import gzip
import json

import numpy as np
import pandas as pd

from shelfwise.assortment.choice.fit import DemandSettings, fit_category
from shelfwise.assortment.choice.logit import fit_logit

HOTELS = (1, 2, 5)


def hotel_log_likelihoods(folder, number):
    """Mean out-of-sample log-likelihood of the chosen model, the logit, and each room's own rate of booking."""
    with gzip.open(folder / "hotel" / f"instance_{number}.json.gz") as file:
        data = json.load(file)
    rooms = [str(room) for room in data["products"] if room]
    train = data["transactions"]["in_sample_transactions"]
    # A booking and the four no-purchase rows made from it share an offer set, so they play one week.
    choices = pd.DataFrame(
        [
            (-1 - row // 5, str(each["product"]) if each["product"] else None)
            for row, each in enumerate(train)
        ],
        columns=["week", "product_id"],
    ).assign(store_id="hotel", customer_id=None, visits=1.0, units=1.0)
    offers = pd.DataFrame(
        {
            (-1 - row // 5, str(room))
            for row, each in enumerate(train)
            for room in each["offered_products"]
            if room
        },
        columns=["week", "product_id"],
    ).assign(store_id="hotel")
    weeks = choices["week"].value_counts()
    shown = offers["week"].map(weeks).groupby(offers["product_id"]).sum().reindex(rooms, fill_value=0)
    rates = (choices["product_id"].value_counts().reindex(rooms, fill_value=0) + 0.5) / (shown + 2.5)
    forecasts = {"own_rates": lambda offered: rates.to_numpy() * offered}
    for name, kind in [("chosen", "blend"), ("logit", "logit")]:
        model = fit_category(
            choices, offers, pd.DataFrame({"product_id": rooms}), DemandSettings(model=kind), 0
        )
        traffic = model.store_traffic.iloc[0]
        one_visit = 1 / (traffic["weekly_shoppers"] * traffic["growth"])
        forecasts[name] = model.store_demand("hotel", rooms, one_visit).choices
    scores = {}
    for name, forecast in forecasts.items():
        logs = []
        for each in data["transactions"]["out_of_sample_transactions"]:
            chosen = forecast(np.isin(data["products"][1:], each["offered_products"]))
            logs.append(np.log([1 - chosen.sum(), *chosen][each["product"]]))
        scores[name] = float(np.mean(logs))
    return scores


def yogurt_logit(folder):
    """Brand constants, then price and feature."""
    panel = pd.read_csv(folder / "yogurt" / "Yogurt.csv.gz")
    brands = ["yoplait", "dannon", "hiland", "weight"]
    covariates = np.stack(
        [panel[[f"{kind}.{brand}" for brand in brands]] for kind in ("price", "feat")], axis=2
    )
    counts = (panel["choice"].to_numpy()[:, None] == np.array([*brands, "none"])).astype(float)
    return fit_logit(np.ones((len(panel), 4), dtype=bool), counts, covariates, may_leave=False, shrinkage=0)
