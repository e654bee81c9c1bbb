"""Each role is refused what it may not do, by the server and not only by the page."""

import io
import json

import pandas as pd
import pytest
from selenium.webdriver.common.keys import Keys

from shelfwise.errors import InputError
from shelfwise_jobs.review.approvals import Forbidden, Outdated, ReviewStore
from shelfwise_jobs.review.approvals.roles import Roles
from shelfwise_jobs.review.web.access import Access
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.review.test_access import visitor
from tests.jobs.toy import read

ROLES = """
groups_header: X-Groups
roles:
  - {role: viewer, users: vera}
  - {role: reviewer, groups: [planners]}
  - {role: approver, users: [ada, Abe]}
  - {role: approver, users: cat, jobs: [omnichannel, assortment], categories: [Outerwear]}
  - {role: approver, users: nora, countries: [NO]}
"""
PROXY = {"identity_header": "X-User", "trusted_proxies": ("127.0.0.1",)}


def roles(folder, text=ROLES):
    (file := folder / "roles.yaml").write_text(text)
    return Roles.load(file)


def item(row):
    return row | {"key": json.dumps(row["key"])}


def verdict(action, row, **more):
    return {"action": action, "items": [item(row)], **more}


def holding(shop, row):
    lines = ReviewStore(shop).recommendation(row["job"], row["as_of"], row["key"]).lines
    return lines.assign(price=lines["current_price"])[["location_id", "price"]].to_dict("records")


def sweep(shop, action, **filters):
    return {
        "action": action,
        "filters": filters,
        "fingerprint": ReviewStore(shop).worklist(**filters)["fingerprint"],
    }


@pytest.mark.browser
def test_a_viewer_looks_and_tries_but_decides_nothing_and_a_stranger_sees_nothing(visit, shop):
    merchant = visit(shop, Access(**PROXY, roles=roles(shop)))
    row = ReviewStore(shop).worklist("seasonal")["rows"][0]
    merchant.signs_in("vera")
    merchant.open(row)
    assert not merchant.every("#approve, #reject, #override, nav [href='/upload']")
    assert merchant.asks("/api/what-if", {"item": item(row)}) == 200
    asked = [
        verdict("approve", row),
        verdict("reject", row),
        verdict("override", row, changes=holding(shop, row)),
    ]
    assert {merchant.asks("/api/decide", body) for body in [*asked, verdict("confirm", row)]} == {403}
    assert {
        merchant.asks("/api/decide-matching", sweep(shop, action)) for action in ("approve", "reject")
    } == {403}
    assert merchant.asks("/api/upload", {"any": "body"}) == merchant.asks("/upload", None) == 403
    merchant.signs_in("stranger", "others")
    assert {merchant.asks(page, None) for page in ("/", "/worklist", "/approved/seasonal.csv")} == {403}
    assert ReviewStore(shop).worklist(state="open")["total"] == ReviewStore(shop).worklist()["total"]


@pytest.mark.browser
def test_a_reviewer_rejects_and_proposes_and_an_approver_confirms(visit, shop):
    merchant, store = visit(shop, Access(**PROXY, roles=roles(shop))), ReviewStore(shop)
    row, other, *_ = store.worklist("seasonal", changed_only=True)["rows"]
    merchant.signs_in("rae", "staff, planners")
    merchant.open(row)
    assert not merchant.every("#approve") and merchant.asks("/api/decide", verdict("approve", row)) == 403
    assert merchant.asks("/api/decide-matching", sweep(shop, "approve")) == 403
    assert merchant.asks("/api/decide", verdict("reject", other)) == 200
    merchant.every("#lines .yours")[0].send_keys(Keys.END)
    price = float(merchant.texts("#allowed button")[0].removeprefix("€"))
    merchant.every("#allowed button")[0].click()
    merchant.sees("#what-if-notes", "obey every rule")
    merchant.find("#override").click()
    merchant.sees("#state", "proposed")
    assert merchant.asks("/api/decide", verdict("confirm", row | {"last_review": None})) == 403
    assert len(store.approved("seasonal")[0]) == 0

    merchant.signs_in("ada")
    merchant.open(row)
    merchant.sees("#what-if-notes", "obey every rule")
    merchant.find("#confirm").click()
    merchant.sees("#state", "overridden")
    approved = read(shop, "approved", "seasonal").sort_values("location_id")
    assert (approved["price"].iloc[0], set(approved["reviewer"])) == (price, {"ada"})


@pytest.mark.browser
def test_a_decision_above_the_limit_needs_a_second_person(visit, shop):
    store = ReviewStore(shop)
    large, small, *_ = store.worklist("omnichannel")["rows"]
    limit = (abs(large["stake"]) + abs(small["stake"])) / 2
    merchant = visit(
        shop, Access(**PROXY, roles=roles(shop, f"{ROLES}second_person: {{above_stake: {limit}}}"))
    )
    merchant.signs_in("abe")
    merchant.visit("/worklist?job=omnichannel")
    merchant.find("#page").click()
    merchant.find("#approve").click()
    merchant.sees(".done", "Proposed 1 for another approver")
    assert large["key"]["product_id"] not in set(read(shop, "approved", "omnichannel")["product_id"])
    merchant.signs_in("ABE")
    merchant.open(large)
    again = large | {"last_review": None}
    assert not merchant.every("#confirm") and merchant.asks("/api/decide", verdict("confirm", again)) == 403
    assert merchant.asks("/api/decide", verdict("approve", again)) == 200
    assert store.worklist("omnichannel", "proposed")["total"] == 1
    merchant.signs_in("ada")
    merchant.visit("/worklist?state=proposed")
    merchant.find("#page").click()
    merchant.find("#confirm").click()
    merchant.sees(".done", "Confirmed 1 ")
    assert store.worklist("omnichannel", "approved")["total"] == store.worklist("omnichannel")["total"]


