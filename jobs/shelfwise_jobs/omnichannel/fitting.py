"""The fit stage and the backtest: a category's products together, each over all its zones and channels."""

from datetime import date
from functools import partial
from typing import Any

import pandas as pd

from shelfwise.omnichannel.demand.backtest import backtest_category
from shelfwise.omnichannel.demand.fit import fit_category
from shelfwise_jobs.omnichannel.assumptions import note_fit, note_inputs
from shelfwise_jobs.omnichannel.groups import (
    CATEGORY,
    GROUP,
    KEYS,
    by_category,
    by_product,
    grouped,
    label_of,
    together,
)
from shelfwise_jobs.omnichannel.prepare import history
from shelfwise_jobs.omnichannel.product_inputs import product_inputs, rules_of, weeks_of
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.omnichannel.tables import MODELS, ZONES
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.partitions.backtests import pooled_scores
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.run import Run


def backtest(run: Run[OmnichannelSettings]) -> pd.DataFrame:
    score = partial(_score, run.settings, run.once(history).origin)
    return pooled_scores(run, label_of(run), [GROUP], grouped(run, product_inputs(run)), score)


def _fit_all(run: Run[OmnichannelSettings], _: Frames) -> Frames:
    run.once(note_inputs)
    models = by_category(run, product_inputs(run), partial(_fit, run.settings), MODELS)
    note_fit(run, run.scope.apply(models["fit_summary"]))
    return models | {ZONES.name: run.once(history).zones}


def _arguments(settings: OmnichannelSettings, category: Partition) -> dict[str, Any]:
    products = by_product(category)
    return {
        "weeks": {name: weeks_of(settings, own) for name, own in products.items()},
        "holidays": category["holidays"],
        "settings": settings.model,
        "zoned_channels": {name: rules_of(settings, own).zoned_channels for name, own in products.items()},
        "costs": category["costs"].groupby("product_id")["unit_cost"].median().to_dict(),
    }


def _fit(settings: OmnichannelSettings, category: Partition) -> PartitionResult:
    group = category.key[GROUP]
    fitted = {
        "fitted_on": category.as_of,
        "category": group.removeprefix(CATEGORY) if group.startswith(CATEGORY) else None,
    }
    model = fit_category(**_arguments(settings, category), seed=category.seed)
    results = {name: PartitionResult(status="held", reason=why) for name, why in model.unfitted.items()}
    for name, product in model.products.items():
        tables = product.tables()
        tables["fit_summary"] = tables["fit_summary"].assign(**fitted)
        results[name] = PartitionResult(tables, reason=product.summary["warning"] or "")
    return together(results)


def _score(settings: OmnichannelSettings, origin: date, category: Partition) -> pd.DataFrame:
    return backtest_category(**_arguments(settings, category), origin=origin)


FIT = Stage(KEYS, (*MODELS, ZONES), _fit_all, shared=True)
