"""A category of 100 products, 300 stores and a million till lines, end to end. Takes `--engine`."""

import json

from shelfwise.assortment.market import simulate_market
from tests.benchmarks.end_to_end import time_job

if __name__ == "__main__":
    chain = simulate_market(categories=1, products=100, stores=300, weekly_visits=120)
    print(json.dumps(time_job("assortment", chain.tables, chain.as_of)))
