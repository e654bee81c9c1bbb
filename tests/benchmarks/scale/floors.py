"""The least that a run could cost: `library FOLDER DATE` or `duckdb FOLDER`. Each imports only what it needs."""

import sys
import time


def library(folder, as_of):
    """The omnichannel job's science on its demo files, with no checks, tables or report."""
    import pandas as pd

    from shelfwise.omnichannel import DemandSettings, Rules, decide, fit_category
    from shelfwise.omnichannel.zones import ONLINE_ONLY, ZoneSettings, zone_postal_codes, zone_stores

    def read(name):
        return pd.read_csv(f"{folder}/{name}.csv", dtype={"postal_code": str})

    sales, costs, settings = read("sales"), read("costs"), DemandSettings()
    stores = zone_stores(read("stores").assign(zone_id=None), ZoneSettings())
    codes = zone_postal_codes(read("postal_codes").assign(zone_id=None), stores, ZoneSettings())
    zone = sales["store_id"].map(stores.set_index("store_id")["zone_id"])
    zone = zone.fillna(sales["postal_code"].map(codes.set_index("postal_code")["zone_id"])).fillna(
        ONLINE_ONLY
    )
    week = (pd.to_datetime(sales["date"]) - pd.Timestamp(as_of)).dt.days // 7
    means = dict.fromkeys(("price", "promo_feature", "competitor_price"), "mean")
    cells = sales.assign(zone_id=zone, week=week).groupby(["product_id", "zone_id", "channel", "week"])
    no_holidays, prices = pd.DataFrame({"week": [], "holiday": []}), 0
    for name, weeks in cells.agg({"units": "sum"} | means).reset_index().groupby("product_id"):
        model = fit_category({name: weeks}, no_holidays, settings)
        outlook = model.outlook({name: weeks}, no_holidays, 0, Rules().horizon_weeks)
        prices += len(decide(outlook.cells.merge(costs), outlook.doubt, Rules(), settings.caution).plan.lines)
    print(prices)


def duckdb(folder):
    """Reading clearance's daily.csv, checking its key and adding it up by article and week. Prints the seconds."""
    import duckdb

    started, database = time.perf_counter(), duckdb.connect()
    database.read_csv(f"{folder}/daily.csv").to_table("daily")
    key = "country, store_id, article_id, size, date"
    assert not database.sql(f"SELECT 1 FROM daily GROUP BY {key} HAVING count(*) > 1").fetchall()
    sums = "sum(units), sum(on_hand), avg(price)"
    database.sql(
        f"SELECT country, article_id, date_trunc('week', date), {sums} FROM daily GROUP BY ALL"
    ).fetchall()
    print(time.perf_counter() - started)


if __name__ == "__main__":
    {"library": library, "duckdb": duckdb}[sys.argv[1]](*sys.argv[2:])
