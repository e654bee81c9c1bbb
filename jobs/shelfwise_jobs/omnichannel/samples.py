"""A simulated retailer with stores and a web shop, to try the job on."""

from functools import partial

from shelfwise.omnichannel.market import Market, simulate_market
from shelfwise_jobs.runtime.job import Read, Sample
from shelfwise_jobs.runtime.report import Figure
from shelfwise_jobs.runtime.report.prices import change


def simulate(scale: int, seed: int) -> Sample:
    market = simulate_market(scale, seed)
    return Sample(market.tables, market.as_of, judge=partial(_judge, market))


def _judge(market: Market, read: Read) -> list[Figure]:
    prices = read("prices")
    new, old = (
        market.true_profit_and_units(prices, read("zones")),
        market.true_profit_and_units(prices.iloc[:0]),
    )
    return [change("Profit against today's prices", new[0], old[0]), change("Units", new[1], old[1])]
