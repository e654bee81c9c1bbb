"""The forecasts that the model is compared with. Each sees the prices and promotions of the weeks that it forecasts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.demand.panel import Panel, mean_where
from shelfwise.omnichannel.demand.terms import driver_scale, driver_term, plain_calendar

RECENT = 8  # weeks
_MOST_ROWS = 400_000  # to train boosting on


def naive(panel: Panel, train: BoolArray) -> FloatArray:
    """The mean of the latest weeks."""
    latest = train & (np.cumsum(train[..., ::-1], -1)[..., ::-1] <= RECENT)
    return np.broadcast_to(mean_where(panel.units, latest)[..., None], train.shape)


def log_log(panel: Panel, holidays: pd.DataFrame, train: BoolArray) -> FloatArray:
    """A regression for each zone and channel on all prices, promotions, trend, season and holidays."""
    common = plain_calendar(panel.weeks, holidays, yearly=len(panel.weeks) >= 52 + RECENT)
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


def boosting(
    panels: Mapping[str, Panel], holidays: pd.DataFrame, train: Mapping[str, BoolArray]
) -> dict[str, FloatArray]:
    """Untuned gradient boosting of log units, over all the category's products, zones and channels."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    drivers = sorted({name for panel in panels.values() for name in panel.drivers})
    features, known, sales = [], [], []
    for number, (name, panel) in enumerate(panels.items()):
        logged, past = np.log(panel.units + 0.5), train[name]
        level, usual = (mean_where(values, past)[..., None] for values in (logged, np.log(panel.price)))
        relative = np.log(panel.price) - usual
        columns = [number, np.arange(len(panel.channels))[:, None], level, panel.weeks, panel.weeks % 52]
        columns += [
            np.log(panel.price),
            relative,
            np.roll(relative, 1, -1),
            np.nansum(relative, 1, keepdims=True) - relative,
        ]
        columns += [np.isin(panel.weeks, holidays["week"]) if len(holidays) else 0, panel.exposure]
        columns += [panel.drivers.get(driver, 0) for driver in drivers]
        features.append(
            np.stack(
                [np.broadcast_to(np.asarray(each, np.float32), past.shape).ravel() for each in columns],
                axis=1,
            )
        )
        known.append(past.ravel())
        sales.append(logged.ravel())
    rows = np.flatnonzero(np.concatenate(known))
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    everything = np.nan_to_num(np.concatenate(features))
    model = HistGradientBoostingRegressor(early_stopping=False, random_state=0).fit(
        everything[rows], np.concatenate(sales)[rows]
    )
    forecasts = np.split(
        (np.exp(model.predict(everything)) - 0.5).clip(0), np.cumsum(list(map(len, known)))[:-1]
    )
    return {name: values.reshape(train[name].shape) for name, values in zip(panels, forecasts, strict=True)}
