"""Appendix A in pandas, for notebooks and studies: from daily rows to the aggregates that the model reads."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from shelfwise.influence import SPARE_UNITS, TIMES, capped, runner_up

ARTICLE = ["country", "article_id"]
POSITION = [*ARTICLE, "store_id", "size"]
PSEUDO_UNITS = 0.5  # so that a size or store that has sold nothing yet keeps some weight
PRICE_BAND = 2  # a price further than this factor from the article's median that day counts as the median
BEST_DAY_DAYS = 14  # a position's best day may count for so many of its others
MOST_FILLED = 4.0  # the largest factor by which a position's sales are raised for the days that it lacks


def _position_sales(daily: pd.DataFrame) -> pd.DataFrame:
    """Total each position's `regular` and all its `units`, as evidence of its share of demand.

    An article's best day counts for little more than the best of any other position, or than a fortnight of its
    own position's sales. Days of the article's regular season that a position lacks count at its average.
    """
    sold, regular = daily["units"].clip(lower=0), daily["week"] < 1
    eve = daily["starts_on"] - (daily["week"] - 1) * pd.Timedelta(weeks=1) - pd.Timedelta(days=1)
    held = (
        daily.assign(units=sold, regular=sold * regular, listed=regular, until=daily["date"].clip(upper=eve))
        .groupby([*POSITION, "product_group", "season"], as_index=False)
        .agg(
            regular=("regular", "sum"),
            units=("units", "sum"),
            best_regular=("regular", "max"),
            best=("units", "max"),
            listed=("listed", "sum"),
            days=("date", "size"),
            since=("date", "min"),
            until=("until", "max"),
        )
    )
    article = held.groupby(ARTICLE)
    others = runner_up(held["best"].to_numpy(float), article.ngroup().to_numpy())
    own = (held["units"] - held["best"]) * np.minimum(BEST_DAY_DAYS / held["days"], 1)
    most = np.maximum(TIMES * others + SPARE_UNITS, own)
    spanned = (article["until"].transform("max") - article["since"].transform("min")).dt.days + 1
    filled = (spanned / held["listed"].clip(lower=1)).clip(1, MOST_FILLED)
    return held.assign(
        regular=(held["regular"] - (held["best_regular"] - most).clip(lower=0)) * filled,
        units=held["units"] - (held["best"] - most).clip(lower=0),
    )


def _weights(daily: pd.DataFrame) -> pd.DataFrame:
    """Compute each position's share of demand (alpha): the article's size share times the group's store share.

    Store shares are those of the article's season.
    """
    held = _position_sales(daily)

    def units(whole: list[str], part: str) -> pd.Series:
        counted = held["regular"].where(held.groupby(whole)["regular"].transform("sum") > 0, held["units"])
        total = counted.round(3).groupby([held[key] for key in (*whole, part)]).transform("sum")
        return total.round(3) // PSEUDO_UNITS * PSEUDO_UNITS + PSEUDO_UNITS

    held["weight"] = units(ARTICLE, "size") * units(["country", "product_group", "season"], "store_id")
    by_article = held.groupby(ARTICLE)["weight"]
    return held[POSITION].assign(
        weight=held["weight"] / by_article.transform("sum"), positions=by_article.transform("size")
    )


def _weekday_factors(daily: pd.DataFrame) -> pd.DataFrame:
    """Compute the weekday factor of equation 29. It is 1 on every day for a country that has sold nothing."""
    totals = daily.groupby(["country", "weekday", "date"])["units"].sum().clip(lower=0).astype(float)
    totals[:] = capped(totals.to_numpy(), totals.groupby("country").ngroup().to_numpy(), SPARE_UNITS)
    means = totals.groupby(["country", "weekday"]).mean()
    return (7 * means / means.groupby("country").transform("sum")).fillna(1.0).rename("factor").reset_index()


def _on_display(daily: pd.DataFrame, key_sizes: pd.DataFrame | None) -> pd.Series:
    """Flag the daily rows in which the size was on display, which is the complement of equation 30."""
    empty = daily["on_hand"] <= 0
    sold = daily["units"] > 0
    if key_sizes is None:
        return sold | ~empty
    columns = ["product_group", "size"]
    key = pd.MultiIndex.from_frame(daily[columns]).isin(pd.MultiIndex.from_frame(key_sizes[columns]))
    rail = daily.groupby([*ARTICLE, "store_id", "date"]).ngroup()
    hidden = (empty & key).groupby(rail).transform("any") & ~sold.groupby(rail).transform("any")
    return sold | ~(empty | hidden)


def _banded_prices(daily: pd.DataFrame) -> pd.Series:
    """Replace a price that is far from its article's stock-weighted median that day by that median."""
    day = daily.groupby([*ARTICLE, "date"]).ngroup()
    rows = pd.DataFrame({"day": day, "price": daily["price"], "stock": daily["on_hand"].clip(lower=0)})
    levels = rows[rows["price"] > 0].groupby(["day", "price"], as_index=False)["stock"].sum()
    stock = levels.groupby("day")["stock"]
    median = day.map(levels[2 * stock.cumsum() >= stock.transform("sum")].groupby("day")["price"].first())
    far = (daily["price"] > PRICE_BAND * median) | (daily["price"] * PRICE_BAND < median)
    return daily["price"].mask(far, median)


