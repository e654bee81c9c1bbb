"""What a decision job declares so that it can be put to an experiment and monitored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column, Table

ARMS = ("treatment", "control")

OUTCOMES = Table(
    "outcomes",
    "What each unit of an experiment achieved.",
    (
        Column("unit_id", "text", "A style, a store, a product: whatever was measured."),
        Column("arm", "text", "Its arm.", one_of=ARMS),
        Column("value", "number", "The measurement."),
        Column(
            "period",
            "text",
            "By default, after. With `before` come differences in differences, and with `earlier` their placebo.",
            optional=True,
            one_of=("earlier", "before", "after"),
        ),
        Column("segment", "text", "A part to analyse by itself too.", optional=True),
        Column("cluster_id", "text", "Units that were assigned together.", optional=True),
        Column("metric", "text", "What `value` is, if the table holds several measures.", optional=True),
        Column(
            "available_revenue",
            "money",
            "Where `value` is a share of this, a revenue lift is estimated.",
            optional=True,
        ),
        Column("ceiling", "number", "The most that such a share could be under treatment.", optional=True),
    ),
)


@dataclass(frozen=True)
class Observed:
    """What came of published decisions.

    `outcomes` has the columns of OUTCOMES (optional ones may be left out), for the decisions that had an arm.
    `forecasts` has the optimise stage's keys, `forecast` and `actual`: units over the time that has passed
    since the latest run, at any grain, with or without an experiment.
    """

    outcomes: DataFrame
    forecasts: DataFrame


@dataclass(frozen=True)
class Trial:
    """`observe` takes a run on later inputs, and the headline table's rows of every earlier date.

    Those rows have `as_of`, `run_id`, `arm` and `cluster_id` (both empty outside an experiment), and
    `recommended_price` or `recommended_units`.
    """

    cluster: tuple[str, ...]  # the columns of the headline table that name what is assigned as a whole
    strata: tuple[str, ...]  # those within which arms are drawn by default
    measure: str  # the headline table has `current_` and `expected_` columns of it
    observe: Callable[[Run[Any], DataFrame], Observed]
    of_recommendation: tuple[str, ...] = ()  # tables and headline columns that say nothing of a control arm
