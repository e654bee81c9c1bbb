"""The fit stage and the backtest: a demand model for each department."""

from functools import partial

import pandas as pd

from shelfwise.launch.demand.backtest import backtest_department
from shelfwise.launch.demand.fit import fit_department
from shelfwise.launch.demand.history import History, concurrent_events
from shelfwise_jobs.launch.prepare import history
from shelfwise_jobs.launch.settings import LaunchSettings
from shelfwise_jobs.launch.tables import MODELS
from shelfwise_jobs.runtime.partitions.backtests import pooled_scores
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import partitioned_stage

KEYS = ("department",)


def backtest(run: Run[LaunchSettings]) -> pd.DataFrame:
    return pooled_scores(run, "departments", KEYS, history(run), partial(_score, run.settings))


def _history(department: Partition) -> History:
    offers = department["offers"]
    return History(
        offers.assign(concurrent_events=concurrent_events(offers, department["events"])),
        department["items"],
        department["hourly"],
    )


def _fit(settings: LaunchSettings, department: Partition) -> PartitionResult:
    model = fit_department(_history(department), settings.model, department.seed)
    return PartitionResult(model.tables(), reason=model.summary["warning"] or "")


def _score(settings: LaunchSettings, department: Partition) -> pd.DataFrame:
    return backtest_department(_history(department), settings.model, department.seed)


FIT = partitioned_stage("departments", KEYS, MODELS, lambda run, _: history(run), _fit)
