"""The worklist and the overview, in Chromium."""

import re
from datetime import timedelta

import pandas as pd
import pytest
from selenium.webdriver.common.keys import Keys

from shelfwise_jobs.review.approvals import ReviewStore
from tests.jobs.recommendations import AS_OF, publish, recommendations
from tests.jobs.toy import read

pytestmark = pytest.mark.browser


def amount(text):
    return float(re.sub(r"[^\d.-]", "", text))


def test_products_are_found_by_name_brand_and_category(visit, shop):
    merchant, prices = visit(shop), read(shop, "prices", "omnichannel")
    for column in ("product_name", "brand", "category"):
        merchant.visit("/worklist?job=omnichannel")
        merchant.find("[name=search]").send_keys(value := prices[column].iloc[0], Keys.ENTER)
        merchant.until(lambda: "search=" in merchant.browser.current_url)
        merchant.sees("#worklist")
        assert set(merchant.texts("#worklist tbody a")) == set(
            prices.loc[prices[column] == value, "product_name"]
        )


def test_omnichannel_is_shown_by_category(visit, shop):
    merchant, prices = visit(shop), read(shop, "prices", "omnichannel")
    merchant.visit("/worklist?job=omnichannel")
    categories = merchant.texts("#categories a")
    merchant.find("#categories a").click()
    merchant.sees("#categories [aria-current]", categories[0])
    assert sorted(categories) == sorted(set(prices["category"]))
    assert set(merchant.texts("#worklist tbody a")) == set(
        prices.query("category == @categories[0]")["product_name"]
    )


def test_every_column_sorts_both_ways_across_jobs(visit, shop):
    merchant, store = visit(shop), ReviewStore(shop)
    store.decide(store.worklist()["rows"][3:5], "approve", "buyer")
    readings = {
        2: str.lower,
        3: str,
        4: amount,
        5: amount,
        6: lambda text: amount(text.replace("–", "0")),
        7: amount,
    }
    readings |= {8: lambda text: abs(amount(text)), 9: str, 10: str}
    merchant.visit("/worklist?page=1")
    for column, reading in readings.items():
        ways = set()
        for _ in range(2):
            merchant.visit(
                "/worklist" + merchant.find(f"#worklist th:nth-child({column}) a").get_dom_attribute("href")
            )
            cells = merchant.texts(f"#worklist tbody td:nth-child({column})" + " > a" * (column == 2))
            ways.add(way := merchant.find(f"#worklist th:nth-child({column})").get_attribute("aria-sort"))
            values = [reading(cell.split("\n")[0]) for cell in cells]
            assert len(set(values)) > 1 and values == sorted(values, reverse=way == "descending")
        assert ways == {"ascending", "descending"}


def test_the_worklist_opens_on_the_exceptions(visit, tmp_path):
    lines = recommendations(items=7, locations=1)
    publish(
        tmp_path,
        lines.assign(price=lines["price"].mask(lines["item_id"] == "item-3", 104.0)),
        "run-0",
        AS_OF - timedelta(7),
    )
    store = ReviewStore(tmp_path)
    store.decide(store.worklist(search="item-5")["rows"], "reject", "buyer")
    lines.loc[1, "price"], lines["flag"] = 70.0, lines["item_id"].map({"item-4": "Check it."})
    publish(tmp_path, lines)
    gains = lines[["category", "item_id"]].assign(
        gain=5.0, gain_low=[1.0, 1, -1, 1, 1, 1, 1], evidence="observed"
    )
    publish(tmp_path, gains, table="gains")
    merchant = visit(tmp_path)
    merchant.visit("/worklist")
    found = dict(zip(merchant.texts("#worklist tbody a"), merchant.texts("#worklist .why"), strict=True))
    reasons = ["large", "doubtful", "reversed", "flagged", "turned down before"]
    assert found == {f"Coats / item-{number}": why for number, why in enumerate(reasons, start=1)}
    merchant.find("#everything").send_keys(Keys.ENTER)
    merchant.sees("#at-stake", "7 to show")


