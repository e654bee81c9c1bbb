import os
import re
import shutil
import threading

import pandas as pd
import pytest
from selenium import webdriver
from werkzeug.serving import make_server

import shelfwise_jobs
from shelfwise.assortment.market import simulate_market as simulate_chain
from shelfwise.launch.market import simulate_market
from shelfwise_jobs.review.web.access import Access
from shelfwise_jobs.review.web.app import create_app
from shelfwise_jobs.runtime.request import as_date
from tests.jobs.clearance.test_job import MARKET as CLEARANCE
from tests.jobs.review.merchant import Merchant
from tests.jobs.review.shop import decide, named
from tests.jobs.test_experiments import PRICE_JOBS


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    return tmp_path_factory.mktemp("review") / "warehouse"


@pytest.fixture
def warehouse(embedded, original, tmp_path):
    """A test's own copy of one department's launch prices, which are computed once."""
    if not original.exists():
        retailer = simulate_market()
        only = {"department": retailer.tables["styles"]["department"].iloc[0]}
        shelfwise_jobs.run(
            "launch", retailer.tables, warehouse=original, as_of=retailer.as_of, only=only, spark=embedded
        )
    return shutil.copytree(original, tmp_path / "warehouse")


@pytest.fixture
def shop(embedded, original, tmp_path):
    """A test's own copy of four more jobs' decisions, with names and costs. Two of them also ran a week before."""
    if not (whole := original.with_name("shop")).exists():
        for job in ("clearance", "seasonal", "omnichannel"):
            tables, as_of, only = PRICE_JOBS[job]
            tables = named(job, CLEARANCE.tables if job == "clearance" else tables)
            if job == "clearance":
                tables["targets"] = pd.DataFrame(
                    {"kind": ["sell_through"], "limit": [0.5], "name": ["Sold by the end"]}
                )
            if job == "omnichannel":
                tables["sales"] = tables["sales"].copy()
                tables["sales"].iloc[0, tables["sales"].columns.get_loc("price")] *= 100
            decide(
                whole,
                job,
                tables,
                as_date(as_of),
                embedded,
                (0,) if job == "clearance" else (1, 0),
                only=only,
            )
        shelfwise_jobs.outcomes(
            "omnichannel", tables, warehouse=whole, as_of=as_of, spark=embedded, quiet=True
        )
        chain = simulate_chain(categories=2, products=5, stores=3)
        budgets = pd.concat([chain.tables["budgets"], chain.tables["budgets"][["budget"]].sum().to_frame().T])
        tables = named("assortment", chain.tables | {"budgets": budgets})
        decide(whole, "assortment", tables, chain.as_of, embedded, (0,))
    return shutil.copytree(whole, tmp_path / "shop")


@pytest.fixture(scope="session")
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


@pytest.fixture
def visit(chromium):
    """Serves a warehouse, and gives a merchant whose browser has this language and width."""
    servers = []

    def serve(warehouse, access=None, language="en-US", width=1400):
        servers.append(
            server := make_server("127.0.0.1", 0, create_app(warehouse, access or Access()), threaded=True)
        )
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        chromium.execute_cdp_cmd(
            "Emulation.setUserAgentOverride", {"userAgent": "test", "acceptLanguage": language}
        )
        chromium.set_window_size(width, 1100)
        return Merchant(chromium, f"http://127.0.0.1:{server.port}")

    yield serve
    chromium.get("about:blank")  # or a page that is still loading would miss its server
    for server in servers:
        server.shutdown()
    # A script's error or a load that the policy blocked would be here. A refusal is something that the page shows.
    assert [
        log for log in chromium.get_log("browser") if not re.search("status of (403|422)", log["message"])
    ] == []
