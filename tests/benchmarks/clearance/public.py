"""The demand model on nordic_markdown: one week near full price, then two marked down.

The set has no stores, sizes on display or stock, and every article is cut in the same week. So it cannot show
censoring, broken assortments or a better plan, nor tell the markdown from the crowd that a sale draws.
"""

import json
import os
from pathlib import Path

import pandas as pd

from shelfwise.accuracy import bias, wmape
from shelfwise.clearance.demand.backtest import held_out
from shelfwise.clearance.demand.country import fit_country
from shelfwise.clearance.demand.fit import DemandSettings, fit_group

STARTS_ON = pd.Timestamp("2017-10-09")
AMPLE = 10**6
METHODS = ["dynamic", "paper", "last_week"]


def nordic(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`weeks` and `articles`, with prices as shares of the regular price and stock taken as ample."""
    sales = pd.read_csv(folder / "sales_master.csv.gz", parse_dates=["date"]).dropna()
    sales = sales.assign(article=sales["variant"] // 1000, week=(sales["date"] - STARTS_ON).dt.days // 7 + 1)
    totals = sales.groupby(["article", "week"])[["purchases", "net_amount", "gross_amount"]].sum()
    totals = totals.reindex(pd.MultiIndex.from_product(totals.index.levels), fill_value=0)
    share = (totals["net_amount"] / totals["gross_amount"]).clip(0.05, 1).groupby("article").ffill().fillna(1)
    weeks = totals.assign(price=share, units=totals["purchases"]).reset_index()
    groups = pd.read_csv(folder / "product_table.csv.gz").set_index("article")["INDEX_GROUP_NAME"]
    weeks = weeks.assign(
        product_group=weeks["article"].map(groups),
        article_id=weeks["article"].astype(str),
        season="2017",
        starts_on=STARTS_ON + pd.to_timedelta(7 * (weeks["week"] - 1), unit="D"),
        days=7,
        exposure=7.0,
        stock=AMPLE,
        positions=1,
    ).dropna(subset="product_group")
    articles = weeks.loc[weeks["week"] == 0, ["product_group", "article_id", "season"]].assign(
        regular_price=1.0, purchase_units=1, introduced_on=weeks["starts_on"].min()
    )
    return weeks, articles


def measure() -> dict:
    data = Path(os.environ.get("SHELFWISE_DATA", Path(__file__).parents[4] / "shared" / "data"))
    weeks, articles = nordic(data / "nordic_markdown")
    settings = DemandSettings()
    country = fit_country(weeks, articles, settings)
    result, frames = {"articles": len(articles)}, []
    for group, own in weeks.groupby("product_group"):
        result[f"elasticity {group}"] = fit_group(own, articles, country, settings).summary["elasticity"]
        frames.append(held_out(own, articles, country, settings).assign(group=group))
    for week, rows in pd.concat(frames).groupby("week"):
        categories = rows.groupby(["group", rows["price"].round(1)])[["units", *METHODS]].sum()
        for method in METHODS:
            result[f"week {week} {method} category_wmape"] = wmape(categories["units"], categories[method])
            result[f"week {week} {method} article_wmape"] = wmape(rows["units"], rows[method])
            result[f"week {week} {method} bias"] = bias(rows["units"], rows[method])
    return {name: round(float(value), 3) for name, value in result.items()}


if __name__ == "__main__":
    print(json.dumps(measure()))
