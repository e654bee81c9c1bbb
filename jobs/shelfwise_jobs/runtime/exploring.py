"""Price tests in a run: their settings, and spending their budget."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from pydantic import Field

from shelfwise.parameters import Parameters
from shelfwise.price_tests import choose_tests, costs_of
from shelfwise_jobs.runtime.engine.frames import head, to_engine
from shelfwise_jobs.runtime.inputs.freshness import DatedSettings
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import money
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column, Table, working_table

TESTED = Column(
    "price_test",
    "number",
    "In a price test, the share by which the price was moved at random. Empty otherwise.",
    blanks=True,
)
_MOST_OFFERS = 2_000_000


class ExploreSettings(Parameters):
    """Random moves of price within all the rules, from which later fits learn the price response."""

    budget: float = Field(0, ge=0, le=0.2)
    """The share of a run's expected earnings that its tests are expected to cost, at most, as 0.005. 0 runs none."""
    size: float = Field(0.1, ge=0.01, le=0.3)
    """The share by which a test moves a price, as nearly as the rules allow."""


class PriceSettings(DatedSettings):
    """The configuration of a job that sets prices."""

    explore: ExploreSettings = ExploreSettings()


def offers_table(keys: Sequence[str]) -> Table:
    """The tests that partitions offer, with the columns of `choose_tests`.

    `test` tells a partition's offers apart. Each `purse`, such as a country with its own currency, has its own budget.
    A partition that can be tested in no way still gives its `earning`, with no `information`.
    """
    figures = dict.fromkeys(("earning", "cost", "information", "error"), float)
    return working_table(
        "test_offers", {**dict.fromkeys((*keys, "test", "subject", "purse"), str), "held": int, **figures}
    )


def explored(run: Run[Any], keys: Sequence[str], decide: Callable[[Frames], Frames]) -> Frames:
    """`decide` works every partition with some more inputs, and its results include `offers_table(keys)`.

    If any offer is taken, it is called again with the input `tests`, which has the keys and `test` of each. The
    choice is made before any coin is tossed. A control arm takes no part.
    """
    results, share = decide({}), run.settings.explore.budget
    if not share:
        return results
    table, named = offers_table(keys), [*keys, "test"]
    rows = results[table.name]
    cluster = [name for name in run["assignment"].columns if name in keys and run.has("assignment", name)]
    if cluster:
        rows = rows.join(run["assignment"].where("arm = 'control'"), cluster, how="left_anti")
    offers, taken = head(rows.select(*table.names), _MOST_OFFERS, *named), []
    for purse, own in offers.fillna({"purse": ""}).groupby("purse"):
        budget = share * own["earning"].clip(lower=0).sum()
        taken.append(own[choose_tests(own, budget)])
        run.note(_spent(own, taken[-1], budget, f" in {purse}" if purse else ""))
    if not sum(map(len, taken)):
        return results
    return decide({"tests": to_engine(run.spark, pd.concat(taken), table).select(*named)})


def _spent(offers: pd.DataFrame, taken: pd.DataFrame, budget: float, where: str) -> str:
    if len(taken):
        return (
            f"Price tests{where}: {len(taken):,}, of which {taken['held'].sum():,} on held prices. They are expected "
            f"to cost {money(costs_of(taken).sum())} of a budget of {money(budget)}. The gain allows for those that "
            "have a forecast."
        )
    possible = costs_of(offers[offers["information"] > 0])
    if possible.empty:
        return f"No price test{where}: the rules leave no price room to move by about explore.size."
    if possible.min() > budget:
        return (
            f"No price test{where}: the cheapest would cost {money(possible.min())}, and explore.budget gives "
            f"{money(budget)}."
        )
    return f"No price test{where}: the price response is known well enough."
