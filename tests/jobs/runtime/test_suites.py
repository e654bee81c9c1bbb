"""A retailer's own Great Expectations suites, and Data Docs."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import shelfwise_jobs
from shelfwise.errors import InputError, RuleBroken
from shelfwise_jobs import api
from shelfwise_jobs.runtime.config.loading import load_settings
from shelfwise_jobs.runtime.warehouse.results import read_ledger
from tests.jobs import toy
from tests.jobs.runtime.test_validation import BAD_LINES, save
from tests.jobs.toy import AS_OF, prices, read, run_toy, tables

BETWEEN = "expect_column_values_to_be_between"


def expect(kind, severity="critical", **kwargs):
    return {"type": kind, "kwargs": kwargs, "severity": severity}


def suites(folder, **by_table):
    for table, expectations in by_table.items():
        (folder / f"{table}.json").write_text(
            json.dumps({"name": "house rules", "expectations": expectations})
        )
    return {"validation": {"suites": {table: folder / f"{table}.json" for table in by_table}}}


def own_results(warehouse):
    rows = read(warehouse, "validation")
    return rows[rows["fault"].str.startswith("house rules")]


@pytest.fixture
def pages(monkeypatch):
    """Makes the toy a job of the API, and collects the failures on each page of its Data Docs."""
    from shelfwise_jobs.runtime.inputs.suites import site

    found, build = {}, site.build_site

    def spy(pages, *arguments):
        found.clear()
        found.update({page.name: [r for r in page.results if not r.success] for page in pages})
        build(pages, *arguments)

    monkeypatch.setattr(api, "find_job", lambda _: toy.JOB)
    monkeypatch.setattr(site, "build_site", spy)
    return found


def text_of(folder):
    return "".join(page.read_text(encoding="utf-8") for page in Path(folder, "validations").rglob("*.html"))


def test_a_failing_input_suite_names_the_fault_and_writes_nothing(embedded, tmp_path):
    config = suites(tmp_path, sales=[expect(BETWEEN, column="price", max_value=30)])
    with pytest.raises(InputError) as raised:
        run_toy(embedded, tmp_path / "w", config=config)
    assert str(raised.value).startswith(
        f'sales: suite "house rules", {BETWEEN}(max_value=30.0) on column "price" fails for 1 of 6 rows ("32.0").'
    )
    assert not (tmp_path / "w").exists()


def test_a_failing_decision_suite_publishes_nothing_and_sees_only_the_scope(embedded, tmp_path):
    run_toy(embedded, tmp_path)
    before = {name: read(tmp_path, name) for name in ("prices", "means", "validation")}
    config = suites(tmp_path, prices=[expect(BETWEEN, column="price", max_value=50)]) | {
        "rules": {"factor": 2}
    }
    with pytest.raises(
        RuleBroken, match=r'(?s)"price" fails for 1 of 3 rows \("62.0"\).*Nothing was published'
    ):
        run_toy(embedded, tmp_path, config=config)
    assert all(read(tmp_path, name).equals(rows) for name, rows in before.items())
    assert list(read_ledger(tmp_path)["outcome"]) == ["done", "failed"]
    run_toy(embedded, tmp_path, config=config, only={"shop": "b"})
    assert prices(tmp_path)["b"] == 42


def test_whole_table_expectations_and_lower_severities_on_either_engine(spark, tmp_path):
    quartiles = {"quantiles": [0.25, 1], "value_ranges": [[12, 12], [32, 32]]}
    config = suites(
        tmp_path,
        sales=[
            expect("expect_column_median_to_be_between", column="price", min_value=21, max_value=21),
            expect("expect_column_quantile_values_to_be_between", column="price", quantile_ranges=quartiles),
            expect(BETWEEN, column="price", max_value=30, mostly=0.8),
            expect("expect_column_mean_to_be_between", "warning", column="price", max_value=20),
            expect("expect_column_values_to_be_unique", "info", column="shop"),
        ],
        prices=[
            expect(
                "unexpected_rows_expectation",
                "warning",
                unexpected_rows_query="SELECT shop FROM {batch} WHERE price < 15 AND as_of = DATE'2026-03-02'",
            )
        ],
    )
    result = run_toy(spark, tmp_path, config=config)
    assert result.exit_code == 0 and len(result.warnings) == 3
    assert (
        result.warnings[0].endswith("fails: found 21.0.") and '1 of 3 rows ("shop=007")' in result.warnings[2]
    )
    rows = own_results(tmp_path)
    assert sorted(zip(rows["table_name"], rows["success"], rows["bad_rows"], strict=True)) == [
        ("prices", False, 1),
        *[("sales", False, 6)] * 2,
        *[("sales", True, 0)] * 3,
    ]
    assert all(json.loads(details)["suite"] == "house rules" for details in rows["result"])


def test_one_bad_row_in_a_million_is_found(embedded, tmp_path):
    shops = embedded.range(1_000_000).selectExpr("string(id) AS shop", "IF(id = 987654, 'odd', 'ok') AS mood")
    config = suites(
        tmp_path, shops=[expect("expect_column_values_to_be_in_set", column="mood", value_set=["ok"])]
    )
    given = {"shops": shops, "sales": tables()["sales"].head(1).assign(shop="7")}
    with pytest.raises(InputError, match=r'fails for 1 of 1,000,000 rows \("odd"\)'):
        run_toy(embedded, tmp_path, given, config=config)


def test_an_error_stops_the_run_whatever_its_severity_and_is_not_blamed_on_others(
    embedded, tmp_path, monkeypatch
):
    monkeypatch.setattr("shelfwise_jobs.runtime.inputs.suites.running.MAX_DISTINCT", 5)
    config = suites(
        tmp_path,
        sales=[
            expect("expect_column_values_to_match_regex", "info", column="shop", regex="(["),
            expect(BETWEEN, column="price", min_value=0),
            expect(BETWEEN, "warning", column="cost", min_value=0),
            expect("unexpected_rows_expectation", "info", unexpected_rows_query="SELECT x FROM {batch}"),
            expect("expect_column_most_common_value_to_be_in_set", column="price", value_set=[1]),
        ],
    )
    given = tables() | {"sales": tables()["sales"].drop(columns="cost")}
    with pytest.raises(InputError) as raised:
        run_toy(embedded, tmp_path, given, config=config)
    *errors, _ = str(raised.value).splitlines()
    assert len(errors) == 4 and all("could not be evaluated" in line for line in errors)
    assert '"cost"' in errors[1] and "6 distinct values" in errors[3]


def test_suites_see_neither_quarantined_rows_nor_those_after_the_date(embedded, tmp_path):
    config = suites(tmp_path, sales=[expect("expect_table_row_count_to_equal", value=6)])
    config["validation"]["max_rejected"] = 1
    run_toy(embedded, tmp_path, save(tmp_path / "in", "b,2026-01-05,n/a,"), config=config)
    assert list(own_results(tmp_path)["success"]) == [True]


def test_a_suite_saved_by_the_library_runs_and_leaves_its_context_alone(embedded, tmp_path):
    import great_expectations as gx
    from great_expectations.data_context.data_context.context_factory import project_manager
    from great_expectations.expectations.row_conditions import Column

    mine = gx.get_context(mode="ephemeral")
    rule = gx.expectations.ExpectColumnValuesToBeBetween(
        column="price", max_value={"$PARAMETER": "cap"}, row_condition=Column("shop") == "b"
    )
    suite = mine.suites.add(gx.ExpectationSuite("caps", [rule], suite_parameters={"cap": 21}))
    (tmp_path / "caps.json").write_text(json.dumps(suite.to_json_dict()))
    with pytest.raises(InputError, match=r'fails for 1 of 6 rows \("22.0"\)'):
        run_toy(embedded, tmp_path, config={"validation": {"suites": {"sales": str(tmp_path / "caps.json")}}})
    assert project_manager.get_current_project() is mine


@pytest.mark.parametrize(
    ("table", "content", "message"),
    [
        ("sale", [], r'suites.sale is no input or decision table.*Did you mean "sales"'),
        ("prices", None, "does not exist"),
        ("prices", "{\n,", "line 2: this is not JSON"),
        ("prices", '{"expectation_suite_name": "old", "expectations": [{}]}', "not a suite of"),
        ("prices", [], "at least one"),
        ("prices", [{"kwargs": {}}], 'expectation 1 has no "type"'),
        ("prices", [expect(BETWEEN + "n")], f'Did you mean "{BETWEEN}"'),
        ("prices", [expect(BETWEEN, column="price", most=3)], "is not valid.*most"),
        ("prices", [expect(BETWEEN, "fatal", column="price", min_value=3)], "is not valid.*fatal"),
        ("prices", [expect(BETWEEN, column="price", min_value={"$PARAMETER": "x"})], "is not valid"),
        ("prices", [expect(BETWEEN, column="prize", min_value=3)], '"prize".*Did you mean "price"'),
        ("sales", [expect("expect_column_values_to_be_increasing", column="date")], "order of rows"),
    ],
)
def test_a_bad_suite_is_refused_before_any_input_is_read(embedded, tmp_path, table, content, message):
    config, file = suites(tmp_path, **{table: content}), tmp_path / f"{table}.json"
    if content is None:
        file.unlink()
    elif isinstance(content, str):
        file.write_text(content)
    with pytest.raises(InputError, match=message):
        run_toy(embedded, tmp_path / "w", tmp_path / "no input", config=config)
    assert not (tmp_path / "w").exists()


def test_a_stored_configuration_loads_after_its_suite_has_gone(embedded, tmp_path):
    run_toy(
        embedded, tmp_path, config=suites(tmp_path, prices=[expect(BETWEEN, column="price", min_value=0)])
    )
    (tmp_path / "prices.json").unlink()
    stored = load_settings(toy.JOB, [json.loads(read_ledger(tmp_path)["configuration"][0])])
    assert stored.validation.suites == {"prices": [str(tmp_path / "prices.json")]}


def test_a_run_with_no_suites_does_not_import_the_library(tmp_path):
    program = (
        "import sys, shelfwise_jobs.api; from tests.jobs.toy import run_toy;"
        "run_toy(None, sys.argv[1], engine='embedded'); assert 'great_expectations' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path], cwd=Path(__file__).parents[3], check=True)


def test_data_docs_show_each_breach_of_a_contract_on_either_engine(spark, tmp_path, pages):
    folder = save(tmp_path / "in", *(line for line, _ in BAD_LINES), "b,2026-01-10,<script>x()</script>,")
    with pytest.raises(InputError, match="not amounts"):
        shelfwise_jobs.validate("toy", folder, data_docs=tmp_path / "docs", spark=spark, quiet=True)
    assert pages["toy.shops.contract"] == []
    failures = [
        (
            r.expectation_config.type.removeprefix("expect_"),
            sorted(map(str, r.result["partial_unexpected_list"])),
        )
        for r in pages["toy.sales.contract"]
    ]
    assert failures == [
        ("column_values_to_be_null", ["<script>x()</script>", "n/a"]),
        ("column_values_to_not_be_null", ["None"]),
        ("column_values_to_be_between", ["-3.0"]),
        ("compound_columns_to_be_unique", ["{'shop': 'b', 'date': datetime.date(2026, 2, 1)}"] * 2),
        ("unexpected_rows_expectation", ["shop=b, date=2026-01-09, cost=9.0"]),
        ("unexpected_rows_expectation", ["shop=zz"]),
    ]
    shown = text_of(tmp_path / "docs")
    assert "n/a" in shown and "shop=zz" in shown and "<script>x()" not in shown and "web-assets" not in shown


def test_data_docs_replace_only_their_own_files(embedded, tmp_path, pages):
    docs = tmp_path / "docs"
    mine = [docs / "notes.txt", docs / "validations" / "mine.html", docs / "static" / "logo.png"]
    for file in mine:
        file.parent.mkdir(exist_ok=True)
        file.write_text("mine")
    for _ in range(2):
        shelfwise_jobs.validate("toy", tables(), data_docs=docs, spark=embedded, quiet=True)
    assert pages == {"toy.shops.contract": [], "toy.sales.contract": []}
    assert all(file.read_text() == "mine" for file in mine)
    assert len(list((docs / "validations" / "toy").rglob("*.html"))) == 2
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match=r"index\.html that Shelfwise did not write"):
        shelfwise_jobs.validate("toy", tables(), data_docs=tmp_path, spark=embedded, quiet=True)
    assert (tmp_path / "index.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "page", "shown"),
    [
        (
            {"input": tables() | {"sales": tables()["sales"].drop(columns="price")}},
            "toy.sales.contract",
            "price",
        ),
        ({"input": tables(), "as_of": "2020-01-01"}, "toy.other_checks", "no usable rows"),
    ],
)
def test_data_docs_of_a_refused_input_never_look_clean(embedded, tmp_path, pages, options, page, shown):
    with pytest.raises(InputError):
        shelfwise_jobs.validate("toy", data_docs=tmp_path, spark=embedded, quiet=True, **options)
    assert [name for name, failures in pages.items() if failures] == [page] and shown in text_of(tmp_path)


def test_a_stopped_run_documents_its_decision_suite(embedded, tmp_path, pages):
    config = suites(tmp_path, prices=[expect(BETWEEN, column="price", max_value=30)])
    options = {
        "warehouse": tmp_path / "w",
        "as_of": AS_OF,
        "config": config,
        "spark": embedded,
        "quiet": True,
    }
    with pytest.raises(RuleBroken):
        shelfwise_jobs.run("toy", tables(), data_docs=tmp_path / "docs", **options)
    assert [name for name, failures in pages.items() if failures] == ["toy.prices.suite-house-rules"]
    assert "31.0" in text_of(tmp_path / "docs")


def test_validate_takes_the_arguments_of_a_run_and_leaves_no_warehouse(embedded, tmp_path, pages):
    options = {
        "warehouse": tmp_path / "w",
        "as_of": AS_OF,
        "stage": "fit",
        "scenario": "s",
        "spark": embedded,
    }
    assert shelfwise_jobs.validate("toy", tables(), only={"shop": "b"}, **options)["success"].all()
    with pytest.raises(InputError, match="--only shop=c"):
        shelfwise_jobs.validate("toy", tables(), only={"shop": "c"}, **options)
    assert not (tmp_path / "w").exists()
