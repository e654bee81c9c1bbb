"""What a verdict means for other dates and other calendars, and what a price system is given."""

import json
import shutil
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import InputError
from shelfwise_jobs.cli.warehouse import export
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals import ReviewStore, reruns
from shelfwise_jobs.review.approvals.figures import Figures
from shelfwise_jobs.review.web.rule_form import rule_fields
from shelfwise_jobs.runtime.config.settings import AutoApprove
from shelfwise_jobs.runtime.report.rule_words import RULES
from shelfwise_jobs.runtime.tables.system import FORMAT_VERSION
from tests.jobs.recommendations import AS_OF, publish, recommendations
from tests.jobs.review.test_access import csrf, visitor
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


def test_changes_that_ignore_verdicts_say_so_and_a_launch_price_without_its_start_is_refused(
    tmp_path, capsys
):
    shutil.unpack_archive(STORED / "format-1.zip", tmp_path)
    export("seasonal", str(tmp_path), str(tmp_path / "changes.csv"), changes=True)
    assert "Add --approved" in capsys.readouterr().err
    with pytest.raises(InputError, match="without the day that they start"):
        export("launch", str(tmp_path), str(tmp_path / "changes.csv"), changes=True)


def test_an_override_of_a_product_with_no_forecast_adds_no_gain(shop):
    store, prices = ReviewStore(shop), read(shop, "prices", "seasonal").query("as_of == as_of.max()")
    row = store.worklist("seasonal")["rows"][0]
    held = prices["item_id"] == row["key"]["item_id"]
    prices = prices.assign(expected_income=prices["expected_income"].mask(held)).dropna(axis=1, how="all")
    publish(shop, prices, run_id := prices["run_id"].iloc[0], prices["as_of"].iloc[0])
    snapshot = store.snapshots.one("seasonal")
    [place] = snapshot.recommendations.find([row["key"]])
    lines = json.dumps(prices[held].assign(expected_income=9e4, as_of=None, run_id=run_id).to_dict("records"))
    assert Figures(snapshot.recommendations, np.zeros(6), {place: lines}).gain[place] == 0


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_page_and_what_if_works_on_every_stored_format(tmp_path, version):
    shutil.unpack_archive(STORED / f"format-{version}.zip", tmp_path)
    client, store = visitor(tmp_path), ReviewStore(tmp_path)
    headers = {"X-CSRF-Token": csrf(client.get("/"))}
    for job in set(JOBS) - {"impact"}:
        item = (row := store.worklist(job)["rows"][0]) | {"key": json.dumps(row["key"])}
        pages = [client.get("/unit", query_string=item), client.get(f"/worklist?job={job}")]
        assert {page.status_code for page in [*pages, client.get(f"/workbook/{job}.xlsx")]} == {200}
        explained = client.post("/api/explain", json={"item": item}, headers=headers).json
        assert explained["pictures"] and len(explained["facts"]) == row["lines"]
        assert client.post("/api/what-if", json={"item": item, "optimise": True}, headers=headers).json[
            "best"
        ]["lines"]
