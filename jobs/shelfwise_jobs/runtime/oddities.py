"""The oddities that several jobs' tables share, so that each has one treatment."""

from shelfwise_jobs.runtime.contracts import Oddity


def returns(treatment: str = "netted against sales") -> Oddity:
    return Oddity("units", "units < 0", "returns", treatment)


def negative_stock(column: str = "on_hand") -> Oddity:
    return Oddity(column, f"{column} < 0", "negative stock", "counted as none", becomes="0")


def zero_prices(treatment: str) -> Oddity:
    return Oddity("price", "price = 0", "a price of zero", treatment)
