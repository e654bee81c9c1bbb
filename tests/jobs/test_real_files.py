"""Every job's tables as retailers save them, and the oddities that real data holds."""

import csv
import io
import time
from datetime import date, timedelta
from functools import cache

import pandas as pd
import pytest
from openpyxl import Workbook
from typer.testing import CliRunner

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.cli import app
from shelfwise_jobs.launch.tables import EVENTS, STOCK
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.inputs.freshness import DatedSettings, date_notes
from shelfwise_jobs.runtime.inputs.reading import read_table
from shelfwise_jobs.runtime.inputs.validation import validate
from tests.jobs.toy import read

JOBS = ("assortment", "clearance", "launch", "omnichannel", "seasonal", "impact")
FORMS = {
    "byte-order mark": {"encoding": "utf-8-sig"},
    "UTF-16 with tabs": {"encoding": "utf-16", "separator": "\t"},
    "German Windows": {
        "encoding": "cp1252",
        "separator": ";",
        "money": "{} €",
        "comma": True,
        "day": "%d.%m.%Y",
    },
    "pipes under a title": {"separator": "|", "title": True},
    "dollars": {"money": "${}", "day": "%B %d, %Y"},
    "quoted line breaks": {"remark": "two\nlines", "day": "%d-%b-%Y"},
    "workbook": {"workbook": True, "title": True},
}
ODD_NAMES = ("007", "1234567890123456789", "NA", 'L\'été "24"/b')


@cache
def sample(job):
    return find_job(job).simulate(1, 0)


def spelt(value, kind, form):
    if pd.isna(value):
        return ""
    if kind in ("date", "timestamp"):
        moment = pd.Timestamp(value).to_pydatetime().replace(microsecond=0)
        pattern = form.get("day", "%Y-%m-%d") + (" %H:%M:%S" if kind == "timestamp" else "")
        return moment if form.get("workbook") else moment.strftime(pattern)
    if kind not in ("integer", "number", "money"):
        return str(value)
    value = int(value) if kind == "integer" else round(float(value), 2)
    if form.get("workbook"):
        return value
    text = form["money"].format(f"{value:,.2f}") if kind == "money" and "money" in form else str(value)
    return text.translate(str.maketrans(".,", ",.")) if form.get("comma") else text


def save(folder, table, frame, form):
    contract = table.expand(frame.columns)
    frame = frame[[name for name in frame.columns if name in contract.names]]
    header = [f" {name.replace('_', ' ').title()}" if form else name for name in frame.columns]
    kinds = [contract[name].kind for name in frame.columns]
    rows = [
        [spelt(value, kind, form) for value, kind in zip(row, kinds, strict=True)]
        for row in frame.itertuples(index=False)
    ]
    if "remark" in form:
        header, rows = [*header, "Remark"], [[*row, form["remark"]] for row in rows]
    lines = [["Weekly export"], [], header, rows[0], [], *rows[1:]] if "title" in form else [header, *rows]
    folder.mkdir(exist_ok=True)
    if form.get("workbook"):
        book = Workbook()
        for line in lines:
            book.active.append(line)
        book.save(folder / f"{table.name}.xlsx")
    else:
        text = io.StringIO()
        csv.writer(text, delimiter=form.get("separator", ",")).writerows(lines)
        (folder / f"{table.name}.csv").write_bytes(text.getvalue().encode(form.get("encoding", "utf-8")))


def loaded(spark, table, folder):
    return read_table(spark, table, Source(), None, str(folder), str(folder)).frame


