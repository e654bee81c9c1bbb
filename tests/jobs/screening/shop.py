"""A small retailer whose right prices are known: elasticity -2.5, cost 11.40, today at 19.99, best at 18.99."""

import numpy as np
import pandas as pd

import shelfwise_jobs
from tests.jobs.toy import read

COST = 11.4
AS_OF = pd.Timestamp("2025-03-03")
WEEKS = pd.date_range(end=AS_OF - pd.Timedelta(weeks=1), periods=80, freq="7D")
CELLS = {("store", "N"): 60, ("store", "S"): 45, ("store", "W"): 80, ("online", "N"): 50}


def shop(seed=0, products=("A",)):
    random, parts = np.random.default_rng(seed), []
    for product in products:
        for (channel, zone), size in CELLS.items():
            price = np.r_[random.choice(np.arange(16, 25, 2) - 0.01, 19).repeat(4), [19.99] * 4].round(2)
            units = random.poisson(size * (price / 19.99) ** -2.5).astype(float)
            cell = {"product_id": product, "channel": channel, "zone_id": zone}
            parts.append(pd.DataFrame(cell | {"date": WEEKS, "price": price, "units": units}))
    return {
        "sales": pd.concat(parts, ignore_index=True),
        "costs": pd.DataFrame({"product_id": products, "unit_cost": COST}),
    }


def priced(spark, warehouse, tables, **config):
    result = shelfwise_jobs.run(
        "omnichannel", tables, warehouse=warehouse, as_of=AS_OF, spark=spark, config=config, quiet=True
    )
    prices = read(warehouse, "prices", "omnichannel")
    return result, prices.sort_values(["product_id", "channel", "zone_id"], ignore_index=True)
