"""Price tests in a run: those that still stand from earlier runs, and each category's new ones."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from shelfwise.omnichannel.category import CELL
from shelfwise.omnichannel.decide import Decision
from shelfwise.omnichannel.exploring.coin import Coin
from shelfwise.omnichannel.exploring.ending import EARLIER
from shelfwise.omnichannel.exploring.explore import put_on, tossed
from shelfwise.omnichannel.exploring.offers import list_offers, offers_frame
from shelfwise_jobs.omnichannel.change_limit import within_limit
from shelfwise_jobs.omnichannel.groups import GROUP, KEYS
from shelfwise_jobs.omnichannel.problem import STANDING, Problem
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.omnichannel.tables import PRICES
from shelfwise_jobs.runtime.engine.frames import head, to_engine
from shelfwise_jobs.runtime.exploring import explored, offers_table
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import working_table

_CHOSEN = working_table("tests", {"product_id": str, "test": str, "changes": int})  # that it may add
OFFERS = replace(offers_table(KEYS), columns=(*offers_table(KEYS).columns, _CHOSEN.columns[-1]))
_MOST_TESTS = 2_000_000


def standing_tests(run: Run[OmnichannelSettings]) -> Frames:
    """The input STANDING, if there are prices whose last published decision was a test."""
    prices = run.published(PRICES.name)
    if prices is None or "planned_price" not in prices.columns:
        return {}
    prices = prices.where(F.col("as_of") < run.as_of)
    if (tested := prices.where("planned_price IS NOT NULL")).isEmpty():
        return {}
    last = prices.join(tested, CELL, how="left_semi").groupBy(*CELL).agg(F.max("as_of").alias("as_of"))
    figures = (F.col(name).cast("double").alias(name) for name in EARLIER if name not in CELL)
    return {STANDING: run.keep(tested.join(last, [*CELL, "as_of"], how="left_semi").select(*CELL, *figures))}


def with_tests(run: Run[OmnichannelSettings], price: Callable[[Frames], Frames]) -> Frames:
    """The stage's results. Tests take only the changes that the plan leaves of `rules.max_changes`."""
    plan, quotas, spare = within_limit(run, price)

    def decide(tests: Frames) -> Frames:
        if not tests:
            return plan
        offers = (
            plan[OFFERS.name].select(*OFFERS.names).join(tests["tests"], [*KEYS, "test"], how="left_semi")
        )
        chosen = head(offers, _MOST_TESTS, F.desc("held"), *KEYS, "test")
        if spare is not None:
            chosen["changes"] = np.diff(chosen["changes"].cumsum().clip(upper=spare), prepend=0)
        results = price(quotas | {_CHOSEN.name: to_engine(run.spark, chosen[list(_CHOSEN.names)], _CHOSEN)})
        if dropped := len(chosen) - results[OFFERS.name].count():
            run.note(
                f"{dropped:,} of those tests are left out: beside the others, they would break a rule or the budget."
            )
        return results

    return explored(run, KEYS, decide)


@dataclass
class Tester:
    """Adds the run's tests to a category's plan. `offers` then holds those on offer, or those that were set."""

    settings: OmnichannelSettings
    category: Partition
    problem: Problem
    offers: pd.DataFrame | None = None

    def __call__(
        self, cells: pd.DataFrame, decision: Decision, limit: int | None, products: Collection[str]
    ) -> Decision:
        chosen, doubt, rules = (
            self.category.tables.get(_CHOSEN.name),
            self.problem.outlook.doubt,
            self.problem.rules,
        )
        products = set(products) - decision.plan.infeasible.keys()
        if not (self.settings.explore.budget and products) or (chosen is not None and chosen.empty):
            return decision
        rng = self.category.coin()
        coin = Coin(cells, doubt, rules, decision.plan, self.settings.explore.size, limit)
        offers = list_offers(coin, self.settings.explore.budget, rng)
        rows = offers_frame(coin, offers, products)
        self.offers = rows.assign(subject=f"{self.category.key[GROUP]}, " + rows["subject"], purse="")
        if chosen is None:
            return decision
        if limit is not None:
            coin.limit = min(limit, coin.changes() + int(chosen["changes"].sum()))
        taken = put_on(coin, offers, rows[rows["test"].isin(chosen["test"])])
        self.offers = self.offers[rows["test"].isin(taken)]
        return tossed(coin, cells, doubt, rules, decision, rng)
