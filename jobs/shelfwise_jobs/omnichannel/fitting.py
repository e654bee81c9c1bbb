"""The fit stage and the backtest: an attraction model for each product, over its zones."""

from functools import partial

import pandas as pd

from shelfwise.omnichannel.demand.backtest import backtest_product
from shelfwise.omnichannel.demand.fit import fit_product
from shelfwise_jobs.omnichannel.prepare import history
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.omnichannel.tables import MODELS, ZONES
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.partitions.backtests import pooled_scores
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run

KEYS = ("product_id",)


def backtest(run: Run[OmnichannelSettings]) -> pd.DataFrame:
    return pooled_scores(run, "products", KEYS, _inputs(run), partial(_score, run.settings))


def zoned_channels(settings: OmnichannelSettings, product: Partition) -> tuple[str, ...]:
    return settings.overridden(settings.rules, product.key).zoned_channels


def _inputs(run: Run[OmnichannelSettings]) -> Frames:
    past = run.once(history)
    return {"weeks": past.weeks, "holidays": past.holidays}


def _fit_all(run: Run[OmnichannelSettings], _: Frames) -> Frames:
    models = by_partition(run, "products", KEYS, _inputs(run), partial(_fit, run.settings), MODELS)
    return models | {ZONES.name: run.once(history).zones}


def _fit(settings: OmnichannelSettings, product: Partition) -> PartitionResult:
    tables = fit_product(
        product["weeks"], product["holidays"], settings.model, zoned_channels(settings, product)
    ).tables()
    summary = tables["fit_summary"].assign(fitted_on=product.as_of)
    return PartitionResult(tables | {"fit_summary": summary}, reason=summary["warning"].iloc[0] or "")


def _score(settings: OmnichannelSettings, product: Partition) -> pd.DataFrame:
    return backtest_product(
        product["weeks"], product["holidays"], settings.model, zoned_channels(settings, product)
    )


FIT = Stage(KEYS, (*MODELS, ZONES), _fit_all)