@pytest.mark.parametrize("job", JOBS)
def test_each_job_reads_every_form_as_it_reads_a_clean_file(embedded, tmp_path, job):
    tables = [table for table in find_job(job).inputs if len(sample(job).tables.get(table.name, ()))]
    forms, clean = list(FORMS), {}
    for turn in range(max(len(tables), len(forms))):
        table, form = tables[turn % len(tables)], forms[turn % len(forms)]
        frame = sample(job).tables[table.name].head(20)
        if table.name not in clean:
            save(tmp_path / "clean", table, frame, {})
            clean[table.name] = loaded(embedded, table, tmp_path / "clean").toArrow().to_pylist()
            assert len(clean[table.name]) == len(frame)
        save(tmp_path / str(turn), table, frame, FORMS[form])
        found = loaded(embedded, table, tmp_path / str(turn)).toArrow().to_pylist()
        assert found == clean[table.name], (table.name, form)


@pytest.fixture
def new_york(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "America/New_York")
        time.tzset()
        yield
    time.tzset()


def small_seasonal():
    """Four items with awkward names in season, and enough past ones to learn from, priced in whole yen."""
    tables, today = sample("seasonal").tables, pd.Timestamp(sample("seasonal").as_of)
    items = tables["items"].loc[lambda rows: rows["category"] == rows["category"].iloc[0]]
    live = items.loc[items["ends_on"] >= today, "item_id"].unique()[: len(ODD_NAMES)]
    items = items[(items["ends_on"] < today) | items["item_id"].isin(live)]
    history = tables["history"].loc[lambda rows: rows["item_id"].isin(items["item_id"])]
    small = {}
    for name, frame in (("items", items), ("history", history)):
        table = next(table for table in find_job("seasonal").inputs if table.name == name)
        money = [c.name for c in table.columns if c.kind == "money" and c.name in frame]
        renamed = frame["item_id"].replace(dict(zip(live, ODD_NAMES, strict=True)))
        small[table] = frame.assign(item_id=renamed, **{c: (100 * frame[c]).round() for c in money})
    return small


def test_a_messy_folder_gives_the_same_decisions_and_awkward_keys_survive(embedded, tmp_path, new_york):
    for (table, frame), form in zip(small_seasonal().items(), ("workbook", "German Windows"), strict=True):
        save(tmp_path / "clean", table, frame, {})
        save(tmp_path / "messy", table, frame, FORMS[form])
    config = tmp_path / "notepad.yaml"
    config.write_bytes(
        "rules:\r\n\tladder_prices: [{}]\r\n".format(", ".join(map(str, range(490, 40_000, 500)))).encode(
            "utf-16"
        )
    )

    def price(folder, **options):
        warehouse = tmp_path / f"{folder}-warehouse"
        options |= {"as_of": sample("seasonal").as_of, "config": config, "spark": embedded}
        result = shelfwise_jobs.run("seasonal", tmp_path / folder, warehouse=warehouse, **options)
        assert result.exit_code == 0
        prices = read(warehouse, "prices", "seasonal").sort_values(
            ["item_id", "location_id"], ignore_index=True
        )
        return prices.drop(columns="run_id"), set(prices.loc[prices["run_id"] == result.run_id, "item_id"])

    clean, _ = price("clean")
    messy, written = price("messy")
    assert (
        set(messy["currency"]) == {"EUR"} and clean["currency"].isna().all()
    )  # only the messy files name it
    clean["currency"] = "EUR"
    pd.testing.assert_frame_equal(messy, clean)
    assert written == set(ODD_NAMES) and (messy["price"] % 1 == 0).all()
    assert (messy["price"] != messy["current_price"]).any()
    again, written = price("messy", stage="optimize", only={"item_id": ODD_NAMES[-1]})
    pd.testing.assert_frame_equal(again, clean)
    assert written == {ODD_NAMES[-1]}
    out = tmp_path / "prices.csv"
    for name in ODD_NAMES:
        options = [
            "--warehouse",
            str(tmp_path / "messy-warehouse"),
            "--out",
            str(out),
            "--only",
            f"item_id={name}",
        ]
        assert CliRunner().invoke(app, ["export", "seasonal", *options]).exit_code == 0
        exported = pd.read_csv(out, dtype={"item_id": str}, keep_default_na=False).sort_values("location_id")
        assert set(exported["item_id"]) == {name}
        assert list(exported["price"]) == list(clean.loc[clean["item_id"] == name, "price"])


