"""The pages, and the files that they link to."""

import json
import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from flask import Blueprint, Response, abort, render_template, request, send_file

from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals import STATES
from shelfwise_jobs.review.web.actions import records, store
from shelfwise_jobs.review.web.forms import Address, Filters, Paging, parsed
from shelfwise_jobs.runtime.report.charts import COLOURS
from shelfwise_jobs.runtime.report.formats import heading
from shelfwise_jobs.runtime.warehouse.export import write_file

pages = Blueprint("pages", __name__)
_PAGE_SIZE, _FLAGS_SHOWN = 50, 5


@pages.get("/")
def overview() -> str:
    return render_template("overview.html", **store().overview())


@pages.get("/worklist")
def worklist() -> str:
    given = {name: value for name, value in request.args.items() if value}
    filters, page = parsed(Filters, given), parsed(Paging, given).page
    found = store().worklist(**filters.model_dump(), page=page, size=_PAGE_SIZE)
    last = max(1, math.ceil(found["total"] / _PAGE_SIZE))
    if page > last:  # as after approving all of the last page
        page, found = last, store().worklist(**filters.model_dump(), page=last, size=_PAGE_SIZE)
    return render_template(
        "worklist.html",
        found=found,
        filters=filters,
        sweep={"filters": filters.model_dump(mode="json"), "fingerprint": found["fingerprint"]},
        page=page,
        last=last,
        turn=lambda page: "?" + urlencode(given | {"page": page}),
        item=_item,
        jobs=[name for name in JOBS if find_job(name).review],
        states=STATES,
    )


@pages.get("/unit")  # the released address
def recommendation() -> str:
    address = parsed(Address, request.args.to_dict())
    found = store().recommendation(address.job, address.as_of, address.key)
    job = find_job(address.job)
    assert job.review  # or the store would have refused
    keys = list(job.headline.key)
    shown = [column for column in keys if column not in job.review.keys] or keys
    shown = shown + [
        name
        for name in ("product_name", "location_name", "currency")
        if name in found.lines and found.lines[name].notna().any()
    ]
    data = {
        "item": _item(found.row),
        "keys": keys,
        "shown": [{"name": column, "heading": heading(column)} for column in shown],
        "decision": job.review.decision,
        "measure": job.review.measure,
        "lines": records(found.lines),
        "overrides": found.overrides,
        "colours": COLOURS,
    }
    return render_template(
        "recommendation.html",
        data=data,
        label=found.row["label"],
        status=found.row["status"],
        state=found.state,
        flags=found.lines["flag"].dropna().unique()[:_FLAGS_SHOWN] if "flag" in found.lines else [],
        tested=int(found.lines["price_test"].count()) if "price_test" in found.lines else 0,
        history=found.history,
        back=f"/worklist?{request.args.get('back', '')}",
    )


@pages.get("/approved/<job>.<any(csv, xlsx, parquet):form>")
def approved(job: str, form: str) -> Response:
    as_of = parsed(Filters, request.args.to_dict()).as_of
    rows, day = store().approved(job, as_of)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"{find_job(job).name}-approved-{day}.{form}")
        write_file(rows.to_reader(), file)
        # Once open, the file outlives its folder until it has been sent.
        return send_file(file.open("rb"), as_attachment=True, download_name=file.name)


@pages.get("/reports/<run_id>")
def report(run_id: str) -> Response:
    path = store().snapshots.ledger().set_index("run_id")["report"].get(run_id)
    if not path:
        abort(404, "This run has no report.")
    try:
        page = store().warehouse.read_text(path)
    except FileNotFoundError:
        abort(404, "This run's report is no longer kept.")
    # A report carries its own policy. The sandbox keeps a stored file away from the reviewer's session.
    policy = "sandbox allow-scripts allow-downloads allow-modals; frame-ancestors 'none'"
    return Response(page, headers={"Content-Security-Policy": policy})


def _item(row: Mapping[str, Any]) -> dict[str, Any]:
    seen = {name: row[name] for name in ("job", "as_of", "fingerprint", "last_review")}
    return seen | {"key": json.dumps(row["key"])}
