"""`shelfwise init`, on files as retailers name them."""

import re
import zipfile
from functools import cache

import pandas as pd
import pytest
from deltalake import write_deltalake
from typer.testing import CliRunner

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.cli import app
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.runtime.config.loading import load_settings

GERMAN = {
    **dict.fromkeys(["product_id", "article_id", "item_id", "style_id"], "Artikel-Nr."),
    **dict.fromkeys(["store_id", "location_id"], "Filiale"),
    **dict.fromkeys(["date", "period_starts_on", "week_starts_on", "sold_at"], "Belegdatum"),
    **dict.fromkeys(["starts_on", "starts_at"], "Gültig von"),
    **dict.fromkeys(["ends_on", "ends_at"], "Gültig bis"),
    **dict.fromkeys(["regular_price", "list_price", "msrp"], "UVP (EUR)"),
    **dict.fromkeys(["category", "product_group"], "Warengruppe"),
    **dict.fromkeys(["salvage_price", "salvage_value"], "Restwert"),
    **{"units": "Menge", "price": "VK-Preis", "on_hand": "Lagerbestand", "unit_cost": "EK", "size": "Größe"},
    **{
        "channel": "Vertriebsweg",
        "postal_code": "PLZ",
        "country": "Land",
        "season": "Saison",
        "brand": "Marke",
    },
    **{"customer_id": "Kundennummer", "event_id": "Aktion", "department": "Abteilung", "visits": "Besucher"},
    **{
        "subclass": "Untergruppe",
        "latitude": "Breitengrad",
        "longitude": "Längengrad",
        "holiday": "Feiertag",
    },
    **{
        "purchase_units": "Einkaufsmenge",
        "introduced_on": "Einführung",
        "arm": "Testgruppe",
        "value": "Wert",
    },
    "unit_id": "Einheit",
}


@cache
def sample(job):
    return find_job(job).simulate(1, 0)


def init(job, folder):
    out = folder.parent / f"{folder.name}.yaml"
    result = CliRunner().invoke(app, ["init", job, "--input", str(folder), "--out", str(out)])
    if result.exception:
        raise result.exception
    return load_settings(find_job(job), [out]).inputs, out.read_text(encoding="utf-8"), result.output


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def sales():
    weeks = pd.date_range("2025-01-06", periods=30, freq="7D").strftime("%Y-%m-%d")
    rows = [(f"P{p}", week, 2 + (7 * n + p) % 23, 9.99 + p) for p in range(3) for n, week in enumerate(weeks)]
    return pd.DataFrame(rows, columns=["SKU", "Week", "Qty", "Unit price"])


COSTS = pd.DataFrame({"SKU": ["P0", "P1", "P2"], "Cost price": [4.5, 5.5, 6.5]})


