"""A merchant's work, in Chromium."""

import os
import shutil
import threading

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import WebDriverWait
from werkzeug.serving import make_server

from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.review.web.access import Access
from shelfwise_jobs.review.web.app import create_app

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def chromium():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = [
        "--headless",
        "--disable-background-networking",
        "--disable-dev-shm-usage",
        "--window-size=1400,1100",
    ]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


class Merchant:
    def __init__(self, browser, address):
        self.browser, self.address = browser, address

    def visit(self, path):
        self.browser.get(self.address + path)

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def until(self, condition):
        return WebDriverWait(self.browser, 30, 0.05).until(lambda _: condition())

    def sees(self, selector, text=""):
        script = (
            "return document.readyState == 'complete' && document.querySelector(arguments[0])?.textContent"
        )
        self.until(lambda: (found := self.browser.execute_script(script, selector)) and text in found)

    def press(self, *keys):
        webdriver.ActionChains(self.browser).send_keys(*keys).perform()

    def open_first(self):
        self.visit("/worklist")
        self.press("j", Keys.ENTER)
        self.sees("#pictures .js-plotly-plot")

    def set_price(self, row, price):
        field = self.find(f"#lines tbody tr:nth-child({row + 1}) [type=number]")
        field.send_keys(Keys.CONTROL, "a", Keys.NULL, str(price), Keys.ENTER)


@pytest.fixture
def merchant(chromium, warehouse):
    server = make_server("127.0.0.1", 0, create_app(warehouse, Access()), threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    yield Merchant(chromium, f"http://127.0.0.1:{server.port}")
    server.shutdown()
    # A script's error or a load that the policy blocked would be here. A 422 is a refusal that the page shows.
    assert [log for log in chromium.get_log("browser") if "status of 422" not in log["message"]] == []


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
    merchant.find("[name=locked_styles]").send_keys(Keys.CONTROL, "a", Keys.NULL, str(styles), Keys.ENTER)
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
    merchant.visit("/worklist")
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
