"""A product's fitted model, which is stored as tables and forecasts the demand of coming weeks."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.attraction import ProductDemand, attraction
from shelfwise.omnichannel.demand.estimate import LEAST_ATTRACTION
from shelfwise.omnichannel.demand.panel import ZONED, Panel, mean_where, to_panel
from shelfwise.omnichannel.demand.terms import calendar_terms, driver_term
from shelfwise.omnichannel.demand.today import current_cells, still_selling
from shelfwise.stored import Layout, laid_out, read_summary

TABLES: Layout = {
    "fit_summary": {
        "form": str, "zones": int, "channels": int, "weeks": int, "history_weeks": int, "observations": int,
        "converged": int, "iterations": int, "buying_share": float, "buying_share_error": float,
        "overdispersion": float, "persistence": float, "wmape": float, "cross_channel_zones": int,
        "cross_channel": int, "warning": str,
    },
    "coefficients": {
        "zone_id": str, "channel": str, "market_size": float, "trend": float, "attraction": float,
        "mean_price": float, "sensitivity": float, "sensitivity_error": float, "mean_units": float,
        "cross_channel": int, "hold": str,
    },
    "effects": {"term": str, "channel": str, "scale": float, "value": float, "standard_error": float},
    "elasticities": {
        "zone_id": str, "channel": str, "driver": str, "kind": str, "elasticity": float, "standard_error": float,
    },
}  # fmt: skip
"""The columns of each stored table. No table is empty, and only `warning` and `hold` may be None."""

MARKET = "(market)"  # in place of a channel, for the effects on market size
HALF_LIFE = 6.0  # weeks, of the recent errors that correct a forecast
# Units added to both actual and expected sales in that correction, to shrink it where sales are few.
CUSHION = 20.0
BUSY_WEEK = 10.0  # units, beyond which a week says little more about the level of demand
NEW_CELL = "It began selling here after the model was fitted, so no price response is known."


@dataclass(frozen=True)
class ProductModel:
    """One product's demand in all its zones and channels, as `fit_product` returns it."""

    summary: dict[str, Any]  # the row of `fit_summary`
    coefficients: pd.DataFrame
    effects: pd.DataFrame
    elasticities: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model as the frames of TABLES."""
        frames = {
            "fit_summary": pd.DataFrame([self.summary]),
            "coefficients": self.coefficients,
            "effects": self.effects,
            "elasticities": self.elasticities,
        }
        return laid_out(frames, TABLES)

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Self:
        """The inverse of `tables`. Rows may come in any order. Forecasts do not need `elasticities`."""
        summary = read_summary(tables, TABLES)
        elasticities = tables.get("elasticities", pd.DataFrame(columns=list(TABLES["elasticities"])))
        return cls(
            summary, tables["coefficients"], tables["effects"].sort_values(["term", "channel"]), elasticities
        )

    def _grid(self, panel: Panel, column: str, missing: float) -> FloatArray:
        zone = pd.Index(panel.zones).get_indexer(pd.Index(self.coefficients["zone_id"]))
        channel = pd.Index(panel.channels).get_indexer(pd.Index(self.coefficients["channel"]))
        # A zone or channel that the panel lacks has the index -1, which lands in a spare row or column.
        values = np.full((len(panel.zones) + 1, len(panel.channels) + 1), missing, dtype=float)
        values[zone, channel] = self.coefficients[column].to_numpy(float)
        return values[:-1, :-1]

    def _demand(
        self,
        panel: Panel,
        weeks: IntArray,
        drivers: dict[str, FloatArray],
        holidays: pd.DataFrame,
        shift: int,
    ) -> ProductDemand:
        calendar, form = calendar_terms(weeks, holidays, shift), self.summary["form"]
        size = self._grid(panel, "market_size", 0).max(1)
        growth = (
            np.nan_to_num(np.fmax.reduce(self._grid(panel, "trend", np.nan), 1))[:, None] * calendar["trend"]
        )
        pull = np.zeros((len(panel.zones), len(panel.channels), len(weeks)))
        for term, channel, scale, value in self.effects[["term", "channel", "scale", "value"]].to_numpy():
            if channel == MARKET:
                growth += value * calendar.get(term, 0)
            elif channel in panel.channels:
                at = panel.channels.index(channel)
                values = (
                    driver_term(term, drivers[term][:, at], scale)
                    if term in drivers
                    else calendar.get(term, 0)
                )
                pull[:, at] += value * values
        base, mean = self._grid(panel, "attraction", 0), self._grid(panel, "mean_price", 1)
        sensitivity, offered = self._grid(panel, "sensitivity", 0), base > 0
        # A cell that the model has not seen keeps its own rate of sale, whatever its price.
        rate = mean_where(panel.units, panel.on_sale)
        size = np.where(size > 0, size, 2 * rate.sum(1) + 1e-6)
        base = np.where(offered, base, rate / size[:, None] * (1 + base.sum(1, keepdims=True)) + 1e-9)
        pull *= offered[..., None]
        if form == "linear":
            intercept = base[..., None] * (1 + pull - sensitivity[..., None])
            slope = base * sensitivity / mean
        else:
            slope, at_mean = (sensitivity, np.log(mean)) if form == "power" else (sensitivity / mean, mean)
            intercept = (np.log(base) - slope * at_mean)[..., None] + pull
        market = size[:, None] * np.exp(growth)
        return ProductDemand(panel.zones, panel.channels, form, offered, market, intercept, slope)

    def explain(self, panel: Panel, holidays: pd.DataFrame, shift: int = 0) -> FloatArray:
        """(zone, channel, week) expected units at the panel's own prices and promotions; zero when not on sale."""
        demand = self._demand(panel, panel.weeks, panel.drivers, holidays, shift)
        price = np.nan_to_num(panel.price, nan=1)
        pull = attraction(demand.form, demand.intercept, demand.slope[..., None], price)
        if demand.form == "linear":
            pull = np.maximum(pull, LEAST_ATTRACTION * self._grid(panel, "attraction", 0)[..., None])
        pull = pull * panel.on_sale
        return demand.market_size[:, None] * pull / (1 + pull.sum(1, keepdims=True))

    def correction(self, panel: Panel, holidays: pd.DataFrame, shift: int = 0) -> FloatArray:
        """Return the factor (zone, channel) that corrects the forecast for the persistent part of its recent errors."""
        errors = recent_errors(panel, self.explain(panel, holidays, shift))
        return np.exp(float(self.summary["persistence"]) * errors[..., -1])

    def outlook(
        self,
        weeks: pd.DataFrame,
        holidays: pd.DataFrame,
        weeks_since_fit: int,
        horizon: int,
        zoned_channels: Collection[str] = ZONED,
    ) -> tuple[pd.DataFrame, ProductDemand]:
        """Return the cells that still sell and their demand in weeks 0 to `horizon` - 1, for `price_product`.

        The forecast assumes no promotion, and competitors' latest prices. `weeks`, `holidays` and
        `zoned_channels` are as for `fit_product`, with weeks counted from today, which is `weeks_since_fit`
        after the fit.

        A cell is a zone and channel. The cells have zone_id, channel, current_price, lowest_seen,
        highest_seen, competitor_price (or NaN), latest_price and hold (None, or why no price response is
        known). TooLittleEvidence is raised if the product has stopped selling everywhere.
        """
        panel = to_panel(weeks, int(self.summary["history_weeks"]), zoned_channels)
        offered = still_selling(panel)
        if not offered.any():
            raise TooLittleEvidence("The product has stopped selling in every zone and channel.")
        cells = current_cells(panel, offered)
        holds = {(z, c): hold for z, c, hold in self.coefficients[["zone_id", "channel", "hold"]].to_numpy()}
        reasons = [holds.get(cell, NEW_CELL) for cell in zip(cells["zone_id"], cells["channel"], strict=True)]
        cells["hold"] = pd.Series([r if isinstance(r, str) and r else None for r in reasons], dtype=object)
        drivers = {
            name: values[..., -1:] for name, values in panel.drivers.items() if name.startswith("competitor_")
        }
        demand = self._demand(panel, np.arange(horizon), drivers, holidays, weeks_since_fit)
        prices = np.ones(offered.shape)
        prices[offered] = cells["current_price"]
        demand = _rescaled(
            replace(demand, offered=offered), prices, self.correction(panel, holidays, weeks_since_fit)
        )
        return cells, _without_empty(demand)


