"""What a country's groups share: the weekly seasonality, and the elasticity that thin groups pool toward."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from shelfwise.clearance.demand import dynamic
from shelfwise.clearance.demand.panel import season_panels
from shelfwise.clearance.demand.response import FLATTEST, Belief
from shelfwise.clearance.demand.seasonality import fit_seasonality
from shelfwise.clearance.demand.settings import DemandSettings
from shelfwise.stored import Layout

COUNTRY_TABLES: Layout = {
    "seasonality": {"calendar_week": int, "factor": float, "full_price_units": float},
    "group_elasticities": {"source_group": str, "elasticity": float, "elasticity_error": float},
}
"""Both have rows if `weeks` has. `group_elasticities` is each group's evidence alone, under a vague prior."""

VAGUE = 10.0
GROUP_SPREAD = 0.4  # the least by which the elasticities of a country's groups are taken to differ


def fit_country(
    weeks: pd.DataFrame, articles: pd.DataFrame, settings: DemandSettings
) -> dict[str, pd.DataFrame]:
    """The frames of COUNTRY_TABLES, from all of one country's groups (columns as for `fit_group`)."""
    seasonality, rows = fit_seasonality(weeks, articles), []
    for group, own in weeks.groupby("product_group"):
        belief = dynamic.first_belief(Belief(settings.prior_elasticity, VAGUE))
        for panel in season_panels(own, articles, seasonality, settings.full_display):
            belief = dynamic.learn(belief.next_season(), panel)
        response = belief.response()
        rows.append((group, response.lasting, response.error))
    evidence = pd.DataFrame(rows, columns=list(COUNTRY_TABLES["group_elasticities"]))
    return {"seasonality": seasonality, "group_elasticities": evidence}


def pooled_belief(country: Mapping[str, pd.DataFrame], group: str, settings: DemandSettings) -> Belief:
    """What the configured prior and the other groups say of this one, whose own sales must count only once."""
    table = country["group_elasticities"].sort_values("source_group")
    wrong = table["elasticity"] - 2 * table["elasticity_error"] > FLATTEST  # a fault in the data, not a taste
    others = table[(table["source_group"] != group) & ~wrong]
    estimates, errors = others["elasticity"].to_numpy(float), others["elasticity_error"].to_numpy(float)
    spread = min(GROUP_SPREAD, settings.prior_elasticity_error / np.sqrt(2))
    shared = settings.prior_elasticity_error**2 - spread**2
    sharp = errors < 1
    if sharp.sum() >= 3:
        spread = np.sqrt(max(spread**2, estimates[sharp].var(ddof=1) - np.mean(errors[sharp] ** 2)))
    weights = np.r_[1 / shared, 1 / (errors**2 + max(spread, GROUP_SPREAD) ** 2)]
    mean = np.average(np.r_[settings.prior_elasticity, estimates], weights=weights)
    return Belief(float(mean), float(np.sqrt(1 / weights.sum() + spread**2)))
