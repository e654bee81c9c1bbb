import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pandas as pd
import pytest
from deltalake import DeltaTable

import shelfwise_jobs
from shelfwise.errors import InputError, RuleBroken
from shelfwise_jobs.cli.warehouse import export
from shelfwise_jobs.review.approvals import Outdated, ReviewStore, log, reruns
from shelfwise_jobs.runtime.config.settings import AutoApprove
from tests.jobs.recommendations import AS_OF, publish, recommendations
from tests.jobs.seasonal.test_job import PAIR, TABLES, TODAY
from tests.jobs.toy import read


@pytest.fixture
def store(tmp_path):
    publish(tmp_path, recommendations())
    return ReviewStore(tmp_path)


def rows(store, search="", **filters):
    return store.worklist(search=search, **filters)["rows"]


def states(store):
    return {row["key"]["item_id"]: row["state"] for row in rows(store) if row["state"] != "pending"}


def approved(store):
    """The table, which must agree with what the reviews imply."""
    table = read(store.warehouse.root, "approved", "seasonal").sort_values(PAIR, ignore_index=True)
    pd.testing.assert_frame_equal(
        table.drop(columns="unit_id"), store.approved("seasonal")[0].to_pandas(), check_like=True
    )
    return table


def test_the_worklist_is_ordered_filtered_and_paged(store):
    page = store.worklist(page=2, size=2)
    assert (page["total"], page["stake"]) == (6, -60)
    assert [(row["label"], row["stake"], row["lines"], row["changes"]) for row in page["rows"]] == [
        ("Coats / item-3", -60, 2, 2),
        ("Coats / item-2", 40, 2, 2),
    ]
    searches = ("SHOP-1", "coats item-4", "Coats / item-4", ".*")
    assert [len(rows(store, search)) for search in searches] == [6, 1, 1, 0]
    assert len(rows(store, changed_only=True)) == 5
    assert rows(store, page=9) == rows(store, job="launch") == rows(store, as_of="2020-01-01") == []
    json.dumps([page, store.overview()], allow_nan=False)


def test_the_cost_of_waiting_is_at_stake_where_it_is_known_and_the_gain_keeps_its_meaning(tmp_path):
    lines = recommendations()
    publish(tmp_path, lines.assign(waiting_cost=lines["item_id"].map({"item-1": 45.0, "item-5": 1.0})))
    store = ReviewStore(tmp_path)
    assert [(row["key"]["item_id"][-1], row["stake"]) for row in rows(store)] == [
        ("1", 90), ("4", 80), ("3", -60), ("2", 40), ("5", 2), ("0", 0),
    ]  # fmt: skip
    assert (store.worklist()["stake"], store.overview()["jobs"][0]["gain"]) == (152, -60)


def test_stored_hashes_never_change(store):
    store.decide(rows(store, "item-1"), "approve", "buyer")
    review = read(store.warehouse.root, "reviews", None).iloc[0]
    assert (review["unit_id"], review["fingerprint"]) == (7554023325449791427, 3601289890991966615)


def test_the_latest_verdict_stands_and_all_are_kept(store):
    assert store.decide(rows(store)[:3], "approve", "buyer", "fine") == {"decided": 3}
    assert DeltaTable(f"{store.warehouse.root}/reviews").version() == 1
    store.decide(rows(store, "item-4"), "reject", "planner", "too deep")
    assert states(store) == {"item-5": "approved", "item-4": "rejected", "item-3": "approved"}
    assert approved(store)["item_id"].tolist() == ["item-3"] * 2 + ["item-5"] * 2
    unit = store.recommendation("seasonal", AS_OF, {"category": "Coats", "item_id": "item-4"})
    assert [review["reviewer"] for review in unit.history] == ["planner", "buyer"] and len(unit.lines) == 2
    with pytest.raises(Exception, match=r"(?i)append.only"):
        DeltaTable(f"{store.warehouse.root}/reviews").delete()


def test_a_verdict_on_what_has_since_changed_is_refused_whole(store):
    seen, changed = store.worklist(), recommendations()
    changed.loc[2, "price"] -= 0.01
    publish(store.warehouse.root, changed.iloc[::-1], "run-2")
    with pytest.raises(Outdated, match="item-1"):
        store.decide(seen["rows"], "approve", "buyer")
    with pytest.raises(Outdated):
        store.decide_matching({}, "approve", "buyer", fingerprint=seen["fingerprint"])
    assert states(store) == {}
    assert store.decide(seen["rows"][:4], "approve", "buyer") == {"decided": 4}


def test_a_verdict_does_not_replace_one_that_the_reviewer_has_not_seen(store):
    seen = rows(store)
    store.decide(rows(store, "item-4"), "reject", "planner")
    with pytest.raises(Outdated, match=r"planner.*item-4"):
        store.decide(seen, "approve", "buyer")
    assert states(store) == {"item-4": "rejected"}
    assert store.decide(rows(store), "approve", "buyer") == {"decided": 6}


def test_a_sweep_leaves_a_colleagues_verdicts(store):
    store.decide(rows(store, "item-4"), "reject", "planner")
    assert store.decide_matching({"changed_only": True}, "approve", "buyer") == {"decided": 4, "skipped": 1}
    assert store.decide_matching({"state": "approved"}, "reject", "buyer")["decided"] == 4
    assert approved(store).empty


