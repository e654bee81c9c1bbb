"""From one product's weekly sales to its model, with elasticities and the prices that must hold."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from shelfwise.accuracy import wmape
from shelfwise.arrays import FloatArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.attraction import Form
from shelfwise.omnichannel.demand.estimate import TREND, Design, estimate, zone_terms
from shelfwise.omnichannel.demand.evidence import (
    elasticities_with_errors,
    error_inflation,
    reasons_to_hold,
    slope_errors,
)
from shelfwise.omnichannel.demand.model import MARKET, TABLES, ProductModel, recent_errors, tempered
from shelfwise.omnichannel.demand.panel import ZONED, Panel, mean_where, to_panel
from shelfwise.omnichannel.demand.screen import cross_channel_effects
from shelfwise.omnichannel.demand.settings import DemandSettings
from shelfwise.omnichannel.demand.terms import YEAR, Term, calendar_terms, driver_scale, driver_term

__all__ = ["DemandSettings", "fit_product"]

LEAST_UNITS = 30
CROSS_CHANNEL_SHARE = 0.1  # of zones, as in section 8.1


def _design(
    panel: Panel, holidays: pd.DataFrame, form: Form, mean_price: FloatArray
) -> tuple[Design, list[Term]]:
    calendar = {
        name: values
        for name, values in calendar_terms(panel.weeks, holidays).items()
        # In less than a year, a season cannot be told from a trend or a price change.
        if values.any() and (len(panel.weeks) >= YEAR - 1 or not name.startswith("season"))
    }
    candidates = []
    for name, values in panel.drivers.items():
        scale = driver_scale(name, panel)
        candidates.append((name, scale, driver_term(name, values, scale), 1.0))
    if len(panel.channels) > 1:  # channels grow, and peak at holidays, differently
        candidates += [(name, 1.0, v, 0.15) for name, v in calendar.items() if not name.startswith("season")]
    terms, columns, spreads = [], [], []
    for name, scale, values, spread in candidates:
        for at, channel in enumerate(panel.channels):
            column = np.zeros(panel.units.shape)
            column[:, at] = np.broadcast_to(values, column.shape)[:, at]
            if np.ptp(column[:, at][panel.on_sale[:, at]]) > 1e-9:
                terms.append((name, channel, scale))
                columns.append(column)
                spreads.append(spread)
    terms += [(name, MARKET, 1.0) for name in calendar]
    spreads += [0.15 / int(name[-1]) if name.startswith("season") else 0.4 for name in calendar]
    ratio = np.nan_to_num(panel.price / mean_price[..., None], nan=1)
    design = Design(
        form,
        panel.units,
        panel.on_sale,
        np.log(ratio) if form == "power" else ratio - 1,
        np.stack(columns, axis=-1) if columns else np.zeros((*ratio.shape, 0)),
        np.stack(list(calendar.values()), axis=-1),
        np.array(spreads),
        np.array([name in panel.drivers for name, _, _ in terms]),
    )
    return design, terms


def _persistence(panel: Panel, expected: FloatArray, ahead: int = 8) -> float:
    """Estimate the share of a cell's recent forecast error that persists over the next `ahead` weeks."""
    recent = recent_errors(panel, expected)[..., :-ahead]
    actual, forecast = (np.cumsum(values, -1) for values in tempered(panel.units, expected))
    actual, forecast = (values[..., ahead:] - values[..., :-ahead] for values in (actual, forecast))
    lasted = (recent * (actual - forecast)).sum() / max((recent**2 * forecast).sum(), 1e-9)
    # In-sample errors sum to zero, which biases their persistence down, so a constant is added.
    return float(np.clip(lasted + 0.25, 0, 1))


