"""A product's fitted model, which is stored as tables and forecasts the demand of coming weeks."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.omnichannel.attraction import Bend, ProductDemand, attraction
from shelfwise.omnichannel.demand.coming import Coming, Promotions
from shelfwise.omnichannel.demand.level import recent_errors
from shelfwise.omnichannel.demand.panel import ZONED, Panel, mean_where, to_panel
from shelfwise.omnichannel.demand.response import LEAST_ATTRACTION
from shelfwise.omnichannel.demand.terms import (
    WEEK_OF_YEAR,
    calendar_terms,
    driver_term,
    is_promotion,
    panel_terms,
    sale_terms,
)
from shelfwise.omnichannel.demand.today import current_cells, still_selling
from shelfwise.stored import Layout, laid_out

_MOST_BEND = 1.6
TABLES: Layout = {
    "fit_summary": {
        "form": str, "zones": int, "channels": int, "weeks": int, "history_weeks": int, "observations": int,
        "converged": int, "iterations": int, "buying_share": float, "buying_share_error": float,
        "overdispersion": float, "persistence": float, "wmape": float, "cross_channel_zones": int,
        "cross_channel": int, "warning": str, "evidence": str, "instrument": str, "sharing": float,
        "sharing_error": float, "rivalry": float, "temporary_cuts": int, "empty_shelves": float,
        "tests": int, "tested_elasticity": float, "plain_elasticity": float,
    },
    "coefficients": {
        "zone_id": str, "channel": str, "market_size": float, "trend": float, "attraction": float,
        "mean_price": float, "sensitivity": float, "sensitivity_error": float, "mean_units": float,
        "cross_channel": int, "hold": str, "reach": float, "zone_error": float, "promotion_multiple": float,
    },
    "effects": {"term": str, "channel": str, "scale": float, "value": float, "standard_error": float},
    "elasticities": {
        "zone_id": str, "channel": str, "driver": str, "kind": str, "elasticity": float, "standard_error": float,
    },
    "draws": {"draw": int, "channel": str, "sensitivity": float, "buying": float, "bend": float, "sharing": float},
}  # fmt: skip
"""The columns of each stored table. A model of format 1 has no `draws`, and no column after `warning` or `hold`."""

MARKET = "(market)"  # in place of a channel, for the effects on all of them
NEW_CELL = "It began selling here after the model was fitted, so no price response is known."
ON_PROMOTION = "A planned promotion covers the whole horizon, so the regular price does not matter yet."
LARGEST_LIFT = 4.0  # of log units by a promotion


@dataclass(frozen=True)
class ProductModel:
    """One product's demand in all its zones and channels, as `fit_product` returns it.

    The regular price acts through the attraction of equation 4.2, and each of `effects` multiplies units. In a
    model of format 1, the price paid and a channel's own effects all act through the attraction.
    """

    summary: dict[str, Any]  # the row of `fit_summary`
    coefficients: pd.DataFrame
    effects: pd.DataFrame
    elasticities: pd.DataFrame
    draws: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(TABLES["draws"])))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model as the frames of TABLES."""
        frames = {
            "fit_summary": pd.DataFrame([self.summary]),
            **{name: getattr(self, name) for name in list(TABLES)[1:]},
        }
        return laid_out(
            {name: rows.reindex(columns=list(TABLES[name])) for name, rows in frames.items()}, TABLES
        )

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Self:
        """The inverse of `tables`. Rows may come in any order. Forecasts do not need `elasticities`."""
        frames = {
            name: tables.get(name, pd.DataFrame()).reindex(columns=list(columns))
            for name, columns in TABLES.items()
        }
        summary = frames.pop("fit_summary").iloc[0].to_dict()
        frames["effects"] = frames["effects"].sort_values(["term", "channel"])
        return cls(summary, **frames)

    @property
    def format_1(self) -> bool:
        return not isinstance(self.summary.get("evidence"), str)

    def grid(
        self, zones: tuple[str, ...], channels: tuple[str, ...], column: str, missing: float
    ) -> FloatArray:
        """A column of `coefficients` as (zone, channel)."""
        zone, channel = ({name: at for at, name in enumerate(names)} for names in (zones, channels))
        # A zone or channel that is not asked for has the index -1, which lands in a spare row or column.
        values = np.full((len(zones) + 1, len(channels) + 1), missing, dtype=float)
        rows, columns = (
            [places.get(name, -1) for name in self._columns[key]]
            for places, key in ((zone, "zone_id"), (channel, "channel"))
        )
        values[rows, columns] = np.nan_to_num(self._columns[column].astype(float), nan=missing)
        return values[:-1, :-1]

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return {name: self.coefficients[name].to_numpy() for name in self.coefficients}

    @cached_property
    def _effects(self) -> list[tuple[str, str, float, float]]:
        return list(map(tuple, self.effects[["term", "channel", "scale", "value"]].to_numpy()))

    @cached_property
    def _scales(self) -> dict[str, float]:
        return {
            term: scale for term, _, scale, _ in self._effects if term.startswith(("promo_", "competitor_"))
        }

    def _sums(
        self, panel: Panel, weeks: IntArray, terms: dict[str, FloatArray], holidays: pd.DataFrame, shift: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The log effects on the market (zone, week), on each channel, and of promotions (zone, channel, week)."""
        calendar = calendar_terms(weeks, holidays, shift)
        trend = np.nan_to_num(np.fmax.reduce(self.grid(panel.zones, panel.channels, "trend", np.nan), 1))
        market = trend[:, None] * calendar["trend"]
        own, lift = np.zeros((2, len(panel.zones), len(panel.channels), len(weeks)))
        for term, channel, _, value in self._effects:
            values = terms.get(term, calendar.get(term, np.zeros(1)))
            if term.startswith(WEEK_OF_YEAR):
                market += value * ((weeks + shift) % 52 == int(term.removeprefix(WEEK_OF_YEAR)))
            elif channel in panel.channels:
                at = panel.channels.index(channel)
                own[:, at] += value * (values[:, at] if term in terms else values)
            elif channel == MARKET and is_promotion(term):
                lift += value * values
            elif channel == MARKET and term in terms:
                own += value * values
            elif channel == MARKET:
                market += value * values
        multiple = self.grid(panel.zones, panel.channels, "promotion_multiple", 1)[..., None]
        return market, own, np.minimum(lift * multiple, LARGEST_LIFT)

    def _demand(self, panel: Panel, market: FloatArray, own: FloatArray) -> ProductDemand:
        """With `own` in the attraction."""

        def grid(column: str, missing: float) -> FloatArray:
            return self.grid(panel.zones, panel.channels, column, missing)

        form, size = self.summary["form"], grid("market_size", 0).max(1)
        base, mean, sensitivity = grid("attraction", 0), grid("mean_price", 1), grid("sensitivity", 0)
        offered = base > 0
        # A cell that the model has not seen keeps its own rate of sale, whatever its price.
        rate = mean_where(panel.units, panel.on_sale)
        size = np.where(size > 0, size, 2 * rate.sum(1) + 1e-6)
        base = np.where(offered, base, rate / size[:, None] * (1 + base.sum(1, keepdims=True)) + 1e-9)
        own = own * offered[..., None]
        if form == "linear":
            intercept = base[..., None] * (1 + own - sensitivity[..., None])
            slope = base * sensitivity / mean
        else:
            slope, at_mean = (sensitivity, np.log(mean)) if form == "power" else (sensitivity / mean, mean)
            intercept = (np.log(base) - slope * at_mean)[..., None] + own
        return ProductDemand(
            panel.zones, panel.channels, form, offered, size[:, None] * np.exp(market), intercept, slope
        )

    def history(
        self, panel: Panel, holidays: pd.DataFrame, shift: int = 0
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Three arrays (zone, channel, week), whose product is the expected units had the shelves been full.

        They are the units that the regular prices draw, the factor of promotions, and that of all else.
        """
        market, own, lift = self._sums(panel, panel.weeks, panel_terms(panel, self._scales), holidays, shift)
        demand = self._demand(panel, 0 * market, own if self.format_1 else 0 * own)
        price = np.nan_to_num(panel.price if self.format_1 else panel.regular, nan=1)
        pull = attraction(demand.form, demand.intercept, demand.slope[..., None], price)
        if demand.form == "linear":
            pull = np.maximum(
                pull, LEAST_ATTRACTION * self.grid(panel.zones, panel.channels, "attraction", 0)[..., None]
            )
        pull = pull * panel.on_sale
        drawn = demand.market_size[:, None] * pull / (1 + pull.sum(1, keepdims=True))
        return drawn, np.exp(lift), np.exp(market[:, None] + (0 if self.format_1 else own))

    def explain(self, panel: Panel, holidays: pd.DataFrame, shift: int = 0) -> FloatArray:
        """(zone, channel, week) expected units at the panel's own prices, promotions and stock."""
        drawn, promotions, other = self.history(panel, holidays, shift)
        return drawn * promotions * other * panel.exposure

    def correction(
        self, panel: Panel, holidays: pd.DataFrame, shift: int = 0, crowding: FloatArray | float = 0.0
    ) -> FloatArray:
        """Return the factor (zone, channel) that corrects the forecast for the persistent part of its recent errors.

        `crowding` is the log factor by which the category's other products changed its sales.
        """
        errors = recent_errors(panel, self.explain(panel, holidays, shift) * np.exp(crowding))
        return np.exp(float(self.summary["persistence"]) * errors[..., -1])

    def outlook(
        self,
        weeks: pd.DataFrame,
        holidays: pd.DataFrame,
        weeks_since_fit: int,
        horizon: int,
        zoned_channels: Collection[str] = ZONED,
        coming: Coming | None = None,
    ) -> tuple[pd.DataFrame, ProductDemand]:
        """Return the cells that still sell and their demand in weeks 0 to `horizon` - 1, for `price_product`.

        `weeks`, `holidays` and `zoned_channels` are as for `fit_product`, with weeks counted from today, which is
        `weeks_since_fit` after the fit. `coming` has today's prices, competitors' and planned promotions, where
        they are known.

        A cell is a zone and channel. The cells have zone_id, channel, current_price, lowest_seen, highest_seen,
        competitor_price (or NaN), latest_price, hold (None, or why no price response is known), reach (the share of
        the largest step that the evidence allows), promotion_units and promotion_revenue. The last two are those of
        planned promotions, which the regular price does not change and the demand leaves out. TooLittleEvidence is
        raised if the product has stopped selling everywhere.
        """
        panel = to_panel(weeks, int(self.summary["history_weeks"]), zoned_channels)
        return self.forecast(panel, holidays, weeks_since_fit, horizon, coming or Coming())

    def forecast(
        self,
        panel: Panel,
        holidays: pd.DataFrame,
        shift: int,
        horizon: int,
        coming: Coming,
        crowding: FloatArray | float = 0.0,
    ) -> tuple[pd.DataFrame, ProductDemand]:
        """`outlook` of a panel. `crowding` is as for `correction`."""
        offered = still_selling(panel)
        rivals = coming.rivals(panel)
        cells = current_cells(panel, offered, coming.prices(panel), rivals)
        holds = dict(
            zip(
                zip(self._columns["zone_id"], self._columns["channel"], strict=True),
                self._columns["hold"],
                strict=True,
            )
        )
        reasons = [holds.get(cell, NEW_CELL) for cell in zip(cells["zone_id"], cells["channel"], strict=True)]
        prices = np.ones(offered.shape)
        prices[offered] = cells["current_price"]

        planned = coming.promotions_of(panel, prices, horizon)
        terms = self._coming_terms(panel, planned, rivals)
        market, own, lift = self._sums(panel, np.arange(horizon), terms, holidays, shift)
        demand = replace(self._demand(panel, market, own if self.format_1 else 0 * own), offered=offered)
        factor = self.correction(panel, holidays, shift, crowding)[..., None] * np.exp(
            0 if self.format_1 else own
        )
        sold = demand.weekly(prices) * factor * np.exp(lift) * planned.share
        covered = (planned.share == 1).all(-1)[offered]
        reasons = [ON_PROMOTION if on else reason for on, reason in zip(covered, reasons, strict=True)]
        cells = cells.assign(
            hold=pd.Series([r if isinstance(r, str) and r else None for r in reasons], dtype=object),
            reach=self.grid(panel.zones, panel.channels, "reach", 1)[offered],
            promotion_units=sold.sum(-1)[offered],
            promotion_revenue=(sold * prices[..., None] * np.exp(-planned.depth)).sum(-1)[offered],
        )
        demand = demand.rescaled(prices, factor * (1 - planned.share))
        return cells, replace(demand, bend=self._bend(panel, prices)).without_empty()

    @cached_property
    def typical_bend(self) -> float:
        """The mean of the draws, within the range in which demand still falls at every price."""
        return float(np.clip(np.sort(self.draws["bend"].to_numpy(float)).mean(), -_MOST_BEND, _MOST_BEND))

    def _bend(self, panel: Panel, today: FloatArray) -> Bend | None:
        if self.format_1:
            return None
        sensitivity = self.grid(panel.zones, panel.channels, "sensitivity", 0)
        centre = self.grid(panel.zones, panel.channels, "mean_price", 1)
        return Bend(-self.typical_bend * sensitivity / 2, np.log(centre), np.log(today))

    def _coming_terms(
        self, panel: Panel, planned: Promotions, rivals: dict[str, FloatArray]
    ) -> dict[str, FloatArray]:
        """The regressors of the horizon. The last week of history goes first, since a promotion has an after-effect."""

        def after(past: np.ndarray, future: np.ndarray) -> FloatArray:
            return np.concatenate([past[..., -1:], future], axis=-1)

        flags = {
            name: after(0 * values, driver_term(name, values, self._scales[name]))
            for name, values in planned.flags.items()
            if name in self._scales and not self.format_1
        }
        terms = sale_terms(
            after(panel.promoted, planned.share > 0).astype(float), after(panel.depth, planned.depth), flags
        )
        known = {
            name: driver_term(name, rivals[name][..., None], self._scales[name])
            for name in self._scales.keys() & rivals
        }
        return {name: values[..., 1:] for name, values in terms.items()} | known
