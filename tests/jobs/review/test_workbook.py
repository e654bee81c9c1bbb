"""The merchants' workbook, out and back in."""

import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook

from shelfwise_jobs.review.approvals import ReviewStore, uploads
from shelfwise_jobs.review.approvals.workbook import REFERENCE
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.recommendations import publish, recommendations
from tests.jobs.review.test_access import csrf, visitor
from tests.jobs.toy import read


def columns(sheet):
    return {cells[0].value: cells[1:] for cells in sheet.columns}


def uploaded(client, book):
    if not isinstance(book, bytes):
        book.save(file := io.BytesIO())
        book = file.getvalue()
    return client.post("/api/upload", data=book, headers={"X-CSRF-Token": csrf(client.get("/"))})


@pytest.mark.browser
def test_an_edited_workbook_is_previewed_and_its_lawful_edits_recorded(visit, shop, tmp_path):
    merchant, store = visit(shop), ReviewStore(shop)
    merchant.visit("/worklist?job=seasonal")
    book = load_workbook(file := merchant.downloads("#workbook", tmp_path))
    cells = columns(book.active)
    items = [cell.value for cell in cells["Item"]]
    good, bad, unreadable = sorted(set(items))[:3]
    row = store.worklist("seasonal", search=good)["rows"][0]
    lowest = WhatIf(shop, "seasonal", store.recommendation("seasonal", None, row["key"]).lines).choices[0][0]
    for name, value in {good: f"{lowest:.2f}".replace(".", ","), bad: 9999, unreadable: "<b>ask</b>"}.items():
        cells["Your price"][items.index(name)].value = value
    book.save(file)

    merchant.visit("/upload")
    merchant.find("#file").send_keys(str(file))
    merchant.sees("#selected", "1 to record")
    checks = merchant.texts("#preview td:last-child")
    assert checks[0] == "Obeys every rule" and "A cut is final" in checks[1] and '"<b>ask</b>"' in checks[2]
    assert store.worklist(state="overridden")["total"] == 0
    merchant.find("#record").click()
    merchant.sees("#selected", "1 recorded")
    approved = read(shop, "approved", "seasonal").sort_values("location_id")
    assert set(approved["item_id"]) == {good} and approved["price"].iloc[0] == lowest

    merchant.find("#file").send_keys(str(file))
    merchant.sees("#preview", "reviewed since this workbook was made")
    (large := tmp_path / "large.xlsx").write_bytes(bytes(uploads.MOST_BYTES + 1))
    merchant.find("#file").send_keys(str(large))
    merchant.sees("#problem", "over 15 MB")


@pytest.mark.parametrize("job", ["clearance", "seasonal", "assortment", "omnichannel"])
def test_the_workbook_is_rounded_formatted_and_full_and_comes_back_unchanged(shop, job):
    client = visitor(shop)
    sheet = load_workbook(io.BytesIO(data := client.get(f"/workbook/{job}.xlsx").data)).active
    for title, cells in columns(sheet).items():
        numbers = [cell for cell in cells if isinstance(cell.value, float)]
        assert any(cell.value is not None for cell in cells) and "_" not in title
        assert all(cell.number_format != "General" and cell.value == round(cell.value, 3) for cell in numbers)
    assert (
        sheet.max_row - 1
        == ReviewStore(shop).overview()["jobs"][
            ["clearance", "seasonal", "assortment", "omnichannel"].index(job)
        ]["lines"]
    )
    assert uploaded(client, data).json == {"previews": []}


def test_an_edit_adds_to_the_override_that_the_workbook_showed(shop):
    store, client = ReviewStore(shop), visitor(shop)
    row = store.worklist("seasonal")["rows"][0]
    what_if = WhatIf(shop, "seasonal", store.recommendation("seasonal", None, row["key"]).lines)
    first, second = (
        {"location_id": what_if.lines["location_id"][at], "price": what_if.choices[at][0]} for at in (0, 1)
    )
    store.decide([row], "override", "buyer", changes=[first])
    book = load_workbook(io.BytesIO(client.get("/workbook/seasonal.xlsx?state=overridden").data))
    yours = columns(book.active)["Your price"]
    assert yours[0].value == first["price"]
    yours[1].value = second["price"]
    book.active.delete_rows(2)
    book.active.insert_rows(1, 2)
    book.active["A1"] = "For Monday's meeting"
    [preview] = uploaded(client, book).json["previews"]
    assert [change["price"] for change in preview["verdict"]["changes"]] == [first["price"], second["price"]]


def test_text_stays_text(tmp_path):
    names = {"item-0": "=1+1", "item-1": "007", "item-2": "1-2"}
    lines = recommendations(items=3, locations=1)
    publish(tmp_path, lines.assign(item_id=lines["item_id"].map(names), product_name="=HYPERLINK(A1)"))
    book = load_workbook(io.BytesIO(visitor(tmp_path).get("/workbook/seasonal.xlsx").data))
    cells = columns(book.active)
    assert {(cell.value, cell.data_type) for cell in cells["Item"]} == {
        (name, "s") for name in names.values()
    }
    assert {cell.data_type for cell in cells["Product name"]} == {"s"}
    for name, price in zip(cells["Item"], cells["Your price"], strict=True):
        name.value, price.value = 7, 50  # as a spreadsheet might retype them
    book.save(file := io.BytesIO())
    assert {edits.key["item_id"] for edits in uploads.read_edits(file)} == set(names.values())


def test_files_that_are_too_large_or_not_the_workbook_are_refused_unread(tmp_path, monkeypatch):
    publish(tmp_path, recommendations())
    client = visitor(tmp_path)
    book = load_workbook(io.BytesIO(client.get("/workbook/seasonal.xlsx").data))
    columns(book.active)[REFERENCE][2].value = "edited"
    assert "Row 4" in uploaded(client, book).json["error"]
    assert "cannot be read as a workbook" in uploaded(client, b"item,price").json["error"]
    assert "No sheet" in uploaded(client, client.get("/approved/seasonal.xlsx").data).json["error"]

    monkeypatch.setattr("openpyxl.load_workbook", lambda *_, **__: pytest.fail("it was opened"))
    assert uploaded(client, bytes(uploads.MOST_BYTES + 1)).status_code == 413
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        packed.writestr("xl/sharedStrings.xml", bytes(201 * 2**20))
    assert "unpacks to over 200 MB" in uploaded(client, file.getvalue()).json["error"]


@given(st.integers(1, 10**9), st.sampled_from([(",", "."), (".", ","), (" ", ","), ("", ","), ("", ".")]))
def test_a_typed_price_is_read_with_either_decimal_mark(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(dict(zip(",.", marks, strict=True))))
    assert uploads.typed_number(text) == cents / 100


@pytest.mark.parametrize("typed", ["1,234", "1.234", "12,34,56", "34 99", "", "-5", None, True])
def test_a_doubtful_number_is_not_guessed(typed):
    assert uploads.typed_number(typed) is None


def test_last_weeks_workbook_is_refused(shop):
    client, earlier = visitor(shop), read(shop, "prices", "seasonal")["as_of"].min()
    book = load_workbook(io.BytesIO(client.get(f"/workbook/seasonal.xlsx?as_of={earlier}").data))
    columns(book.active)["Your price"][0].value = 1
    [preview] = uploaded(client, book).json["previews"]
    assert "replace it" in preview["faults"][0] and "verdict" not in preview