def fit_product(
    weeks: pd.DataFrame,
    holidays: pd.DataFrame,
    settings: DemandSettings,
    zoned_channels: Collection[str] = ZONED,
) -> ProductModel:
    """Fit one product's demand in all its zones and channels (equations 4.2, 8.2 and 8.3).

    Args:
        weeks: One row for each zone, channel and week, with zone_id, channel, week (-1 is the latest), units
            and price. Any columns named promo_* and competitor_* are promotions and competitors' prices.
        holidays: week and holiday (its name). It may be empty.
        settings: The form of the attraction function, and how much evidence a price change needs.
        zoned_channels: The channels that have a price for each zone, as in `Rules`.

    Returns:
        A `ProductModel`. Its `outlook` gives the inputs of `price_product`, and `tables` gives it as frames.
        Its `elasticities` has zone_id, channel, driver, kind (own, cross or competitor), elasticity and
        standard_error.

    Raises:
        InputError: A zone, channel and week has several rows.
        TooLittleEvidence: The product sold fewer than 30 units, or in fewer than `settings.min_weeks` weeks.

    >>> import pandas as pd
    >>> from shelfwise.omnichannel import DemandSettings, simulate_market
    >>> market = simulate_market(seed=0, products=1, zones=2, by_zone=True)
    >>> sales = market.tables["sales"]
    >>> weeks = sales.assign(week=(sales["date"] - pd.Timestamp(market.as_of)).dt.days // 7)
    >>> model = fit_product(weeks, pd.DataFrame(columns=["week", "holiday"]), DemandSettings())
    >>> model.elasticities.query("kind == 'own'").groupby("channel")["elasticity"].mean().round(1).to_dict()
    {'online': -2.5, 'store': -1.6}
    """
    panel = to_panel(weeks, settings.history_weeks, zoned_channels)
    selling = int(panel.units.any((0, 1)).sum())
    if selling < settings.min_weeks or panel.units.sum() < LEAST_UNITS:
        raise TooLittleEvidence(
            f"Only {panel.units.sum():.0f} units were sold, in {selling} weeks. "
            f"A price response needs at least {LEAST_UNITS} units and {settings.min_weeks} weeks."
        )
    exists, channels = panel.on_sale.sum(-1) > 0, len(panel.channels)
    mean_price = np.where(exists, mean_where(panel.price, panel.on_sale), 1)
    design, terms = _design(panel, holidays, settings.form, mean_price)
    fit = estimate(design)
    inflation = error_inflation(panel, fit)
    errors = inflation * np.sqrt(np.abs(np.einsum("zkk->zk", fit.covariance)))
    drivers, elasticity, doubt = elasticities_with_errors(panel, fit, terms)
    doubt *= inflation
    own, own_doubt = (np.einsum("zcc->zc", values[..., :channels]) for values in (elasticity, doubt))
    of_drivers = design.pull[..., design.positive[: design.pull.shape[-1]]].sum(1)
    calendar = np.broadcast_to(design.size, (len(panel.zones), *design.size.shape))
    screened = cross_channel_effects(panel, np.concatenate([calendar, of_drivers], axis=2))

    multiple, mix, share = zone_terms(fit.product, fit.zone, channels)
    zones, names = np.array(panel.zones, dtype=object), np.array(panel.channels, dtype=object)
    level = np.exp(fit.zone[:, :channels]).sum(1) * np.exp(fit.shocks).mean()
    by_cell = {
        "zone_id": zones[:, None],
        "channel": names,
        "market_size": (level / share)[:, None],
        "trend": fit.zone[:, [TREND]],
        "attraction": mix * (share / (1 - share))[:, None],
        "mean_price": mean_price,
        "sensitivity": multiple * fit.product[:channels],
        "sensitivity_error": multiple * slope_errors(fit, channels) * inflation,
        "mean_units": mean_where(panel.units, panel.on_sale),
        "cross_channel": screened.astype(int),
        "hold": reasons_to_hold(panel, design, fit, own, own_doubt, settings.min_evidence),
    }
    coefficients = pd.DataFrame(
        {name: np.broadcast_to(v, exists.shape)[exists] for name, v in by_cell.items()}
    )
    effects = pd.DataFrame(terms, columns=["term", "channel", "scale"]).assign(
        value=fit.product[channels + 1 :], standard_error=errors[0, channels + 1 : len(fit.product)]
    )
    present = [
        exists[:, at] if at < channels else ~np.isnan(panel.drivers[name]).all((1, 2))
        for at, name in enumerate(drivers)
    ]
    zone, channel, driver = np.nonzero(exists[..., None] & np.stack(present, axis=1)[:, None])
    kind = np.where(driver == channel, "own", np.where(driver < channels, "cross", "competitor"))
    columns = zones[zone], names[channel], np.array(drivers)[driver], kind
    values = elasticity[zone, channel, driver], doubt[zone, channel, driver]
    elasticities = pd.DataFrame(dict(zip(TABLES["elasticities"], (*columns, *values), strict=True)))

    buying, crossing = float(expit(fit.product[channels])), int(screened.any(1).sum())
    summary = {
        "form": settings.form,
        "zones": len(zones),
        "channels": channels,
        "weeks": len(panel.weeks),
        "history_weeks": settings.history_weeks,
        "observations": int(panel.on_sale.sum()),
        "converged": int(fit.converged),
        "iterations": fit.iterations,
        "buying_share": buying,
        "buying_share_error": buying * (1 - buying) * errors[0, channels],
        "overdispersion": float(fit.dispersion[1].mean()),
        "cross_channel_zones": crossing,
        "cross_channel": int(crossing >= max(CROSS_CHANNEL_SHARE * (exists.sum(1) > 1).sum(), 1)),
        "warning": coefficients["hold"].iloc[0] if coefficients["hold"].notna().all() else None,
    }
    model = ProductModel(summary, coefficients, effects, elasticities)
    expected = model.explain(panel, holidays)
    accuracy = {"persistence": _persistence(panel, expected), "wmape": wmape(panel.units, expected)}
    return replace(model, summary=summary | accuracy)
