"""What exports hold in place of a contract's own columns and spellings: revenue, week ids, totals, currencies."""

import gzip
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.clearance.tables import DAILY, LADDER
from shelfwise_jobs.omnichannel.tables import COSTS, SALES
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.config.loading import load_settings
from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.inputs.reading import copies, currencies, delimited, read_table, totals
from shelfwise_jobs.runtime.inputs.validation import validate
from shelfwise_jobs.seasonal.tables import HISTORY
from tests.jobs.toy import read as published

HEADER = "product_id,channel,date,units,price\n"
FILLER = "a,web,2026-01-05,1,2\n" * 30


def reader(spark, tmp_path):
    def read(content, table=SALES, suffix="csv", **settings):
        path = given = tmp_path / f"{table.name}.{suffix}"
        if not isinstance(content, str):
            given = content
        elif suffix == "xlsx":
            cells = [line.split(",") for line in content.splitlines()]
            pd.DataFrame(cells).to_excel(path, index=False, header=False)
        else:
            path.write_bytes(gzip.compress(content.encode()) if suffix.endswith("gz") else content.encode())
        return read_table(spark, table, Source(**settings), given, None, str(tmp_path / "scratch"))

    return read


@pytest.fixture
def read(embedded, tmp_path):
    return reader(embedded, tmp_path)


@pytest.fixture
def read_on_both(spark, tmp_path):
    return reader(spark, tmp_path)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "HEAD_BYTES", 200)
        monkeypatch.setattr(copies, "BATCH_ROWS", 10)


def column(loaded, name, by="date"):
    return loaded.frame.orderBy(by).toArrow()[name].to_pylist()


def checked(loaded):
    return validate(loaded.frame, loaded.table, {})


def test_revenue_gives_prices_exact_to_the_cent(read_on_both):
    cents, units = np.arange(1, 3001) * 7, np.arange(3000) % 97 - 20
    units[units == 0] = 1234
    sales = pd.DataFrame({"product_id": cents, "channel": "web", "date": date(2026, 1, 5), "units": units})
    loaded = read_on_both(sales.assign(Umsatz=cents * units / 100), columns={"revenue": "Umsatz"})
    assert all(row.price == int(row.product_id) / 100 for row in loaded.frame.collect())
    assert "price" in loaded.present and "revenue" not in {*loaded.present, *loaded.frame.columns}


def test_revenue_of_weighed_goods_gifts_and_unreadable_cells(read):
    lines = ["0.347,6.59", "3,10.00", "-1,0", "0,0", "0,", "2,n/a", "2,", "-1,5"]
    text = "".join(f"a,web,2026-01-0{day},{line}\n" for day, line in enumerate(lines, 1))
    loaded = read(HEADER.replace("price", "revenue") + text)
    assert column(loaded, "price") == [18.99, 3.333333, 0, None, None, None, None, -5]
    assert checked(loaded).bad_rows == 3
    assert (loaded.locate("price", "n/a"), loaded.locate("price", "5")) == (7, None)


@pytest.mark.parametrize(
    ("table", "expected"), [(DAILY, [None, 18.99, None, 9.5]), (HISTORY, [None, 18.99, 18.99, 9.5])]
)
def test_a_period_with_no_units_stays_a_zero_sale(read_on_both, table, expected):
    history = pd.DataFrame(dict.fromkeys(table.key, "x") | {"units": [0, 3, 0, 2], "on_hand": 9})
    history[table.observed_on] = [date(2026, 1, day) for day in (5, 12, 19, 26)]
    loaded = read_on_both(history.assign(revenue=[Decimal(x) for x in ("0", "56.97", "0", "19")]), table)
    assert column(loaded, "price", table.observed_on) == expected
    assert checked(loaded).bad_rows == 0


def test_price_wins_over_revenue_unless_it_is_mapped_to_it(read):
    assert column(read("revenue," + HEADER + '"1,234",a,web,2026-01-05,2,5\n'), "price") == [5]
    assert column(read(HEADER + "a,web,2026-01-05,2,5\n", columns={"revenue": "price"}), "price") == [2.5]
    with pytest.raises(InputError, match=r'"price" is missing.*`revenue`'):
        read("product_id,channel,date,units\n")


def test_configuration_knows_revenue_and_constants():
    job = find_job("omnichannel")
    load_settings(
        job, [{"inputs": {"sales": {"columns": {"revenue": "U"}, "constants": {"promo_tv": False}}}}]
    )
    with pytest.raises(InputError, match=r'costs\.columns has no "revenue"'):
        load_settings(job, [{"inputs": {"costs": {"columns": {"revenue": "U"}}}}])
    with pytest.raises(InputError, match=r'constants has no "chanel". Did you mean "channel"'):
        load_settings(job, [{"inputs": {"sales": {"constants": {"chanel": "store"}}}}])


