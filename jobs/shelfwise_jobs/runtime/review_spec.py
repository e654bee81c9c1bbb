"""What a decision job declares so that a merchant can review it, with no engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from shelfwise.broken_rule import BrokenRule
from shelfwise.errors import InputError
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.report import Block

Valuation = tuple[pd.DataFrame, list[BrokenRule]]


Tables = Mapping[str, pd.DataFrame]
RECENT_WEEKS = 4
FACTS = ("unit_cost", "stock", "recent_units", "competitor_price")  # the cost without tax, and units a week


@dataclass(frozen=True)
class Briefing:
    """What a merchant is told of a job's decisions, and in which words.

    The functions take the settings, a recommendation's saved inputs, and rows of the headline table. `facts` returns
    those of FACTS that are known, and `choices` the values that are allowed, each in the order of the rows. `follow`
    also takes a mask of the rows that the merchant set, and returns all the values, with those that must move too.
    `past` takes the pictured tables, with `earlier`, the headline rows of earlier dates. It returns `day`, `units`,
    and any of `price` and `forecast`.
    """

    category: str  # the headline column
    period: str  # of the amounts, as in "over {horizon_weeks} weeks", with the job's rules filled in
    today: str  # what the `current_<measure>` column stands for
    facts: Callable[[Any, Partition, pd.DataFrame], pd.DataFrame]
    choices: Callable[[Any, Partition, pd.DataFrame], list[Sequence[float]]]
    past: Callable[[Any, Partition, Tables], pd.DataFrame] | None = None
    follow: Callable[[Any, Partition, pd.DataFrame, pd.Series], pd.Series] | None = None
    title: str | None = None  # the column that names a whole recommendation
    lineage: tuple[str, ...] | None = None  # the keys by which `earlier` rows are found, if not all
    effective: str | None = None  # the date from which a line holds, if that can be after the as-of date
    past_is: str = ""  # what `past` shows, if it is not the recommendation's own products
    waiting: str = ""  # what the `stake` column stands for


@dataclass(frozen=True)
class ReviewSpec:
    """How a job's decisions are grouped into recommendations, valued and optimised again.

    `revalue` and `reoptimise` take the settings, a recommendation's saved inputs, and rows of the headline table.
    `revalue` gets all the rows, some of them changed. It returns their key and `expected_` columns, and the rules
    that they break. `reoptimise` gets only the rows to lock, and optimises the others around them.

    Where there are `shared_limits`, the inputs also include `elsewhere`: the keys and decisions of the other
    recommendations.
    """

    keys: tuple[str, ...]  # the headline columns that name a recommendation
    decision: str  # the column decided, "price" or "units"; today's value is in `current_<decision>`
    measure: str  # the gain is the `expected_<measure>` column minus the `current_<measure>` column
    pictured: tuple[str, ...]  # the tables that `pictures` takes
    pictures: Callable[[Mapping[str, pd.DataFrame]], list[Block]]
    revalue: Callable[[Any, Partition, pd.DataFrame], Valuation]
    reoptimise: Callable[[Any, Partition, pd.DataFrame], PartitionResult]
    briefing: Briefing
    shared_limits: tuple[str, ...] = ()  # the inputs that limit all recommendations together, such as supply
    new_row: Mapping[str, Any] | None = None  # defaults for a row that a merchant adds; None forbids adding
    # The values that later settings would have had in a run that was stored without them.
    earlier_settings: Mapping[str, Any] = field(default_factory=dict)
    stake: str | None = None  # the column of money at stake; where it is absent or empty, the gain is
    regular: str | None = None  # in a job that takes targets, the column of the regular price
    chain_budgets: str | None = None  # the saved input with the category, brand, budget and what is `left`
    week: str | None = None  # in a plan of several weeks, the key column that numbers them
    this_period_only: bool = False  # a decision holds for one period, and the job's own policy follows it


def require_model(partition: Partition) -> None:
    if partition["fit_summary"].empty:
        raise InputError(f"There is no model to try other decisions on. {partition.why_no_model()}")


def with_forecasts(weeks: pd.DataFrame, earlier: pd.DataFrame, column: str, horizon: int) -> pd.DataFrame:
    """Each week with its share of the latest forecast made before it. `column` holds units over `horizon` weeks."""
    made = earlier.groupby(pd.to_datetime(earlier["as_of"]))[column].sum(min_count=1) / horizon
    made = pd.DataFrame({"day": made.index.as_unit("ns"), "forecast": made.to_numpy(float)})
    weeks = weeks.assign(day=weeks["day"].dt.as_unit("ns")).sort_values("day")
    return pd.merge_asof(weeks, made, on="day", tolerance=pd.Timedelta(7 * horizon - 1, "D"))
