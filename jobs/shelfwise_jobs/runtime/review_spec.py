"""What a decision job declares so that a merchant can review it, with no engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from shelfwise.broken_rule import BrokenRule
from shelfwise.errors import InputError
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.report import Block

Valuation = tuple[pd.DataFrame, list[BrokenRule]]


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
    shared_limits: tuple[str, ...] = ()  # the inputs that limit all recommendations together, such as supply
    new_row: Mapping[str, Any] | None = None  # defaults for a row that a merchant adds; None forbids adding
    # The values that later settings would have had in a run that was stored without them.
    earlier_settings: Mapping[str, Any] = field(default_factory=dict)
    stake: str | None = None  # the column of money at stake; where it is absent or empty, the gain is
    regular: str | None = None  # in a job that takes targets, the column of the regular price


def require_model(partition: Partition) -> None:
    if partition["fit_summary"].empty:
        raise InputError(f"There is no model to try other decisions on. {partition.why_no_model()}")