def test_a_shop_with_one_channel_and_no_zones(read_on_both):
    text = "product_id,date,units,price\na,2026-01-05,1,2\n"
    with pytest.raises(
        InputError, match=r'"channel" is missing.*inputs\.sales\.constants to `{channel: store}`'
    ):
        read_on_both(text)
    loaded = read_on_both(text, constants={"channel": "store"})
    assert (column(loaded, "channel"), column(loaded, "zone_id")) == (["store"], ["all"])
    assert checked(loaded).bad_rows == 0
    assert "zone_id" not in read_on_both(text, constants={"channel": "online"}).present


def test_constants_have_their_columns_types_and_yield_to_the_file(read):
    constants = {
        "channel": "store",
        "price": "1.234",
        "date": "2026-01-05",
        "promo_tv": "yes",
        "zone_id": "01",
    }
    loaded = read("product_id;channel;units\na;web;1,5\n", constants=constants)
    row = loaded.frame.select("units", *constants).first()
    assert tuple(row) == (1.5, "web", 1.234, date(2026, 1, 5), 1.0, "01")
    assert "inputs.sales.constants.channel yields to the table's own column" in loaded.notes
    with pytest.raises(InputError, match=r'constants sets column "price" to "cheap".*like 12\.5'):
        read("product_id,channel,date,units\n", constants={"price": "cheap"})


def test_yes_and_no_in_a_flag_only(read_on_both):
    flags = {"Yes": 1, "no": 0, "TRUE": 1, "False": 0, "0.25": 0.25, "": None, "maybe": None}
    text = "".join(f"{flag},a,web,2026-01-0{day},yes,2\n" for day, flag in enumerate(flags, 1))
    loaded = read_on_both("promo_flyer," + HEADER + text)
    assert column(loaded, "promo_flyer") == list(flags.values())
    assert column(loaded, "promo_flyer__raw") == [None] * 6 + ["maybe"]
    assert column(loaded, "units") == [None] * 7


def test_iso_week_ids(read_on_both):
    mondays = [date(2019, 12, 30) + timedelta(weeks=n) for n in range(370)]
    weeks = {day.strftime("%G-W%V"): day for day in mondays}
    weeks |= dict.fromkeys(["2023W34", "2023-W34-1", "2023W341", "2023-w34"], date(2023, 8, 21))
    weeks |= {"2023-W34-7": date(2023, 8, 27), "2024-W1": date(2024, 1, 1), "2020W53": date(2020, 12, 28)}
    weeks |= dict.fromkeys(["2023-W53", "2023-W00", "2023-W99", "2023-W34-8", "2023-Winter"])
    loaded = read_on_both(HEADER + "".join(f"{week},web,{week},1,2\n" for week in weeks))
    assert {row.product_id: row.date for row in loaded.frame.collect()} == weeks


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "xlsx"])
def test_total_rows_are_dropped_with_a_note(read, size, suffix):
    feet = [
        "Total,,,30,60",
        ",,,30,",
        ",,Summe:,30,60",
        "Total,web,,30,\n\nGRAND TOTAL,-,-,30,2\n",
        "Total,30",
    ]
    for foot in feet:
        loaded = read(HEADER + FILLER + foot, suffix=suffix)
        assert column(loaded, "product_id") == ["a"] * 30, foot
        assert totals.NOTE in loaded.notes


@pytest.mark.parametrize(
    "end",
    [
        "Total,web,2026-01-05,30,60\n",
        "Total Care,web,,1,2\n",
        ",web,2026-01-05,1,2\n",
        "Total,,,30,60\na,web,2026-01-05,1,2\n",
    ],
)
def test_products_and_faulty_rows_are_not_totals(read, size, end):
    loaded = read(HEADER + FILLER + end)
    assert loaded.frame.count() == 30 + end.count("\n") and not loaded.notes


@pytest.mark.parametrize(("last", "count"), [("Total,45.0", 30), (",45", 30), ("Total,3.2", 31), (",3", 31)])
def test_with_a_single_key_a_total_must_add_up(read, size, last, count):
    text = "product_id,unit_cost\n" + "".join(f"product {n},1.5\n" for n in range(30)) + last
    assert read(text, COSTS).frame.count() == count


