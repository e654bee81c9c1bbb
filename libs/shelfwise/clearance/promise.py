"""Draws of what a plan gains over the ordinary markdown rule, which reacts to each draw's own sales."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from shelfwise.arrays import FloatArray
from shelfwise.clearance.demand.dynamic import SHOCK_KEPT, SHOCK_SPREAD
from shelfwise.clearance.demand.response import bend
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.manual import OrdinaryRule, manual_prices
from shelfwise.clearance.planning.problem import floors_of
from shelfwise.clearance.planning.result import MarkdownPlan
from shelfwise.clearance.planning.rules import Rules
from shelfwise.clearance.planning.valuation import SalesCurves
from shelfwise.evidence import even_normals

DRAWS = 64
TREND_ERROR = 0.04  # in the weekly change of log demand, which a country's groups share

Policy = Callable[[int, FloatArray, FloatArray, FloatArray], FloatArray]
"""A week's prices, from its place among the weeks left and the prices, stock and daily sales (draw, article) before."""


@dataclass(frozen=True)
class Baseline:
    """The ordinary rule in one group. It too keeps the first markdown, the no-change weeks, floors and locks."""

    rule: OrdinaryRule
    rules: Rules
    ladder: FloatArray  # ascending
    days: FloatArray  # (week,) selling days
    daily_sales: FloatArray  # (article,) in the last week seen; NaN where there is none

    def policy(self, articles: pd.DataFrame, first_week: int) -> Policy:
        today, regular = articles[["current_price", "regular_price"]].to_numpy(float).T
        locks = articles["article_id"].map(self.rules.locked_prices).astype(float)
        locked = locks.groupby(today).transform("min").to_numpy()
        floors = pd.Series(floors_of(articles, self.rules)).groupby(today).transform("max").to_numpy()
        foot = np.where(self.ladder >= floors[:, None] - 1e-9, self.ladder, np.inf).min(axis=1)
        least = max(self.rule.least_first_cut, self.rules.min_first_markdown)
        deepest = max(least, self.rule.deepest_first_cut)
        rule = self.rule.model_copy(update={"least_first_cut": least, "deepest_first_cut": deepest})
        # A group whose first markdown is already made, as in the middle of week 1, does not make it again.
        opened = bool((today < regular * (1 - least) + 1e-9).all())

        def prices(week: int, price: FloatArray, stock: FloatArray, sales: FloatArray) -> FloatArray:
            number = first_week + week
            if number in self.rules.no_change_weeks or (number == 1 and opened):
                return price
            left = self.days[week:].sum()
            chosen = [
                manual_prices(*state, self.ladder, left, number == 1, rule)
                for state in zip(price, stock, sales, strict=True)
            ]
            once = {name: weeks[number] for name, weeks in self.rules.locked_weeks.items() if number in weeks}
            fixed = (
                articles["article_id"].map(once).astype(float).groupby(today).transform("min").to_numpy()
                if once
                else np.nan
            )
            fixed = np.fmin(fixed, locked)
            return np.where(
                np.isnan(fixed), np.maximum(chosen, np.minimum(foot, price)), np.minimum(fixed, price)
            )

        return prices


