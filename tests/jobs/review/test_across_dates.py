"""What a verdict means for other dates and other calendars, and what a price system is given."""

import shutil
from datetime import timedelta

import pandas as pd
import pytest

from shelfwise_jobs.cli.warehouse import export
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals import ReviewStore, reruns
from shelfwise_jobs.review.web.rule_form import rule_fields
from shelfwise_jobs.runtime.config.settings import AutoApprove
from shelfwise_jobs.runtime.report.rule_words import RULES
from tests.jobs.recommendations import AS_OF, publish, recommendations
from tests.jobs.test_formats import STORED
from tests.jobs.toy import read


def test_a_rejection_stops_automatic_approval_on_later_dates_until_a_person_approves(tmp_path):
    def automatic(days):
        publish(tmp_path, recommendations(), f"run-{days:02}", AS_OF + timedelta(days))
        snapshot = ReviewStore(tmp_path).snapshots.one("seasonal")
        places = reruns.within_limits(snapshot, AutoApprove(max_change=1), f"run-{days:02}")
        return {key["item_id"] for key in snapshot.recommendations.keys(places)}

    everything, store = automatic(0), ReviewStore(tmp_path)
    store.decide(store.worklist(search="item-2")["rows"], "reject", "buyer")
    assert automatic(7) == automatic(14) == everything - {"item-2"}
    store.decide(store.worklist(search="item-2")["rows"], "approve", "buyer")
    assert automatic(21) == everything and len(everything) == 6


@pytest.mark.parametrize(("days", "state"), [(0, "approved"), (7, "stale")])
def test_an_approval_does_not_outlive_a_shift_of_the_calendar(shop, days, state):
    store, plan = ReviewStore(shop), read(shop, "prices", "clearance")
    store.decide_matching({"job": "clearance"}, "approve", "buyer")
    again = plan.assign(week_starts_on=plan["week_starts_on"] + timedelta(days)).dropna(axis=1, how="all")
    publish(shop, again, "rerun", plan["as_of"][0], job="clearance")
    assert {row["state"] for row in store.worklist("clearance")["rows"]} == {state}


def test_an_earlier_formats_approval_of_a_plan_holds_until_the_plan_is_made_again(tmp_path):
    shutil.unpack_archive(STORED / "format-1.zip", tmp_path)
    store, plan = ReviewStore(tmp_path), read(tmp_path, "prices", "clearance")
    assert store.worklist("clearance", "approved")["total"] == 1
    publish(tmp_path, plan.dropna(axis=1, how="all"), "rerun", plan["as_of"][0], job="clearance")
    assert store.worklist("clearance", "stale")["total"] == 1


def test_changes_hold_overrides_and_a_launch_price_starts_with_its_event(shop, warehouse, tmp_path):
    out, store = str(tmp_path / "changes.parquet"), ReviewStore(shop)
    export("launch", str(warehouse), out, changes=True)
    changes, prices = (
        pd.read_parquet(out),
        read(warehouse, "prices", "launch").query("price != current_price"),
    )
    assert dict(zip(changes["style_id"], changes["effective_on"], strict=True)) == dict(
        zip(prices["style_id"], prices["starts_on"], strict=True)
    )
    assert changes["effective_on"].max() > prices["as_of"].max()

    held, taken, *_ = store.worklist("seasonal", changed_only=True)["rows"]
    lines = store.recommendation("seasonal", None, held["key"]).lines
    today = lines.assign(price=lines["current_price"])[["location_id", "price"]].to_dict("records")
    store.decide([held], "override", "buyer", changes=today)
    store.decide([taken], "approve", "buyer")
    export("seasonal", str(shop), out, approved=True, changes=True)
    assert list(pd.read_parquet(out)["item_id"]) == [taken["key"]["item_id"]] * taken["changes"]


@pytest.mark.parametrize("job", [name for name in JOBS if name != "impact"])
def test_every_rule_has_words_and_a_field(job):
    rules = find_job(job).settings.model_fields["rules"].default
    assert [field["name"] for field in rule_fields(rules) if field["name"] in RULES] == list(
        type(rules).model_fields
    )
