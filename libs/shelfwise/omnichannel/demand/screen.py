"""The screen of section 8.1, which tests whether one channel's price affects another's sales.

It does not use the attraction model, which assumes such an effect.
"""

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.demand.panel import Panel
from shelfwise.omnichannel.demand.terms import driver_scale, driver_term, plain_calendar

PENALTY = 2.5  # in standard errors: noise alone selects a price less than once in a hundred
SWEEPS = 30


def _controls(panel: Panel, holidays: pd.DataFrame) -> FloatArray:
    """(zone, week, term): a constant, the calendar, promotions and competitors."""
    terms = plain_calendar(panel.weeks, holidays, yearly=len(panel.weeks) >= 52)
    for name, values in panel.drivers.items():
        terms += list(driver_term(name, values, driver_scale(name, panel)).transpose(1, 0, 2))
    return np.stack(np.broadcast_arrays(np.ones(panel.units[:, 0].shape), *terms), axis=-1)


def cross_channel_effects(panel: Panel, holidays: pd.DataFrame) -> BoolArray:
    """(zone, channel): whether a sign-constrained lasso on equation 8.1 keeps another channel's price.

    The controls are not penalised, so they are projected out first. The lassos of all zones then run together by
    coordinate descent.
    """
    zones, channels, _ = panel.units.shape
    selected = np.zeros((zones, channels), dtype=bool)
    if channels == 1:
        return selected
    prices = np.nan_to_num(np.log(panel.price)).transpose(0, 2, 1)
    controls = _controls(panel, holidays)
    for channel in range(channels):
        among = panel.on_sale[:, channel, :, None]
        base = controls * among
        values = np.concatenate([prices, np.log(panel.units[:, channel, :, None] + 0.5)], axis=2) * among
        gram = base.transpose(0, 2, 1) @ base + 1e-9 * np.eye(base.shape[2])
        values -= base @ np.linalg.solve(gram, base.transpose(0, 2, 1) @ values)
        length = np.linalg.norm(values[..., :-1], axis=1, keepdims=True)
        sign = np.where(np.arange(channels) == channel, -1, 1)
        regressors, rest = sign * values[..., :-1] / np.where(length > 1e-4, length, np.inf), values[..., -1]
        freedom = among.sum((1, 2)) - base.any(1).sum(1) - channels
        effects = np.zeros((zones, channels))
        for _ in range(SWEEPS):
            penalty = PENALTY * np.sqrt((rest**2).sum(1) / np.maximum(freedom, 1))
            for price in range(channels):
                change = np.maximum((regressors[..., price] * rest).sum(1) - penalty, -effects[:, price])
                effects[:, price] += change
                rest = rest - change[:, None] * regressors[..., price]
        selected[:, channel] = (effects[:, sign > 0] > 1e-6).any(1) & (freedom >= 5)
    return selected