def test_an_approval_is_for_its_own_date(store):
    store.decide_matching({}, "approve", "buyer")
    publish(store.warehouse.root, recommendations(), "run-2", AS_OF + timedelta(7))
    assert states(store) == {} and len(store.approved("seasonal")[0]) == 0
    assert len(store.approved("seasonal", AS_OF)[0]) == 12


def test_a_crash_leaves_the_table_short_never_wrong_and_the_next_verdict_mends_it(store, monkeypatch):
    store.decide(rows(store)[:2], "approve", "buyer")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(log, "append", lambda *_: 1 / 0)
        store.decide(rows(store, "item-5"), "reject", "planner")
    assert set(read(store.warehouse.root, "approved", "seasonal")["item_id"]) == {"item-4"}
    assert store.overview()["jobs"][0]["approved_missing"] == 2
    store.decide(rows(store, "item-1"), "approve", "buyer")
    assert set(approved(store)["item_id"]) == {"item-1", "item-4", "item-5"}


def test_reviewers_at_once_lose_nothing(tmp_path):
    publish(tmp_path, recommendations(18))
    store = ReviewStore(tmp_path)
    script = (
        "import sys; from shelfwise_jobs.review.approvals import ReviewStore; store = ReviewStore(sys.argv[1])\n"
        "rows = store.worklist()['rows'][:6]; print(flush=True)\n"
        "for row in rows: store.decide([row], 'approve', 'planner')"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda row: store.decide([row], "approve", "buyer"), rows(store)[6:]))
    assert other.returncode == 0 and read(tmp_path, "reviews", None)["sequence"].nunique() == 18
    assert approved(store)["reviewer"].value_counts().to_dict() == {"buyer": 24, "planner": 12}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.decide(rows(s), "approve", " "), "name"),
        (lambda s: s.decide(rows(s), "bless", "buyer"), "no action"),
        (lambda s: s.decide([{"job": "seasonal"}], "approve", "buyer"), "fingerprint"),
        (lambda s: s.decide(rows(s), "override", "buyer", changes=[{"price": 1}]), "one recommendation"),
        (lambda s: s.decide_matching({"serch": "x"}, "approve", "buyer"), "no filter"),
        (lambda s: s.worklist(page=0), "start at 1"),
        (lambda s: s.worklist("impact"), "no decisions"),
        (lambda s: s.recommendation("seasonal", AS_OF, {"item_id": "item-1"}), "category, item_id"),
        (lambda s: ReviewStore(f"{s.warehouse.root}/nowhere"), "catalog"),
    ],
)
def test_bad_requests_are_explained(store, call, message):
    with pytest.raises(InputError, match=message):
        call(store)


def test_automatic_approval_keeps_to_its_limits(store):
    failed = {"category": ["Coats"], "item_id": "item-1", "status": "failed"}
    publish(
        store.warehouse.root,
        pd.DataFrame(failed).assign(reason="No stock.", gap=0.0, seconds=0.0),
        table="status",
    )
    store.decide(rows(store, "item-2"), "reject", "planner")
    snapshot = store.snapshots.one("seasonal")

    def items(run_id="run-1", **limits):
        places = reruns.within_limits(snapshot, AutoApprove(**limits), run_id)
        return sorted(key["item_id"][-1] for key in snapshot.recommendations.keys(places))

    assert items(max_change=0.04) == ["0", "3", "4"]
    assert items(max_change=0.04, max_stake=60) == ["0", "3"]
    assert items("another", max_change=1) == []
    assert store.overview()["jobs"][0]["problems"] == [
        {"label": "Coats / item-1", "status": "failed", "reason": "No stock."}
    ]


def test_reviews_through_reruns_to_export(engine, tmp_path):
    def run(**options):
        shelfwise_jobs.run("seasonal", TABLES, warehouse=tmp_path, as_of=TODAY, spark=engine.spark, **options)

    run()
    store = ReviewStore(tmp_path)
    first, second = rows(store, changed_only=True)[:2]
    line = (
        store.recommendation("seasonal", first["as_of"], first["key"])
        .lines.query("price < current_price")
        .iloc[0]
    )
    change = {name: line[name] for name in PAIR}
    with pytest.raises(RuleBroken, match="breaks the rules"):
        store.decide([first], "override", "buyer", changes=[change | {"price": 9 * line["list_price"]}])
    assert states(store) == {}
    store.decide([first], "override", "buyer", "hold", [change | {"price": line["current_price"]}])
    store.decide([second], "approve", "planner")
    before, reviewed = approved(store), states(store)
    held = before.set_index(PAIR).loc[tuple(change.values())]
    assert held["price"] == line["current_price"] and held["expected_income"] != line["expected_income"]

    run(stage="optimize")
    assert states(store) == reviewed and approved(store)["price"].equals(before["price"])
    export("seasonal", str(tmp_path), tmp_path / "approved.csv", approved=True)
    assert pd.read_csv(tmp_path / "approved.csv")["price"].equals(before["price"])

    config = {"rules": {"lowest_share": 0.99}, "auto_approve": {"max_change": 1}}
    run(stage="optimize", config=config, scenario="trial")
    assert states(store) == reviewed
    run(stage="optimize", config=config)
    now = states(store)
    assert [now.pop(item) for item in reviewed] == ["stale", "stale"] and set(now.values()) == {"approved"}
    assert set(approved(store)["item_id"]) == set(now)
    json.dumps(store.overview(), allow_nan=False)
