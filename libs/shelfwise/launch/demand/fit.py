"""Fit one department: estimate lost sales, fit the models, choose one, and judge its price response."""

import numpy as np

from shelfwise.accuracy import wmape
from shelfwise.arrays import FloatArray, IntArray
from shelfwise.launch.demand.bagging import Tuning, bag, tune
from shelfwise.launch.demand.evidence import Evidence, require_enough
from shelfwise.launch.demand.features import at_prices, column
from shelfwise.launch.demand.history import History, price_tests, repeats
from shelfwise.launch.demand.model import LaunchModel
from shelfwise.launch.demand.outliers import bounded_evidence
from shelfwise.launch.demand.response import ResponseFit, fit_response
from shelfwise.launch.demand.settings import DemandSettings
from shelfwise.launch.demand.trust import trust_in
from shelfwise.launch.forest import expected_sales
from shelfwise.sales import capped_sales

__all__ = ["DemandSettings", "History", "LaunchModel", "fit_department"]

REACH = 1.1  # the factor by which a new price may lie beyond the range of past prices


def _held_out_trees(tuning: Tuning, features: FloatArray, folds: IntArray) -> FloatArray:
    """(tree, offer) demand from the trees that did not see the offer's event."""
    each = np.empty((len(tuning.forests[0].roots), len(folds)))
    for fold, forest in enumerate(tuning.forests):
        each[:, folds == fold] = forest.predict_each(features[folds == fold])
    return each


def _trees_respond_better(evidence: Evidence, response: ResponseFit, tuning: Tuning, folds: IntArray) -> bool:
    """Test whether the trees predict the effect of price better than the smooth model, by two standard errors.

    The effect is the change in log demand between the usual price and the price charged. Decisions depend on
    it, but it is a small part of the total forecast error, so it is scored by itself.
    """
    charged, usual = (
        np.log1p(_held_out_trees(tuning, features, folds).mean(axis=0))
        for features in (evidence.features, at_prices(evidence.features, response.usual_price))
    )
    smooth_usual = np.log1p(response.held_out_usual)
    surprise = np.log1p(evidence.demand) - (usual + smooth_usual) / 2
    effects = (np.log1p(response.held_out) - smooth_usual, charged - usual)
    smooth_loss, tree_loss = ((surprise - effect - np.mean(surprise - effect)) ** 2 for effect in effects)
    lead = np.bincount(evidence.offers["event_id"].factorize()[0], smooth_loss - tree_loss)
    return bool(lead.mean() > 2 * lead.std(ddof=1) / np.sqrt(len(lead)))


def _range_seen(name: str, values: FloatArray) -> dict[str, float]:
    low, high = np.quantile(values, [0.005, 0.995])
    return {f"lowest_{name}": float(low / REACH), f"highest_{name}": float(high * REACH)}


def fit_department(history: History, settings: DemandSettings, seed: int = 0) -> LaunchModel:
    """Fit one department's demand model to its past events.

    Args:
        history: The department's past offers and sales. `History` lists the columns.
        settings: Which model to fit, and how much evidence a price change needs.
        seed: Fixes the cross-validation folds and the bootstrap samples.

    Returns:
        A `LaunchModel`. Its `group_demand` and `seen` give the inputs of `price_group`, and `tables` gives it
        as frames. In its `summary`, cv_error is the WMAPE of held-out events' sales, and warning says why
        prices must stay if the price response is not trusted.

    Raises:
        TooLittleEvidence: There are fewer than `settings.min_styles` offers or six events, or nothing sold.

    >>> import numpy as np, pandas as pd
    >>> from shelfwise.launch import DemandSettings, History
    >>> style = np.arange(240)
    >>> offers = pd.DataFrame({"event_id": style // 10, "style_id": style, "price": 40.0 + style * 7 % 23})
    >>> starts = pd.Timestamp("2025-01-01") + pd.to_timedelta(offers["event_id"], unit="D")
    >>> offers = offers.assign(starts_at=starts, ends_at=starts + pd.Timedelta(days=1))
    >>> offers = offers.assign(subclass="dresses", msrp=100.0)
    >>> sold = round(60 * (offers["price"] / 50) ** -2)  # an elasticity of 2
    >>> items = offers[["event_id", "style_id"]].assign(size="M", stock=500, sold=sold, sold_out_hour=np.nan)
    >>> hourly = items.groupby("event_id", as_index=False).agg(units=("sold", "sum")).assign(hour=0)
    >>> model = fit_department(History(offers, items, hourly), DemandSettings(model="semiparametric"))
    >>> model.summary["events"], round(model.summary["elasticity"])
    (24, 2)
    """
    history = history.usable()
    require_enough(history, settings)
    history, evidence = bounded_evidence(history, settings)
    features, stock, folds = evidence.features, evidence.stock, evidence.folds(seed)
    response = fit_response(evidence, folds)
    by_size = capped_sales(response.held_out[:, None] * stock.shares, stock.units, response.model.shape)
    forecast = by_size.sum(axis=1)

    bagged, min_leaf, complexity = None, 0, 0.0
    # Trees cannot tell a tested price from a planned one, nor a repeat from a first exposure.
    plain = not (price_tests(evidence.offers).any() or repeats(evidence.offers).any())
    if settings.model == "bagged_trees" or (settings.model == "auto" and plain):
        tuning = tune(features, evidence.demand, folds, settings.trees, seed)
        min_leaf, complexity = tuning.min_leaf, tuning.complexity
        if settings.model == "bagged_trees" or _trees_respond_better(evidence, response, tuning, folds):
            bagged = bag(features, evidence.demand, min_leaf, complexity, settings.trees, seed)
            each = _held_out_trees(tuning, features, folds)
            forecast = expected_sales(each, stock.shares, stock.units, True).mean(axis=0)

    summary = {
        "model": "bagged_trees" if bagged else "semiparametric",
        "offers": len(history.offers),
        "events": history.offers["event_id"].nunique(),
        "min_leaf": min_leaf,
        "complexity": complexity,
        "boosting_rounds": response.rounds,
        "cv_error": wmape(evidence.sold, forecast),
        "price_variation": response.price_variation,
        "elasticity": response.elasticity,
        "elasticity_error": response.elasticity_error,
        "lost_sales_share": float(1 - evidence.sold.sum() / evidence.demand.sum()),
        "shape": response.model.shape,
        **_range_seen("price", column(features, "price")),
        **_range_seen("share_of_msrp", 1 - column(features, "discount")),
        "converged": int(response.converged),
        "tests": int(np.count_nonzero(price_tests(evidence.offers))),
        "holds_repeats": int(settings.repeats == "apart"),
        **trust_in(response, settings),
    }
    latest = evidence.record.drop_duplicates("key", keep="last")
    return LaunchModel(summary, response.model, bagged, evidence.size_curves, latest)
