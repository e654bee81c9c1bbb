"""One-week-ahead forecasts of Dominick's tuna (Kilts Center, through the R package bayesm).

Tuna has no seasons, so each brand is a category and each 13 weeks an item. No learning therefore knows the brand's
own level and price response. Both methods are given the week's price and visits. The data has no stock.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

from shelfwise.errors import TooLittleEvidence
from shelfwise.seasonal.learning.backtest import backtest_category
from shelfwise.seasonal.learning.settings import DemandSettings

WEEKS = 13
START = pd.Timestamp("1989-09-14")


def brand_tables(tuna: pd.DataFrame, brand: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    week = tuna["WEEK"] - 1
    weeks = pd.DataFrame({"location_id": "chain", "period_starts_on": START + pd.to_timedelta(7 * week, "D")})
    history = weeks.assign(
        item_id=week // WEEKS,
        price=np.exp(tuna[f"LPRICE{brand}"]),
        units=tuna[f"MOVE{brand}"],
        on_hand=np.nan,
    )
    # The season before gives the list price, so that no later price leaks in.
    items = history.groupby("item_id")["price"].max().shift().dropna().rename("list_price").reset_index()
    starts = START + pd.to_timedelta(7 * WEEKS * items["item_id"], "D")
    ends = starts + pd.Timedelta(days=7 * WEEKS - 1)
    items = items.assign(location_id="chain", starts_on=starts, ends_on=ends, on_hand=0)
    return (
        items.astype({"item_id": str}),
        history.astype({"item_id": str}),
        weeks.assign(visits=tuna["FULLCUST"]),
    )


def measure() -> dict:
    folder = Path(os.environ.get("SHELFWISE_DATA", Path(__file__).parents[4] / "shared" / "data"))
    if not folder.is_dir():
        return {"skipped": f"no public data at {folder}; set SHELFWISE_DATA"}
    tuna, scores, held = pd.read_csv(folder / "dominicks" / "tuna.csv.gz"), {}, []
    for brand in range(1, 8):
        try:
            result = backtest_category(
                *brand_tables(tuna, brand), pd.Timestamp("2000-01-01"), DemandSettings()
            )
        except TooLittleEvidence:
            held.append(brand)
        else:
            scores[brand] = result.query("segment == 'all' and metric != 'rmse'").set_index(
                ["method", "metric"]
            )["value"]
    table = pd.DataFrame(scores)
    return {
        "mean_over_brands": {"_".join(key): round(value, 3) for key, value in table.mean(axis=1).items()},
        "wmape_by_brand": table.xs("wmape", level="metric").round(3).to_dict(),
        "held_brands": held,
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
