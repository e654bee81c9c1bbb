"""The treatments that several jobs' tables share, so that returns, say, are handled alike everywhere."""

from shelfwise_jobs.runtime.tables.contracts import Treatment


def returns(treatment: str = "netted against sales") -> Treatment:
    return Treatment("units", "units < 0", "returns", treatment)


def negative_stock(column: str = "on_hand") -> Treatment:
    return Treatment(column, f"{column} < 0", "negative stock", "counted as none", becomes="0")


def zero_prices(treatment: str) -> Treatment:
    return Treatment("price", "price = 0", "a price of zero", treatment)
