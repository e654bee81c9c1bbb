"""The app, put together, and its server."""

from importlib.resources import files

from flask import Flask, Response, abort, render_template, request, send_file
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from shelfwise.errors import ShelfwiseError
from shelfwise_jobs.review.approvals import Forbidden, Outdated, ReviewStore
from shelfwise_jobs.review.approvals.overrides import OverrideRefused
from shelfwise_jobs.review.web.access import Access, guard
from shelfwise_jobs.review.web.actions import actions
from shelfwise_jobs.review.web.downloads import downloads
from shelfwise_jobs.review.web.pages import pages
from shelfwise_jobs.runtime.report import count
from shelfwise_jobs.runtime.report.rule_words import faults, plain
from shelfwise_jobs.runtime.warehouse.opening import Place

_KIT = {
    name: files("shelfwise_jobs.runtime.report") / name
    for name in ("page.css", "blocks.js", "listing.js", "chart.js", "grid.js")
} | {"plotly.js": files("plotly") / "package_data/plotly.min.js"}


def create_app(warehouse: Place, access: Access) -> Flask:
    app = Flask(__name__)
    app.config.update(STORE=ReviewStore(warehouse), MAX_CONTENT_LENGTH=16 * 2**20)
    app.jinja_env.filters.update(count=count, plain=plain)
    guard(app, access)
    app.register_blueprint(pages)
    app.register_blueprint(actions)
    app.register_blueprint(downloads)
    app.add_url_rule("/kit/<name>", view_func=kit)
    app.register_error_handler(HTTPException, lambda error: _refusal(error.description, error.code))
    app.register_error_handler(Outdated, lambda error: _refusal(str(error), 409))
    app.register_error_handler(Forbidden, lambda error: _refusal(str(error), 403))
    app.register_error_handler(OverrideRefused, _override_refused)
    app.register_error_handler(ShelfwiseError, lambda error: _refusal(plain(str(error)), 422))
    return app


def kit(name: str) -> Response:
    """The scripts and styles that the app shares with the saved reports."""
    if name not in _KIT:
        abort(404)
    return send_file(str(_KIT[name]))


def _override_refused(error: OverrideRefused) -> ResponseReturnValue:
    return _refusal("\n".join(["The override breaks these rules:", *faults(error.broken)]), 422)


def _refusal(message: str, status: int) -> ResponseReturnValue:
    if request.path.startswith("/api/"):
        return {"error": message}, status
    return render_template("refusal.html", message=message), status
