"""A merchant at a browser."""

import json
from urllib.parse import urlencode

from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import WebDriverWait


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
        self.visit("/worklist?page=1")
        self.press("j", Keys.ENTER)
        self.sees("#pictures .js-plotly-plot")

    def set_price(self, row, price):
        field = self.every("#lines .yours")[row]
        field.send_keys(Keys.CONTROL, "a", Keys.NULL, str(price), Keys.ENTER)

    def every(self, selector):
        return self.browser.find_elements("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((node) => node.innerText.trim())"
        return [text.replace("\xa0", " ") for text in self.browser.execute_script(script, selector)]

    def open(self, row):
        self.visit(
            "/unit?" + urlencode({"job": row["job"], "as_of": row["as_of"], "key": json.dumps(row["key"])})
        )
        self.sees("#evidence", "Promised gain")

    def asks(self, path, body):
        """The status of a request that the page's own buttons need not offer."""
        script = """const [path, body, done] = arguments;
        const token = document.querySelector("meta[name=csrf]").content;
        const headers = {"Content-Type": "application/json", "X-CSRF-Token": token};
        const options = body ? {method: "POST", headers, body: JSON.stringify(body)} : {};
        fetch(path, options).then((answer) => done(answer.status));"""
        return self.browser.execute_async_script(script, path, body)

    def signs_in(self, user, groups=""):
        """As a proxy in front of the app would say."""
        self.browser.execute_cdp_cmd("Network.enable", {})
        self.browser.execute_cdp_cmd(
            "Network.setExtraHTTPHeaders", {"headers": {"X-User": user, "X-Groups": groups}}
        )

    def downloads(self, selector, folder):
        self.browser.execute_cdp_cmd(
            "Page.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)}
        )
        self.find(selector).send_keys(Keys.ENTER)
        return self.until(lambda: next((f for f in folder.glob("*") if f.suffix in (".xlsx", ".csv")), None))
