"""The fit stage and the backtest: a choice model for each category."""

from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from shelfwise.assortment.choice.backtest import backtest_category
from shelfwise.assortment.choice.fit import fit_category
from shelfwise.assortment.choice.growth import level_warning
from shelfwise.assortment.choice.market_share import with_outside_option
from shelfwise.assortment.choice.model import CategoryModel
from shelfwise.assortment.substitution import substitution
from shelfwise_jobs.assortment.model_tables import MODELS
from shelfwise_jobs.assortment.prepare import observations, todays_ranges
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.backtests import pooled_scores
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run

KEYS = ("category",)
_SMALLEST_FLOW = 0.001  # of a product's shoppers
_MOST_WARNINGS = 5
_MOST_FLOWS = 200  # from one product
_FLOW_WORK = 10**8  # stores times products squared


def _cost(rows: pd.DataFrame) -> pd.Series:
    """Seconds, roughly. The sampler takes fewer sweeps over a long history, so its rows count for little."""
    return 3 + rows["products"] / 8 + rows["choices"] / 50_000


def fit(run: Run[AssortmentSettings], _: Frames) -> Frames:
    inputs = observations(run) | {"today": run.once(todays_ranges)}
    models = by_partition(run, "categories", KEYS, inputs, partial(_fit, run.settings), MODELS, _cost)
    assumed = (
        models["fit_summary"]
        .where(F.isnotnull("market_share"))
        .select("market_share", "category")
        .orderBy("category")
        .collect()
    )
    if assumed and run.settings.model.market_share is None:
        named = assumed[0].category + (
            f" and {len(assumed) - 1:,} more categories" if len(assumed) > 1 else ""
        )
        run.note(
            f"In {named} nearly every visit bought, so the data cannot show what a smaller range "
            f"loses. A market share of {assumed[0][0]:.0%} is assumed: set model.market_share to your own."
        )
    doubtful = models["status"].where("status = 'solved' AND reason <> ''")
    for row in doubtful.orderBy("category").take(_MOST_WARNINGS):
        run.warn(f"{row.category}: {row.reason}")
    return models


def backtest(run: Run[AssortmentSettings]) -> pd.DataFrame:
    return pooled_scores(run, "categories", KEYS, observations(run), partial(_score, run.settings))


def _fit(settings: AssortmentSettings, category: Partition) -> PartitionResult:
    weeks = settings.overridden(settings.rules, category.key).season_weeks
    choices, share = with_outside_option(category["choices"], settings.model.market_share)
    model = fit_category(
        choices,
        category["offers"],
        category["products"],
        settings.model,
        category.seed,
        weeks,
        category["seasonality"],
        settings.model.market_share,
    )
    flows = _flows(model, category["products"]["product_id"], category["today"], weeks)
    tables = model.tables() | {
        "fit_summary": model.fit_summary.assign(market_share=share),
        "substitution": flows,
    }
    return PartitionResult(
        {table.name: tables[table.name].reindex(columns=table.names[1:]) for table in MODELS},
        reason=level_warning(choices["week"], category["seasonality"], model.store_traffic["doubt"].max()),
    )


def _flows(model: CategoryModel, products: pd.Series, today: pd.DataFrame, weeks: int) -> pd.DataFrame:
    """Of a category of many products, only the largest flows from each are kept."""
    units = np.zeros((len(products), len(products) + 1))
    ranges = today.groupby("store_id")["product_id"]
    step = -(-len(ranges) * len(products) ** 2 // _FLOW_WORK) or 1  # a sample of the stores stands for many
    for store, carried in list(ranges)[::step]:
        demand, offered = (
            model.store_demand(store, list(products), weeks).valuing,
            products.isin(carried).to_numpy(),
        )
        units[offered] += demand.units(offered)[offered, None] * substitution(
            demand, offered, np.flatnonzero(offered)
        )
    units *= len(ranges) / max(len(list(ranges)[::step]), 1)
    shares = units / np.maximum(units.sum(axis=1, keepdims=True), 1e-300)
    least = np.sort(shares, axis=1)[:, -_MOST_FLOWS:][:, :1]
    dropped, taken = np.nonzero((shares >= _SMALLEST_FLOW) & (shares >= least))
    names = np.array([*products, None], dtype=object)
    return pd.DataFrame(
        {
            "product_id": names[dropped],
            "substitute_id": names[taken],
            "share": shares[dropped, taken],
            "units": units[dropped, taken],
        }
    )


def _score(settings: AssortmentSettings, category: Partition) -> pd.DataFrame:
    model = settings.model
    choices, _ = with_outside_option(category["choices"], model.market_share)
    return backtest_category(
        choices, category["offers"], category["products"], model, category.seed, model.holdout_weeks
    )
