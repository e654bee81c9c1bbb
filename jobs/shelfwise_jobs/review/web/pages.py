"""The pages."""

import json
import math
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from flask import Blueprint, abort, g, render_template, request

from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals import STATES, Recommendation
from shelfwise_jobs.review.approvals.recommendations import called
from shelfwise_jobs.review.approvals.roles import same_person
from shelfwise_jobs.review.approvals.uploads import MOST_BYTES
from shelfwise_jobs.review.approvals.worklist import by_category
from shelfwise_jobs.review.web.actions import records, store
from shelfwise_jobs.review.web.forms import Address, Filters, Paging, given, parsed
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.report.charts import COLOURS
from shelfwise_jobs.runtime.report.formats import heading

pages = Blueprint("pages", __name__)
_PAGE_SIZE, _FLAGS_SHOWN = 50, 5


@pages.get("/")
def overview() -> str:
    return render_template("overview.html", **store().overview(g.permit))


@pages.get("/worklist")
def worklist() -> str:
    """With no filter at all it opens on the exceptions that await a verdict, if there are any."""
    asked, exceptional = given(), {"state": "open", "exceptions": "true"}
    if not request.args and any(len(places) for _, places in store().select(exceptional, g.permit)):
        asked = exceptional
    filters, paging = parsed(Filters, asked), parsed(Paging, asked)

    def page_of(page: int) -> dict[str, Any]:
        order: dict[str, Any] = {"sort": paging.sort, "descending": paging.order == "down"}
        return store().worklist(**filters.model_dump(), **order, page=page, size=_PAGE_SIZE, permit=g.permit)

    found = page_of(page := paging.page)
    if page > (
        last := max(1, math.ceil(found["total"] / _PAGE_SIZE))
    ):  # as after approving all of the last page
        found = page_of(page := last)
    of_job = store().select(filters.model_dump() | {"category": None}, g.permit) if filters.job else []

    def link(**changed: object) -> str:
        merged = {
            name: value for name, value in (asked | {"page": None} | changed).items() if value is not None
        }
        return "?" + urlencode(merged or {"page": 1})

    return render_template(
        "worklist.html",
        found=found,
        filters=filters,
        paging=paging,
        sweep={"filters": filters.model_dump(mode="json"), "fingerprint": found["fingerprint"]},
        page=page,
        last=last,
        link=link,
        item=_item,
        categories=[row for snapshot, places in of_job for row in by_category(snapshot, places)],
        jobs=[name for name in JOBS if find_job(name).review and g.permit.anywhere("viewer", name)],
        states=STATES,
    )


@pages.get("/unit")  # the released address
def recommendation() -> str:
    address = parsed(Address, request.args.to_dict())
    found = store().recommendation(address.job, address.as_of, address.key, g.permit)
    lines, job = found.lines, find_job(address.job)
    assert job.review  # or the store would have refused
    described = lines.reindex(columns=[job.review.briefing.category, "brand"])
    categories, brands = (set(described[name].dropna()) for name in described)
    own = found.state == "proposed" and same_person(found.row["reviewer"]) == same_person(g.reviewer)
    return render_template(
        "recommendation.html",
        data=_for_scripts(job, found),
        row=found.row,
        brand=next(iter(brands)) if len(brands) == 1 else None,
        category=next(iter(categories)) if len(categories) == 1 else None,
        may_confirm=found.state == "proposed" and "approver" in found.row["may"] and not own,
        flags=lines["flag"].dropna().unique()[:_FLAGS_SHOWN] if "flag" in lines else [],
        tested=int(lines["price_test"].count()) if "price_test" in lines else 0,
        history=found.history,
        back=f"/worklist?{request.args.get('back', '')}",
    )


@pages.get("/upload")
def upload() -> str:
    if not g.permit.anywhere("reviewer"):
        abort(403, "Your role does not let you override decisions.")
    return render_template("upload.html", most=MOST_BYTES)


def _for_scripts(job: Job, found: Recommendation) -> dict[str, Any]:
    assert job.review is not None
    spec, keys = job.review, list(job.headline.key)
    shown = [column for column in keys if column not in (*spec.keys, spec.week)]
    return {
        "item": _item(found.row),
        "keys": keys,
        "shown": [{"name": column, "heading": heading(column), "called": called(column)} for column in shown],
        "week": spec.week,
        "decision": spec.decision,
        "measure": spec.measure,
        "gain_in": found.gain_in,
        "today": spec.briefing.today,
        "waiting": spec.stake if spec.this_period_only else None,
        "currency": found.row["currency"],
        "lines": records(found.lines),
        "overrides": found.overrides,
        "colours": COLOURS,
    }


def _item(row: Mapping[str, Any]) -> dict[str, Any]:
    seen = {name: row[name] for name in ("job", "as_of", "fingerprint", "last_review")}
    return seen | {"key": json.dumps(row["key"])}
