"""The promised gain, as every job's report shows it."""

import pandas as pd

from shelfwise_jobs.runtime.report import Figure, Listing, money

_MOST_PARTS = 2000


def promise_figures(totals: pd.DataFrame) -> list[Figure]:
    """The gain of the whole run in each currency, if it decided anything. `totals` is from `Promise.totals_of`."""
    whole = totals[totals.iloc[:, 0].isna()]
    return [
        Figure(
            f"Gain in {row.currency}" if len(whole) > 1 else "Gain",
            money(row.gain),
            f"80% interval {money(row.gain_low)} to {money(row.gain_high)}; {row.evidence}",
        )
        for row in whole.itertuples()
    ]


def promise_listing(totals: pd.DataFrame, baseline: str) -> Listing:
    """The gain of each part, largest first."""
    part = totals.columns[0]
    rows = totals.dropna(subset=part).drop(columns="baseline").sort_values("gain", ascending=False)
    return Listing(f"Gain by {part}", rows.head(_MOST_PARTS), f"Against {baseline}, with 80% intervals.")
