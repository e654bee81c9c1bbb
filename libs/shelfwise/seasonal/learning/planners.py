"""A planner's own prior for one item (section 3), in place of what its category's past would say."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.arrays import optional_column
from shelfwise.seasonal.learning.grid import Evidence
from shelfwise.seasonal.learning.model import CategoryPrior, response
from shelfwise.seasonal.learning.prior import configured_prior
from shelfwise.seasonal.learning.settings import ConfiguredPrior

COLUMNS = ("prior_demand", "prior_uncertainty", "prior_elasticity")


def _typical(items: pd.DataFrame, column: str) -> float | None:
    given = optional_column(items, column)
    return None if np.isnan(given).all() else float(np.nanmedian(given))


def as_planned(prior: CategoryPrior, items: pd.DataFrame) -> CategoryPrior:
    """The prior with the item's own elasticity and uncertainty, where they are given."""
    if elasticity := _typical(items, "prior_elasticity"):
        prior = replace(prior, elasticity=elasticity, source="configured", tested_elasticity=np.nan)
    if uncertainty := _typical(items, "prior_uncertainty"):
        narrower = np.log(uncertainty) / 1.645 / np.hypot(prior.level_spread, prior.location_spread)
        prior = replace(
            prior,
            level_spread=prior.level_spread * narrower,
            location_spread=prior.location_spread * narrower,
        )
    return prior


def as_far_as_believed(prior: CategoryPrior, items: pd.DataFrame, data: Evidence) -> CategoryPrior:
    """The prior, with a level as doubtful as the sales show the planner's to be.

    Otherwise a confident guess that is wrong would be explained by a steep price response.
    """
    if not (_typical(items, "prior_demand") or _typical(items, "prior_uncertainty")):
        return prior
    expected = float(
        (np.exp(data.offset + response(np.array(prior.elasticity), data.resistance)) * data.seen).sum()
    )
    sold = float((data.units * data.seen).sum())
    missed = np.log((sold + 1) / (expected + 1)) ** 2 - 1 / (sold + 1)
    return replace(prior, level_spread=float(np.sqrt(max(prior.level_spread**2, missed))))


def own_prior(items: pd.DataFrame, period_days: int) -> CategoryPrior | None:
    """For an item whose category has no prior. It takes the planner's demand and elasticity."""
    if not (_typical(items, "prior_demand") and (elasticity := _typical(items, "prior_elasticity"))):
        return None
    return configured_prior(
        ConfiguredPrior(elasticity=elasticity), period_days, "The planner's prior is used."
    )
