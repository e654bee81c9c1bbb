"""Items, history and traffic as arrays. A series is one item in one location; dates are day numbers."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.influence import capped

KEYS = ["item_id", "location_id"]
MOST_UNACCOUNTED = 2.0  # the first stock may be this many times what later rows account for


def days(dates: pd.Series) -> IntArray:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def day(when: date) -> int:
    return int(np.datetime64(when, "D").astype(np.int64))


def place_in_season(
    starts: IntArray, first: IntArray, end: IntArray, period_days: int
) -> tuple[FloatArray, FloatArray]:
    """The share of each period that lies in the season [first, end), and the season's age (0 to 1) at its middle."""
    opens, closes = np.maximum(starts, first), np.minimum(starts + period_days, end)
    age = ((opens + closes) / 2 - first) / np.maximum(end - first, 1)
    return np.maximum(closes - opens, 0) / period_days, np.clip(age, 0, 1)


class Traffic:
    """Visits by location. Gaps are interpolated, and the first and last values extend beyond the dates given."""

    def __init__(self, traffic: pd.DataFrame | None, period_days: int) -> None:
        self._period_days = period_days
        self._known: dict[str, tuple[IntArray, FloatArray]] = {}
        if traffic is None or traffic.empty:
            return
        codes, names = pd.factorize(traffic["location_id"].to_numpy())
        dates, visits = days(traffic["period_starts_on"]), traffic["visits"].to_numpy(float)
        order = np.lexsort((visits, dates, codes))
        order = order[visits[order] >= 0]
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            if visits[rows].any():
                busy = rows[visits[rows] > 0]
                self._known[names[codes[rows[0]]]] = (
                    dates[rows],
                    visits[rows].clip(max=capped(visits[busy]).max()),
                )

    def visits(self, location: str, starts: IntArray) -> FloatArray | None:
        """The mean of the table's visits over each period, or None if the location has none."""
        if location not in self._known:
            return None
        dates, visits = self._known[location]
        spacing = np.sort(np.diff(dates))[(len(dates) - 1) // 2] if len(dates) > 1 else self._period_days
        count = max(round(self._period_days / max(spacing, 1)), 1)
        within = np.interp(starts[:, None] + np.arange(count) * self._period_days / count, dates, visits)
        # Visits stay above zero, so that a sale on a day recorded as closed has a positive likelihood.
        return np.maximum(within.mean(axis=1), 1e-3 * visits.max())


@dataclass(frozen=True)
class Sales:
    """The rows of history that lie in their season and are complete before the as-of date, by series and date."""

    series: IntArray  # (row,) a position in items
    starts: IntArray
    price: FloatArray
    units: FloatArray
    on_hand: FloatArray  # NaN where unknown
    length: FloatArray  # the share of the period that is in season
    age: FloatArray
    move: FloatArray  # the share by which a test moved the price, or 0
    followed: BoolArray  # whether the price was the job's own

    @classmethod
    def of(cls, items: pd.DataFrame, history: pd.DataFrame, as_of: date, period_days: int) -> Self:
        item_ids, item_rows = np.unique(items["item_id"].to_numpy(), return_inverse=True)
        places, place_rows = np.unique(items["location_id"].to_numpy(), return_inverse=True)
        keys = pd.Index(item_rows * len(places) + place_rows)
        if not keys.is_unique:
            raise InputError(
                "items: an item appears twice in one location. Give each season its own item_id."
            )
        item = pd.Index(item_ids).get_indexer(pd.Index(history["item_id"].to_numpy()))
        place = pd.Index(places).get_indexer(pd.Index(history["location_id"].to_numpy()))
        series = keys.get_indexer(pd.Index(item * len(places) + place)).astype(np.int64)
        rows = np.flatnonzero((item >= 0) & (place >= 0) & (series >= 0))
        series, starts = series[rows], days(history["period_starts_on"])[rows]
        price, units, on_hand = (
            history[name].to_numpy(float)[rows] for name in ("price", "units", "on_hand")
        )
        first, end = days(items["starts_on"])[series], days(items["ends_on"])[series] + 1
        length, age = place_in_season(starts, first, end, period_days)
        complete = np.minimum(starts + period_days, end) <= day(as_of)
        kept = np.flatnonzero((length > 0) & complete & (price > 0) & (units >= 0))
        kept = kept[np.lexsort((starts[kept], series[kept]))]
        if ((np.diff(series[kept]) == 0) & (np.diff(starts[kept]) == 0)).any():
            raise InputError("history: an item has two rows for one location and period. Add them up first.")
        move, followed = (
            np.nan_to_num(history[name].to_numpy(float, na_value=np.nan)[rows])
            if name in history
            else np.zeros(len(rows))
            for name in ("price_test", "followed")
        )
        if ((move <= -1) | (move > 1)).any():
            raise InputError(
                'history: column "price_test" must be above -1 and at most 1, as -0.05 for 5% lower.'
            )
        columns = series, starts, price, units, on_hand, length, age, move, followed > 0
        return cls(*(column[kept] for column in columns))  # type: ignore[arg-type]

    @property
    def stocked(self) -> BoolArray:
        return ~(self.on_hand <= 0)

    @property
    def sold_out(self) -> BoolArray:
        return self.stocked & (self.units >= self.on_hand)

    def share_of_list(self, items: pd.DataFrame) -> FloatArray:
        """Each row's price over its list price."""
        return self.price / items["list_price"].to_numpy(float)[self.series]

    def log_buy(self, items: pd.DataFrame, as_of: date, period_days: int) -> FloatArray:
        """Return the log of the first stock seen divided by the periods then left, (series,).

        This is the rate of sale that the buyer expected, so it helps to predict demand. It rests on one cell,
        so it is limited by the stock and sales that later rows show.
        """
        stock = np.nan_to_num(items["on_hand"].to_numpy(float))
        since = np.full(len(items), day(as_of))
        rows = np.flatnonzero(self.on_hand > 0)
        series, first = np.unique(self.series[rows], return_index=True)
        stock[series], since[series] = self.on_hand[rows[first]], self.starts[rows[first]]
        later = np.delete(rows, first)
        most = np.zeros(len(items))
        np.maximum.at(most, self.series[later], self.on_hand[later])
        accounted = most + np.bincount(self.series, self.units, len(items))
        stock = np.where(most > 0, np.minimum(stock, MOST_UNACCOUNTED * accounted), stock)
        left = days(items["ends_on"]) + 1 - np.maximum(since, days(items["starts_on"]))
        return np.log(np.maximum(stock, 1) / np.maximum(left / period_days, 1))

    def _previous(self, values: FloatArray) -> FloatArray:
        """Each row's value a row earlier in its series, and 0 in the first."""
        return np.where(np.diff(self.series, prepend=-1) != 0, 0, np.roll(values, 1))

    def merchants_changes(self, share: FloatArray) -> FloatArray:
        """The change that merchants chose in each row's log price, given its `share` of list.

        A test's move is not theirs, whether it is undone in the next period or stays.
        """
        charged, planned = np.log(share), np.log(share / (1 + self.move))
        undone, stayed = (planned - self._previous(before) for before in (planned, charged))
        return np.where(np.abs(undone) < np.abs(stayed), undone, stayed) * ~self.followed

    def signal(self, share: FloatArray, ages: FloatArray, usual: FloatArray) -> FloatArray:
        """By row, how much higher merchants have kept the log price than is `usual` at the season's `ages`."""
        first = np.diff(self.series, prepend=-1) != 0
        due = np.interp(self.age, ages, usual)
        surprise = self.merchants_changes(share) - (due - self._previous(due)) * ~self.followed
        total = surprise.cumsum()
        return total - (total - surprise)[first][first.cumsum() - 1]

    def dense(self, values: np.ndarray, column: IntArray, shape: tuple[int, int]) -> np.ndarray:
        """Row values as (series, period), each row in its `column`, and zero elsewhere."""
        table = np.zeros(shape, values.dtype)
        table[self.series, column] = values
        return table
