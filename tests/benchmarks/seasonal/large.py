"""100,000 item-locations in season, end to end. Takes `--engine`."""

import json

from shelfwise.seasonal import simulate_market
from tests.benchmarks.end_to_end import time_job

if __name__ == "__main__":
    market = simulate_market(scale=500)
    print(json.dumps(time_job("seasonal", market.tables, market.as_of.date())))
