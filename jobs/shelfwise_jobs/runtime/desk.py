"""What a decision job declares so that a merchant can review it, with no engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from shelfwise.broken_rule import BrokenRule
from shelfwise.errors import InputError
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.report import Block

Valuation = tuple[pd.DataFrame, list[BrokenRule]]


@dataclass(frozen=True)
class Desk:
    """`value` and `redo` take the settings, one unit's stored inputs, and rows of the headline table.

    `value` gets all the unit's rows, some changed, and returns their key and `expected_` columns with the rules
    that they break. `redo` gets only the rows to lock, and optimises the others around them.

    Where there are `shared_limits`, the inputs also include `elsewhere`: the other units' keys and decisions.
    """

    unit: tuple[str, ...]  # the headline columns that name decisions which hold only together
    decision: str  # the headline column decided, price or units; today's is `current_` of it
    measure: str  # the money at stake is `expected_` of it less `current_` of it
    pictured: tuple[str, ...]  # the tables that `pictures` takes
    pictures: Callable[[Mapping[str, pd.DataFrame]], list[Block]]
    value: Callable[[Any, Partition, pd.DataFrame], Valuation]
    redo: Callable[[Any, Partition, pd.DataFrame], PartitionResult]
    shared_limits: tuple[str, ...] = ()  # the inputs that limit all the units together
    new_row: Mapping[str, Any] | None = None  # where a merchant may add a row, what `value` does not fill in


def require_model(partition: Partition) -> None:
    if partition["fit_summary"].empty:
        raise InputError(f"There is no model to try other decisions on. {partition.why_no_model()}")
