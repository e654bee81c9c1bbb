"""What a country's groups share: the weekly seasonality, and the elasticity that small groups are shrunk towards."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from shelfwise.clearance.demand import dynamic
from shelfwise.clearance.demand.panel import season_panels
from shelfwise.clearance.demand.response import FLATTEST, UNCORRECTED, Belief
from shelfwise.clearance.demand.seasonality import fit_seasonality
from shelfwise.clearance.demand.settings import DemandSettings
from shelfwise.stored import Layout

COUNTRY_TABLES: Layout = {
    "seasonality": {"calendar_week": int, "factor": float, "full_price_units": float},
    "group_elasticities": {
        "source_group": str,
        "elasticity": float,
        "elasticity_error": float,
        "correction": float,
        "correction_error": float,
    },
}
"""Both have rows if `weeks` has. `group_elasticities` is each group's evidence alone, under a vague prior."""

VAGUE = 10.0
GROUP_SPREAD = 0.4  # the smallest standard deviation assumed between the elasticities of a country's groups


def fit_country(
    weeks: pd.DataFrame, articles: pd.DataFrame, settings: DemandSettings
) -> dict[str, pd.DataFrame]:
    """Estimate what one country's product groups share: weekly seasonality and the elasticities to pool.

    Args:
        weeks: The rows of all the country's groups from `aggregate`, with product_group, article_id, season,
            week, starts_on, days, units, price, stock, positions and exposure.
        articles: The country's articles, with article_id, season, regular_price, purchase_units and
            introduced_on.
        settings: The prior elasticity and the stock of a full display.

    Returns:
        Two frames by name, to pass to `fit_group`.
            seasonality: calendar_week (counted from 1970), factor, and full_price_units (the sales behind the
                factor, which is not used where they are zero).
            group_elasticities: source_group, elasticity and elasticity_error, from each group's own sales
                under a vague prior. Its price tests, if any, would add correction to that elasticity, give or
                take correction_error.

    >>> from shelfwise.clearance import DemandSettings, aggregate, simulate_market
    >>> market = simulate_market(seed=0)
    >>> weeks = aggregate(market.tables, market.as_of)[0].query("country == 'BE'")
    >>> country = fit_country(weeks, market.tables["articles"].query("country == 'BE'"), DemandSettings())
    >>> country["group_elasticities"][["source_group", "elasticity"]].round(1)
      source_group  elasticity
    0     knitwear        -2.2
    1       shirts        -1.9
    2     trousers        -2.5
    """
    seasonality, rows = fit_seasonality(weeks, articles), []
    for group, own in weeks.groupby("product_group"):
        panels = season_panels(own, articles, seasonality, settings.full_display)
        tested = any((panel.moved * panel.seen).any() for panel in panels)
        correction = Belief(0, VAGUE) if tested else UNCORRECTED
        belief = dynamic.first_belief(Belief(settings.prior_elasticity, VAGUE), correction)
        for panel in panels:
            belief = dynamic.learn(belief.next_season(), panel)
        response, plain = belief.response(), belief.plain()
        shown = (response.correction, response.correction_error) if tested else (np.nan, np.nan)
        rows.append((group, plain.mean, plain.error, *shown))
    evidence = pd.DataFrame(rows, columns=list(COUNTRY_TABLES["group_elasticities"]))
    return {"seasonality": seasonality, "group_elasticities": evidence}


def pooled_belief(country: Mapping[str, pd.DataFrame], group: str, settings: DemandSettings) -> Belief:
    """Combine the configured prior with the other groups' estimates into a prior for this group's elasticity.

    The group's own estimate is left out, so that its sales are not counted twice.
    """
    table = country["group_elasticities"].sort_values("source_group")
    # A clearly wrong sign points to faulty data.
    wrong = table["elasticity"] - 2 * table["elasticity_error"] > FLATTEST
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
