"""An item's price test: offering it, and tossing its coin if the run takes it."""

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.seasonal.learning.model import CategoryPrior
from shelfwise.seasonal.pricing.exploring import Offer
from shelfwise_jobs.runtime.partitions.partition import Partition

_UNKNOWN_ERROR = 0.8  # of the elasticity of a category with no model


def is_taken(item: Partition) -> bool:
    return bool(len(item.tables.get("tests", ())))


def is_asked(item: Partition, budget: float) -> bool:
    """Whether the item's test is needed: for the run to choose among, or because the run has chosen it."""
    return bool(budget) and ("tests" not in item.tables or is_taken(item))


def periods_left(item: Partition, lines: pd.DataFrame, period_days: int) -> FloatArray:
    return np.asarray(((lines["ends_on"] - pd.Timestamp(item.as_of)).dt.days + 1) / period_days, dtype=float)


def offer_row(item: Partition, offer: Offer, prior: CategoryPrior | None) -> pd.DataFrame:
    """The item's row of `test_offers`."""
    untaxed, error = 1 / (1 + item["items"]["tax_rate"].mean()), _UNKNOWN_ERROR
    if prior:
        error = prior.elasticity * float(np.hypot(prior.elasticity_error, prior.bias_error))
    row = {
        "test": "",
        "subject": f"{item.key['category']}, {'whole items' if offer.together else 'single locations'}",
        "purse": "",
        "held": int(prior is None),
        "earning": offer.earning * untaxed,
        "cost": offer.cost * untaxed,
        "information": offer.information,
        "error": error,
    }
    return pd.DataFrame([row])
