"""What is known of today and the coming weeks, beyond the sales history."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.demand.panel import Panel

LISTED = "promo_listed"  # the driver that marks the weeks of a promotion in the `promotions` table


@dataclass(frozen=True)
class Promotions:
    """Those planned, as arrays (zone, channel, week) over the horizon."""

    share: FloatArray  # of the week that they cover
    depth: FloatArray
    flags: dict[str, FloatArray]


@dataclass(frozen=True)
class Coming:
    """One product's rows of three optional tables. An empty channel or zone_id means all of them.

    Days count from the start of week 0.
    """

    current_prices: pd.DataFrame = field(default_factory=pd.DataFrame)  # channel, zone_id, price
    competitor_prices: pd.DataFrame = field(
        default_factory=pd.DataFrame
    )  # channel, zone_id, competitor, day, price
    promotions: pd.DataFrame = field(
        default_factory=pd.DataFrame
    )  # channel, zone_id, first_day, last_day, price, promo_*
    today: int = 0  # the day decided for
    max_age: float = np.inf  # days after which a competitor's price has expired

    def prices(self, panel: Panel) -> FloatArray:
        """(zone, channel) today's ticket prices; NaN where none is given."""
        prices = np.full(panel.units.shape[:2], np.nan)
        for row in general_first(self.current_prices).itertuples():
            prices[covered(panel.zones, panel.channels, row)] = row.price
        return prices

    def rivals(self, panel: Panel) -> dict[str, FloatArray]:
        """Each competitor's latest price, (zone, channel); NaN where there is none, or it has expired."""
        prices = {
            name: values[..., -1].copy()
            for name, values in panel.drivers.items()
            if name in panel.rivals_seen
        }
        days = {name: 7 * weeks[..., -1] + 6 for name, weeks in panel.rivals_seen.items()}
        if len(self.competitor_prices):
            rows = general_first(self.competitor_prices).sort_values("day", kind="stable")
            for name in set(map(rival_column, rows["competitor"])):  # the feed's own dates are exact
                prices[name], days[name] = np.full((2, *panel.units.shape[:2]), np.nan)
            for row in rows.drop_duplicates(["competitor", "channel", "zone_id"], keep="last").itertuples():
                cells, name = covered(panel.zones, panel.channels, row), rival_column(row.competitor)
                prices[name][cells], days[name][cells] = row.price, row.day
        return {
            name: np.where(self.today - days[name] <= self.max_age, prices[name], np.nan)
            for name in sorted(prices)
        }

    def promotions_of(self, panel: Panel, regular: FloatArray, horizon: int) -> Promotions:
        """A promotion with no price is taken to be as deep as the product's listed ones have been."""
        shape = (*regular.shape, horizon)
        share, depth, flags = np.zeros(shape), np.zeros(shape), dict[str, FloatArray]()
        past = panel.promoted & panel.recorded & (panel.drivers.get(LISTED, 1) > 0)
        usual = float(np.median(panel.depth[past])) if past.any() else 0.0
        coming = (
            self.promotions[self.promotions["last_day"] >= 0] if len(self.promotions) else self.promotions
        )
        for row in general_first(coming).to_dict("records"):
            days = overlap(row["first_day"], row["last_day"], np.arange(horizon))
            during = covered(panel.zones, panel.channels, pd.Series(row))[..., None] & (days > 0)
            cut = np.log(regular / row["price"]).clip(0, 1.6)[..., None] if row["price"] > 0 else usual
            share, depth = np.where(during, np.maximum(share, days), share), np.where(during, cut, depth)
            for name, value in {**row, LISTED: 1.0}.items():
                if name.startswith("promo_"):
                    flags[name] = np.where(
                        during, np.nan_to_num(float(value or 0)), flags.get(name, np.zeros(shape))
                    )
        return Promotions(share, depth, flags)


def rival_column(competitor: str) -> str:
    return f"competitor_{competitor}".replace("@", "_")


def overlap(first_day: float, last_day: float, weeks: np.ndarray) -> FloatArray:
    """The share of each week that lies within these days."""
    return (np.minimum(last_day + 1, 7 * weeks + 7) - np.maximum(first_day, 7 * weeks)).clip(0) / 7


def general_first(rows: pd.DataFrame) -> pd.DataFrame:
    """In the order in which to apply them, so that a row for one channel or zone wins over one for all."""
    if rows.empty:
        return rows
    return rows.iloc[
        np.argsort((2 * rows["channel"].notna() + rows["zone_id"].notna()).to_numpy(), kind="stable")
    ]


def covered(zones: tuple[str, ...], channels: tuple[str, ...], row: object) -> BoolArray:
    """(zone, channel) the cells that a row applies to."""
    zone, channel = getattr(row, "zone_id", None), getattr(row, "channel", None)
    return np.outer(
        [pd.isna(zone) or zone == each for each in zones],
        [pd.isna(channel) or channel == each for each in channels],
    )


def with_known(weeks: pd.DataFrame, coming: Coming) -> pd.DataFrame:
    """One product's `weeks`, with a column for each competitor in the feed, and with its past promotions flagged."""
    if coming.competitor_prices.empty and coming.promotions.empty:
        return weeks
    week, columns = weeks["week"].to_numpy(), dict[str, FloatArray]()
    zone, channel = weeks["zone_id"].to_numpy(), weeks["channel"].to_numpy()

    def within(row: pd.Series) -> BoolArray:
        return (pd.isna(row["zone_id"]) | (zone == row["zone_id"])) & (
            pd.isna(row["channel"]) | (channel == row["channel"])
        )

    if len(feed := general_first(coming.competitor_prices)):
        for _, rows in feed.groupby(["competitor", "channel", "zone_id"], dropna=False, sort=False):
            means = rows.groupby(rows["day"] // 7)["price"].mean()
            latest = np.searchsorted(means.index, week, side="right") - 1
            prices = np.where(latest >= 0, means.to_numpy()[latest], np.nan)
            name = rival_column(rows["competitor"].iloc[0])
            columns[name] = np.where(within(rows.iloc[0]) & (latest >= 0), prices, columns.get(name, np.nan))
    for _, row in coming.promotions.iterrows():
        days = overlap(row["first_day"], row["last_day"], week) * within(row)
        for name, value in {**row, LISTED: 1.0}.items():
            if name.startswith("promo_"):
                known = columns.get(
                    name, np.nan_to_num(weeks[name].to_numpy(float)) if name in weeks else 0.0
                )
                columns[name] = np.maximum(known, days * np.nan_to_num(float(value or 0)))
    return weeks.assign(**columns)
