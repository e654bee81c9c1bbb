"""One group's season as arrays of articles by weeks, with the regressors of equation 1."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.clearance.demand.seasonality import FULL_PRICE, calendar_week, factors

REGULAR_WEEKS = 26  # older weeks say little about the clearance, and cost cubic time
CLEARANCE_WEEKS = 26
SEASONS = 5
SAME_PRICE = 0.02  # a smaller change in the stock-weighted price is not a new markdown
WEEKLY = (
    "units",
    "exposure",
    "displayed",
    "shown",
    "complete",
    "stock",
    "discount",
    "depth",
    "price_age",
    "moved",
)


@dataclass(frozen=True)
class Panel:
    """Weeks are numbered from the clearance: 1 is its first, and 0 the last of the regular season."""

    season: str
    starts_on: pd.Timestamp  # of the clearance
    ids: pd.Index
    purchase: FloatArray  # (article,) log C
    introduced: FloatArray  # (article,) in week numbers
    positions: FloatArray  # (article,) 0 where there is no history
    weeks: IntArray  # (week,) ascending, perhaps with gaps
    units: FloatArray  # (article, week), like all that follow
    exposure: FloatArray  # Time of equation 32, with seasonality; 0 where nothing was observed
    displayed: FloatArray  # the share of the observed days and positions on display
    shown: FloatArray  # the same among the rows that had stock; NaN where unknown
    complete: BoolArray  # whether every position has a row for every day
    stock: FloatArray
    discount: FloatArray  # log(price / regular price), carried over weeks that have no row
    depth: FloatArray  # log min(1, stock / f)
    price_age: FloatArray  # earlier weeks at this markdown
    moved: FloatArray  # the sum of price tests' moves so far, in log price

    @property
    def seen(self) -> BoolArray:
        return self.exposure > 0

    def age(self, weeks: IntArray) -> FloatArray:
        """(article, week) weeks since introduction."""
        return np.maximum(weeks - self.introduced[:, None], 0)

    def before(self, week: int) -> Self:
        keep = self.weeks < week
        return replace(
            self, weeks=self.weeks[keep], **{name: getattr(self, name)[:, keep] for name in WEEKLY}
        )

    def latest(self, values: FloatArray) -> FloatArray:
        """(article,) the last column of `values`, or zeros if there is no week."""
        return values[:, -1] if len(self.weeks) else np.zeros(len(self.ids))


def _moved(tests: FloatArray, discount: FloatArray) -> FloatArray:
    """Add up the moves (article, week) of price tests, since a markdown stays.

    A lower side cannot be drawn twice at one price. Where one seems to be, marks last as long as their price does, and
    each counts once.
    """
    again = (np.abs(np.diff(tests, prepend=0)) < 1e-4) & (np.abs(np.diff(discount, prepend=0)) < SAME_PRICE)
    lasting = (again & (tests < -SAME_PRICE)).any()
    return np.cumsum(np.where(again & lasting, 0, tests), axis=1)


def season_panel(
    weeks: pd.DataFrame,
    articles: pd.DataFrame,
    starts_on: pd.Timestamp,
    seasonality: pd.DataFrame,
    display: float,
) -> Panel:
    """The panel of one season's `articles`, in their order; `display` is f for each position."""
    ids = pd.Index(articles["article_id"])
    rows = weeks[weeks["article_id"].isin(ids)]
    numbers = np.unique(rows["week"].to_numpy(np.int64))
    numbers = np.r_[numbers[numbers < 1][-REGULAR_WEEKS:], numbers[numbers >= 1][:CLEARANCE_WEEKS]]
    rows = rows[rows["week"].isin(numbers)]
    cells = (
        ids.get_indexer(pd.Index(rows["article_id"])),
        np.searchsorted(numbers, rows["week"].to_numpy(int)),
    )

    def grid(column: str) -> FloatArray:
        values = np.zeros((len(ids), len(numbers)))
        values[cells] = rows[column].to_numpy(float)
        return np.where(values > 0, values, 0.0)

    ratio = grid("price") / articles["regular_price"].to_numpy(float)[:, None]
    discount, price_age = np.log(np.where(ratio > 0, ratio, 1)), np.zeros(ratio.shape)
    for week in range(1, len(numbers)):
        discount[:, week] = np.where(ratio[:, week] > 0, discount[:, week], discount[:, week - 1])
        stands = np.abs(discount[:, week] - discount[:, week - 1]) < SAME_PRICE
        marked = discount[:, week] < np.log(FULL_PRICE)
        price_age[:, week] = stands * marked * (price_age[:, week - 1] + numbers[week] - numbers[week - 1])
    positions, stock = grid("positions").max(axis=1, initial=0), grid("stock")
    # Stock that arrives during a week is not in its opening stock, but what was sold must have been there.
    held = np.maximum(np.maximum(stock, grid("units")), 1)
    exposure = grid("exposure") * (ratio > 0)
    introduced = (pd.to_datetime(articles["introduced_on"]) - starts_on).dt.days.to_numpy(float) / 7 + 1
    shown, complete = np.full(ratio.shape, np.nan), np.ones(ratio.shape, dtype=bool)
    if {"stocked", "position_days"} <= set(rows):
        stocked = grid("stocked")
        shown = grid("exposure") / np.where(stocked > 0, stocked, np.nan)
        complete = grid("position_days") >= positions[:, None] * grid("days").max(axis=0, initial=0)
    tests = np.zeros(ratio.shape)
    if "price_test" in rows:
        tests[cells] = np.log1p(np.nan_to_num(rows["price_test"].to_numpy(float)))
    return Panel(
        season=str(articles["season"].iloc[0]),
        starts_on=starts_on,
        ids=ids,
        purchase=np.log(np.fmax(articles["purchase_units"].to_numpy(float), 1)),
        introduced=np.nan_to_num(introduced, nan=numbers.min(initial=1)),
        positions=positions,
        weeks=numbers,
        units=grid("units") * (exposure > 0),
        exposure=exposure * factors(seasonality, calendar_week(starts_on.to_datetime64()) + numbers - 1),
        displayed=exposure / np.maximum(grid("days"), 1),
        shown=shown,
        complete=complete,
        stock=stock,
        discount=discount,
        depth=np.log(np.minimum(1, held / (display * np.maximum(positions, 1))[:, None])),
        price_age=price_age,
        moved=_moved(tests, discount),
    )


def season_panels(
    weeks: pd.DataFrame, articles: pd.DataFrame, seasonality: pd.DataFrame, display: float
) -> list[Panel]:
    """One group's latest seasons in which something sold, oldest first."""
    panels = []
    for season, rows in weeks.groupby("season"):
        own = articles[(articles["season"] == season) & articles["article_id"].isin(rows["article_id"])]
        if len(own):
            first = rows.iloc[0]
            start = pd.Timestamp(first["starts_on"]) - pd.Timedelta(weeks=int(first["week"]) - 1)
            panels.append(season_panel(rows, own.sort_values("article_id"), start, seasonality, display))
    selling = [panel for panel in panels if panel.units.any()]
    return sorted(selling, key=lambda panel: panel.starts_on)[-SEASONS:]