@pytest.mark.parametrize("job", JOBS)
def test_german_headers_in_files_whose_names_say_nothing(folder, job):
    tables = {name: frame for name, frame in sample(job).tables.items() if len(frame)}
    for letter, frame in zip("zyxwvutsrqpo", tables.values(), strict=False):
        renamed = frame.head(4000).iloc[:, ::-1].rename(columns=GERMAN)
        renamed.to_csv(folder / f"{letter}.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    inputs, text, _ = init(job, folder)
    assert "MISSING table" not in text and "MISSING column" not in text
    for letter, (name, frame) in zip("zyxwvutsrqpo", tables.items(), strict=False):
        contract = next(table for table in find_job(job).inputs if table.name == name)
        assert inputs[name].path == str(folder / f"{letter}.csv")
        assert inputs[name].columns == {c: GERMAN[c] for c in frame if c in GERMAN and c in contract.names}


def test_our_own_files_need_no_guesses(folder):
    for name, frame in sample("assortment").tables.items():
        frame.head(100).to_csv(folder / f"{name}.csv", index=False)
    inputs, text, _ = init("assortment", folder)
    assert "# GUESS" not in text and not any(source.path or source.columns for source in inputs.values())


def test_a_small_shops_workbook_runs(embedded, folder):
    takings = sales().assign(Takings=lambda rows: (rows["Qty"] * rows.pop("Unit price")).round(2), Flyer="no")
    with pd.ExcelWriter(folder / "Shop's books.xlsx") as book:
        takings.to_excel(book, sheet_name="2025", index=False, startrow=2)
        book.sheets["2025"]["A1"] = "Weekly figures"
        COSTS.to_excel(book, sheet_name="Buying", index=False)
    inputs, text, output = init("omnichannel", folder)
    guessed = {
        "product_id": "SKU",
        "date": "Week",
        "units": "Qty",
        "revenue": "Takings",
        "promo_flyer": "Flyer",
    }
    assert (inputs["sales"].sheet, inputs["sales"].columns) == ("2025", guessed)
    assert inputs["sales"].constants == {"channel": "store", "zone_id": "all"}
    settings = [line for line in text.splitlines() if re.match(r" {6}\w", line)]
    assert len(settings) == 9 and all("# GUESS" in line for line in settings)
    assert "stores: Where the stores are." in output and "Missing" not in output
    results = shelfwise_jobs.validate("omnichannel", folder, config=folder.parent / "in.yaml", spark=embedded)
    assert results["success"].all()


def test_values_speak_where_headers_do_not(folder):
    sales().assign(where="online").set_axis(list("abcde"), axis=1).iloc[:, ::-1].to_csv(
        folder / "x.csv", index=False
    )
    COSTS.set_axis(["f", "g"], axis=1).to_csv(folder / "kosten.csv", index=False)
    inputs, _, _ = init("omnichannel", folder)
    assert inputs["sales"].columns == {
        "product_id": "a",
        "date": "b",
        "units": "c",
        "price": "d",
        "channel": "e",
    }
    assert inputs["costs"].columns == {"product_id": "f", "unit_cost": "g"}


@pytest.mark.parametrize("form", ["till", "till.zip", "till *.csv", "delta"])
def test_parts_are_one_table(embedded, folder, form):
    (folder / "master").mkdir()
    COSTS.to_parquet(folder / "master" / "buying.parquet")
    (folder / "master" / "staff.csv").write_text("First name,Shift\nAnn,early\n")
    if form == "till":
        sales().to_parquet(folder / form, partition_cols=["SKU"])
    elif form == "delta":
        write_deltalake(folder / form, sales())
    for number, (_, part) in enumerate(sales().groupby("SKU")):
        if form.endswith("zip"):
            with zipfile.ZipFile(folder / form, "a") as archive:
                archive.writestr(f"{number}.csv", part.to_csv(index=False))
        elif "*" in form:
            part.to_csv(folder / f"till 2025-0{number}.csv", index=False)
    inputs, _, output = init("omnichannel", folder)
    assert inputs["sales"].path == str(folder / form) and "master/staff.csv: it fits no table" in output
    results = shelfwise_jobs.validate("omnichannel", folder, config=folder.parent / "in.yaml", spark=embedded)
    assert set(results["rows"]) == {90, 3}


def test_it_says_what_is_missing_and_what_it_could_not_read(folder):
    sales().drop(columns="Unit price").rename(columns={"Qty": "Qty:\n'sold' #"}).to_csv(
        folder / "a.csv", index=False
    )
    (folder / "b.xlsx").write_bytes(b"no workbook")
    inputs, text, output = init("omnichannel", folder)
    assert inputs["sales"].columns["units"] == "Qty:\n'sold' #"
    assert 'Column "price" of sales' in output and 'Table "costs"' in output and "b.xlsx: it cannot" in output
    assert "MISSING column price" in text and "# costs:" in text


def test_lookalikes_are_not_taken(folder):
    weekly = sales().assign(Week=7, StoreInventory=lambda rows: rows["Qty"] + 3)
    weekly.to_csv(folder / "weekly sales.csv", index=False)
    COSTS.set_axis(["SKU", "Previous base price"], axis=1).to_csv(folder / "changes.csv", index=False)
    inputs, _, output = init("omnichannel", folder)
    assert inputs["sales"].columns == {"product_id": "SKU", "units": "Qty", "price": "Unit price"}
    assert "costs" not in inputs and '"Week" holds no dates' in output


def test_it_never_overwrites_and_needs_a_folder_of_tables(folder):
    for place, message in ((folder, "holds no table"), (folder / "none", "not a folder")):
        with pytest.raises(InputError, match=message):
            init("omnichannel", place)
    COSTS.to_csv(folder / "costs.csv", index=False)
    (folder.parent / "in.yaml").write_text("mine")
    with pytest.raises(InputError, match=r"exists already.*--out"):
        init("omnichannel", folder)
    assert (folder.parent / "in.yaml").read_text() == "mine"


def test_a_folder_in_which_nothing_fits_still_gives_a_valid_file(folder):
    (folder / "staff.csv").write_text("First name,Shift\nAnn,early\nAnn,late\n")
    inputs, _, output = init("clearance", folder)
    assert not inputs and 'Table "daily"' in output
