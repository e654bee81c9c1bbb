"""Forecast accuracy on held-out clearance weeks, by price category as in section 5.2.1."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from shelfwise.accuracy import bias, score_table, wmape
from shelfwise.clearance.demand.country import pooled_belief
from shelfwise.clearance.demand.fit import learner, week_ahead
from shelfwise.clearance.demand.panel import Panel, season_panels
from shelfwise.clearance.demand.seasonality import calendar_week
from shelfwise.clearance.demand.settings import DemandSettings
from shelfwise.errors import TooLittleEvidence

SEASONS_SCORED = 2
WEEKS_SCORED = 12
METRICS = {"wmape": wmape, "bias": bias}


def _last_week(panel: Panel) -> pd.DataFrame:
    """The naive forecast: each article's last observed rate."""
    rate = pd.DataFrame(panel.units / np.where(panel.seen, panel.exposure, np.nan))
    forecast = rate.ffill(axis=1).shift(axis=1).fillna(0).to_numpy() * panel.exposure
    article, week = np.nonzero(panel.seen)
    return pd.DataFrame(
        {"article_id": panel.ids[article], "week": panel.weeks[week], "last_week": forecast[article, week]}
    )


def held_out(
    weeks: pd.DataFrame, articles: pd.DataFrame, country: Mapping[str, pd.DataFrame], settings: DemandSettings
) -> pd.DataFrame:
    """Forecast each held-out week from the weeks before it, by every method.

    The columns are season, article_id, week, price, units and one for each method. Every method is given the
    week's prices and days on display. The other groups' elasticities, and the week factors from the
    clearance's start on, are withheld because they were estimated with the held-out weeks.
    """
    every = season_panels(weeks, articles, country["seasonality"], settings.full_display)
    prior = pooled_belief({"group_elasticities": country["group_elasticities"].iloc[:0]}, "", settings)
    frames = []
    for scored in [panel for panel in every if panel.weeks[-1] >= 1][-SEASONS_SCORED:]:
        known = country["seasonality"]["calendar_week"] < calendar_week(scored.starts_on.to_datetime64())
        earlier = weeks[(weeks["starts_on"] < scored.starts_on) | (weeks["season"] == scored.season)]
        panels = season_panels(earlier, articles, country["seasonality"][known], settings.full_display)
        panel = next(panel for panel in panels if panel.season == scored.season)
        past = [other for other in panels if other is not panel]
        numbers, frame = panel.weeks[panel.weeks >= 1][:WEEKS_SCORED].tolist(), _last_week(panel)
        for method in ("dynamic", "paper"):
            forecasts = week_ahead(method, learner(method, past, prior), panel, numbers)
            frame = frame.merge(forecasts.rename(columns={"forecast": method}), how="inner")
        frames.append(frame.merge(weeks[["season", "article_id", "week", "price"]], how="left"))
    if not any(frame["units"].sum() > 0 for frame in frames):
        raise TooLittleEvidence(
            "No clearance week with sales follows an earlier week. Supply a past clearance."
        )
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)


def backtest_group(
    weeks: pd.DataFrame, articles: pd.DataFrame, country: Mapping[str, pd.DataFrame], settings: DemandSettings
) -> pd.DataFrame:
    """Score the week-ahead forecasts, or raise TooLittleEvidence if no week can be held out.

    The columns are segment, method, metric, value and weight (units sold). The segments are `price_category`
    (the articles at one price in one week) and `article`. The methods are `dynamic`, `paper` and `last_week`,
    and the metrics are `wmape` and `bias`.
    """
    methods = ["dynamic", "paper", "last_week"]
    by_article = held_out(weeks, articles, country, settings).round({"price": 2})
    by_category = by_article.groupby(["season", "week", "price"])[["units", *methods]].sum()
    rows = [
        (segment, method, metric, score(frame["units"], frame[method]), float(frame["units"].sum()))
        for segment, frame in (("price_category", by_category), ("article", by_article))
        for method in methods
        for metric, score in METRICS.items()
    ]
    return score_table(rows)
