"""Demand curves: the share of an event's demand that has arrived by each hour (section 2.2)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage

from shelfwise.arrays import FloatArray
from shelfwise.launch.demand.history import History, hours

MOST_CURVES = 4  # for one event length, as in appendix B
UNITS_TO_CLUSTER = 50  # a curve with fewer units would get its own cluster by noise alone
TIMING = ["length", "start_hour", "weekday"]


def event_timing(offers: pd.DataFrame) -> pd.DataFrame:
    """Length in whole hours, start hour and weekday, indexed by event."""
    events = offers.drop_duplicates("event_id").set_index("event_id")
    length = np.ceil(np.round(hours(events["ends_at"]) - hours(events["starts_at"]), 6))
    starts = events["starts_at"].dt
    return pd.DataFrame(
        {"length": np.maximum(length, 1).astype(int), "start_hour": starts.hour, "weekday": starts.weekday}
    )


def _cumulative(units: FloatArray) -> FloatArray:
    """Turn hourly units into cumulative shares, (..., hour + 1).

    One extra unit is spread evenly over the hours, so that no hour has a share of zero.
    """
    total = np.cumsum(units + 1 / units.shape[-1], axis=-1)
    return np.concatenate([np.zeros_like(total[..., :1]), total / total[..., -1:]], axis=-1)


def merge_curves(units: FloatArray) -> FloatArray:
    """Cumulative shares (curve, hour + 1) from hourly units (curve, hour), pooled within Ward clusters."""
    solid = units.sum(axis=1) >= UNITS_TO_CLUSTER
    cluster = np.zeros(len(units), dtype=int)
    if solid.sum() > 1:
        # The square root stabilises the variance of Poisson counts.
        shapes = np.sqrt(units / np.maximum(units.sum(axis=1, keepdims=True), 1e-9))
        found = fcluster(linkage(shapes[solid], "ward"), MOST_CURVES, "maxclust") - 1
        centres = np.array([shapes[solid][found == number].mean(axis=0) for number in np.unique(found)])
        cluster = ((shapes[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    pooled = np.zeros((MOST_CURVES, units.shape[1]))
    np.add.at(pooled, cluster, units)
    return _cumulative(pooled[cluster])


@dataclass(frozen=True)
class DemandCurves:
    """The cumulative demand curve of each event timing, and the units sold at that timing before curves were merged."""

    timings: FloatArray  # (curve, 3)
    shares: list[FloatArray]
    units: FloatArray  # (curve,)

    def curve(self, length: int, start_hour: int, weekday: int) -> FloatArray:
        """Return the curve (length + 1,) of the nearest timing that sold enough, stretched to this length."""
        if not self.shares:
            return np.linspace(0, 1, length + 1)
        apart = np.abs(self.timings - [length, start_hour, weekday]) @ [1, 1, 0.01]
        shares = self.shares[int(np.argmin(apart + 1e6 * (self.units < min(10, self.units.max()))))]
        return np.interp(np.linspace(0, 1, length + 1), np.linspace(0, 1, len(shares)), shares)

    def arrived(self, offers: pd.DataFrame, event_ids: pd.Series, hour: FloatArray) -> FloatArray:
        """The share of demand that came before `hour` in each row's event; 1 where `hour` is NaN."""
        timing = event_timing(offers)
        timing_of = dict(zip(timing.index, timing.to_numpy(), strict=True))
        share = np.ones(len(hour))
        for event, rows in event_ids.groupby(event_ids.to_numpy()).indices.items():
            curve = self.curve(*timing_of[event])
            share[rows] = np.interp(hour[rows], np.arange(len(curve)), curve)
        return np.where(np.isnan(hour), 1.0, share)


def fit_curves(history: History) -> DemandCurves:
    """A curve for each event length, start hour and weekday, from the items that did not sell out."""
    hourly = history.hourly.join(event_timing(history.offers), on="event_id", how="inner")
    hourly = hourly[(hourly["units"] > 0) & (hourly["hour"] >= 0)]
    timings: list[FloatArray] = []
    shares: list[FloatArray] = []
    totals: list[float] = []
    for _, rows in hourly.groupby("length"):
        keys, curve = np.unique(rows[TIMING].to_numpy(int), axis=0, return_inverse=True)
        length = keys[0, 0]
        units, hour = np.zeros((len(keys), length)), np.minimum(rows["hour"].to_numpy(int), length - 1)
        np.add.at(units, (curve, hour), rows["units"].to_numpy(float))
        timings.extend(keys)
        shares.extend(merge_curves(units))
        totals.extend(units.sum(axis=1))
    return DemandCurves(np.array(timings, dtype=np.float64), shares, np.array(totals))
