"""Bounding what one past offer can teach, before any model learns from it."""

from dataclasses import replace

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.influence import LIMIT, SPARE_UNITS, capped, deviance
from shelfwise.launch.demand.counts import fit_counts
from shelfwise.launch.demand.evidence import Evidence, gather
from shelfwise.launch.demand.history import History, offer_rows
from shelfwise.launch.demand.response import regressors
from shelfwise.launch.demand.settings import DemandSettings

PRICE_REACH = 1.5  # the factor by which price / MSRP may lie beyond that of 99% of the offers
REFITS = 2


def bounded_evidence(history: History, settings: DemandSettings) -> tuple[History, Evidence]:
    """Return the history that is fit to learn from, and its evidence. `history` is from `History.usable`.

    An offer whose price is far from all others is left out, as it has leverage and distorts its neighbours'
    relative prices. Sales far above a first fit's expectation are cut to LIMIT deviations above it. The paper's
    model, `bagged_trees`, takes the history as it is.
    """
    if settings.repeats == "alike":
        history = replace(history, offers=history.offers.assign(repeat=False))
    if settings.model == "bagged_trees":
        return history, gather(history, settings)
    history = _without_lone_peaks(replace(history, offers=history.offers[~_far_prices(history)]).usable())
    evidence = gather(history, settings)
    kept = _plausible_shares(evidence)
    if (kept == 1).all():
        return history, evidence
    items = history.items
    history = _with_sales(history, items["sold"].to_numpy(float) * kept[offer_rows(history.offers, items)])
    return history, gather(history, settings)


def _far_prices(history: History) -> BoolArray:
    share = (history.offers["price"] / history.offers["msrp"]).to_numpy(float)
    low, high = np.quantile(share, 0.01, method="higher"), np.quantile(share, 0.99, method="lower")
    return (share * PRICE_REACH < low) | (share > high * PRICE_REACH)


def _with_sales(history: History, sold: FloatArray) -> History:
    """Lower the items' sales. An item that sold out still does, so its stock falls with them."""
    items = history.items
    lowered = (sold < items["sold"]) & (items["sold"] >= items["stock"])
    return replace(history, items=items.assign(sold=sold, stock=np.where(lowered, sold, items["stock"])))


def _without_lone_peaks(history: History) -> History:
    """Cap the largest sales, stock and hour, which would otherwise distort the first fit's own features."""
    history = _with_sales(history, capped(history.items["sold"].to_numpy(float), slack=SPARE_UNITS))
    stock = capped(history.items["stock"].to_numpy(float), slack=SPARE_UNITS)
    hourly = capped(history.hourly["units"].to_numpy(float), slack=SPARE_UNITS)
    return History(history.offers, history.items.assign(stock=stock), history.hourly.assign(units=hourly))


def _plausible_shares(evidence: Evidence) -> FloatArray:
    """Return the share (offer,) of each offer's units that lies within LIMIT deviations of its expectation."""
    design, _, prior = regressors(evidence)
    units, offset = evidence.units, np.log(evidence.exposure)
    counted = units
    # An outlier raises its own expectation and widens the deviations, so the fit is repeated without its excess.
    for _ in range(1 + REFITS):
        fit = fit_counts(design, counted, offset, prior)
        counted = _winsorised(units, np.exp(offset + design @ fit.coefficients), 1 / fit.shape)
        if (counted == units).all():
            break
    return np.divide(counted, units, out=np.ones(len(units)), where=units > 0)


def _winsorised(units: FloatArray, mean: FloatArray, dispersion: float) -> FloatArray:
    """Lower each count to where its deviance residual is LIMIT, by bisection."""
    low, high = np.minimum(mean, units), units
    for _ in range(30):
        middle = (low + high) / 2
        beyond = (middle > mean) & (deviance(middle, mean, dispersion) > LIMIT**2)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return high
