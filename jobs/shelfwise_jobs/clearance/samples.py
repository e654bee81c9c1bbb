"""A simulated fashion chain, early in its clearance, to try the job on."""

from functools import partial

from shelfwise.clearance.market import Market, simulate_market
from shelfwise_jobs.runtime.job import Read, Sample


def simulate(scale: int, seed: int) -> Sample:
    market = simulate_market(scale, seed)
    return Sample(market.tables, market.as_of, true_gain=partial(_true_gain, market))


def _true_gain(market: Market, read: Read) -> float:
    ordinary = sum(season.ordinary_income() for season in market.current)
    return float(market.true_revenue(read("prices")) - ordinary)
