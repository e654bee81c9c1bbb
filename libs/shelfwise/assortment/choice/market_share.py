"""Imputing the visits that bought nothing, where the till data does not show them."""

import numpy as np
import pandas as pd

from shelfwise.assortment.choice.closures import with_closures

ASSUMED_SHARE = 0.5
# If a smaller share of visits bought nothing, the data is taken to cover only this category.
FEWEST_LEAVERS = 0.05


def with_outside_option(
    choices: pd.DataFrame, market_share: float | None
) -> tuple[pd.DataFrame, float | None]:
    """Impute no-purchase rows from a market share, if one is given or the data has too few such rows.

    Returns `choices` as `fit_category` takes them, and the share that was used, or None. A store's market
    size follows the chain's weekly pattern and the store's own linear trend. If it followed the store's
    weekly sales, every range would appear to sell the same share.
    """
    bought = choices[choices["product_id"].notna()]
    leavers = choices["visits"].sum() - bought["visits"].sum()
    if bought.empty or (market_share is None and leavers >= FEWEST_LEAVERS * choices["visits"].sum()):
        return choices, None
    share = market_share or ASSUMED_SHARE
    # Closures are judged on the visits that were seen, as imputed ones would make a quiet week look impossible.
    choices = with_closures(choices)
    bought, shut = choices[choices["product_id"].notna()], choices[choices["shut"].eq(True)]
    weeks = bought.groupby(["store_id", "week"], as_index=False)["visits"].sum()
    usual = weeks.groupby("store_id")["visits"].transform("mean")
    pattern = weeks.groupby("week")["visits"].transform("sum") / usual.groupby(weeks["week"]).transform("sum")
    time = weeks["week"] - weeks.groupby("store_id")["week"].transform("mean")
    sums = pd.DataFrame({"rise": time * (weeks["visits"] / pattern - usual), "spread": time**2})
    sums = sums.groupby(weeks["store_id"]).transform("sum")
    trend = usual + time * sums["rise"] / np.maximum(sums["spread"], 1)
    weeks["visits"] = trend * pattern / share - weeks["visits"]
    nobody = weeks[weeks["visits"] > 0].assign(
        customer_id=None, product_id=None, units=0.0, shut=False, imputed=True
    )
    return pd.concat([bought, nobody, *([shut] if len(shut) else [])], ignore_index=True), share
