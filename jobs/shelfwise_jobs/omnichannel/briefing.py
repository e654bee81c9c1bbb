"""What a merchant is told of a product's prices."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from shelfwise.errors import ShelfwiseError
from shelfwise.omnichannel.pricing.choices import list_choices
from shelfwise.omnichannel.pricing.product import read_product
from shelfwise_jobs.omnichannel.product_inputs import rules_of, today_of
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.omnichannel.workings import reviewed_problem
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.review_spec import RECENT_WEEKS, Briefing, Tables, with_forecasts

_CELL = ["zone_id", "channel"]


def _facts(settings: OmnichannelSettings, product: Partition, lines: pd.DataFrame) -> pd.DataFrame:
    weeks = product["weeks"]
    recent = weeks[weeks["week"] > weeks["week"].max() - RECENT_WEEKS]
    rate = (recent.groupby(_CELL)["units"].sum() / recent["week"].nunique()).rename("recent_units")
    facts = lines[[*_CELL, "unit_cost"]].join(rate, on=_CELL)
    with suppress(ShelfwiseError):  # a product with no model has no competitor's price in use
        cells = reviewed_problem(settings, product)[0].cells
        facts = facts.merge(cells.reindex(columns=[*_CELL, "competitor_price"]), on=_CELL, how="left")
    return facts


def _choices(settings: OmnichannelSettings, product: Partition, lines: pd.DataFrame) -> list[Sequence[float]]:
    problem, rules = reviewed_problem(settings, product)
    own = read_product(problem.costed, problem.outlook.demand.products[product.key["product_id"]], rules)
    ladders = {
        (zone, each.channel): each.ladder.tolist() for each in list_choices(own, rules) for zone in each.zones
    }
    places = dict(
        zip(problem.cells[_CELL].itertuples(index=False), zip(*own.cells, strict=True), strict=True)
    )
    return [ladders.get(places.get(cell, (-1, -1)), []) for cell in lines[_CELL].itertuples(index=False)]


def _follow(
    settings: OmnichannelSettings, product: Partition, lines: pd.DataFrame, own: pd.Series
) -> pd.Series:
    """A channel that is not priced by zone has one price."""
    shared = lines[own & ~lines["channel"].isin(rules_of(settings, product).zoned_channels)]
    return lines["channel"].map(shared.groupby("channel")["price"].first()).fillna(lines["price"])


def _past(settings: OmnichannelSettings, product: Partition, tables: Tables) -> pd.DataFrame:
    weeks = product["weeks"].groupby("week").agg(units=("units", "sum"), price=("price", "mean"))
    weeks["day"] = pd.Timestamp(product.as_of) + pd.to_timedelta(
        7 * weeks.index - today_of(product), unit="D"
    )
    return with_forecasts(
        weeks, tables["earlier"], "expected_units", rules_of(settings, product).horizon_weeks
    )


BRIEFING = Briefing(
    category="category",
    period="over {horizon_weeks} weeks",
    today="At today's prices",
    facts=_facts,
    choices=_choices,
    past=_past,
    follow=_follow,
    title="product_name",
)
