from shelfwise_jobs.launch.job import JOB
from shelfwise_jobs.launch.prepare import history
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.pipeline import admit
from shelfwise_jobs.runtime.request import make_request, start
from tests.jobs.launch.test_job import DEPARTMENT, RETAILER, TABLES

EVENT = f"{DEPARTMENT}-000"


def prepared(spark, **tables):
    request = make_request(JOB, TABLES | tables, None, RETAILER.as_of)
    with start(request, spark, Console(quiet=True)) as run:
        admit(run, request)
        return history(run)["items"].toPandas(), " ".join(run.notes)


def test_an_event_that_cannot_have_sold_nothing_is_left_out(spark):
    items, notes = prepared(spark, sales=TABLES["sales"].query("event_id != @EVENT"))
    assert EVENT not in set(items["event_id"]) and f"left out of its history: {EVENT}." in notes


def test_a_small_event_that_may_have_sold_nothing_is_demand(embedded):
    stock, sales = TABLES["stock"], TABLES["sales"]
    first = stock.query("event_id == @EVENT")["style_id"].iloc[0]
    flops = sales["style_id"].unique()[::20]
    items, notes = prepared(
        embedded,
        stock=stock.query("event_id != @EVENT or style_id == @first"),
        sales=sales[(sales["event_id"] != EVENT) & ~sales["style_id"].isin([first, *flops])],
    )
    assert items.query("event_id == @EVENT")["sold"].max() == 0 and "may be chance" in notes
