"""A simulated flash-sale retailer to try the job on."""

from functools import partial

from shelfwise.launch.market import Market, simulate_market
from shelfwise_jobs.runtime.job import Read, Sample
from shelfwise_jobs.runtime.report import Figure
from shelfwise_jobs.runtime.report.prices import change


def simulate(scale: int, seed: int) -> Sample:
    retailer = simulate_market(scale, seed)
    return Sample(retailer.tables, retailer.as_of, judge=partial(_judge, retailer))


def _judge(retailer: Market, read: Read) -> list[Figure]:
    prices = read("prices")

    def revenue(column: str) -> float:
        return float(retailer.expected_sales(prices.assign(price=prices[column])) @ prices[column])

    return [change("Revenue against today's prices", revenue("price"), revenue("current_price"))]
