"""Today's prices. Every plan starts from them, so one that is out of date could be published as a rise."""

from datetime import date

import pandas as pd

from shelfwise.errors import InputError

FEWEST_DAYS_LISTED = 0.8  # a share; below it, closing days no longer explain the missing rows


def require_sound_history(articles: pd.DataFrame, as_of: date) -> None:
    """Raise InputError if `daily` misses the latest markdowns of a group, or lists only its days with sales."""
    opens, priced_on = articles["starts_on"][0], pd.to_datetime(articles["priced_on"]).max()
    days_open = (pd.Timestamp(as_of) - opens).days
    latest_week = opens + pd.Timedelta(weeks=(days_open - 1) // 7)
    if days_open > 0 and (pd.isna(priced_on) or priced_on < latest_week):
        raise InputError(
            f"daily has no price for this group since the clearance week of {latest_week:%Y-%m-%d} began, "
            "so today's prices are unknown. Bring it up to date, or use an earlier as-of date."
        )
    listed, spanned, unsold = articles[["days_listed", "days_spanned", "days_unsold"]].sum()
    if not unsold and listed < FEWEST_DAYS_LISTED * spanned:
        raise InputError(
            "daily lists only the days on which this group sold, which overstates demand. "
            "Add a row for every day that a size was in stock."
        )


def with_current_prices(articles: pd.DataFrame, as_of: date) -> pd.DataFrame:
    """Once the clearance is open, an article never seen priced joins the cheapest of those that share its
    regular price, as it would on the shop floor. Failing that it is at its regular price."""
    prices = articles["current_price"].astype(float)
    if articles["starts_on"][0] < pd.Timestamp(as_of):
        prices = prices.fillna(prices.groupby(articles["regular_price"]).transform("min"))
    return articles.assign(current_price=prices.fillna(articles["regular_price"]))
