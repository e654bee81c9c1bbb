"""History as the arrays that models learn from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.launch.demand.curves import DemandCurves, fit_curves
from shelfwise.launch.demand.features import offer_features, track_record
from shelfwise.launch.demand.history import History, labels, offer_rows
from shelfwise.launch.demand.lost_sales import EARLIEST_HOUR, rate_prior, ratio_demand, shrunken_rate
from shelfwise.launch.demand.settings import DemandSettings
from shelfwise.launch.demand.sizes import SizedStock, fit_size_curves

FOLDS = 3
FEWEST_EVENTS = 6


@dataclass(frozen=True)
class Evidence:
    """Arrays are (offer,) unless they say otherwise."""

    offers: pd.DataFrame
    features: FloatArray  # (offer, FEATURES)
    sold: FloatArray
    demand: FloatArray  # u: sales plus lost sales, in the stocked sizes
    units: FloatArray  # the counts that the likelihood is fitted to
    exposure: FloatArray  # the share of the offer's demand that those counts cover
    stock: SizedStock
    curves: DemandCurves
    size_curves: pd.DataFrame
    record: pd.DataFrame

    def folds(self, seed: int) -> IntArray:
        """Each offer's cross-validation fold. An event's styles share its traffic, so they stay together."""
        event, names = pd.factorize(self.offers["event_id"], sort=True)
        return (np.random.default_rng(seed).permutation(len(names)) % FOLDS)[event]


def require_enough(history: History, settings: DemandSettings) -> None:
    """Raise TooLittleEvidence unless a model can be fitted to this history."""
    offers, events = len(history.offers), history.offers["event_id"].nunique()
    if offers < settings.min_styles or events < FEWEST_EVENTS:
        raise TooLittleEvidence(
            f"The department has {offers} past offers in {events} events, and a forecast needs "
            f"{settings.min_styles} (min_styles) in {FEWEST_EVENTS}. Add history, or join it to a similar department."
        )
    if not (history.items["sold"] > 0).any():
        raise TooLittleEvidence("The department's past events sold nothing. Check that `sales` covers them.")


def gather(history: History, settings: DemandSettings, earlier: Evidence | None = None) -> Evidence:
    """Build the training arrays from the result of `History.usable`.

    If `earlier` is given, its demand curves, size curves and track record are applied in place of new ones,
    as a test set needs.
    """
    offers, items = history.offers, history.items
    row = offer_rows(offers, items)
    item_sold, item_stock = items["sold"].to_numpy(float), items["stock"].to_numpy(float)

    def by_offer(values: FloatArray) -> FloatArray:
        return np.bincount(row, values).astype(np.float64)

    sold = by_offer(item_sold)
    curves = earlier.curves if earlier else fit_curves(history)
    hour = np.maximum(items["sold_out_hour"].to_numpy(float), EARLIEST_HOUR)
    arrived = curves.arrived(offers, items["event_id"], hour)
    size_curves = earlier.size_curves if earlier else fit_size_curves(offers, items, row, arrived)
    record = earlier.record if earlier else track_record(offers, sold, by_offer(item_stock))
    stock = SizedStock.of(size_curves, offers, row, labels(items, "size"), item_stock)
    if settings.lost_sales == "ratio":
        by_the_hour = curves.arrived(offers, items["event_id"], np.floor(hour) + 1)
        units = demand = by_offer(ratio_demand(item_sold, by_the_hour))
        exposure = np.ones(len(offers))
    else:
        units, exposure = sold, np.minimum(by_offer(stock.item_share * arrived), 1)
        prior = rate_prior(sold, exposure, labels(offers, "subclass"))
        demand = sold + (1 - exposure) * shrunken_rate(sold, exposure, *prior)
    features = np.hstack([offer_features(offers, record), stock.features()])
    return Evidence(offers, features, sold, demand, units, exposure, stock, curves, size_curves, record)
