import pandas as pd
import pytest

from shelfwise_jobs.assortment.report import build
from shelfwise_jobs.runtime.report import Note, render
from tests.jobs.runtime.browser import opened

BRAND = "<b>M&S</b>"


@pytest.fixture
def plan():
    lines = pd.DataFrame(
        [
            ("007", "Tea", BRAND, "t1", 100, 200, "raise"),
            ("007", "Jam", BRAND, "j1", 100, 50, "cut"),
            ("007", "Tea", None, "t2", 0, 30, "introduce"),
            ("7", "Tea", BRAND, "t1", 100, 100, "keep"),
            ("7", "Tea", None, "t2", 40, 0, "drop"),
        ],
        columns=["store_id", "category", "brand", "product_id", "current_units", "units", "action"],
    ).assign(expected_demand=1.5, expected_revenue=lambda rows: 3.0 * rows.units, reason="Because")
    grid = lines.assign(current_spend=lines.current_units, spend=lines.units, current_revenue=200.0)
    summary = {"stores": 2, "units": 380, "spend": 380, "introduced": 1, "dropped": 1}
    flows = {"category": "Tea", "product_id": "t2", "substitute_id": ["t1", None]}
    return {
        "summary": summary | {"expected_revenue": 1140, "current_revenue": 1000},
        "grid": grid,
        "lines": lines,
        "fits": pd.DataFrame({"category": ["Tea", "Jam"], "model": ["logit", None]}),
        "substitution": pd.DataFrame(flows | {"share": [0.75, 0.25], "units": [30.0, 10.0]}),
    }


def test_the_headline_compares_with_today(plan):
    assert [figure.value for figure in build(**plan).headline] == [
        "1,140.00",
        "+14.0%",
        "380.00",
        "2",
        "1",
        "1",
    ]


def test_a_partial_grid_says_so(plan):
    assert not isinstance(build(**plan).sections[0].blocks[0], Note)
    plan["summary"] |= {"stores": 300, "spend": 760}
    assert "2 of 300 stores and 50.0%" in build(**plan).sections[0].blocks[0].text


def test_substitution_separates_moved_from_lost(plan):
    *figures, flows = build(**plan).sections[3].blocks[0].options["Tea"]
    assert [figure.value for figure in figures] == ["40", "75.0%", "25.0%"]
    assert flows.rows["substitute_id"].tolist() == ["t1", "(buys nothing)"]


def test_holds_are_listed_apart_from_changes(plan):
    plan["lines"].loc[3, "action"] = "hold"
    changes, holds = build(**plan).sections[2].blocks
    assert changes.rows["action"].tolist() == ["raise", "cut", "drop", "introduce"]
    assert holds.rows[["store_id", "product_id"]].to_numpy().tolist() == [["7", "t1"]]


def test_an_empty_plan_renders(plan):
    summary = dict.fromkeys(plan.pop("summary"), 0.0)
    report = build(summary, **{name: pd.DataFrame(columns=rows.columns) for name, rows in plan.items()})
    assert report.headline[1].value == "–"
    assert "No demand moves" in render("Assortment", {}, report)


@pytest.mark.browser
def test_the_grid_filters_and_drills_down(plan, tmp_path):
    with opened(render("Assortment", {}, build(**plan)), tmp_path) as page:
        assert page.texts(".matrix th") == ["Store", BRAND, "(none)", "007", "7"]
        assert page.texts(".matrix td") == ["▲ 25%", "★ New", "=", "✕ Drop"]

        page.act(".matrix td", "click()")
        assert page.texts("dialog[open] h3") == [f"Store 007 · Brand {BRAND}"]
        assert page.texts("dialog[open] td:nth-child(2)") == ["t1", "j1"]
        page.press("Escape")
        assert page.texts("dialog[open]") == []
        page.press("ArrowDown", "ArrowRight", "Enter")
        assert page.texts("dialog[open] td")[:3] == ["Tea", "t2", "drop"]
        page.press("Escape")

        page.enter(".grid select", "Jam")
        assert page.texts(".matrix td") == ["▼ 50%"]
        page.act(".matrix td", "click()")
        assert page.texts("dialog[open] td:first-child") == ["j1"]
