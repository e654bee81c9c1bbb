"""Seeded products and categories to price."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.omnichannel.attraction import Bend, ProductDemand
from shelfwise.omnichannel.category import CategoryDemand


def random_product(seed, zones=40, prices=12, weeks=8, channels=("store", "online"), form="logit"):
    """Cells and demand, with `prices` endings from 19.99 up and today's prices among them."""
    rng = np.random.default_rng(seed)
    shape = zones, len(channels)
    middle = 19.99 + (prices - 1) / 2
    today = 19.99 + rng.integers(prices // 3, prices - prices // 3, shape)
    virtual = np.array(channels) != "store"
    today[:, virtual] = today[0, virtual]
    elasticity = rng.uniform(1.2, 3.5, shape)
    pull = np.exp(rng.normal(-0.8 - virtual, 0.4, shape)[..., None] + rng.normal(0, 0.15, (*shape, weeks)))
    if form == "linear":
        slope = -elasticity * pull.mean(axis=2) / middle
        intercept = pull - slope[..., None] * middle
    else:
        slope = -elasticity / (middle if form == "logit" else 1)
        intercept = np.log(pull) - slope[..., None] * (middle if form == "logit" else np.log(middle))
    market = rng.lognormal(5, 0.8, (zones, 1)) * rng.uniform(0.8, 1.2, (zones, weeks))
    names = tuple(f"z{zone}" for zone in range(zones))
    cells = pd.DataFrame(
        {
            "zone_id": np.repeat(names, len(channels)).astype(object),
            "channel": list(channels) * zones,
            "current_price": today.ravel().round(2),
            "lowest_seen": 19.99,
            "highest_seen": round(18.99 + prices, 2),
            "competitor_price": middle,
            "unit_cost": rng.uniform(10, 13, today.size),
            "hold": None,
        }
    )
    return cells, ProductDemand(names, tuple(channels), form, np.ones(shape, bool), market, intercept, slope)


def random_category(seed, products=3, sharing=0.5, rest=None, **shape):
    """Cells and demand of products p0, p1 and so on, each a `random_product` of this `shape`."""
    drawn = {f"p{number}": random_product([seed, number], **shape) for number in range(products)}
    cells = pd.concat([own.assign(product_id=name) for name, (own, _) in drawn.items()], ignore_index=True)
    return cells, category_demand(cells, {name: own for name, (_, own) in drawn.items()}, sharing, rest)


def category_demand(cells, products, sharing, rest=None):
    """The demand of a category, with today's prices taken from its cells."""
    today = {}
    for name, own in cells.groupby("product_id"):
        table = own.pivot(index="zone_id", columns="channel", values="current_price")
        today[name] = table.reindex(index=products[name].zones, columns=products[name].channels).to_numpy()
    return CategoryDemand(products, today, sharing, rest or {})


def tiered_category(seed, products, zones=40, weeks=8, sharing=0.5):
    """Families of four in three tiers and two pack sizes. A family has one price today, and the tiers overlap."""
    cells, demand = random_category(seed, products, sharing, zones=zones, weeks=weeks)
    number = cells["product_id"].str[1:].astype(int)
    family = number // 4
    cells = cells.assign(family=family.astype(str), brand=(family // 6).astype(str), tier=family % 3)
    cells["pack_size"] = 1 + family // 3 % 2
    first = cells.groupby(["family", "zone_id", "channel"])["current_price"].transform("first")
    cells["current_price"] = (first + 2 * (cells["tier"] - 1)).round(2)
    return cells, category_demand(cells, demand.products, sharing)


def with_bend(demand, rng):
    centre = np.log(rng.uniform(18, 24, demand.slope.shape))
    return replace(demand, bend=Bend(rng.uniform(-1, 2, centre.shape), centre, centre + 0.05))
