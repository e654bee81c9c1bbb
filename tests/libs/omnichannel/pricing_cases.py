"""Seeded products to price."""

import numpy as np
import pandas as pd

from shelfwise.omnichannel.attraction import ProductDemand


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
