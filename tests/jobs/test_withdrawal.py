"""Dates in the future, and taking a date back."""

from datetime import date

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.cli import warehouse as commands
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.runtime.warehouse import upkeep, withdrawal
from shelfwise_jobs.runtime.warehouse.results import decisions, read_ledger
from shelfwise_jobs.runtime.warehouse.withdrawal import withdraw_date
from tests.jobs import toy
from tests.jobs.omnichannel.test_job import MARKET, TABLES
from tests.jobs.recommendations import AS_OF as MARCH
from tests.jobs.recommendations import publish, recommendations
from tests.jobs.toy import AS_OF, prices, read, run_toy, tables

FUTURE, EARLIER = date(2262, 3, 3), date(2026, 2, 9)


def test_the_default_date_is_the_latest_that_is_not_in_the_future(tmp_path, capsys):
    def exported():
        commands.export("seasonal", str(tmp_path), tmp_path / "out.csv")
        return set(pd.read_csv(tmp_path / "out.csv")["as_of"])

    publish(tmp_path, recommendations(), "run-1", FUTURE)
    store = ReviewStore(tmp_path)
    assert exported() == {str(FUTURE)} and store.approved("seasonal")[1] == FUTURE
    publish(tmp_path, recommendations(), "run-2", MARCH)
    assert exported() == {str(MARCH)} and store.overview()["jobs"][0]["as_of"] == str(MARCH)
    assert f"also decisions for the future ({FUTURE})" in capsys.readouterr().err
    assert store.approved("seasonal", FUTURE)[1] == FUTURE


def test_the_overview_shows_the_latest_drift_that_is_not_in_the_future(tmp_path):
    publish(tmp_path, recommendations())
    drift = pd.DataFrame({"category": ["Coats"], "item_id": "item-0", "forecast": 10.0, "actual": 30.0})
    publish(tmp_path, drift.assign(error=2.0, drifted=True), "run-2", MARCH, "drift")
    publish(tmp_path, drift.assign(error=2.0, drifted=False), "run-3", FUTURE, "drift")
    shown = ReviewStore(tmp_path).overview()["jobs"][0]["drift"]
    assert (shown["as_of"], shown["drifted"]) == (str(MARCH), 1)


def test_an_export_counts_what_it_left_out_within_its_scope(tmp_path, capsys):
    publish(tmp_path, recommendations())
    store = ReviewStore(tmp_path)
    for item, action in (("item-1", "approve"), ("item-2", "reject"), ("item-3", "reject")):
        store.decide_matching({"search": item}, action, "buyer")
    each = store.worklist(search="item-1")["total"]
    only = ["item_id=item-0", "item_id=item-1", "item_id=item-2"]
    commands.export("seasonal", str(tmp_path), tmp_path / "out.csv", only=only, approved=True)
    written, *left_out = capsys.readouterr().out.splitlines()
    assert written.startswith("2 approved rows")
    assert left_out == [f"Left out: {each} pending", f"Left out: {each} rejected"]
    commands.export("seasonal", str(tmp_path), tmp_path / "out.csv", only=only[1:2], approved=True)
    assert "Left out" not in capsys.readouterr().out


