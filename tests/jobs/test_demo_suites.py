"""The example suites, and a real job's contracts as Data Docs."""

import re

import pytest

from shelfwise.errors import InputError
from shelfwise_jobs import api
from shelfwise_jobs.demo.example_suites import with_example_suites
from shelfwise_jobs.runtime.job import Sample
from tests.jobs.clearance.test_job import MARKET, TABLES
from tests.jobs.runtime.test_suites import text_of
from tests.jobs.toy import read


def test_the_example_suites_pass_on_clean_data_and_see_values_before_their_treatment(embedded, tmp_path):
    config = with_example_suites("clearance", Sample(TABLES, MARKET.as_of), tmp_path / "suites").config
    options = {"warehouse": tmp_path / "w", "as_of": MARKET.as_of, "config": config, "spark": embedded}
    result = api.run("clearance", TABLES, data_docs=tmp_path / "docs", **options)
    own = read(tmp_path / "w", "validation", "clearance").query(
        "fault.str.match('store feed|markdown policy')"
    )
    assert list(own["success"]) == [True] * 4 and not result.warnings
    statuses = re.findall(r"Status:</span> <i [^>]*></i> (\w+)", text_of(tmp_path / "docs"))
    assert statuses == ["Succeeded"] * (len(TABLES) + 2)

    daily = TABLES["daily"].assign(on_hand=-1)
    daily.loc[daily.index[0], "price"] = 2999
    with pytest.raises(InputError, match=r'daily: suite "store feed".*"2999.0"'):
        api.validate("clearance", TABLES | {"daily": daily}, report=tmp_path / "page.html", **options)
    assert "a stock count is overdue" in (tmp_path / "page.html").read_text(encoding="utf-8")
