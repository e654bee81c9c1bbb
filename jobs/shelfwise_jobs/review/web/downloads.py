"""The files that the pages link to."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from flask import Blueprint, Response, abort, g, request, send_file

from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals.changes import changes_now
from shelfwise_jobs.review.approvals.workbook import write_workbook
from shelfwise_jobs.review.web.actions import store
from shelfwise_jobs.review.web.forms import Filters, given, parsed
from shelfwise_jobs.runtime.warehouse.export import write_file
from shelfwise_jobs.runtime.warehouse.results import whole_rows

downloads = Blueprint("downloads", __name__)


@downloads.get("/approved/<job>.<any(csv, xlsx, parquet):form>")
def approved(job: str, form: str) -> Response:
    rows, day = store().approved(job, parsed(Filters, given()).as_of, g.permit)
    declared, kind = find_job(job), "changes" if request.args.get("changes") else "approved"
    if kind == "changes":
        rows = changes_now(declared, whole_rows(rows, declared.headline))
    return _sent(f"{declared.name}-{kind}-{day}.{form}", lambda file: write_file(rows.to_reader(), file))


@downloads.get("/workbook/<job>.xlsx")
def workbook(job: str) -> Response:
    filters = parsed(Filters, given()).model_dump() | {"job": job}
    if not (chosen := store().select(filters, g.permit)):
        abort(404, "This job has no decisions of that date.")
    [(snapshot, places)] = chosen
    own = snapshot.recommendations
    return _sent(f"{own.job.name}-{own.as_of}.xlsx", lambda file: write_workbook(snapshot, places, file))


@downloads.get("/reports/<run_id>")
def report(run_id: str) -> Response:
    runs = store().snapshots.ledger().set_index("run_id")
    if not (path := runs["report"].get(run_id)):
        abort(404, "This run has no report.")
    if not g.permit.whole(runs["job"][run_id]):
        abort(403, "A report covers a whole job, and your role does not.")
    try:
        page = store().warehouse.read_text(path)
    except FileNotFoundError:
        abort(404, "This run's report is no longer kept.")
    # A report carries its own policy. The sandbox keeps a stored file away from the reviewer's session.
    policy = "sandbox allow-scripts allow-downloads allow-modals; frame-ancestors 'none'"
    return Response(page, headers={"Content-Security-Policy": policy})


def _sent(name: str, write: Callable[[Path], object]) -> Response:
    with tempfile.TemporaryDirectory() as folder:
        write(file := Path(folder, name))
        # Once open, the file outlives its folder until it has been sent.
        return send_file(file.open("rb"), as_attachment=True, download_name=name)
