"""One-period-ahead forecasts of held-out seasons, with learning and without."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from shelfwise.accuracy import bias, rmse, score_table, wmape
from shelfwise.arrays import FloatArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.sales import capped_sales
from shelfwise.seasonal.learning.counts import at_least
from shelfwise.seasonal.learning.grid import posteriors
from shelfwise.seasonal.learning.model import CategoryPrior
from shelfwise.seasonal.learning.periods import KEYS, Traffic, day, days
from shelfwise.seasonal.learning.posterior import ItemData, item_data, past_means
from shelfwise.seasonal.learning.prior import fit_category
from shelfwise.seasonal.learning.seasons import sample_series
from shelfwise.seasonal.learning.settings import DemandSettings

MOST_SERIES = 400
STATES = 48


def _score(
    means: FloatArray, weights: FloatArray, units: float, stock: float, dispersion: float
) -> tuple[float, float]:
    """Return the expected sales, and the share of the observation that lies in the forecast's central 90% interval.

    Demand is discrete, so any interval would cover too often. An observation at the interval's edge therefore
    counts in part. A sell-out stands for every demand that would have caused it.
    """
    logs = np.log(np.maximum(means[weights > 1e-7], 1e-12))
    weights = weights[weights > 1e-7]
    state = ((logs - logs.min()) / (np.ptp(logs) + 1e-9) * STATES).astype(int)
    mass = np.bincount(state, weights)
    means = np.bincount(state, weights * np.exp(logs))[mass > 0] / mass[mass > 0]
    mass = mass[mass > 0] / mass.sum()
    low, high = 1 - at_least(np.array([[units], [units + 1]]), means, dispersion) @ mass
    high = 1.0 if units >= stock else high
    inside = np.clip((min(high, 0.95) - max(low, 0.05)) / max(high - low, 1e-300), 0, 1)
    sales = means if np.isnan(stock) else capped_sales(means, np.array(stock), 1 / dispersion)
    return float(sales @ mass), float(inside)


def _forecasts(prior: CategoryPrior, data: ItemData) -> Iterator[tuple[str, float, float, float, float]]:
    sales = data.sales
    for place, grid in enumerate(posteriors(prior, data.evidence)):
        rows = np.flatnonzero((sales.series == place) & sales.stocked)
        for row, means in zip(rows, past_means(data, place, data.column[rows], grid), strict=True):
            for method, known in (("learning", data.column[row]), ("no_learning", 0)):
                scores = _score(
                    means, grid.weights[known], sales.units[row], sales.on_hand[row], prior.dispersion
                )
                yield method, sales.age[row], sales.units[row], *scores


def backtest_category(
    items: pd.DataFrame,
    history: pd.DataFrame,
    traffic: pd.DataFrame | None,
    as_of: date,
    settings: DemandSettings,
) -> pd.DataFrame:
    """Fit the prior on the earlier ended items, and score forecasts for the third that ended last.

    The frames are as for `fit_category`. The result has these columns.

    - segment: all, early (the season's first third) or later.
    - method: learning or no_learning.
    - metric and value: wmape, bias, rmse or coverage_90.
    - weight: the number of periods scored.
    """
    ended = items[days(items["ends_on"]) < day(as_of)].sort_values(KEYS)
    by_end = ended.groupby("item_id")["ends_on"].max().sort_values(kind="stable")
    if len(by_end) < 2:
        raise TooLittleEvidence("A backtest needs items whose season has ended. Supply past seasons.")
    held = by_end.iloc[2 * len(by_end) // 3 :]
    if by_end.iloc[0] < held.iloc[0]:  # hold out whole seasons where there are several
        held = by_end[by_end >= held.iloc[0]]
    later = ended["item_id"].isin(held.index)
    try:
        prior = fit_category(ended[~later], history, traffic, as_of, settings)
    except TooLittleEvidence as error:
        raise TooLittleEvidence(f"With the latest items held out: {error}") from error
    tested = ended[later]
    tested = tested[sample_series(pd.factorize(tested["item_id"])[0].astype(np.int64), MOST_SERIES, 40)]
    pasts = dict(list(history[history["item_id"].isin(tested["item_id"])].groupby("item_id")))
    visits = Traffic(traffic, settings.period_days)
    cases = pd.DataFrame(
        [
            case
            for name, rows in tested.groupby("item_id")
            if name in pasts
            for case in _forecasts(prior, item_data(prior, rows, pasts[name], visits, as_of))
        ],
        columns=["method", "age", "units", "forecast", "inside"],
    )
    if cases.empty:
        raise TooLittleEvidence("The held-out items have no period with stock. Supply their history.")
    results = []
    early = cases["age"] < 1 / 3
    for segment, part in (("all", cases), ("early", cases[early]), ("later", cases[~early])):
        for method, rows in part.groupby("method"):
            values = {
                metric.__name__: metric(rows["units"], rows["forecast"]) for metric in (wmape, bias, rmse)
            }
            values["coverage_90"] = float(rows["inside"].mean())
            results += [(segment, method, name, value, float(len(rows))) for name, value in values.items()]
    return score_table(results)
