"""What the recommendation page tells a merchant, and lets them try, in Chromium."""

import re

import pytest
from selenium.webdriver.common.keys import Keys

from shelfwise_jobs.review.approvals import ReviewStore
from tests.jobs.toy import read

pytestmark = pytest.mark.browser
JARGON = r"(?i)partition|kappa|belief|\b[a-z]+_[a-z_]+\b|\[\]"


def first(warehouse, job, **filters):
    store = ReviewStore(warehouse)
    row = store.worklist(job, changed_only=True, **filters)["rows"][0]
    return row, store.recommendation(job, row["as_of"], row["key"]).lines


def test_todays_seasonal_prices_are_worth_what_the_page_says_today_is(visit, shop):
    merchant, (row, lines) = visit(shop), first(shop, "seasonal")
    merchant.open(row)
    for field, today in zip(merchant.every("#lines .yours"), lines["current_price"], strict=True):
        field.send_keys(Keys.CONTROL, "a", Keys.NULL, str(today))
    merchant.find("#revalue").send_keys(Keys.ENTER)
    merchant.sees("#lines thead", "With yours")
    today, recommended, yours, _ = merchant.texts("#totals .value")
    assert today == yours != recommended and today.startswith("€")


@pytest.mark.parametrize(
    ("language", "typed"),
    [
        (
            "en-US",
            {"34,99": 34.99, "34.99": 34.99, "1,234": 1234, "1.234,5": 1234.5, "1.234": 1.234, "34 99": None},
        ),
        (
            "de-DE",
            {"34,99": 34.99, "34.99": 34.99, "1.234": 1234, "1,234.5": 1234.5, "0.125": 0.125, "x": None},
        ),
    ],
)
def test_numbers_are_written_and_read_in_the_readers_format(visit, shop, language, typed):
    merchant, (row, lines) = visit(shop, language=language), first(shop, "seasonal")
    merchant.open(row)
    assert {
        text: merchant.browser.execute_script("return Shelfwise.parse(arguments[0])", text) for text in typed
    } == typed
    today = f"{lines['current_price'][0]:.2f}"
    written = f"{today.replace('.', ',')} €" if language == "de-DE" else f"€{today}"
    assert merchant.texts("#lines .line td")[0] == written
    merchant.set_price(0, "34,99")
    merchant.sees("#what-if-notes", "34.99 in location")


def test_a_decision_stands_beside_its_facts_its_past_and_its_evidence(visit, shop):
    [aside] = read(shop, "set_aside", "omnichannel").query("as_of == as_of.max()")["row"]
    product = re.search(r'"product_id":\s*"(\w+)"', aside)[1]
    row = ReviewStore(shop).worklist("omnichannel", search=product)["rows"][0]
    lines = ReviewStore(shop).recommendation("omnichannel", None, row["key"]).lines
    line = lines.iloc[0]
    gain = read(shop, "gains", "omnichannel").query("as_of == @line.as_of and product_id == @product").iloc[0]
    merchant = visit(shop)
    merchant.open(row)
    assert merchant.texts("h1")[0].startswith(line["product_name"])
    facts = dict(zip(merchant.texts("#lines .support dt"), merchant.texts("#lines .support dd"), strict=True))
    assert facts.keys() >= {"Cost", "Margin", "Sold lately", "Competitor"}
    cost, margin = merchant.texts("#lines .support dd")[:2]
    zone, channel = merchant.texts("#lines .line th")[:2]
    line = lines.set_index(["zone_id", "channel"]).loc[zone, channel]
    assert (cost, margin) == (f"€{line['unit_cost']:.2f}", f"{1 - line['unit_cost'] / line['price']:.0%}")
    promised, known, since, left_out = merchant.texts("#evidence dd")
    assert f"{abs(gain['gain_high']):,.0f}" in promised and "80% interval" in promised
    assert known.startswith("Observed") and "what was recommended on" in since and "price" in left_out
    merchant.sees("#pictures .legendtext")
    assert {"Sold", "Forecast", "Today's price", "Recommended"} <= set(
        merchant.browser.execute_script(
            "return [...document.querySelectorAll('.legendtext')].map((t) => t.textContent)"
        )
    )


