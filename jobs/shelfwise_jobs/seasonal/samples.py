"""A simulated retailer in mid-season to try the job on."""

from functools import partial

import pandas as pd

from shelfwise.seasonal.market import Market, simulate_market
from shelfwise_jobs.runtime.job import Read, Sample
from shelfwise_jobs.runtime.report import Figure
from shelfwise_jobs.runtime.report.prices import change


def simulate(scale: int, seed: int) -> Sample:
    market = simulate_market(scale, seed)
    return Sample(market.tables, pd.Timestamp(market.as_of).date(), judge=partial(_judge, market))


def _judge(market: Market, read: Read) -> list[Figure]:
    """The expected path, followed blindly. Repricing each period as sales come in does better."""
    paths = read("paths")
    holding = paths.drop(columns="expected_price").merge(
        read("prices")[["item_id", "location_id", "current_price"]]
    )
    planned = market.true_revenue(paths.rename(columns={"expected_price": "price"}))
    return [
        change(
            "Income against today's prices",
            planned,
            market.true_revenue(holding.rename(columns={"current_price": "price"})),
        )
    ]
