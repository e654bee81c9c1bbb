"""Accuracy on held-out windows of eight weeks at the prices then charged (equation 8.4), beside three baselines."""

from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
import pandas as pd

from shelfwise.accuracy import Score, bias, score_table, wmape
from shelfwise.arrays import FloatArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.demand import baselines
from shelfwise.omnichannel.demand.category_model import Zoned, zoned_for
from shelfwise.omnichannel.demand.crowding import crowding
from shelfwise.omnichannel.demand.fit import fit_category
from shelfwise.omnichannel.demand.panel import ZONED, Weeks, each_product, to_panel
from shelfwise.omnichannel.demand.settings import DemandSettings

HELD_OUT = 8


def backtest_category(
    weeks: Weeks,
    holidays: pd.DataFrame,
    settings: DemandSettings,
    zoned_channels: Zoned = ZONED,
    costs: Mapping[str, float] | None = None,
    origin: date | None = None,
) -> pd.DataFrame:
    """Score the forecasts of the last `settings.backtest_windows` windows, each fitted on the weeks before it.

    The columns are segment, method (attraction, boosting, log_log or naive), metric (wmape or bias), value and
    weight (units sold). A segment is a channel in the latest window, or a window over all channels. A window is
    named by its dates, if `origin` gives the first day of week 0.
    """
    products, rows = each_product(weeks), list[Score]()
    for back in range(0, HELD_OUT * settings.backtest_windows, HELD_OUT):
        moved = {name: own.assign(week=own["week"] + back) for name, own in products.items()}
        try:
            found = _window(moved, _later(holidays, back), settings, zoned_channels, costs)
        except TooLittleEvidence:
            if back:
                break
            raise
        if not back:
            rows += [row for channel, own in found.groupby("channel") for row in _scores(channel, own)]
        rows += _scores(_name(back, origin), found)
    return score_table(rows)


def _name(back: int, origin: date | None) -> str:
    if origin is None:
        return f"weeks {-back - HELD_OUT} to {-back - 1}"
    return f"{origin - timedelta(weeks=back + HELD_OUT)} to {origin - timedelta(days=1, weeks=back)}"


def _later(rows: pd.DataFrame, weeks: int) -> pd.DataFrame:
    return rows.assign(week=rows["week"] + weeks) if len(rows) else rows


def _scores(segment: str, found: pd.DataFrame) -> list[Score]:
    actual = found["actual"].to_numpy()
    return [
        (segment, method, metric.__name__, metric(actual, found[method].to_numpy()), actual.sum())
        for method in (found.columns[2:] if actual.sum() > 0 else ())
        for metric in (wmape, bias)
    ]


def _window(
    weeks: dict[str, pd.DataFrame],
    holidays: pd.DataFrame,
    settings: DemandSettings,
    zoned: Zoned,
    costs: Mapping[str, float] | None,
) -> pd.DataFrame:
    """A row for each cell and week of the last eight: channel, actual, and each method's forecast."""
    earlier = {name: _later(rows, HELD_OUT) for name, rows in weeks.items()}
    category = fit_category(earlier, _later(holidays, HELD_OUT), settings, zoned, costs)
    if not (models := category.products):
        raise TooLittleEvidence(
            f"With the last {HELD_OUT} weeks held out: {next(iter(category.unfitted.values()))}"
        )
    panels = {
        name: to_panel(weeks[name], settings.history_weeks + HELD_OUT, zoned_for(zoned, name))
        for name in models
    }
    train = {name: panel.on_sale & (panel.weeks < -HELD_OUT) for name, panel in panels.items()}
    crowded, boosted = (
        crowding(models, panels, holidays, HELD_OUT),
        baselines.boosting(panels, holidays, train),
    )
    parts = []
    for name, panel in panels.items():
        past, factor = panel.weeks < -HELD_OUT, crowded[name].history
        correction = models[name].correction(panel.during(past), holidays, HELD_OUT, factor[..., past])
        values: dict[str, FloatArray] = {
            "channel": np.array(panel.channels, dtype=object)[:, None],
            "actual": panel.units,
            "attraction": models[name].explain(panel, holidays, HELD_OUT)
            * np.exp(factor)
            * correction[..., None],
            "boosting": boosted[name],
            "log_log": baselines.log_log(panel, holidays, train[name]),
            "naive": baselines.naive(panel, train[name]),
        }
        test = panel.on_sale & ~past & train[name].any(-1, keepdims=True)
        parts.append(
            pd.DataFrame({key: np.broadcast_to(each, test.shape)[test] for key, each in values.items()})
        )
    if not (found := pd.concat(parts))["actual"].sum() > 0:
        raise TooLittleEvidence(
            f"Nothing was sold in the last {HELD_OUT} weeks, so there is nothing to score."
        )
    return found