def test_a_withdrawn_date_is_gone_but_for_its_history_and_can_be_run_again(
    spark, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("shelfwise_jobs.runtime.guard._SMALL", 1)
    kept, wrong = run_toy(spark, tmp_path, as_of=EARLIER), run_toy(spark, tmp_path)
    assert withdraw_date(tmp_path, toy.JOB, AS_OF)[:2] == ["prices", "fit_status"]
    for table in ("prices", "means", "status", "fit_status", "validation"):
        assert set(read(tmp_path, table)["as_of"]) == {EARLIER} == {decisions(tmp_path, toy.JOB, table)[1]}
    with pytest.raises(InputError, match=f"no prices as of {AS_OF}"):
        decisions(tmp_path, toy.JOB, "prices", AS_OF)
    ledger = read_ledger(tmp_path)
    assert list(ledger["stage"]) == ["all", "all", "withdraw"] and set(ledger["outcome"]) == {"done"}
    assert (
        list(ledger["withdrawn_by"]) == [None, ledger["run_id"][2], None]
        and ledger["run_id"][1] == wrong.run_id
    )
    commands.report(str(tmp_path))
    commands.runs(str(tmp_path))
    report, *listed = capsys.readouterr().out.splitlines()
    assert report == kept.report and ["withdrawn" in line for line in listed[1:]] == [False, True, False]
    with pytest.raises(InputError, match="nothing of toy"):
        withdraw_date(tmp_path, toy.JOB, AS_OF)

    # Half the withdrawn run's rows, and as many as the run before it had.
    smaller = tables() | {"sales": tables()["sales"].tail(3)}
    run_toy(spark, tmp_path, smaller, config={"guard": {"max_input_drop": 0.1}})
    assert prices(tmp_path)["b"] == 22 and decisions(tmp_path, toy.JOB, "prices")[1] == AS_OF
    assert list(upkeep.maintain(tmp_path, 0, 0, lambda _: toy.JOB))


def test_the_report_of_a_future_date_is_not_the_default(embedded, tmp_path, capsys):
    current = run_toy(embedded, tmp_path)
    run_toy(embedded, tmp_path, as_of=date(2062, 3, 2))
    commands.report(str(tmp_path))
    assert capsys.readouterr().out.strip() == current.report


def test_models_that_later_decisions_used_are_not_taken_from_under_them(embedded, tmp_path):
    run_toy(embedded, tmp_path, as_of=EARLIER)
    run_toy(embedded, tmp_path, stage="optimize")
    with pytest.raises(InputError, match=f"decisions of {AS_OF} were made with the models of {EARLIER}"):
        withdraw_date(tmp_path, toy.JOB, EARLIER)
    assert len(read_ledger(tmp_path)) == 2 and prices(tmp_path, EARLIER)
    withdraw_date(tmp_path, toy.JOB, EARLIER, keep_models=True)
    assert not prices(tmp_path, EARLIER) and decisions(tmp_path, toy.JOB, "means")[0].count_rows() == 3
    run_toy(embedded, tmp_path)
    assert withdraw_date(tmp_path, toy.JOB, EARLIER) == ["fit_status", "means"]


@pytest.mark.parametrize("commits", [0, 1, 3])
def test_an_interrupted_withdrawal_is_finished_by_repeating_it(embedded, tmp_path, monkeypatch, commits):
    run_toy(embedded, tmp_path)
    delete, turns = withdrawal._delete, iter(range(commits))
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(withdrawal, "_delete", lambda *arguments: (next(turns), delete(*arguments)))
        withdraw_date(tmp_path, toy.JOB, AS_OF)
    withdraw_date(tmp_path, toy.JOB, AS_OF)
    assert all(read(tmp_path, table.name).empty for table in (tmp_path / "toy").iterdir())
    with pytest.raises(InputError, match="no toy model"):
        run_toy(embedded, tmp_path, stage="optimize")


def test_approvals_go_with_the_date_and_do_not_come_back_with_the_same_decisions(embedded, tmp_path):
    def run(**options):
        shelfwise_jobs.run(
            "omnichannel",
            TABLES,
            warehouse=tmp_path,
            as_of=MARKET.as_of,
            spark=embedded,
            quiet=True,
            **options,
        )

    run()
    store = ReviewStore(tmp_path)
    [seen] = store.worklist(size=1)["rows"]
    store.decide([seen], "approve", "buyer")
    commands.withdraw("omnichannel", str(tmp_path), str(MARKET.as_of))
    assert read(tmp_path, "approved", "omnichannel").empty and store.overview()["jobs"] == []
    assert [run["withdrawn"] for run in store.overview()["runs"]] == [False, True]
    with pytest.raises(InputError, match="no omnichannel decisions"):
        store.approved("omnichannel", MARKET.as_of)

    run(config={"auto_approve": {"max_change": 100}})
    again = store.recommendation("omnichannel", MARKET.as_of, seen["key"])
    assert (again.fingerprint, again.state) == (seen["fingerprint"], "stale")
    assert [review["reviewer"] for review in again.history] == ["buyer"]
    assert seen["key"]["product_id"] not in set(read(tmp_path, "approved", "omnichannel")["product_id"])
    store.decide([again.row], "approve", "buyer")
    assert seen["key"]["product_id"] in set(read(tmp_path, "approved", "omnichannel")["product_id"])
