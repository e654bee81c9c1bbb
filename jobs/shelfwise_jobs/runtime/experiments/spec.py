"""What a decision job declares so that it can be put to an experiment and monitored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from shelfwise_jobs.runtime.run import Run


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
class ExperimentSpec:
    """`observe` takes a run on later inputs, and the headline table's rows of every earlier date.

    Those rows have `as_of`, `run_id`, `arm` and `cluster_id` (both empty outside an experiment), and
    `recommended_price` or `recommended_units`.

    `settle` takes the same, and gives the track record a line for each thing that a run decided: `as_of`,
    `segment`, optionally `price_band`, `currency`, `arm` and `cluster_id`; in the measure, the `baseline` forecast
    for today's decision, the gain `promised` over it and the `actual` amount; the share of a change that was
    `followed`, or null; and whether the line is `tested`, which it is if the arms were alike when it was decided.
    A job whose promise is against a markdown rule adds the gain `over_holding` today's price, and whether the line was
    `repriced` since.
    """

    cluster: tuple[str, ...]  # the columns of the headline table that name what is assigned as a whole
    strata: tuple[str, ...]  # by default, arms are drawn separately for each value of these columns
    measure: str  # the headline table has `current_` and `expected_` columns of it
    observe: Callable[[Run[Any], DataFrame], Observed]
    settle: Callable[[Run[Any], DataFrame], DataFrame]
    treated_only: tuple[str, ...] = ()  # tables and headline columns left empty for the control arm
    totals: Callable[[Run[Any], dict[str, DataFrame]], DataFrame] | None = (
        None  # `gain_totals`, of the treated
    )
    substitutes: str | None = None  # a headline column: clusters that share its value are drawn as one
    between_sets: bool = False  # the cluster is a country's group, and the outcomes name stores
