"""Sales keyed by zone, in the form that the demand model takes."""

import pandas as pd

NO_HOLIDAYS = pd.DataFrame({"week": [], "holiday": []})


def weeks_by_product(sales, as_of):
    sales = sales.assign(week=(sales["date"] - pd.Timestamp(as_of)).dt.days // 7).drop(columns="date")
    return dict(list(sales.groupby("product_id")))