@pytest.mark.browser
def test_an_approver_is_kept_to_their_jobs_and_categories(visit, shop):
    merchant, store = visit(shop, Access(**PROXY, roles=roles(shop))), ReviewStore(shop)
    own = store.worklist("omnichannel", category="Outerwear")["rows"]
    foreign = next(row for row in store.worklist("omnichannel")["rows"] if row not in own)
    merchant.signs_in("cat")
    merchant.visit("/worklist?page=1")
    assert merchant.texts("#worklist tbody a") == [row["title"] for row in own]
    for row in (foreign, store.worklist("seasonal")["rows"][0], store.worklist("assortment")["rows"][0]):
        assert merchant.asks("/api/decide", verdict("approve", row)) == 403
        assert merchant.asks("/api/explain", {"item": item(row)}) == 403
    report = next(job["run_id"] for job in store.overview()["jobs"] if job["job"] == "omnichannel")
    assert {merchant.asks(page, None) for page in (f"/reports/{report}", "/workbook/seasonal.xlsx")} == {403}
    merchant.find("#matching").click()
    merchant.find("#approve").click()
    merchant.browser.switch_to.alert.accept()
    merchant.sees(".done", "Approved")
    assert [row["key"] for row in store.worklist(state="approved")["rows"]] == [row["key"] for row in own]


def test_downloads_and_the_overview_hold_only_the_users_part(shop):
    ReviewStore(shop).decide_matching({}, "approve", "buyer")
    client, cat = visitor(shop, **PROXY, roles=roles(shop)), {"X-User": "cat"}
    rows = pd.read_csv(io.BytesIO(client.get("/approved/omnichannel.csv", headers=cat).data))
    book = pd.read_excel(io.BytesIO(client.get("/workbook/omnichannel.xlsx", headers=cat).data))
    assert set(rows["category"]) == set(book["Category"]) == {"Outerwear"}
    page = client.get("/", headers=cat).text
    assert "Only your part" in page and "Seasonal" not in page and "Track record" not in page


def test_a_country_limits_clearance_and_gives_nothing_of_jobs_without_countries(shop):
    store, country = ReviewStore(shop), read(shop, "prices", "clearance")["country"].iloc[0]
    assert store.worklist(permit=roles(shop).permit("nora"))["total"] == 0
    permit = roles(shop, ROLES.replace("[NO]", f"[{country}]")).permit("nora")
    assert {(row["job"], row["key"]["country"]) for row in store.worklist(permit=permit)["rows"]} == {
        ("clearance", country)
    }
    with pytest.raises(Forbidden):
        store.decide(store.worklist("seasonal")["rows"][:1], "reject", "nora", permit=permit)


def test_an_override_is_judged_by_its_own_size(shop):
    store, permit = ReviewStore(shop), roles(shop, "second_person: {above_change: 0.01}").permit("anyone")
    row = store.worklist("seasonal", changed_only=True)["rows"][0]
    assert store.decide([row], "override", "a", changes=holding(shop, row), permit=permit) == {"decided": 1}
    assert store.decide([row | {"last_review": None}], "approve", "a", permit=permit)["proposed"] == 1


@pytest.mark.parametrize(
    ("text", "access", "complaint"),
    [
        ("roles: [{role: boss, users: a}]", PROXY, r"roles\.0\.role"),
        ("roles: [{role: viewer}]", PROXY, "give users or groups"),
        ("roles: [{role: viewer, users: a, jobs: markdown}]", PROXY, 'no job "markdown"'),
        ("roles: [{role: viewer, users: a, categories: }]", PROXY, "at least one name"),
        ("roles: [{role: viewer, users: a, category: x}]", PROXY, 'Did you mean "categories"'),
        ("roles: [{role: viewer, groups: a}]", PROXY, "Give groups_header"),
        ("roles:\n", PROXY, "gives no roles"),
        (ROLES, {}, "only from a proxy"),
        (ROLES, PROXY | {"token": "t" * 16}, "any name"),
    ],
)
def test_roles_that_would_not_hold_are_refused(tmp_path, text, access, complaint):
    with pytest.raises(InputError, match=complaint):
        Access(**access, roles=roles(tmp_path, text))


def test_a_proposal_shows_its_own_price_and_one_that_was_replaced_is_not_confirmed_unseen(shop):
    store, permit = ReviewStore(shop), roles(shop).permit("rae", ["planners"])
    row = store.worklist("seasonal")["rows"][-1] | {"last_review": None}
    what_if = WhatIf(shop, "seasonal", store.recommendation("seasonal", None, row["key"]).lines)
    place, (lowest, *_, mild, _) = what_if.lines["location_id"][0], what_if.choices[0]
    store.decide([row], "override", "rae", changes=[{"location_id": place, "price": mild}], permit=permit)
    seen = store.worklist(state="proposed")["fingerprint"]
    store.decide(
        [row], "override", "rae", changes=(deep := [{"location_id": place, "price": lowest}]), permit=permit
    )
    [shown] = store.worklist(state="proposed")["rows"]
    added = what_if.revalue(deep).lines["expected_income"].sum() - what_if.lines["expected_income"].sum()
    assert shown["decided"] == lowest and "large" in shown["exceptions"] and shown["changes"] >= 1
    assert shown["stake"] == pytest.approx(row["stake"] + added)
    with pytest.raises(Outdated):
        store.decide_matching({"state": "proposed"}, "confirm", "ada", fingerprint=seen)
