"""Review gives a recommendation of several partitions the interval that a run would publish for their sum."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.review.what_if.evidence import gain
from tests.jobs.recommendations import publish, recommendations

# Their own tenth percentile is above zero, but so few draws cannot show that.
SKEWED, STEADY = np.array([1.0] * 7 + [33.0]), np.array([4.0, 6.0] * 4)


def promises(lines):
    keys = lines[["category", "item_id", "location_id"]]
    gains = keys.assign(gain=5.0, gain_low=-1.0, gain_high=9.0, evidence="observed", baseline="the rule")
    draws = keys.merge(pd.DataFrame({"draw": range(8)}), how="cross")
    draws["gain"] = np.where(draws["item_id"] == "item-1", SKEWED[draws["draw"]], STEADY[draws["draw"]])
    return {"gains": gains, "gain_draws": draws}


def test_the_page_gives_students_interval_of_few_draws():
    shown = gain(SimpleNamespace(own_rows=promises(recommendations().query("item_id == 'item-1'")).get))
    expected = stats.t.interval(0.8, 7, 10, 2 * SKEWED.std(ddof=1))
    assert (shown["low"], shown["high"]) == pytest.approx(expected)


def test_the_worklist_doubts_by_the_same_interval(tmp_path):
    publish(tmp_path, lines := recommendations(items=3))
    for name, rows in promises(lines).items():
        publish(tmp_path, rows, table=name)
    rows = ReviewStore(tmp_path).worklist()["rows"]
    assert [row["key"]["item_id"] for row in rows if "doubtful" in row["exceptions"]] == ["item-1"]