class _Futures:
    """The group's demand in each draw. Groups share the errors that their names give them."""

    def __init__(self, demand: GroupDemand, ids: pd.Series, country: str, group: str) -> None:
        doubt, weeks = demand.doubt, np.arange(len(demand.exposure))
        assert doubt is not None
        self.demand, self.doubt, self.curves = demand, doubt, SalesCurves(replace(demand, shape=None))

        def normals(*names: str) -> FloatArray:
            return even_normals(" / ".join(("clearance", *names)), DRAWS)[:, None]

        def shared(name: str) -> FloatArray:
            return (normals(name, country) + normals(name, country, group)) / np.sqrt(2)

        # Drawn in the order of their names, so that the order of the rows does not matter.
        rng = np.random.default_rng([3, *f"{country} / {group}".encode()])
        half = rng.normal(size=(4, DRAWS // 2, len(ids), len(weeks)))[:, :, ids.argsort().argsort()]
        level, response, steps, noise = np.concatenate([half, -half], axis=1)
        steps[..., 0] = 0
        now, drift = (
            np.sqrt(np.maximum(error**2 - doubt.swing**2, error**2 / 4))
            for error in (doubt.level, np.array(doubt.drift))
        )
        tiers, tier = np.unique(demand.regular_price, return_inverse=True)
        turns = rng.normal(size=(DRAWS // 2, len(tiers), len(weeks)))
        own = now[:, None] * level[..., :1] + drift * steps.cumsum(axis=2) + doubt.noise * noise
        own += doubt.swing * np.concatenate([turns, -turns]).cumsum(axis=2)[:, tier]
        own -= (now[:, None] ** 2 + drift**2 * weeks + doubt.swing**2 * (weeks + 1) + doubt.noise**2) / 2
        shocks = np.hstack([shared(f"shock {week}") for week in weeks]) * np.sqrt(1 - SHOCK_KEPT**2)
        common = SHOCK_SPREAD * shocks @ np.triu(SHOCK_KEPT ** (weeks - weeks[:, None]))
        common += doubt.shared_level * shared("level") + TREND_ERROR * normals("trend", country) * weeks
        self.level = own + (common - common.var(axis=0) / 2)[:, None]
        slope = shared("elasticity")
        # One retailer's merchants have the same habits everywhere.
        self.slope = (
            doubt.elasticity * slope + doubt.bias * normals("bias") + doubt.own_response * response[..., 0]
        )
        self.bend = doubt.bend * (
            doubt.correlation * slope + np.sqrt(1 - doubt.correlation**2) * shared("bend")
        )
        self.ageing = doubt.ageing * shared("ageing")

    def income(
        self, policy: Policy, today: FloatArray, baseline: Baseline, salvage_price: float
    ) -> FloatArray:
        """(draw, article) as `GroupDemand.play` would give it, with salvage and less relabelling."""
        demand, anchor, every = self.demand, self.doubt.anchor, np.arange(len(today))
        wanted = sold = income = np.zeros(self.slope.shape)
        log_rate, last, age, price = demand.last_log_rate, demand.last_price, demand.price_age, today + sold
        unseen = np.exp(demand.base[:, 0] + demand.lag * log_rate + demand.pull(0, every, today, 0))
        sales = np.where(np.isnan(baseline.daily_sales), unseen, baseline.daily_sales) + sold
        for week, days in enumerate(baseline.days):
            before, price = price, policy(week, price, demand.stock - sold, sales) + 0 * sold
            income = income - baseline.rules.relabel_cost * (demand.stock - sold) * ~np.isclose(price, before)
            age = np.where(np.isclose(price, last) & (price < demand.regular_price), np.maximum(age, 1), 0)
            depth = np.clip((demand.arrived[:, week] - sold) / demand.threshold, 1e-6, 1)
            log_rate = demand.base[:, week] + demand.lag * log_rate + demand.broken[week] * np.log(depth)
            log_rate = log_rate + demand.pull(week, every, price, 0) + demand.ageing * age
            discount = np.log(price / demand.regular_price)
            swing = self.slope * (discount - anchor) + self.bend * (
                bend(discount, demand.power) - bend(anchor, demand.power)
            )
            error = (
                self.level[..., week] + np.log(2 * expit(2 * swing)) + self.ageing * (age - demand.price_age)
            )
            wanted = np.minimum(
                wanted + np.exp(log_rate + error) * demand.exposure[week], demand.most_demand[:, week]
            )
            units = self.curves.sold(every, wanted) - sold
            income, sold, sales, last, age = (
                income + price * units,
                sold + units,
                units / days,
                price,
                age + 1,
            )
        return income + salvage_price * (demand.stock - sold)


def gain_draws(plan: MarkdownPlan, baseline: Baseline, country: str, group: str) -> FloatArray:
    """(draw, article) what the plan earns if it is kept to the end, less what the baseline does.

    The plan was not chosen on these draws.
    """
    futures = _Futures(plan.demand, plan.articles["article_id"], country, group)
    today = plan.articles["current_price"].to_numpy(float)
    policies: list[Policy] = [
        lambda week, *_: plan.prices[:, week],
        baseline.policy(plan.articles, plan.first_week),
    ]
    planned, ordinary = (futures.income(policy, today, baseline, plan.salvage_price) for policy in policies)
    return planned - ordinary


def daily_sales(weeks: pd.DataFrame, articles: pd.DataFrame) -> FloatArray:
    """(article,) units a day in each one's latest week, and the week before if that one is short; NaN with none."""
    latest = weeks.sort_values("week", ascending=False)
    later = latest.groupby("article_id")["days"].cumsum() - latest["days"]
    sums = latest[later < 7].groupby("article_id")[["units", "days"]].sum()
    return (sums["units"] / sums["days"]).reindex(articles["article_id"]).to_numpy(float)
