"""The fit stage and the backtest: what a country's groups share, then a demand model for each group."""

from functools import partial

import pandas as pd

from shelfwise.clearance.demand.backtest import backtest_group
from shelfwise.clearance.demand.country import COUNTRY_TABLES, fit_country
from shelfwise.clearance.demand.fit import fit_group
from shelfwise.errors import ShelfwiseError
from shelfwise_jobs.clearance.prepare import history, seasons_due
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.clearance.tables import MODELS
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.backtests import pooled_scores
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import partitioned_stage
from shelfwise_jobs.runtime.tables.contracts import working_table

KEYS = ("country", "product_group")
_SHARED = [working_table(name, {"country": str} | columns) for name, columns in COUNTRY_TABLES.items()]


def backtest(run: Run[ClearanceSettings]) -> pd.DataFrame:
    return pooled_scores(run, "groups", KEYS, _inputs(run, {}), partial(_score, run.settings))


def _inputs(run: Run[ClearanceSettings], _: Frames) -> Frames:
    past = run.once(history)
    articles = past.articles.select(
        *KEYS, "article_id", "season", "regular_price", "purchase_units", "introduced_on", "return_rate"
    )
    own = {"articles": articles, "weeks": past.weeks}
    shared = by_partition(run, "countries", ["country"], own, partial(_fit_country, run.settings), _SHARED)
    groups = {name: run.scope.on(KEYS).apply(frame) for name, frame in own.items()}
    return groups | shared | {"due": seasons_due(run)}


def _fit_country(settings: ClearanceSettings, country: Partition) -> PartitionResult:
    return PartitionResult(fit_country(_sold(settings, country), country["articles"], settings.model))


def _sold(settings: ClearanceSettings, partition: Partition) -> pd.DataFrame:
    return settings.returns.before_returns(partition["weeks"], partition["articles"])


def _country(group: Partition) -> dict[str, pd.DataFrame]:
    if group["status"]["status"][0] == "failed":
        raise ShelfwiseError(f"The country's seasonality could not be fitted: {group['status']['reason'][0]}")
    return {name: group[name] for name in COUNTRY_TABLES}


def _fit(settings: ClearanceSettings, group: Partition) -> PartitionResult:
    due = group["due"][group["due"]["season"].isin(group["articles"]["season"])].sort_values("starts_on")
    season = next(iter(due["season"]), None)
    model = fit_group(_sold(settings, group), group["articles"], _country(group), settings.model, season)
    return PartitionResult(model.tables(), reason=model.summary["warning"] or "")


def _score(settings: ClearanceSettings, group: Partition) -> pd.DataFrame:
    return backtest_group(_sold(settings, group), group["articles"], _country(group), settings.model)


FIT = partitioned_stage("groups", KEYS, MODELS, _inputs, _fit)
