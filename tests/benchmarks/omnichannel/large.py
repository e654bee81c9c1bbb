"""1,000 products in 40 zones over 104 weeks, fitted and priced end to end. Takes `--engine`."""

import json

from shelfwise.omnichannel import simulate_market
from tests.benchmarks.end_to_end import time_job

if __name__ == "__main__":
    market = simulate_market(products=1000, zones=40, by_zone=True)
    print(json.dumps(time_job("omnichannel", market.tables, market.as_of)))
