"""Accuracy on the last eight weeks at the prices then charged (equation 8.4), compared with two simple forecasts."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from shelfwise.accuracy import bias, score_table, wmape
from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.demand.fit import fit_product
from shelfwise.omnichannel.demand.panel import ZONED, Panel, mean_where, to_panel
from shelfwise.omnichannel.demand.settings import DemandSettings
from shelfwise.omnichannel.demand.terms import calendar_terms, driver_scale, driver_term

HELD_OUT = 8


def _log_log(panel: Panel, holidays: pd.DataFrame, train: BoolArray) -> FloatArray:
    """A regression for each zone and channel on all prices, promotions, trend, season and holidays."""
    calendar = calendar_terms(panel.weeks, holidays)
    yearly = ("season_sin1", "season_cos1") if len(panel.weeks) >= 52 + HELD_OUT else ()
    common = [values for name, values in calendar.items() if name in yearly or not name.startswith("season")]
    drivers = [driver_term(name, values, driver_scale(name, panel)) for name, values in panel.drivers.items()]
    forecast = np.zeros(panel.units.shape)
    for zone, channel in np.argwhere(train.any(-1)):
        among, prices = train[zone, channel], np.nan_to_num(np.log(panel.price[zone]))
        terms = np.column_stack([*prices, *common, *(values[zone, channel] for values in drivers)])
        terms -= terms[among].mean(0)
        sales, known = np.log(panel.units[zone, channel, among] + 0.5), terms[among]
        effects = np.linalg.solve(known.T @ known + 1e-3 * np.eye(known.shape[1]), known.T @ sales)
        forecast[zone, channel] = np.exp(np.minimum(sales.mean() + terms @ effects, sales.max() + 1)) - 0.5
    return np.maximum(forecast, 0)


def backtest_product(
    weeks: pd.DataFrame,
    holidays: pd.DataFrame,
    settings: DemandSettings,
    zoned_channels: Collection[str] = ZONED,
) -> pd.DataFrame:
    """Fit without the last eight weeks, and score the forecasts for them.

    The columns are segment (the channel), method (attraction, log_log or naive), metric (wmape or bias),
    value and weight (units sold).
    """
    try:
        moved = holidays.assign(week=holidays["week"] + HELD_OUT) if len(holidays) else holidays
        model = fit_product(weeks.assign(week=weeks["week"] + HELD_OUT), moved, settings, zoned_channels)
    except TooLittleEvidence as error:
        raise TooLittleEvidence(f"With the last {HELD_OUT} weeks held out: {error}") from error
    panel = to_panel(weeks, settings.history_weeks + HELD_OUT, zoned_channels)
    past = panel.weeks < -HELD_OUT
    train = panel.on_sale & past
    test = panel.on_sale & ~past & train.any(-1, keepdims=True)
    known = panel.during(past)
    latest = train & (np.cumsum(train[..., ::-1], -1)[..., ::-1] <= HELD_OUT)
    forecasts = {
        "attraction": model.explain(panel, holidays, HELD_OUT)
        * model.correction(known, holidays, HELD_OUT)[..., None],
        "log_log": _log_log(panel, holidays, train),
        "naive": np.broadcast_to(mean_where(panel.units, latest)[..., None], test.shape),
    }
    rows = []
    for at, channel in enumerate(panel.channels):
        actual = panel.units[:, at][test[:, at]]
        if actual.sum() > 0:
            rows += [
                (channel, method, metric.__name__, metric(actual, forecast[:, at][test[:, at]]), actual.sum())
                for method, forecast in forecasts.items()
                for metric in (wmape, bias)
            ]
    if not rows:
        raise TooLittleEvidence(
            f"Nothing was sold in the last {HELD_OUT} weeks, so there is nothing to score."
        )
    return score_table(rows)
