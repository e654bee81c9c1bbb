"""What reaches the approved table when a merchant's own values replace the recommended ones."""

import pytest

import shelfwise_jobs
from shelfwise.errors import InputError, RuleBroken
from shelfwise_jobs.review.approvals import ReviewStore
from tests.jobs.assortment.test_job import CHAIN, FIRST
from tests.jobs.omnichannel.test_job import MARKET
from tests.jobs.seasonal.test_job import LIVE, TABLES, TODAY
from tests.jobs.toy import read

STORE, OTHER = CHAIN.store_ids[:2]
PRODUCT = CHAIN.tastes[FIRST].product_ids[0]


def override(store, search, change):
    [row] = store.worklist(search=search)["rows"]
    store.decide([row], "override", "buyer", changes=[change])


def test_an_override_of_a_store_is_counted_described_and_kept_within_the_supply(embedded, tmp_path):
    def run(supply, without, **options):
        tables = {name: CHAIN.tables[name] for name in ("products", "transactions", "availability")}
        tables["supply"] = CHAIN.tables["products"].query("product_id == @PRODUCT")[["product_id"]]
        tables["supply"] = tables["supply"].assign(units=supply)
        config = {"overrides": [{"where": {"store_id": without}, "rules": {"never_carry": [PRODUCT]}}]}
        shelfwise_jobs.run(
            "assortment",
            tables,
            warehouse=tmp_path,
            as_of=CHAIN.as_of,
            config=config,
            spark=embedded,
            **options,
        )

    def units(table):
        rows = read(tmp_path, table, "assortment").query("product_id == @PRODUCT")
        return rows.set_index("store_id")["units"]

    run(5000, OTHER)
    store, spare = ReviewStore(tmp_path), 5000 - units("allocation").sum()
    own = read(tmp_path, "allocation", "assortment").query("store_id == @STORE")
    dropped = own.query("units > 0 and current_units > 0 and product_id != @PRODUCT")["product_id"].iloc[0]
    added = min(set(CHAIN.tables["products"]["product_id"]) - set(own["product_id"]))
    mine = {PRODUCT: int(units("allocation")[STORE] + spare), dropped: 0, added: 5}
    [row] = store.worklist(search=STORE)["rows"]
    store.decide([row], "override", "buyer", changes=[{"product_id": p, "units": n} for p, n in mine.items()])
    approved = read(tmp_path, "approved", "assortment").set_index("product_id")
    assert approved["action"][[dropped, added]].tolist() == ["drop", "introduce"]
    assert len(approved) == len(own) + 1 and store.overview()["jobs"][0]["approved_missing"] == 0

    # A run for another store leaves the override be, until it hands out the units that the override took.
    run(5000, OTHER, stage="optimize", only={"store_id": OTHER})
    assert units("approved")[STORE] == mine[PRODUCT]
    run(5000, "no store", stage="optimize", only={"store_id": OTHER})
    assert units("allocation")[OTHER] > 0 and store.worklist(search=STORE)["rows"][0]["state"] == "stale"
    assert units("approved").empty

    run(units("allocation").sum(), "no store", stage="optimize", only={"store_id": OTHER})
    with pytest.raises(RuleBroken, match="supply"):
        override(store, STORE, {"product_id": PRODUCT, "units": int(units("allocation")[STORE]) + 50})


def test_a_margin_that_cannot_be_worked_out_does_not_pass_for_enough(embedded, tmp_path):
    product, costs = MARKET.tables["costs"]["product_id"].iloc[0], MARKET.tables["costs"]
    shelfwise_jobs.run(
        "omnichannel",
        MARKET.tables | {"costs": costs[costs["product_id"] != product]},
        warehouse=tmp_path,
        as_of=MARKET.as_of,
        only={"product_id": product},
        config={"rules": {"min_margin": 0.1, "min_volume": None, "max_mean_price": None}},
        spark=embedded,
    )
    line = read(tmp_path, "prices", "omnichannel").query("channel == 'store'").iloc[0]
    change = {"zone_id": line["zone_id"], "channel": "store", "price": round(line["price"] - 1, 2)}
    with pytest.raises(RuleBroken, match=r"min_margin: .*no unit_cost"):
        override(ReviewStore(tmp_path), product, change)


def test_a_line_that_the_latest_run_knows_nothing_of_is_not_overridden_unchecked(embedded, tmp_path):
    item = LIVE["item_id"].iloc[0]
    gone, kept = LIVE.loc[LIVE["item_id"] == item, "location_id"].iloc[:2]
    options = {"warehouse": tmp_path, "as_of": TODAY, "spark": embedded}
    shelfwise_jobs.run("seasonal", TABLES, only={"item_id": item}, **options)
    fewer = {name: rows[rows["location_id"] != gone] for name, rows in TABLES.items()}
    only, config = {"item_id": item, "location_id": kept}, {"guard": {"max_input_drop": None}}
    shelfwise_jobs.run("seasonal", fewer, only=only, config=config, stage="optimize", **options)
    with pytest.raises(InputError, match=f"did not cover .*{gone}"):
        override(ReviewStore(tmp_path), item, {"location_id": gone, "price": 0.01})
