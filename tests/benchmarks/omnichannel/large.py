"""Fitted and priced end to end, over 104 weeks. Takes `--engine`.

There are 1,000 products in 40 zones, in categories of 25; then one category of 2,000 products in 10 zones.
"""

import json

from shelfwise.omnichannel import simulate_market
from tests.benchmarks.end_to_end import time_job


def measure(products: int, zones: int, together: int) -> dict:
    market = simulate_market(products=products, zones=zones, by_zone=True)
    names = market.tables["costs"][["product_id"]].drop_duplicates(ignore_index=True)
    tables = market.tables | {"products": names.assign(category=(names.index // together).astype(str))}
    return time_job("omnichannel", tables, market.as_of)


if __name__ == "__main__":
    print(json.dumps({"many_categories": measure(1000, 40, 25)}), flush=True)
    print(json.dumps({"one_category": measure(2000, 10, 2000)}))
