"""An item's rows of the output tables. Each frame is built once from arrays, since pandas is slow on so few rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.arrays import IntArray
from shelfwise.evidence import interval
from shelfwise.seasonal.learning.posterior import ItemBelief
from shelfwise.seasonal.pricing.plan import Columns, PlanColumns
from shelfwise_jobs.runtime.gains import Promise
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.seasonal.settings import SeasonalSettings
from shelfwise_jobs.seasonal.tables import PROMISE


def promise_of(settings: SeasonalSettings) -> Promise:
    return replace(PROMISE, baseline=settings.baseline.name)


def last_rows(frame: pd.DataFrame, places: np.ndarray) -> IntArray:
    """The position in `frame` of each location's last row."""
    rows = {place: row for row, place in enumerate(frame["location_id"].tolist())}
    return np.array([rows[place] for place in places], dtype=np.int64)


def margins(item: Partition, lines: pd.DataFrame | Columns) -> Columns:
    """The lines' unit_cost and expected_margin."""
    items, rows = item["items"], last_rows(item["items"], np.asarray(lines["location_id"]))
    cost, rate = (
        items[name].to_numpy(float)[rows] if name in items else np.full(len(rows), np.nan)
        for name in ("unit_cost", "tax_rate")
    )
    revenue, units = np.asarray(lines["expected_revenue"]), np.asarray(lines["expected_units"])
    return {"unit_cost": cost, "expected_margin": revenue - cost * (1 + rate) * units}


def _prices(item: Partition, belief: ItemBelief, lines: Columns) -> Columns:
    columns = {"price_test": np.full(len(lines["price"]), np.nan)} | lines | margins(item, lines)
    for frame, names in (
        (belief.beliefs, ("belief", "belief_low", "belief_high")),
        (item["items"], ("list_price", "on_hand")),
    ):
        rows = last_rows(frame, columns["location_id"])
        columns |= {name: frame[name].to_numpy()[rows] for name in names}
    return columns


def _gains(item: Partition, gains: Columns, baseline: str, evidence: str) -> dict[str, Columns]:
    """`gains` has each location's draws together, and in order. The results are net of tax."""
    drawn, count = dict(gains), int(gains["draw"][-1]) + 1
    places = drawn["location_id"][::count]
    taxed = 1 + item["items"]["tax_rate"].to_numpy(float)[last_rows(item["items"], places), None]
    gain, income = (drawn.pop(name).reshape(-1, count) / taxed for name in ("gain", "baseline_income"))
    gain = gain.round(6)
    low, high = np.array([interval(each) for each in gain]).T
    return {
        "gains": {
            "location_id": places,
            "gain": gain.mean(axis=1),
            "gain_low": low,
            "gain_high": high,
            "baseline": np.full(len(places), baseline, dtype=object),
            "evidence": np.full(len(places), evidence, dtype=object),
            "baseline_income": income.mean(axis=1),
        },
        "gain_draws": drawn | {"gain": gain.ravel()},
    }


def published(
    settings: SeasonalSettings, item: Partition, belief: ItemBelief, plan: PlanColumns
) -> dict[str, pd.DataFrame]:
    starts = np.datetime64(item.as_of) + plan.paths["period"] * settings.model.period_days
    tables = {
        "prices": _prices(item, belief, plan.lines),
        "paths": plan.paths | {"period_starts_on": starts.astype("datetime64[s]")},
    }
    if plan.gains and len(plan.gains["draw"]):
        tables |= _gains(item, plan.gains, settings.baseline.name, belief.prior.evidence)
    frames = {name: pd.DataFrame(columns, copy=False) for name, columns in tables.items()}
    return frames | {"beliefs": belief.beliefs}
