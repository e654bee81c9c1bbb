"""A simulated flash-sale retailer to try the job on."""

from functools import partial

from shelfwise.launch.market import Market, simulate_market
from shelfwise_jobs.runtime.job import Read, Sample


def simulate(scale: int, seed: int) -> Sample:
    retailer = simulate_market(scale, seed)
    return Sample(retailer.tables, retailer.as_of, true_gain=partial(_true_gain, retailer))


def _true_gain(retailer: Market, read: Read) -> float:
    prices = read("prices")

    def revenue(column: str) -> float:
        return float(retailer.expected_sales(prices.assign(price=prices[column])) @ prices[column])

    return revenue("price") - revenue("current_price")
