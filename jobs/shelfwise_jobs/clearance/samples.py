"""A simulated fashion chain, early in its clearance, to try the job on."""

from functools import partial

from shelfwise.clearance.market import Market, simulate_market
from shelfwise_jobs.runtime.job import Read, Sample
from shelfwise_jobs.runtime.report import Figure
from shelfwise_jobs.runtime.report.prices import change


def simulate(scale: int, seed: int) -> Sample:
    market = simulate_market(scale, seed)
    return Sample(market.tables, market.as_of, judge=partial(_judge, market))


def _judge(market: Market, read: Read) -> list[Figure]:
    ordinary = sum(season.ordinary_income() for season in market.current)
    return [
        change("Income against the ordinary markdown rule", market.true_revenue(read("prices")), ordinary)
    ]