def _weeks(daily: pd.DataFrame) -> pd.DataFrame:
    keys = ["country", "product_group", "article_id", "season", "week", "starts_on"]
    opening = daily["date"] == daily.groupby([*ARTICLE, "week"])["date"].transform("min")
    weeks = (
        daily.assign(stock=daily["on_hand"] * opening, worth=daily["on_hand"] * daily["price"])
        .groupby(keys, as_index=False)
        .agg(
            days=("date", "nunique"),
            units=("units", "sum"),
            price=("price", "mean"),
            stock=("stock", "sum"),
            positions=("positions", "max"),
            exposure=("exposure", "sum"),
            stocked=("stocked", "sum"),
            position_days=("date", "size"),
            worth=("worth", "sum"),
            held=("on_hand", "sum"),
        )
    )
    weighted = weeks.pop("worth") / weeks.pop("held").replace(0, np.nan)
    if "price_test" in daily:
        stock = daily["on_hand"].clip(lower=0)
        tested = daily[keys].assign(stock=stock, moved=stock * daily["price_test"].astype(float).fillna(0))
        sums = tested.groupby(keys)[["stock", "moved"]].sum()
        weeks["price_test"] = (sums["moved"] / sums["stock"]).fillna(0).to_numpy()
    return weeks.assign(price=weighted.fillna(weeks["price"]), units=weeks["units"].clip(lower=0))


def aggregate(tables: Mapping[str, pd.DataFrame], as_of: date) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn daily rows by store and size into the weekly history and the stock that the model reads.

    Args:
        tables: The clearance job's input tables, by name.
            daily: country, store_id, article_id, size, date, units, on_hand (opening), price, and
                optionally price_test.
            articles: country, article_id, product_group, season.
            calendar: country, season, and the clearance's starts_on and ends_on.
            key_sizes: Optional. product_group, size.
            stock: Optional. country, store_id, article_id, size, on_hand. Without it, the stock is each
                size's last opening stock minus that day's sales.
        as_of: Only days before this date are read.

    Returns:
        The frames `weeks` and `positions`. A position is one size of an article in one store.
            weeks: One row for each article and week, with country, product_group, article_id, season, week (1
                is the clearance's first), starts_on, days, units, price (weighted by stock), stock (opening),
                positions (their number), exposure (days on display as in equation 32, with weekday factors
                only), stocked (the same if no key size hid any stock) and position_days (its daily rows). If `daily`
                has price_test, so does this, weighted by stock.
            positions: The positions with stock, with country, article_id, weight (the position's share of the
                article's demand), on_hand and copies (how many positions have this weight and stock).

    >>> from shelfwise.clearance import simulate_market
    >>> market = simulate_market(seed=0)
    >>> weeks, positions = aggregate(market.tables, market.as_of)
    >>> weeks.groupby("season")["week"].max().to_dict()
    {'2025-summer': 8, '2025-winter': 2}
    """
    daily = tables["daily"][tables["daily"]["date"] < pd.Timestamp(as_of)].astype(
        dict.fromkeys(POSITION, object)
    )
    seasons = tables["articles"][[*ARTICLE, "product_group", "season"]].merge(
        tables["calendar"][["country", "season", "starts_on", "ends_on"]],
        on=["country", "season"],
        how="inner",
    )
    daily = daily.merge(seasons, on=ARTICLE, how="inner")
    daily["week"] = (daily["date"] - daily["starts_on"]).dt.days // 7 + 1
    daily["starts_on"] += (daily["week"] - 1) * pd.Timedelta(weeks=1)
    daily["weekday"] = daily["date"].dt.weekday
    weights = _weights(daily)
    daily = daily.merge(weights, on=POSITION, how="left")
    daily = daily.merge(_weekday_factors(daily), on=["country", "weekday"], how="left")
    daily["exposure"] = daily["weight"] * daily["factor"] * _on_display(daily, tables.get("key_sizes"))
    daily["stocked"] = daily["weight"] * daily["factor"] * _on_display(daily, None)
    daily["price"] = _banded_prices(daily)

    if "stock" in tables:
        stock = tables["stock"][[*POSITION, "on_hand"]].merge(weights, on=POSITION, how="left")
        stock["weight"] = stock["weight"].fillna(1 / stock.groupby(ARTICLE)["on_hand"].transform("size"))
    else:
        last = daily.sort_values("date").groupby(POSITION).tail(1)
        stock = last.assign(on_hand=last["on_hand"] - last["units"])
    alike = stock[stock["on_hand"] > 0].groupby([*ARTICLE, "weight", "on_hand"])
    return _weeks(daily[daily["date"] <= daily["ends_on"]]), alike.size().rename("copies").reset_index()
