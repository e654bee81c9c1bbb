"""Accuracy on later weeks, beside the forecasts that a planner would otherwise use."""

import numpy as np
import pandas as pd

from shelfwise.accuracy import bias, rmse, score_table, wmape
from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.fit import fit_category
from shelfwise.assortment.choice.model import CategoryModel
from shelfwise.assortment.choice.observations import Observations, observe
from shelfwise.assortment.choice.settings import DemandSettings
from shelfwise.errors import TooLittleEvidence

HIDDEN_SHARE = 0.1
PERIOD_WEEKS = 13
METRICS = {"wmape": wmape, "bias": bias, "rmse": rmse}


def backtest_category(
    choices: pd.DataFrame,
    offers: pd.DataFrame,
    products: pd.DataFrame,
    settings: DemandSettings,
    seed: int,
    holdout_weeks: int,
) -> pd.DataFrame:
    """Fit on earlier weeks and score each store's units of each product over the last `holdout_weeks`.

    The tables are those of `fit_category`. Every method is told the later weeks' visits and ranges. Columns:

    - segment: "all"; "new pairs", which the store had not carried before those weeks; or "hidden pairs", a tenth of
      the store-product pairs, erased for a second fit. Erasing also removes shoppers who would have switched, so
      a model that has learnt switching forecasts too little there.
    - method: "shelfwise", "logit" (localised by store in the same way) or "last period's shares".
    - metric and value: "wmape", "bias" or "rmse".
    - weight, for averaging over categories: units sold, or for rmse the pairs scored.
    """
    seen = observe(choices, offers)
    later = seen.week >= -holdout_weeks
    if later.all() or not later.any():
        raise TooLittleEvidence(
            f"A backtest needs visits both in and before the last {holdout_weeks} weeks. "
            "Supply more history, or change the weeks held out."
        )
    past, future = seen.subset(~later), seen.subset(later)
    actual = future.by_store(future.units)
    scored = (future.by_store(future.offered.astype(float)) > 0) & (past.by_store(past.visits) > 0)[:, None]
    carried = past.by_store(past.offered.astype(float)) > 0
    hidden = scored & carried & (np.random.default_rng(seed).random(scored.shape) < HIDDEN_SHARE)
    # Never hide a product from every store, since that would test forecasts for new products instead.
    hidden &= (carried & ~hidden).any(axis=0)

    rows, forecasts = [], {}
    new = scored & ~carried & carried.any(axis=0)
    for segment, pairs in [("all", scored), ("new pairs", new), ("hidden pairs", hidden)]:
        erased = hidden & (segment == "hidden pairs")
        if not actual[pairs].any():
            continue
        if segment != "new pairs":  # which the first fit forecasts
            known = [_earlier(table, seen, erased, holdout_weeks) for table in (choices, offers)]
            kinds = {"shelfwise": settings, "logit": settings.model_copy(update={"model": "logit"})}
            try:
                forecasts = {
                    method: _by_model(
                        fit_category(known[0], known[1], products, each, seed, holdout_weeks), future
                    )
                    for method, each in kinds.items()
                }
            except TooLittleEvidence:
                if segment == "all":
                    raise
                continue
            weeks = max(holdout_weeks, PERIOD_WEEKS)
            forecasts["last period's shares"] = _by_last_shares(past, future, erased, weeks)
        for method, forecast in forecasts.items():
            for metric, measure in METRICS.items():
                weight = pairs.sum() if metric == "rmse" else actual[pairs].sum()
                rows.append((segment, method, metric, measure(actual[pairs], forecast[pairs]), float(weight)))
    return score_table(rows)


def _earlier(table: pd.DataFrame, seen: Observations, erased: BoolArray, holdout_weeks: int) -> pd.DataFrame:
    store = seen.store_ids.get_indexer(table["store_id"])
    product = seen.product_ids.get_indexer(table["product_id"])
    kept = table[(table["week"] < -holdout_weeks) & ~np.pad(erased, (0, 1))[store, product]]
    return kept.assign(week=kept["week"] + holdout_weeks)


def _by_model(model: CategoryModel, future: Observations) -> FloatArray:
    """Forecast the units (store, product) for the held-out weeks' actual visits and ranges."""
    units = np.zeros((len(future.store_ids), len(future.product_ids)))
    for traffic in model.store_traffic.itertuples():
        one_visit = 1 / (traffic.weekly_shoppers * traffic.growth)
        demand = model.store_demand(traffic.store_id, future.product_ids, one_visit)
        store = future.store_ids.get_loc(traffic.store_id)
        for cell in np.flatnonzero(future.store == store):
            units[store] += future.visits[cell] * demand.units(future.offered[cell])
    return units


def _by_last_shares(past: Observations, future: Observations, erased: BoolArray, weeks: int) -> FloatArray:
    """Forecast each store and product by its units per visit while it was on offer in the last period.

    Where the store did not offer it, the chain's rate is used, scaled to the store's level.
    """
    recent = past.subset(past.week > past.week.max() - weeks)
    units = recent.by_store(recent.units) * ~erased
    exposure = recent.by_store(recent.visits[:, None] * recent.offered) * ~erased
    chain = units.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-9)
    level = (units.sum(axis=1) + 1) / (exposure @ chain + 1)
    rate = np.where(exposure > 0, units / np.maximum(exposure, 1e-9), level[:, None] * chain)
    return rate * future.by_store(future.visits[:, None] * future.offered)
