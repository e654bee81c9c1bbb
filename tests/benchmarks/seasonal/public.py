"""One-week-ahead forecasts of Dominick's tuna (Kilts Center, through the R package bayesm).

Tuna has no seasons, so each brand is a category and each 13 weeks an item. No learning therefore knows the brand's
own level and price response. Both methods are given the week's price and visits. The data has no stock.
Simple peers forecast the same weeks from all that came before, and the regressions are fitted again each week.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

from shelfwise.accuracy import bias, wmape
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


def peer_forecasts(units: np.ndarray, price: np.ndarray, visits: np.ndarray, week: int) -> dict[str, float]:
    forecasts = {"last_week": units[week - 1], "moving_average": units[week - 4 : week].mean()}
    logs, terms = np.log(units / visits), np.c_[np.ones(len(price)), np.log(price)]
    for name, first in (("log_log", 0), ("log_log_52_weeks", week - 52), ("log_log_26_weeks", week - 26)):
        slopes = np.linalg.lstsq(terms[first:week], logs[first:week])[0]
        forecasts[name] = visits[week] * np.exp(terms[week] @ slopes)
    lagged = np.c_[terms[1:], terms[:-1, 1], logs[:-1]]
    slopes = np.linalg.lstsq(lagged[: week - 1], logs[1:week])[0]
    return forecasts | {"log_log_with_lags": visits[week] * np.exp(lagged[week - 1] @ slopes)}


def peer_scores(history: pd.DataFrame, traffic: pd.DataFrame, weeks: int) -> pd.Series:
    """On the last `weeks` rows, which are those that the backtest holds out."""
    columns = history["units"].to_numpy(float), history["price"].to_numpy(), traffic["visits"].to_numpy(float)
    made = pd.DataFrame(
        [peer_forecasts(*columns, week) for week in range(len(history) - weeks, len(history))]
    )
    actual = columns[0][-weeks:]
    return pd.Series(
        {(name, each.__name__): each(actual, made[name]) for name in made for each in (wmape, bias)}
    )


def measure() -> dict:
    folder = Path(os.environ.get("SHELFWISE_DATA", Path(__file__).parents[4] / "shared" / "data"))
    if not folder.is_dir():
        return {"skipped": f"no public data at {folder}; set SHELFWISE_DATA"}
    tuna, scores, held = pd.read_csv(folder / "dominicks" / "tuna.csv.gz"), {}, []
    for brand in range(1, 8):
        tables = brand_tables(tuna, brand)
        try:
            result = backtest_category(*tables, pd.Timestamp("2000-01-01"), DemandSettings())
        except TooLittleEvidence:
            held.append(brand)
        else:
            own = result.query("segment == 'all' and metric != 'rmse'").set_index(["method", "metric"])
            scores[brand] = pd.concat([own["value"], peer_scores(*tables[1:], int(own["weight"].iloc[0]))])
    table = pd.DataFrame(scores).rename_axis(["method", "metric"])
    errors = table.xs("wmape", level="metric")
    best = errors.drop(["learning", "no_learning"]).mean(axis=1).idxmin()
    return {
        "mean_over_brands": {"_".join(key): round(value, 3) for key, value in table.mean(axis=1).items()},
        "best_peer": best,
        "wmape_less_best_peer": round((errors.loc["learning"] - errors.loc[best]).mean(), 3),
        "brands_won": int((errors.loc["learning"] < errors.loc[best]).sum()),
        "wmape_by_brand": errors.loc[["learning", "no_learning", best]].round(3).to_dict(),
        "held_brands": held,
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
