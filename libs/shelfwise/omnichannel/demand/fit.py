"""From weekly sales to demand models, for a category's products together or for one alone."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logit

from shelfwise.accuracy import wmape
from shelfwise.arrays import FloatArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.demand import evidence
from shelfwise.omnichannel.demand.category_model import CategoryModel, Zoned, zoned_for
from shelfwise.omnichannel.demand.crowding import crowding
from shelfwise.omnichannel.demand.estimate import CONVERGED, Estimate, estimate
from shelfwise.omnichannel.demand.level import persistence, promotion_shortfall
from shelfwise.omnichannel.demand.model import MARKET, ProductModel
from shelfwise.omnichannel.demand.panel import ZONED, Panel, Weeks, each_product, mean_where, to_panel
from shelfwise.omnichannel.demand.product_fit import LIFT, SLOPE, ProductFit
from shelfwise.omnichannel.demand.screen import cross_channel_effects
from shelfwise.omnichannel.demand.settings import DemandSettings
from shelfwise.omnichannel.demand.terms import WEEK_OF_YEAR, panel_terms

__all__ = ["DemandSettings", "fit_category", "fit_product"]

LEAST_UNITS = 30
CROSS_CHANNEL_SHARE = 0.1  # of zones, as in section 8.1
MATERIAL = 0.1  # the share of a week's takings that its temporary cuts must give away to be counted
IMPLIED = (1.2, 6.0)  # the range of elasticities that a margin is taken to imply


def fit_category(
    weeks: Weeks,
    holidays: pd.DataFrame,
    settings: DemandSettings,
    zoned_channels: Zoned = ZONED,
    costs: Mapping[str, float] | None = None,
    seed: int = 0,
) -> CategoryModel:
    """Fit the products of one category together. They share shoppers, and lend each other strength.

    Args:
        weeks: As for `fit_product`, with product_id too; or a mapping from product to its rows.
        holidays: week and holiday (its name). It may be empty.
        settings: The form of the attraction function, and how much evidence a price change needs.
        zoned_channels: The channels that have a price for each zone, for all products or by product.
        costs: A typical unit cost by product, with any tax that the prices include. A margin is weak evidence of
            an elasticity.
        seed: Fixes the draws of the parameters.

    Returns:
        A `CategoryModel`. Its `products` are the `ProductModel`s, its `unfitted` say why a product has none, and
        its `outlook` gives the inputs of `price_category`.

    Raises:
        InputError: A product, zone, channel and week has several rows.

    >>> import pandas as pd
    >>> from shelfwise.omnichannel.habits import simulate_habits
    >>> market = simulate_habits(["shared_shoppers"], products=4)
    >>> sales = market.tables["sales"]
    >>> weeks = sales.assign(week=(sales["date"] - pd.Timestamp(market.as_of)).dt.days // 7)
    >>> model = fit_category(weeks, pd.DataFrame(columns=["week", "holiday"]), DemandSettings())
    >>> len(model.products), model.sharing > 0.4
    (4, True)
    """
    panels, unfitted = {}, {}
    for name, rows in each_product(weeks).items():
        try:
            panels[name] = _panel(rows, settings, zoned_for(zoned_channels, name))
        except TooLittleEvidence as reason:
            unfitted[name] = str(reason)
    if not panels:
        return CategoryModel({}, unfitted)
    implied = np.array([_implied(panel, (costs or {}).get(name)) for name, panel in panels.items()])
    found = estimate(list(panels.values()), implied, holidays, settings.form)
    rng = np.random.default_rng(seed)
    shared, yearly = evidence.category_draws(found, rng), _yearly(found)
    models = {
        name: _model(
            found, number, evidence.response_of(found, number, shared, rng), yearly, holidays, settings
        )
        for number, name in enumerate(panels)
    }
    crowded = crowding(models, panels, holidays, 0)
    for name, model in models.items():
        panel = panels[name]
        expected = model.explain(panel, holidays) * np.exp(crowded[name].history)
        if panel.promoted.any():
            shortfall = promotion_shortfall(panel, expected) * (model.effects["term"] == "sale")
            model = replace(model, effects=model.effects.assign(value=model.effects["value"] + shortfall))
            expected = model.explain(panel, holidays) * np.exp(crowded[name].history)
        accuracy = {"persistence": persistence(panel, expected), "wmape": wmape(panel.units, expected)}
        models[name] = replace(model, summary=model.summary | accuracy)
    return CategoryModel(models, unfitted)


def fit_product(
    weeks: pd.DataFrame,
    holidays: pd.DataFrame,
    settings: DemandSettings,
    zoned_channels: Collection[str] = ZONED,
) -> ProductModel:
    """Fit one product's demand in all its zones and channels (equations 4.2, 8.2 and 8.3), as if it stood alone.

    Args:
        weeks: One row for each zone, channel and week, with zone_id, channel, week (-1 is the latest), units
            and price (the mean paid). The rest are optional.
            regular_price: The ticket price. Without it, it is inferred.
            last_regular_price: The ticket price at the week's end, where `regular_price` is a mean.
            commonest_price, commonest_share: The price of most of the week's lines, and their share.
            in_stock: The share of the week in which the product could be bought.
            price_test: The share by which the price was moved at random.
            unit_cost: The cost at that time.
            promo_*, competitor_*: Promotions, and competitors' prices.
        holidays: week and holiday (its name). It may be empty.
        settings: The form of the attraction function, and how much evidence a price change needs.
        zoned_channels: The channels that have a price for each zone, as in `Rules`.

    Returns:
        A `ProductModel`. Its `outlook` gives the inputs of `price_product`, and `tables` gives it as frames.
        Its `elasticities` has zone_id, channel, driver, kind (own, cross or competitor), elasticity and
        standard_error.

    Raises:
        TooLittleEvidence: The product sold in too few weeks, or too few units.
        InputError: A zone, channel and week has several rows.

    >>> import pandas as pd
    >>> from shelfwise.omnichannel import simulate_market
    >>> market = simulate_market(seed=0, products=1, zones=2, by_zone=True)
    >>> sales = market.tables["sales"]
    >>> weeks = sales.assign(week=(sales["date"] - pd.Timestamp(market.as_of)).dt.days // 7)
    >>> model = fit_product(weeks, pd.DataFrame(columns=["week", "holiday"]), DemandSettings())
    >>> bool(-4 < model.elasticities.query("kind == 'own'")["elasticity"].mean() < -1)
    True
    """
    category = fit_category({"": weeks}, holidays, settings, zoned_channels)
    if not category.products:
        raise TooLittleEvidence(category.unfitted[""])
    return category.products[""]


def _panel(weeks: pd.DataFrame, settings: DemandSettings, zoned_channels: Collection[str]) -> Panel:
    panel = to_panel(weeks, settings.history_weeks, zoned_channels)
    selling, units = int((panel.units * panel.on_sale).any((0, 1)).sum()), panel.units.sum()
    if selling < settings.min_weeks or units < LEAST_UNITS:
        raise TooLittleEvidence(
            f"It sold {units:,.0f} units in {selling} weeks. A model needs {LEAST_UNITS} units, and sales in "
            f"{settings.min_weeks} weeks."
        )
    return panel


def _implied(panel: Panel, cost: float | None) -> float:
    """The elasticity at which the usual price would be the best: price over margin."""
    price = float(np.median(panel.regular[panel.on_sale]))
    return (
        np.nan if cost is None or not 0 < cost < price else float(np.clip(price / (price - cost), *IMPLIED))
    )


def _yearly(found: Estimate) -> FloatArray:
    """(52,) the part of the category's weekly shocks that returns each year, by the week's number modulo 52."""
    shock, weeks = found.shocks.category, found.products[0].panel.weeks
    weights = np.linalg.solve(shock.covariance(len(weeks)), found.mean[-len(weeks) :])
    return shock.yearly * np.bincount(weeks % 52, weights, 52).astype(float)


def _model(
    found: Estimate,
    number: int,
    response: evidence.Response,
    yearly: FloatArray,
    holidays: pd.DataFrame,
    settings: DemandSettings,
) -> ProductModel:
    product = found.products[number]
    panel, exists = product.panel, product.used.any(-1)
    holds, reach = evidence.limits(found, number, response, settings.min_evidence)
    multiple, errors = 1 + product.own[..., SLOPE], evidence.zone_errors(found, product)
    screened = cross_channel_effects(panel, holidays)
    by_cell: dict[str, ArrayLike] = {
        "zone_id": np.array(panel.zones, dtype=object)[:, None],
        "channel": np.array(panel.channels, dtype=object),
        "market_size": product.base.sum(1, keepdims=True) / response.buying,
        "trend": 0.0,
        "attraction": product.mix * response.buying / (1 - response.buying),
        "mean_price": product.mean_price,
        "sensitivity": -multiple * response.sensitivity,
        "sensitivity_error": np.hypot(
            multiple * response.sensitivities.std(1), errors * response.sensitivity
        ),
        "mean_units": mean_where(panel.units, panel.on_sale),
        "cross_channel": screened.astype(int),
        "hold": holds,
        "reach": reach,
        "zone_error": errors / multiple,
        "promotion_multiple": 1 + product.own[..., LIFT],
    }
    coefficients = pd.DataFrame(
        {name: np.broadcast_to(v, exists.shape)[exists] for name, v in by_cell.items()}
    )
    crossing = int(screened.any(1).sum())
    summary = {
        "form": settings.form,
        "zones": len(panel.zones),
        "channels": len(panel.channels),
        "weeks": int(panel.on_sale.any((0, 1)).sum()),
        "history_weeks": settings.history_weeks,
        "observations": int(panel.on_sale.sum()),
        "converged": int(found.moves[number] <= CONVERGED),
        "iterations": found.rounds,
        "buying_share": response.buying,
        "buying_share_error": float(response.buyings.std()),
        "overdispersion": found.shocks.cell.passing,
        "cross_channel_zones": crossing,
        "cross_channel": int(crossing >= max(CROSS_CHANNEL_SHARE * (exists.sum(1) > 1).sum(), 1)),
        "warning": coefficients["hold"].iloc[0]
        if coefficients["hold"].notna().all()
        else _contradiction(found),
        "evidence": evidence.how_known(product, response),
        "instrument": found.instrument or None,
        "tests": _tests(panel),
        "tested_elasticity": -found.by_instrument if found.instrument == "tests" else np.nan,
        "plain_elasticity": -found.plain,
        "sharing": response.sharing,
        "sharing_error": float(response.sharings.std()),
        "rivalry": float(product.parameters[found.layout["rivalry"]]),
        "temporary_cuts": _weeks_of_cuts(panel),
        "empty_shelves": float(1 - panel.units.sum() / product.demand.sum()),
    }
    count = len(panel.channels)
    draws = pd.DataFrame(
        {
            "draw": np.tile(np.arange(evidence.DRAWS), count),
            "channel": np.array(panel.channels, dtype=object).repeat(evidence.DRAWS),
            "sensitivity": (response.sensitivities / np.maximum(response.sensitivity, 1e-9)[:, None]).ravel(),
            "buying": np.tile(logit(response.buyings) - logit(response.buying), count),
            "bend": np.tile(response.bends, count),
            "sharing": np.tile(response.sharings, count),
        }
    )
    effects = _effects(found, product, response, yearly)
    return ProductModel(
        summary, coefficients, effects, evidence.elasticity_table(found, product, response), draws
    )


def _tests(panel: Panel) -> int:
    """How many prices were set at random. A channel with one price for all zones counts once."""
    began = (panel.test != 0) & (np.abs(np.diff(panel.test, axis=-1, prepend=0)) > 1e-5)
    return int(np.where(panel.zoned[:, None], began.sum(0), began.any(0)).sum())


def _weeks_of_cuts(panel: Panel) -> int:
    """How many weeks had material unflagged cuts. Ordinary repricing also dips and returns, but by little."""
    given = np.nansum(panel.unflagged * panel.units * (panel.regular - panel.price), (0, 1))
    return int((given > MATERIAL * np.nansum(panel.units * panel.price, (0, 1))).sum())


def _effects(
    found: Estimate, product: ProductFit, response: evidence.Response, yearly: FloatArray
) -> pd.DataFrame:
    layout, terms = found.layout, panel_terms(product.panel, product.scales)
    rows = [(f"{WEEK_OF_YEAR}{week}", MARKET, 1.0, value, 0.0) for week, value in enumerate(yearly) if value]
    for at, name in enumerate(layout.names):
        term, _, channel = name.partition("@")
        if (term in terms or term in layout.calendar) and (not channel or channel in product.panel.channels):
            scale = product.scales.get(term, 1.0)
            rows.append((term, channel or MARKET, scale, product.parameters[at], response.errors[at]))
    return pd.DataFrame(rows, columns=["term", "channel", "scale", "value", "standard_error"])


def _contradiction(found: Estimate) -> str | None:
    if found.contradiction is None:
        return None
    trusted, plain = found.contradiction
    by = "Price tests" if found.instrument == "tests" else "Price changes that followed costs"
    return (
        f"{by} give an elasticity of {-trusted:.2f}, and the other changes {-plain:.2f}. The first is used."
    )
