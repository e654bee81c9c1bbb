"""A group's fitted model, which is stored as tables and forecasts the demand of the remaining weeks."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shelfwise.arrays import FloatArray
from shelfwise.clearance.demand import dynamic, two_stage
from shelfwise.clearance.demand.country import COUNTRY_TABLES
from shelfwise.clearance.demand.panel import Panel, season_panel
from shelfwise.clearance.demand.response import FLATTEST, Outlook, Response
from shelfwise.clearance.demand.seasonality import FULL_PRICE, calendar_week, factors
from shelfwise.clearance.group import Doubt, GroupDemand
from shelfwise.price_tests import UNTESTED_DOUBT
from shelfwise.stored import Layout, laid_out, read_summary

TABLES: Layout = {
    "fit_summary": {
        "estimator": str, "seasons": int, "marked_down_weeks": int, "elasticity": float, "lasting_elasticity": float,
        "elasticity_error": float, "pooled_elasticity": float, "pooling_weight": float, "kappa": float,
        "smearing": float, "full_display": float, "warning": str, "evidence": str, "tests": int,
        "tested_elasticity": float, "plain_elasticity": float, "bias_error": float, "bend_error": float,
        "error_correlation": float, "ageing_error": float, "category_swing": float,
    },
    "coefficients": {"term": str, "value": float},
    "week_factors": COUNTRY_TABLES["seasonality"],
    "fitted": {"article_id": str, "week": int, "units": float, "forecast": float},
}  # fmt: skip
"""The columns of each stored table. Only `fitted` may be empty. A model stored before format 4 ends at `warning`."""

OUTLOOKS = {"dynamic": dynamic.outlook, "paper": two_stage.outlook}

# The doubt in the level that a group's articles share, once its clearance has been seen and before.
SHARED_LEVEL, UNOPENED_LEVEL = 0.08, 0.2

# These three are changes in log price.
SHALLOWEST = float(np.log(0.8))  # where an article that is not yet marked down is likely to start
NEXT_CUT = -0.25  # the size of a usual cut
LATER_CUTS = -0.05  # how much deeper each later week reaches


def _straightened(
    response: Response, discount: FloatArray, stock: FloatArray, weeks: int
) -> tuple[FloatArray, FloatArray]:
    """Approximate the curved price response by a straight line in log price, for a `point` forecast.

    Returns an offset (article, week) and one elasticity (week,). The line is exact at each article's present
    markdown. Its slope is the stock-weighted mean slope from there to the likely next cuts.
    """
    anchor = np.where(discount < np.log(FULL_PRICE), discount, SHALLOWEST)[:, None]
    reach = NEXT_CUT + LATER_CUTS * np.arange(weeks)
    slopes = (response.price_effect(anchor + reach) - response.price_effect(anchor)) / reach
    elasticity = np.minimum(np.average(slopes, axis=0, weights=stock), FLATTEST)
    return response.price_effect(anchor) - elasticity * anchor, elasticity


def _shown(panel: Panel, in_stock: FloatArray) -> FloatArray:
    """Estimate the share of each article's stock that is on display, (article,), from the last week.

    The model's rates are per day on display, while `GroupDemand` sells from every position that has stock.
    This share converts one to the other. Where rows are missing from the last two weeks, it is taken from the
    latest rows that there are, since a gap in the data says nothing of the display to come.
    """
    displayed = panel.latest(panel.displayed)
    if len(panel.weeks) > 1:  # extend the decline from the middle of that week to its end
        displayed = displayed * np.sqrt(np.clip(displayed / np.maximum(panel.displayed[:, -2], 1e-9), 0.5, 1))
    shown = np.where(displayed > 0, np.minimum(1, displayed / np.maximum(in_stock, 1e-9)), 1)
    listed = panel.latest(pd.DataFrame(panel.shown).ffill(axis=1).to_numpy())
    return np.where(panel.complete[:, -2:].all(axis=1), shown, np.where(listed > 0, listed, 1))


@dataclass(frozen=True)
class ClearanceModel:
    """One product group's demand in one country, as `fit_group` returns it."""

    summary: dict[str, Any]  # the row of `fit_summary`
    response: Response
    seasonality: pd.DataFrame
    fitted: pd.DataFrame

    @property
    def evidence(self) -> str:
        """How the price response is known: tested, observed or assumed."""
        if pd.notna(self.summary["evidence"]):
            return str(self.summary["evidence"])
        return "observed" if self.summary["marked_down_weeks"] else "assumed"

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model as the frames of TABLES."""
        frames = {
            "fit_summary": pd.DataFrame([self.summary]),
            "coefficients": pd.DataFrame(sorted(self.response.terms.items()), columns=["term", "value"]),
            "week_factors": self.seasonality,
            "fitted": self.fitted,
        }
        return laid_out(frames, TABLES)

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Self:
        """The inverse of `tables`. Rows may come in any order, and other columns are ignored."""
        summary = read_summary(
            {"fit_summary": tables["fit_summary"].reindex(columns=list(TABLES["fit_summary"]))}, TABLES
        )
        errors = [summary[name] for name in ("bend_error", "error_correlation", "ageing_error")]
        response_errors = map(float, [summary["elasticity_error"], *filter(pd.notna, errors)])
        terms = {term: float(value) for term, value in tables["coefficients"][["term", "value"]].to_numpy()}
        fitted = tables.get("fitted", pd.DataFrame(columns=list(TABLES["fitted"])))
        return cls(summary, Response(terms, *response_errors), tables["week_factors"], fitted)

    def demand(
        self,
        articles: pd.DataFrame,
        weeks: pd.DataFrame,
        positions: pd.DataFrame,
        first_week: int,
        starts_on: date,
        days: ArrayLike,
        point: bool = False,
    ) -> GroupDemand:
        """Demand for one season's `articles`, in their order, from clearance week `first_week` on.

        `articles` and `weeks` are as for `fit_group`; `weeks` may be newer than the model. `positions` has
        article_id, weight, on_hand and copies. `starts_on` is the first day of `first_week`, and `days` holds
        the selling days left in each week. With `point`, it is the estimate and is not averaged over its doubt.
        """
        terms, display = self.response.terms, float(self.summary["full_display"])
        selling = np.asarray(days, dtype=float)
        coming = first_week + np.arange(len(selling))
        opens = pd.Timestamp(starts_on) - pd.Timedelta(weeks=first_week - 1)
        panel = season_panel(weeks, articles, opens, self.seasonality, display)
        outlook = OUTLOOKS[self.summary["estimator"]](self.response, panel, coming)

        held = positions[positions["article_id"].isin(panel.ids) & (positions["on_hand"] > 0)]
        held = held.sort_values(["article_id", "weight", "on_hand", "copies"])
        article = panel.ids.get_indexer(pd.Index(held["article_id"])).astype(np.int64)
        weights = held["weight"].to_numpy(float)
        on_hand, copies = held["on_hand"].to_numpy(float), held["copies"].to_numpy(np.int64)
        count = len(panel.ids)
        threshold = display * np.maximum(np.maximum(panel.positions, np.bincount(article, copies, count)), 1)
        shown = _shown(panel, np.bincount(article, weights * copies, count).astype(float))

        stock = np.bincount(article, on_hand * copies, count).astype(float) + 1e-9
        discount = panel.latest(panel.discount)
        # An earlier format's model must still give the forecasts that were published with it.
        point = point or pd.isna(self.summary["evidence"])
        offset, elasticity = np.zeros(outlook.base.shape), np.full(len(coming), terms["elasticity"])
        if point:
            offset, elasticity = _straightened(self.response, discount, stock, len(coming))
        regular = articles["regular_price"].to_numpy(float)
        gap = first_week - (panel.weeks[-1] if len(panel.weeks) else first_week)
        calendar = calendar_week(opens.to_datetime64()) + coming - 1
        demand = GroupDemand(
            regular_price=regular,
            base=outlook.base + offset + (1 - terms["lag"]) * np.log(shown)[:, None],
            exposure=selling * factors(self.seasonality, calendar) * terms["smearing"],
            elasticity=elasticity,
            broken=np.full(len(coming), terms["broken"]),
            threshold=threshold,
            lag=terms["lag"],
            ageing=terms["ageing"],
            last_log_rate=outlook.last_log_rate + np.log(shown),
            last_price=np.round(regular * np.exp(discount), 2),
            price_age=((panel.latest(panel.price_age) + gap) * (discount < 0)).astype(np.int64),
            article=article,
            weights=weights,
            on_hand=on_hand,
            copies=copies,
            bend=0.0 if point else terms["bend"],
            power=self.response.power,
            hiding=0.0 if point else terms.get("hiding", 0.0),
            doubt=self._doubt(panel, outlook),
        )
        return demand if point else demand.hedged()

    def _doubt(self, panel: Panel, outlook: Outlook) -> Doubt:
        response, bias = self.response, self.summary["bias_error"]
        return Doubt(
            anchor=panel.latest(panel.discount),
            level=np.sqrt(outlook.variance),
            shared_level=SHARED_LEVEL if (panel.weeks >= 1).any() else UNOPENED_LEVEL,
            drift=response.terms.get("drift", dynamic.Posterior.drift),
            noise=response.terms.get("noise", dynamic.Posterior.noise),
            elasticity=response.error,
            bend=response.bend_error,
            correlation=response.correlation,
            bias=UNTESTED_DOUBT if pd.isna(bias) else float(bias),
            own_response=dynamic.RESPONSE_SPREAD,
            ageing=response.ageing_error,
            swing=float(self.summary["category_swing"]) if pd.notna(self.summary["category_swing"]) else 0.0,
        )