def amounts(*prices):
    return HEADER + FILLER + "".join(f"a,web,2026-01-05,1,{price}\n" for price in prices)


def test_two_currencies_are_refused(read_on_both, size):
    with pytest.raises(InputError, match=r'EUR \("19.99 EUR".*line 32\) and SEK \("220 SEK".*Convert them'):
        read_on_both(amounts("19.99 EUR", "220 SEK"))


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        (["€5", "5 EUR", "ERROR"], {None: "EUR"}),
        (["$5", "CAD 5", "C$5"], {None: "CAD"}),
        (["5 kr.", "5 NOK"], {None: "NOK"}),
        (["$5"], {}),
        (["￥5", "5円"], {None: "JPY"}),
        (["5"], {}),
        (["$5", "5 €"], None),
        (["$5", "5 USD", "5 CAD"], None),
        (["5 kr", "5 SEK", "5 DKK"], None),
    ],
)
def test_signs_and_codes(read, size, prices, expected):
    if expected is None:
        with pytest.raises(InputError, match="two currencies"):
            read(amounts(*prices))
    else:
        assert read(amounts(*prices)).currencies == expected


def test_currencies_across_columns_and_in_a_column_of_their_own(read):
    with pytest.raises(InputError, match=r'GBP \("£3" in column "competitor_a".*EUR'):
        read("competitor_a," + HEADER + "£3,a,web,2026-01-05,1,2 €\n")
    sales = pd.DataFrame(
        {"product_id": "a", "channel": "web", "date": "2026-01-05", "units": 1, "price": [1, 2]}
    )
    assert read(sales.assign(Currency=["ｅｕｒ", "€"])).currencies == {None: "EUR"}
    with pytest.raises(InputError, match=r"EUR.*SEK.*remove the currency column"):
        read(sales.assign(Währung=["EUR", "SEK"]), columns={"currency": "Währung"})


def test_each_country_may_have_its_own_currency(read_on_both):
    text = "country,price,currency\nES,5 €,\nSE,50 kr,SEK\nUS,$5,\n"
    assert read_on_both(text, LADDER).currencies == {"ES": "EUR", "SE": "SEK"}
    with pytest.raises(InputError, match='country "SE" are in two currencies'):
        read_on_both(text + "SE,5 €,\n", LADDER)


@pytest.mark.parametrize("price", ["2.5", '"2,5"'])
@pytest.mark.parametrize("title", ["", "Sales\n"])
def test_bare_numbers_cost_no_search_for_currencies(read, size, monkeypatch, price, title):
    monkeypatch.delattr(currencies, "_ask_engine")
    assert set(column(read(title + HEADER + f"a,web,5 Jan 2026,1,{price}\n" * 30), "price")) == {2.5}


def test_every_form_gives_the_clean_files_decisions(embedded, tmp_path):
    random, weeks = np.random.default_rng(1), pd.date_range(end="2025-02-24", periods=80, freq="7D")
    cells = []
    for channel, zone, demand in [("store", "N", 60), ("store", "S", 45), ("online", "N", 50)]:
        prices = np.append(np.repeat(random.choice([15.99, 17.99, 21.99, 23.99], 19), 4), [19.99] * 4)
        units = random.poisson(demand * (prices / 19.99) ** -2.5)
        cell = {"product_id": "A", "channel": channel, "zone_id": zone, "date": weeks}
        cells.append(pd.DataFrame(cell | {"price": prices, "units": units}))
    clean = pd.concat(cells, ignore_index=True)
    export = clean.drop(columns="price").assign(
        revenue=(clean["price"] * clean["units"]).round(2),
        date=clean["date"].dt.strftime("%G-W%V"),
        promo_tv=False,
    )
    (tmp_path / "parts").mkdir()
    for year, part in export.groupby(clean["date"].dt.year):
        part.to_csv(tmp_path / "parts" / f"{year}.csv", index=False)

    def decide(name, sales):
        tables = {"sales": sales, "costs": pd.DataFrame({"product_id": ["A"], "unit_cost": [11.0]})}
        shelfwise_jobs.run(
            "omnichannel", tables, warehouse=tmp_path / name, as_of="2025-03-03", spark=embedded
        )
        prices = published(tmp_path / name, "prices", "omnichannel").drop(columns="run_id")
        return prices.sort_values(["channel", "zone_id"], ignore_index=True)

    expected = decide("clean", clean)
    assert (expected["current_price"] == 19.99).all() and (expected["price"] < 19.99).any()
    pd.testing.assert_frame_equal(decide("export", tmp_path / "parts"), expected)
