import pandas as pd

from tests.jobs.screening.shop import AS_OF, priced, shop


def test_the_prior_price_is_the_lowest_of_30_days_and_unknown_across_a_gap(embedded, tmp_path):
    tables = shop()
    sales, today = tables["sales"], pd.Timestamp(AS_OF)
    ago, cell = (
        (today - pd.to_datetime(sales["date"])).dt.days,
        sales.groupby(["product_id", "zone_id", "channel"]).ngroup(),
    )
    sales.loc[ago < 60, "price"] = 19.99
    sales.loc[(cell == 0) & (ago == 35), "price"] = 17.49  # its last two days are among the 30
    sales.loc[(cell == 1) & (ago == 42), "price"] = 15.99
    last = sales[cell == 3].iloc[0]
    tables["promotions"] = pd.DataFrame(
        [last[["product_id", "zone_id", "channel"]].to_dict() | {"price": 16.5}]
    ).assign(starts_on=today - pd.Timedelta(days=9), ends_on=today - pd.Timedelta(days=8))
    tables["sales"] = sales[~((cell == 2) & (ago == 14))]
    _, prices = priced(embedded, tmp_path, tables)
    prices = prices.sort_values(["product_id", "zone_id", "channel"])
    assert prices["prior_price"].fillna(0).tolist() == [17.49, 19.99, 0, 16.5]
    assert prices["prior_price_note"].notna().tolist() == [False, False, True, False]
