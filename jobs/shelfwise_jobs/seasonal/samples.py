"""A simulated retailer in mid-season to try the job on."""

from functools import partial

import pandas as pd

from shelfwise.seasonal import Rules, learn_item, price_item
from shelfwise.seasonal.learning.model import TABLES, CategoryPrior
from shelfwise.seasonal.market import Market, simulate_market
from shelfwise_jobs.runtime.job import Read, Sample


def simulate(scale: int, seed: int) -> Sample:
    market = simulate_market(scale, seed)
    return Sample(market.tables, pd.Timestamp(market.as_of).date(), true_gain=partial(_true_gain, market))


def _true_gain(market: Market, read: Read) -> float:
    """The published prices and then the policy's, under the default rules, against the default markdown rule."""
    models, history, traffic = (
        {name: read(name) for name in TABLES},
        market.tables["history"],
        market.tables["traffic"],
    )
    published = read("prices").dropna(subset="expected_income")[["item_id", "location_id", "price"]]
    gains = []
    for category, selling in market.standings().merge(published).groupby("category"):
        prior = CategoryPrior.from_tables(
            {n: rows[rows["category"] == category] for n, rows in models.items()}
        )
        for name, locations in selling.groupby("item_id"):
            belief = learn_item(prior, locations, history[history["item_id"] == name], traffic, market.as_of)
            opening = dict(zip(locations["location_id"], locations["price"].astype(float), strict=True))
            truth = market.true_draws(str(name))
            gains.append(price_item(locations, belief.outlook, Rules(), opening=opening, draws=truth).gains)
    return float(pd.concat(gains).groupby("draw")["gain"].sum().mean()) if gains else 0.0
