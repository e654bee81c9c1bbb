"""Telling a store that was shut, or is missing from the data, from one that had a quiet week."""

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray

SURPRISE = 12.0  # the log odds against chance from which a spell without sales is an absence
STRAY_RATE = 0.002  # a shut store's visits, such as a test of the till, as a share of its usual visits
# A closure has no more visits than the larger of these: so many a week, or this share of the usual.
STRAY_VISITS, STRAY_SHARE = 2, 0.05
SHORTEST = 0.4  # of a week's usual visits; less is a holiday, whose shoppers come on another day
LOST = 0.1  # a week that loses more than this share of its visits to a closure is left out
NEARBY_WEEKS = 6  # either side of a spell, which show its season
STEADY_WEEKS = 3  # a store that never trades for this long trades now and then, and its gaps are its rhythm

Spell = tuple[int, int]  # the first position, and the one after the last


def find_closures(days: IntArray, visits: FloatArray, last_week: int) -> pd.DataFrame:
    """Find when one store was shut, from its visits on each of `days`, between its first day and `last_week`'s end.

    Day -1 is the last of week -1. The result has a row for each week that is lost: week, and the first_day and
    last_day of its closure, which are days on which the store would usually have traded.

    >>> days = np.r_[-140:-46, -30:0]
    >>> find_closures(days, np.full(len(days), 50.0), last_week=-1).to_numpy().tolist()
    [[-7, -46, -31], [-6, -46, -31], [-5, -46, -31]]
    """
    first_week = int(days.min()) // 7
    grid = np.bincount(days - 7 * first_week, visits, 7 * (last_week + 1 - first_week)).astype(float)
    rows = [
        (first_week + week, 7 * first_week + start, 7 * first_week + end - 1)
        for week, (start, end) in _lost_weeks(grid.reshape(-1, 7), int(days.min()) % 7)
    ]
    return pd.DataFrame(rows, columns=["week", "first_day", "last_day"], dtype=np.int64)


def with_closures(choices: pd.DataFrame) -> pd.DataFrame:
    """Return `choices` with the column `shut`, which is true in every row of a store's absent weeks.

    Such a week gets one row, with no visits. If the column is given, it is kept; otherwise absences are found
    from the weekly visits.
    """
    if "shut" in choices:
        return choices
    weekly = choices[choices["visits"] > 0].groupby(["store_id", "week"], as_index=False)["visits"].sum()
    absent = []
    for store, rows in weekly.groupby("store_id"):
        weeks = rows["week"].to_numpy(np.int64)
        visits = np.bincount(weeks - weeks[0], rows["visits"], int(weekly["week"].max()) + 1 - weeks[0])
        absent += [(store, weeks[0] + week) for week, _ in _lost_weeks(visits.astype(float)[:, None], 0)]
    if not absent:
        return choices.assign(shut=False)
    traded = choices[~pd.MultiIndex.from_frame(choices[["store_id", "week"]]).isin(absent)]
    marks = pd.DataFrame(absent, columns=["store_id", "week"]).assign(visits=0.0, units=0.0, shut=True)
    return pd.concat([traded.assign(shut=False), marks], ignore_index=True)


def _lost_weeks(visits: FloatArray, opened: int) -> list[tuple[int, Spell]]:
    """Return each lost week of `visits` (week, day) with its closure. The first `opened` days are before opening."""
    totals, length = visits.sum(axis=1), visits.shape[1]
    # In a small store every week counts as ordinary, so that its empty weeks lower what is expected of it.
    busy = np.quantile(totals[totals > 0], 0.75, method="lower")
    ordinary = visits[(totals >= 0.2 * busy - STRAY_VISITS) & (totals <= 5 * busy)]
    if len(ordinary) < STEADY_WEEKS:
        return []
    usual = np.tile(ordinary.mean(axis=0), len(visits))
    usual[:opened] = 0
    dispersion = max(float(np.mean(np.diff(ordinary, axis=0) ** 2) / 2 / ordinary.mean()), 1.0)
    seen, week = visits.ravel(), ordinary.mean() * length
    odds = (usual + seen * np.log(STRAY_RATE)) / dispersion
    spells, trading = _likely_spells(odds), usual > 0
    for start, end in spells:
        trading[start:end] = False
    lost: dict[int, Spell] = {}
    for start, end in spells:
        # Less is expected of a spell in a quiet season.
        near = np.flatnonzero(trading)
        near = near[(near >= start - NEARBY_WEEKS * length) & (near < end + NEARBY_WEEKS * length)]
        quieter = max(1 - (seen[near].sum() + 1) / (usual[near].sum() + 1), 0)
        if odds[start:end].sum() - quieter * usual[start:end].sum() / dispersion < SURPRISE:
            continue
        missed, weeks = usual[start:end].sum(), np.ceil((end - start) / length)
        if missed < SHORTEST * week or seen[start:end].sum() > max(
            STRAY_VISITS * weeks, STRAY_SHARE * missed
        ):
            continue
        by_week = np.bincount(np.arange(start, end) // length, usual[start:end])
        lost |= dict.fromkeys(np.flatnonzero(by_week > LOST * week).tolist(), (start, end))
    kept = ~np.isin(np.arange(len(visits)), list(lost))
    return sorted(lost.items()) if _longest_run(kept) >= STEADY_WEEKS else []


def _likely_spells(odds: FloatArray) -> list[Spell]:
    """Return the spells whose log `odds` of closure add up to SURPRISE, by a cumulative sum test.

    A spell ends at its peak once the sum has fallen SURPRISE below it, so a stray sale does not split it.
    """
    spells, start, end, total, peak = [], 0, 0, 0.0, 0.0
    for at, value in enumerate([*odds.tolist(), -np.inf]):
        total += value
        if total > peak:
            peak, end = total, at + 1
        if total <= max(0, peak - SURPRISE):
            if peak >= SURPRISE:
                spells.append((start, end))
            start, total, peak = at + 1, 0.0, 0.0
    return spells


def _longest_run(flags: BoolArray) -> int:
    return int(np.diff(np.flatnonzero(~np.r_[False, flags, False])).max()) - 1
