import json
import re
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

from shelfwise_jobs.runtime.report import (
    Chart,
    Figure,
    Listing,
    Note,
    Picker,
    Report,
    Section,
    bar_chart,
    count,
    line_chart,
    money,
    percent,
    render,
    scatter_chart,
)
from shelfwise_jobs.runtime.report.payload import encode
from tests.jobs.runtime.browser import opened

MARKUP = "</script><!--<b>M&amp;S</b> {{ 1 }}"


def page_of(*blocks):
    return render("Prices", {}, Report([], [Section("All", blocks)]))


def test_formats():
    assert [money(19.9), money(1234567.8), money(-0.001), money(Decimal(5))] == [
        "19.90",
        "1,234,568",
        "0.00",
        "5.00",
    ]
    assert [percent(0.034), percent(0.034, signed=True), count(np.int64(1200))] == ["3.4%", "+3.4%", "1,200"]


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA, np.inf])
def test_missing_numbers_are_dashes(missing):
    assert {money(missing), percent(missing), count(missing)} == {"–"}


def test_columns_take_their_format_from_type_and_name():
    rows = pd.DataFrame(
        {
            "store_id": [1001, None],
            "price": [Decimal("19.99"), None],
            "price_elasticity": [-1.234, -np.inf],
            "units": pd.array([3, None], dtype="Int64"),
            "barcode": [2**62 + 1, 1],
            "starts_on": pd.to_datetime(["2025-03-01", None]),
            "converged": [True, None],
            "lift": [0.1, 0.2],
        }
    )
    columns = encode(Listing("", rows, formats={"lift": "percent"}))["columns"]
    assert [(column["heading"], column["format"], column["values"]) for column in columns] == [
        ("Store", "text", ["1001", None]),
        ("Price", "money", [19.99, None]),
        ("Price elasticity", "number", [-1.234, "-Infinity"]),
        ("Units", "count", [3, None]),
        ("Barcode", "text", [str(2**62 + 1), "1"]),
        ("Starts on", "text", ["2025-03-01", None]),
        ("Converged", "text", ["yes", None]),
        ("Lift", "percent", [0.1, 0.2]),
    ]


def test_a_step_line_with_a_band_runs_in_date_order():
    rows = pd.DataFrame({"day": [date(2025, 1, 2), date(2025, 1, 1)], "price": [8, 9], "low": 7, "high": 10})
    plot = encode(Chart("", line_chart(rows, "day", "price", step=True, band=("low", "high"))))
    low, high, line = plot["traces"]
    assert (low["y"], high["y"], high["fill"]) == ([7, 7], [10, 10], "tonexty")
    assert (line["x"][0][:10], line["y"], line["line"]["shape"]) == ("2025-01-01", [9, 8], "hv")
    assert "type" not in plot["layout"]["xaxis"]


def test_a_figure_made_by_hand_is_escaped_too():
    bars = go.Bar(
        x=np.array(["007", "<i>"]), y=np.array([1.0, 2.0]), hovertemplate="<i>%{y}<br><extra></extra>"
    )
    plot = encode(Chart("", go.Figure(bars)))
    assert plot["traces"][0]["x"] == ["007", "&lt;i&gt;"]
    assert plot["traces"][0]["hovertemplate"] == "&lt;i&gt;%{y}<br><extra></extra>"
    assert plot["layout"]["xaxis"]["type"] == "category"


def test_text_cannot_leave_the_embedded_data():
    data = re.search(r'id="report-data">([^<]*)</script>', page_of(Note(MARKUP)))[1]
    assert json.loads(data)["sections"][0][0]["text"] == MARKUP


def test_plotly_is_inlined_once_and_only_for_charts():
    chart = Chart("", bar_chart(pd.DataFrame({"a": ["x"], "b": [1]}), "a", "b"))
    assert page_of(Note("")).count("<script>") == 1
    assert page_of(Picker("", {"a": [chart, chart]})).count("<script>") == 2
    assert "default-src 'none'" in page_of()


@pytest.mark.browser
def test_weeks_get_whole_ticks_and_the_toolbar_keeps_off_a_long_legend(tmp_path):
    rows = pd.DataFrame([(week, f"was {n}.99", n) for week in (1, 2, 3) for n in range(40)])
    chart = Chart(
        "", line_chart(rows.set_axis(["week", "regular", "price"], axis=1), "week", "price", by="regular")
    )
    with opened(page_of(chart), tmp_path) as page:
        assert page.texts(".xtick") == ["1", "2", "3"]
        legend, toolbar = (
            page.run(f"document.querySelector('.plot {part}').getBoundingClientRect().toJSON()")
            for part in (".legend .bg", ".modebar")
        )
        assert legend["width"] > 1000 and legend["right"] <= toolbar["left"]


@pytest.mark.browser
def test_in_a_browser(tmp_path):
    labels = pd.DataFrame({"brand": ["007", "7", MARKUP], "units": [1, 2, 3], "sold": [2, 2, 4]})
    numbers = pd.DataFrame({"item_id": [f"p{i}" for i in range(50)], "price": np.arange(50) * 100.0})
    none = labels.head(0)
    bars = Chart(MARKUP, bar_chart(labels, "brand", "units"))
    points = Chart("", scatter_chart(labels, "units", "sold", by="brand", label="brand"))
    nothing = [Chart("", draw(none, "units", "sold")) for draw in (line_chart, bar_chart, scatter_chart)]
    sections = [
        Section(MARKUP, [Picker("Group", {"9": [bars], "1": [points]})]),
        Section("Table", [Listing("Items", numbers, limit=40)]),
        Section("Empty", [*nothing, Listing("", none), Listing("", pd.DataFrame()), Picker("", {})]),
    ]
    with opened(
        render(MARKUP, {MARKUP: MARKUP}, Report([Figure(MARKUP, MARKUP)], sections)), tmp_path
    ) as page:
        assert set(page.texts("h1, dt, .value, .facts dd, #section-1 :is(h2, h3)")) == {MARKUP}
        assert page.texts(".xtick") == ["007", "7", MARKUP]
        assert page.texts(".legendtext") == []
        page.enter("select", "1")
        assert page.texts(".legendtext") == ["007", "7", MARKUP]

        assert "first 40 of 50 rows" in page.texts(".listing .note")[0]
        page.act("th.money button", "click()")
        page.act("th.money button", "click()")
        assert page.texts("td")[:2] == ["p39", "3,900.00"]
        page.act(".listing .toolbar button:last-child", "click()")
        assert page.texts("[role=status]") == ["Rows 16–30 of 40"]
        page.enter("input", "P12")
        assert page.texts("td") == ["p12", "1,200.00"]

        assert len(page.texts(".empty")) == 6