def test_clearance_is_a_grid_of_dated_weeks_and_a_broken_rule_brings_the_nearest_legal_plan(visit, shop):
    merchant, (row, lines) = visit(shop), first(shop, "clearance")
    merchant.open(row)
    now = lines[lines["week"] == lines["week"].min()].reset_index(drop=True)
    day = now["week_starts_on"][0]
    assert merchant.texts("#lines thead th")[2].endswith(f"{day:%b} {day.day}")
    assert len(merchant.every("#lines thead th")) == 2 + lines["week"].nunique()
    now = now.sort_values(
        "price", key=lambda price: price == now["current_price"], kind="stable", ignore_index=True
    )
    assert len(merchant.every("#lines td.now")) == (now["price"] != now["current_price"])[:12].sum() > 0
    assert merchant.texts("#lines .support dt")[:6] == [
        "Brand",
        "Cost",
        "Margin",
        "Stock",
        "Sold lately",
        "Cover",
    ]

    merchant.every("#lines .yours")[0].send_keys(Keys.END)
    lowest = float(merchant.texts("#allowed button")[0].removeprefix("€"))
    merchant.set_price(0, f"{lowest + 0.13:.2f}")
    merchant.sees("#what-if-notes", f"The nearest that obeys every rule is €{lowest:.2f}")
    assert "Only the allowed prices" in (said := merchant.texts("#what-if-notes")[0]) and not re.search(
        JARGON, said
    )
    merchant.find("#nearest").send_keys(Keys.ENTER)
    merchant.sees("#what-if-notes", "obey every rule")
    merchant.find("#override").click()
    merchant.sees("#state", "overridden")
    approved = read(shop, "approved", "clearance")
    assert set(approved.loc[approved["article_id"] == now["article_id"][0], "price"]) == {lowest}


def test_a_price_is_picked_from_those_allowed(visit, shop):
    merchant, (row, _) = visit(shop), first(shop, "seasonal")
    merchant.open(row)
    merchant.every("#lines .yours")[0].send_keys(Keys.END)
    picked = merchant.texts("#allowed button")[0]
    merchant.every("#allowed button")[0].click()
    merchant.sees("#what-if-notes", "obey every rule")
    assert f"€{merchant.every('#lines .yours')[0].get_attribute('value')}" == picked


def test_rules_are_ordinary_fields(visit, shop):
    merchant, (row, _) = visit(shop), first(shop, "omnichannel")
    merchant.open(row)
    merchant.find("#rules summary").send_keys(Keys.ENTER)
    assert merchant.find("[name=max_step]").get_attribute("value") == "15"
    merchant.find("[name=gaps] > button").send_keys(Keys.ENTER)
    for name, text in {"channel": "online", "other": "store", "at_least": "500"}.items():
        merchant.find(f"[name=gaps] [name={name}]").send_keys(text)
    merchant.find("#revalue").send_keys(Keys.ENTER)
    merchant.sees("#what-if-notes", "Price gaps between channels")
    merchant.find("#reset").send_keys(Keys.ENTER)
    merchant.find("[name=max_step]").send_keys(Keys.CONTROL, "a", Keys.NULL, "0,1")
    merchant.find("#revalue").send_keys(Keys.ENTER)
    merchant.sees("#what-if-notes", "Largest change at once")


@pytest.mark.parametrize("job", ["launch", "clearance", "seasonal", "assortment", "omnichannel"])
def test_at_800_pixels_every_reason_is_whole_and_no_page_has_jargon(visit, shop, warehouse, job):
    merchant = visit(folder := warehouse if job == "launch" else shop, width=800)
    merchant.open(first(folder, job)[0])
    merchant.find("#rules summary").send_keys(Keys.ENTER)
    merchant.sees("#pictures .main-svg")
    overhang = """const edge = document.querySelector('#lines').parentElement.getBoundingClientRect().right;
    return [...document.querySelectorAll('.reason')].map((p) => p.getBoundingClientRect().right - edge)"""
    assert max(merchant.browser.execute_script(overhang)) <= 0
    shown = "return document.body.innerText + [...document.querySelectorAll('svg text')].map((t) => t.textContent)"
    for page in (None, f"/worklist?job={job}", "/"):
        if page:
            merchant.visit(page)
        assert not re.findall(JARGON, merchant.browser.execute_script(shown))
        assert merchant.browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")


def test_a_store_that_beats_its_recommendation_says_why(visit, shop):
    merchant, explained = visit(shop), 0
    for row in ReviewStore(shop).worklist("assortment")["rows"]:
        merchant.open(row)
        merchant.find("#reoptimise").send_keys(Keys.ENTER)
        merchant.sees("#lines thead", "Re-optimised")
        _, recommended, _, best = merchant.texts("#totals .value")
        said = merchant.texts("#what-if-notes")[0]
        explained += best != recommended
        assert best == recommended or "share of the supply" in said or "You changed nothing" in said
    assert explained
