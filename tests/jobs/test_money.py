import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise import clearance
from shelfwise.errors import InputError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.screening.cells import retailer
from tests.jobs.screening.shop import COST, priced, shop
from tests.jobs.toy import read

RATE = 0.25
# For each job: its list of products, the inputs that exclude tax, and rules under which cost matters.
JOBS = {
    "launch": ("styles", ["offers.unit_cost"], {"objective": "margin"}),
    "clearance": ("articles", ["calendar.salvage_price"], {}),
    "seasonal": ("items", ["items.salvage_value"], {}),
}


def test_shelf_prices_include_tax_and_profit_does_not(embedded, tmp_path):
    tables = shop()
    _, clean = priced(embedded, tmp_path / "clean", tables)
    tables["sales"]["price"] = (1.2 * tables["sales"]["price"]).round(2)
    _, prices = priced(embedded, tmp_path, tables, tax={"rate": 0.2})
    assert prices["expected_profit"].sum() == pytest.approx(clean["expected_profit"].sum(), rel=0.02)
    assert (abs(prices["price"] - 1.2 * clean["price"]) < 1).all() and 0.91 < prices[
        "price"
    ].mean() / 23.99 < 0.97
    assert set((prices["price"] % 1).round(2)) == {0.99}
    assert set(prices["unit_cost"]) == {COST} and set(prices["tax_rate"]) == {0.2}
    assert np.allclose(prices["expected_profit"], prices["expected_units"] * (prices["price"] / 1.2 - COST))
    assert np.allclose(
        WhatIf(tmp_path, "omnichannel", prices).revalue([]).lines["expected_profit"],
        prices["expected_profit"],
    )


@pytest.mark.parametrize("job", JOBS)
def test_a_products_rate_gives_the_prices_of_costs_with_tax_and_amounts_without(embedded, tmp_path, job):
    (tables, as_of), (products, net, rules), declared = retailer(job, 0), JOBS[job], find_job(job)
    key, measure = list(declared.headline.key), declared.review.measure

    def run(name, tables):
        shelfwise_jobs.run(
            job, tables, warehouse=tmp_path / name, as_of=as_of, config={"rules": rules}, spark=embedded
        )
        return read(tmp_path / name, "prices", job).sort_values(key, ignore_index=True)

    gross = dict(tables)
    for table, column in (place.split(".") for place in net):
        gross[table] = tables[table].assign(**{column: tables[table][column] * (1 + RATE)})
    named = tables[products].assign(
        tax_rate=RATE, name=lambda rows: "The " + rows[declared.catalogue.key[job == "clearance"]]
    )
    plain, taxed = run("plain", gross), run("taxed", tables | {products: named})
    assert taxed["price"].equals(plain["price"]) and taxed["product_name"].str.startswith("The ").all()
    for name in (f"expected_{measure}", f"current_{measure}"):
        assert np.allclose(taxed[name] * (1 + RATE), plain[name])
    lines = next(iter(taxed.groupby(list(declared.review.keys))))[1]
    revalued = WhatIf(tmp_path / "taxed", job, lines).revalue([]).lines
    assert np.allclose(revalued[f"expected_{measure}"], lines[f"expected_{measure}"])


def test_an_assortment_earns_its_prices_before_tax_and_carries_names(embedded, tmp_path):
    tables, as_of = retailer("assortment", 0)
    names = pd.DataFrame({"store_id": tables["transactions"]["store_id"].unique(), "name": "High Street"})
    tables = {name: tables[name] for name in ("transactions", "products")} | {"location_names": names}
    config = {"tax": RATE, "model": {"model": "logit"}}  # with no draws, sales are exactly the lesser
    shelfwise_jobs.run("assortment", tables, warehouse=tmp_path, as_of=as_of, config=config, spark=embedded)
    lines = read(tmp_path, "allocation", "assortment").merge(tables["products"][["product_id", "price"]])
    sold = lines[["units", "expected_demand"]].min(axis=1)
    assert np.allclose(lines["expected_revenue"], sold * lines["price"] / (1 + RATE), atol=0.05)
    assert set(lines["location_name"]) == {"High Street"}


def test_amounts_in_different_currencies_are_never_added(embedded, tmp_path):
    market = clearance.simulate_market()
    first, second = sorted(market.tables["calendar"]["country"].unique())
    options = {"warehouse": tmp_path, "as_of": market.as_of, "spark": embedded}
    with pytest.raises(InputError, match=f'currency of "{second}" is not known'):
        shelfwise_jobs.run(
            "clearance", market.tables, config={"currency": {"by_country": {first: "SEK"}}}, **options
        )
    config = {"currency": {"code": "EUR", "by_country": {first: "SEK"}}, "tax": {"by_country": {second: 0.2}}}
    result = shelfwise_jobs.run("clearance", market.tables, config=config, **options)
    prices = read(tmp_path, "prices", "clearance")
    assert set(map(tuple, prices[["country", "currency", "tax_rate"]].to_numpy())) == {
        (first, "SEK", 0),
        (second, "EUR", 0.2),
    }
    assert set(read(tmp_path, "categories", "clearance")["currency"]) == {"EUR", "SEK"}
    assert [f.label for f in result.figures if "Expected" in f.label] == [
        "Expected income in EUR",
        "Expected income in SEK",
    ]
    gains = read(tmp_path, "gains", "clearance").groupby("currency")["gain"].sum().to_dict()
    store = ReviewStore(tmp_path)
    assert store.overview()["jobs"][0]["gains"] == pytest.approx(gains)
    assert {each["currency"]: each["stake"] for each in store.worklist()["stakes"]} == pytest.approx(
        prices.groupby("currency")["waiting_cost"].sum().to_dict()
    )
    totals = read(tmp_path, "gain_totals", "clearance").query("country.isna()").set_index("currency")["gain"]
    promised = read(tmp_path, "gains", "clearance").groupby("currency")["gain"].sum()
    shown = {total["currency"]: total["gain"] for total in store.overview()["jobs"][0]["promises"]}
    assert shown == pytest.approx(totals.to_dict())
    assert len(totals) == 2 and totals.to_dict() == pytest.approx(promised.to_dict())
    assert [f.label for f in result.figures[:2]] == [
        f"Gain over the ordinary rule in {c}" for c in ("EUR", "SEK")
    ]
    assert store.worklist()["stake"] is None


def test_tables_in_different_currencies_are_refused(embedded, tmp_path):
    tables = shop()
    tables["sales"]["price"] = tables["sales"]["price"].astype(str) + " EUR"
    assert set(priced(embedded, tmp_path, tables)[1]["currency"]) == {"EUR"}
    with pytest.raises(InputError, match=r"EUR in sales.* but SEK in costs"):
        priced(embedded, tmp_path, tables | {"costs": tables["costs"].assign(unit_cost="120 SEK")})


def test_a_run_with_no_currency_can_follow_one_that_had_it(embedded, tmp_path):
    assert set(priced(embedded, tmp_path, shop(), currency={"code": "EUR"})[1]["currency"]) == {"EUR"}
    assert priced(embedded, tmp_path, shop())[1]["currency"].isna().all()
