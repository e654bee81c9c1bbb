"""A merchant's work, in Chromium."""

import pandas as pd
import pytest
from selenium.webdriver.common.keys import Keys

from shelfwise_jobs.review.approvals import ReviewStore

pytestmark = pytest.mark.browser


@pytest.fixture
def merchant(visit, warehouse):
    return visit(warehouse)


def first_lines(warehouse):
    store = ReviewStore(warehouse)
    row = store.worklist()["rows"][0]
    return store.recommendation(row["job"], row["as_of"], row["key"]).lines.reset_index(drop=True)


def test_a_what_if_is_adopted_as_an_override_and_exported(merchant, warehouse, tmp_path):
    lines = first_lines(warehouse)
    row = lines.head(12).query("price != current_price").index[0]
    style, today = lines.loc[row, ["style_id", "current_price"]]
    merchant.open_first()
    merchant.set_price(row, 9999)
    merchant.sees("#what-if-notes", "break these rules")
    merchant.find("#override").click()
    merchant.sees("#problem", style)
    assert ReviewStore(warehouse).worklist(state="overridden")["total"] == 0

    merchant.set_price(row, today)
    merchant.sees("#what-if-notes", "obey every rule")
    merchant.find("#reoptimise").click()
    merchant.sees("#lines thead", "Re-optimised")
    note = "<img src=x> matches the catalogue"
    merchant.find("#note").send_keys(note)
    merchant.find("#adopt").send_keys(Keys.ENTER)
    merchant.sees("#state", "overridden")
    merchant.sees("#history", note)
    merchant.sees("#what-if-notes", "obey every rule")

    merchant.browser.execute_cdp_cmd(
        "Page.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
    )
    merchant.visit("/")
    merchant.find("a[href*='launch.csv']").click()
    exported = pd.read_csv(
        merchant.until(lambda: next(tmp_path.glob("*.csv"), None)), dtype={"style_id": str}
    )
    assert sorted(exported["style_id"]) == sorted(lines["style_id"])
    assert exported.set_index("style_id")["price"][style] == today


def test_a_changed_rule_is_tried_without_recording_anything(merchant, warehouse):
    merchant.open_first()
    merchant.find("#rules summary").send_keys(Keys.ENTER)
    styles = first_lines(warehouse)["style_id"].tolist()
    merchant.find("[name=locked_styles]").send_keys(", ".join(styles), Keys.ENTER)
    merchant.sees("#lines thead", "Re-optimised")
    today, _, _, best = (
        value.text for value in merchant.browser.find_elements("css selector", "#totals .value")
    )
    assert best == today
    merchant.find("#approve").click()
    merchant.sees("#state", "approved")
    assert ReviewStore(warehouse).worklist(state="overridden")["total"] == 0


def test_approving_a_rejected_row_asks_first(merchant, warehouse):
    store = ReviewStore(warehouse)
    store.decide(store.worklist()["rows"][:1], "reject", "planner")
    merchant.visit("/worklist?page=1")
    merchant.find("#page").click()
    merchant.find("#approve").click()
    question = merchant.browser.switch_to.alert
    assert "Your selection has 1." in question.text
    question.dismiss()
    assert store.worklist(state="approved")["total"] == 0


def test_the_worklist_is_decided_by_keyboard_and_in_bulk(merchant, warehouse):
    store = ReviewStore(warehouse)
    everything = store.worklist()
    merchant.visit("/worklist?state=pending")
    merchant.press("j", "j", "x")
    merchant.find("#reject").send_keys(Keys.ENTER)
    merchant.sees(".done", "Rejected 1 ")
    assert [row["key"] for row in store.worklist(state="rejected")["rows"]] == [everything["rows"][1]["key"]]
    merchant.find("#matching").click()
    merchant.find("#approve").click()
    merchant.browser.switch_to.alert.accept()
    merchant.sees(".empty", "Nothing matches")
    assert store.worklist(state="approved")["total"] == everything["total"] - 1
    merchant.visit("/")
    merchant.find("a[href^='/reports/']").click()
    merchant.sees(".js-plotly-plot")
