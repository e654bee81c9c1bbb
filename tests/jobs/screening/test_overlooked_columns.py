"""Columns that matter, under names that are not the contract's."""

import pandas as pd
import pytest

from shelfwise_jobs.onboarding.proposal import propose
from shelfwise_jobs.registry import find_job
from tests.jobs.screening.shop import priced, shop


@pytest.mark.parametrize(
    ("values", "hint"),
    [(["19%", "19%"], "set `tax: 0.19`"), (["7", "19"], "as `tax_rate` in products"), (["84", "310"], None)],
)
def test_init_offers_tax_and_currency_and_points_to_a_tax_rate(tmp_path, values, hint):
    tables = shop(products=("A", "B"))
    tables["costs"]["MwSt"] = values
    for name, rows in tables.items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    proposal = propose(find_job("omnichannel"), str(tmp_path))
    text = proposal.as_yaml(tmp_path / "out.yaml")
    assert "\n# tax: 0.2\n" in text and "\n# currency: EUR\n" in text
    assert ('"MwSt" in costs.csv looks like a tax rate' in text) == bool(hint)
    assert all(hint in sentence for sentence in proposal.tax_hints)


def test_product_name_is_read_as_name(embedded, tmp_path):
    products = pd.DataFrame({"product_id": ["A"], "Product Name": ["Tea"]})
    _, prices = priced(embedded, tmp_path, shop() | {"products": products})
    assert set(prices["product_name"]) == {"Tea"}
