"""The fit stage and the backtest: a prior for each category, from its past seasons."""

from functools import partial

import pandas as pd
from pyspark.sql import functions as F

from shelfwise.seasonal.learning.backtest import backtest_category
from shelfwise.seasonal.learning.prior import fit_category
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.backtests import pooled_scores
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import partitioned_stage
from shelfwise_jobs.seasonal.prepare import SEASON, clean_items, complete_periods, has_tests
from shelfwise_jobs.seasonal.settings import SeasonalSettings
from shelfwise_jobs.seasonal.tables import MODELS

KEYS = ("category",)


def backtest(run: Run[SeasonalSettings]) -> pd.DataFrame:
    return pooled_scores(run, "categories", KEYS, _inputs(run, {}), partial(_score, run.settings))


def _inputs(run: Run[SeasonalSettings], _: Frames) -> Frames:
    items = run.scope.on(KEYS).apply(clean_items(run)).select(*SEASON)
    # Tests count at once, so seasons under way are needed if there are any.
    taught = items if has_tests(run) else items.where(F.col("ends_on") < run.as_of)
    return {"items": items, "history": complete_periods(run, taught), "traffic": run["traffic"]}


def _fit(settings: SeasonalSettings, category: Partition) -> PartitionResult:
    prior = fit_category(
        category["items"], category["history"], category["traffic"], category.as_of, settings.model
    )
    tables = prior.tables()
    return PartitionResult(tables, reason=tables["fit_summary"]["warning"].iloc[0] or "")


def _score(settings: SeasonalSettings, category: Partition) -> pd.DataFrame:
    return backtest_category(
        category["items"], category["history"], category["traffic"], category.as_of, settings.model
    )


FIT = partitioned_stage("categories", KEYS, MODELS, _inputs, _fit)