def recent_errors(panel: Panel, expected: FloatArray) -> FloatArray:
    """Return the log ratio of actual to expected sales up to each week, (zone, channel, week).

    Earlier weeks are discounted exponentially.
    """
    age = panel.weeks[None] - panel.weeks[:, None]
    memory = np.where(age >= 0, 0.5 ** (np.abs(age) / HALF_LIFE), 0)
    actual, forecast = tempered(panel.units, expected)
    return np.log((actual @ memory + CUSHION) / (forecast @ memory + CUSHION))


def tempered(actual: FloatArray, expected: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Scale down actual and expected sales in busy weeks, so that no promotion outweighs many ordinary weeks."""
    weight = 1 / (1 + np.maximum(actual, expected) / BUSY_WEEK)
    return weight * actual, weight * expected


def _rescaled(demand: ProductDemand, prices: FloatArray, factor: FloatArray) -> ProductDemand:
    """Multiply each cell's units at `prices` by `factor`, keeping the share of the market that buys."""
    units = demand.units(prices) + 1e-12
    overall = (units * factor).sum(1, keepdims=True) / units.sum(1, keepdims=True)
    tilt, demand = factor / overall, replace(demand, market_size=demand.market_size * overall)
    if demand.form == "linear":
        return replace(demand, intercept=demand.intercept * tilt[..., None], slope=demand.slope * tilt)
    return replace(demand, intercept=demand.intercept + np.log(tilt)[..., None])


def _without_empty(demand: ProductDemand) -> ProductDemand:
    zones, channels = demand.offered.sum(1) > 0, demand.offered.sum(0) > 0
    cells = np.ix_(zones, channels)
    return ProductDemand(
        tuple(zone for zone, kept in zip(demand.zones, zones, strict=True) if kept),
        tuple(channel for channel, kept in zip(demand.channels, channels, strict=True) if kept),
        demand.form,
        demand.offered[cells],
        demand.market_size[zones],
        demand.intercept[cells],
        demand.slope[cells],
    )
