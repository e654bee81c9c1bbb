"""A simulated retailer with stores and a web shop, to try the job on."""

from functools import partial

from shelfwise.omnichannel.market import Market, simulate_market
from shelfwise_jobs.runtime.job import Read, Sample


def simulate(scale: int, seed: int) -> Sample:
    market = simulate_market(scale, seed)
    return Sample(market.tables, market.as_of, true_gain=partial(_true_gain, market))


def _true_gain(market: Market, read: Read) -> float:
    prices = read("prices")
    profit, _ = market.true_profit_and_units(prices, read("zones"))
    return profit - market.true_profit_and_units(prices.iloc[:0])[0]
