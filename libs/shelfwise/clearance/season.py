"""Whole simulated clearances, planned again every week from the sales recorded so far."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.clearance.demand.aggregate import aggregate
from shelfwise.clearance.demand.country import fit_country
from shelfwise.clearance.demand.fit import fit_group
from shelfwise.clearance.demand.settings import DemandSettings
from shelfwise.clearance.market import LADDER, SALVAGE_PRICE, Season, market_tables
from shelfwise.clearance.planning.plan import plan_markdowns
from shelfwise.clearance.planning.rules import Rules
from shelfwise.errors import TooLittleEvidence

Policy = Callable[[Season], FloatArray]
"""The coming week's prices (article,) for a season as it stands."""


def play_out(season: Season, policy: Policy, seed: int) -> Season:
    """The season at the end of its clearance."""
    rng = np.random.default_rng(seed)
    while season.shelves.week <= season.length:
        season = season.after(policy(season), rng)
    return season


def clearance_income(season: Season) -> float:
    """The numerator of equation 25: sales since the clearance began, and the salvage of what is left."""
    weeks = [week for week in season.played if week.after.week > 1]
    sales = sum(week.units.sum(axis=(0, 2, 3)) @ week.after.price for week in weeks)
    return float(sales + SALVAGE_PRICE * season.shelves.stock.sum())


@dataclass(frozen=True)
class Replanner:
    """The policy of the clearance job. It sees only the retailer's tables, and keeps its forecasts for scoring."""

    past: tuple[Season, ...]
    settings: DemandSettings = field(default_factory=DemandSettings)
    rules: Rules = field(default_factory=Rules)
    forecasts: dict[int, FloatArray] = field(default_factory=dict)  # (article,) units, by week

    def __call__(self, season: Season) -> FloatArray:
        tables, now, today = market_tables([*self.past, season]), season.shelves, season.today.date()
        weeks, positions = aggregate(tables, today)
        articles = tables["articles"]
        country = fit_country(weeks, articles, self.settings)
        selling = (
            articles[articles["season"] == season.name].reset_index(drop=True).assign(current_price=now.price)
        )
        prices, forecast = now.price.copy(), np.zeros(len(selling))
        days = [7] * (season.length - now.week + 1)
        in_stock = selling[selling["article_id"].isin(positions["article_id"])]
        for group, own in in_stock.groupby("product_group"):
            history = weeks[weeks["product_group"] == group]
            try:
                model = fit_group(history, articles, country, self.settings, season.name, fitted=False)
            except TooLittleEvidence:
                continue
            demand = model.demand(own, history, positions, now.week, today, days)
            plan = plan_markdowns(own, demand, LADDER, SALVAGE_PRICE, now.week, self.rules)
            prices[own.index], forecast[own.index] = plan.prices[:, 0], demand.play(plan.prices)[:, 0]
        self.forecasts[now.week] = forecast
        return prices

    def categories(self, season: Season) -> pd.DataFrame:
        """Compare sales with forecasts in the weeks planned so far, as week, group, price, units and forecast."""
        frames = [
            pd.DataFrame(
                {
                    "week": week.after.week - 1,
                    "group": season.shoppers.group,
                    "price": week.after.price,
                    "units": week.units.sum(axis=(0, 2, 3)),
                    "forecast": self.forecasts[week.after.week - 1],
                }
            )
            for week in season.played
            if week.after.week - 1 in self.forecasts
        ]
        return pd.concat(frames).groupby(["week", "group", "price"], as_index=False).sum()