@pytest.mark.parametrize("form", ["dollars", "German Windows", "workbook"])
def test_prices_are_exact_to_the_cent(embedded, tmp_path, form):
    offers = next(table for table in find_job("launch").inputs if table.name == "offers")
    prices = [0.07, 1.15, 19.99, 1234.56, 1_299_000.0]
    save(tmp_path, offers, pd.DataFrame({"event_id": "e", "style_id": "s", "price": prices}), FORMS[form])
    assert loaded(embedded, offers, tmp_path).toArrow()["price"].to_pylist() == prices


def test_clock_times_hold_over_daylight_saving_weekends(embedded, tmp_path, new_york):
    skipped, repeated = "2026-03-08 02:30:00", "2026-11-01 01:30:00"
    (tmp_path / "events.csv").write_text(f"event_id,starts_at,ends_at\na,{skipped},{repeated}\n")
    good = validate(loaded(embedded, EVENTS, tmp_path), EVENTS, {}).good()
    (row,) = good.toArrow().to_pylist()
    assert (f"{row['starts_at']:%F %T}", f"{row['ends_at']:%F %T}") == (skipped, repeated)


def test_negative_stock_is_counted_and_becomes_none(spark, tmp_path):
    (tmp_path / "stock.csv").write_text("event_id,style_id,size,units\ne,s,S,-3\ne,s,M,4\n")
    verdict = validate(loaded(spark, STOCK, tmp_path), STOCK, {})
    assert verdict.passed and verdict.treated == ["1 row with negative stock: counted as none."]
    assert sorted(row.units for row in verdict.good().collect()) == [0, 4]


def test_oddities_are_counted_in_the_report_and_stale_inputs_can_be_refused(embedded, tmp_path):
    (tmp_path / "costs.csv").write_text("product_id,unit_cost\np,1\n")
    lines = ["01,2,5", "01,2,5", "02,-1,5", "05,1,0", "05,3,0"]
    (tmp_path / "sales.csv").write_text(
        "product_id,channel,date,units,price\n" + "".join(f"p,web,2026-03-{line}\n" for line in lines)
    )
    options = {"as_of": "2026-04-01", "spark": embedded}
    results = shelfwise_jobs.validate("omnichannel", tmp_path, **options)
    assert dict(results.query("bad_rows > 0")[["fault", "bad_rows"]].to_numpy()) == {
        "rows with returns: netted against sales": 1,
        "rows with a price of zero: left out": 2,
        "rows with the same values as another: counted as separate sales": 1,
    }
    with pytest.raises(InputError, match=r"2026-03-05, 27 days before .* max_input_age_days"):
        shelfwise_jobs.validate("omnichannel", tmp_path, config={"max_input_age_days": 26}, **options)


def test_missing_and_stale_dates_are_judged_by_the_tables_own_step():
    weeks = [date(2026, 1, 5) + timedelta(weeks=n) for n in (0, 1, 2, 4)]
    assert date_notes("history", weeks[:3], weeks[3], DatedSettings()) == []
    missing, stale = date_notes("history", weeks, date(2026, 3, 2), DatedSettings())
    assert "no rows for 1 of the periods of 7 days" in missing and "28 days before" in stale


def test_an_endless_season_and_an_endless_ladder_are_refused(embedded):
    tables = {table.name: frame for table, frame in small_seasonal().items()}
    endless = tables | {"items": tables["items"].assign(ends_on="9999-12-31")}
    with pytest.raises(InputError, match="over the limit of 1,096 days"):
        shelfwise_jobs.validate("seasonal", endless, spark=embedded)
    with pytest.raises(InputError, match="1,001 steps, and the limit is 1,000"):
        config = {"rules": {"ladder_prices": list(range(1, 1002))}}
        shelfwise_jobs.validate("seasonal", tables, config=config, spark=embedded)