def test_money_is_added_only_within_its_measure_and_a_bulk_action_states_it(visit, shop):
    merchant, store = visit(shop), ReviewStore(shop)
    merchant.visit("/worklist?page=1")
    profit, revenue = (store.worklist(job)["stake"] for job in ("omnichannel", "assortment"))
    totals = [f"{abs(profit):,.0f} of profit over 8 weeks", f"{abs(revenue):,.0f} of revenue over 13 weeks"]
    assert (
        all(total in merchant.texts("#at-stake")[0] for total in totals) and store.worklist()["stake"] is None
    )
    merchant.every("#worklist tbody [type=checkbox]")[0].click()
    assert f"{abs(store.worklist()['rows'][0]['stake']):,.0f} of " in merchant.texts("#selected")[0]
    merchant.find("#matching").click()
    merchant.find("#approve").click()
    question = merchant.browser.switch_to.alert
    assert all(total in question.text for total in totals)
    question.dismiss()


def test_the_overview_splits_the_gain_by_verdict_and_counts_this_weeks_changes(visit, shop):
    store = ReviewStore(shop)
    kept, dropped, *rest = store.worklist("seasonal")["rows"]
    lines = store.recommendation("seasonal", None, kept["key"]).lines
    store.decide(
        [kept],
        "override",
        "buyer",
        changes=lines.assign(price=lines["current_price"])[["location_id", "price"]].to_dict("records"),
    )
    store.decide([dropped], "reject", "buyer")
    gains = read(shop, "gains", "seasonal").query("as_of == as_of.max()").groupby("item_id")["gain"].sum()
    expected = [
        gains[kept["key"]["item_id"]] - lines["waiting_cost"].sum(),
        gains[[row["key"]["item_id"] for row in rest]].sum(),
        gains[dropped["key"]["item_id"]],
    ]
    merchant = visit(shop)
    merchant.visit("/")
    assert list(map(amount, merchant.texts("[aria-label=Seasonal] .split dd"))) == pytest.approx(
        expected, abs=1
    )

    plan = read(shop, "prices", "clearance").sort_values("week")
    before = plan.groupby(["country", "article_id"])["price"].shift()
    now, later = (
        ((plan["price"] != plan["current_price"]) & before.isna()).sum(),
        (plan["price"] < before).sum(),
    )
    assert merchant.texts("[aria-label=Clearance] .changes") == [f"{now} now, {later} in later weeks"]
    [target] = read(shop, "target_results", "clearance")["expected"]
    assert merchant.texts("[aria-label=Clearance] .budgets td") == [
        "Sold by the end",
        f"{target:.1%}",
        "50.0%",
    ]
    spend = read(shop, "allocation", "assortment")["spend"].sum()
    assert amount(merchant.texts("[aria-label=Assortment] .budgets td")[1]) == pytest.approx(spend, abs=1)
    [promised] = read(shop, "gain_record", "omnichannel").query("segment == 'all'")["promised_gain"]
    assert amount(merchant.texts("[aria-label=Omnichannel] .record td")[1]) == pytest.approx(promised, abs=1)


def test_a_price_system_downloads_only_what_changes_now(visit, shop, tmp_path):
    ReviewStore(shop).decide_matching({"job": "clearance"}, "approve", "buyer")
    merchant = visit(shop)
    merchant.visit("/")
    changes = pd.read_csv(merchant.downloads("a[href*='changes=1']", tmp_path))
    plan = read(shop, "prices", "clearance").query("week == week.min() and price != current_price")
    assert sorted(changes["article_id"]) == sorted(plan["article_id"]) and len(plan)
    assert set(changes["effective_on"]) == {str(max(plan["week_starts_on"].iloc[0], plan["as_of"].iloc[0]))}
    assert sorted(changes["prior_price"]) == sorted(plan["prior_price"])
