"""The app, put together, and its server."""

from importlib.resources import files
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, render_template, request, send_file
from flask.typing import ResponseReturnValue
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from shelfwise.errors import InputError, ShelfwiseError
from shelfwise_jobs.review.approvals import Outdated, ReviewStore
from shelfwise_jobs.review.web.access import Access, guard
from shelfwise_jobs.review.web.actions import actions
from shelfwise_jobs.review.web.pages import pages
from shelfwise_jobs.runtime.paths import location
from shelfwise_jobs.runtime.report import count

_KIT = {
    name: files("shelfwise_jobs.runtime.report") / name
    for name in ("page.css", "blocks.js", "listing.js", "chart.js", "grid.js")
} | {"plotly.js": files("plotly") / "package_data/plotly.min.js"}


def create_app(warehouse: str | Path, access: Access) -> Flask:
    app = Flask(__name__)
    root = location(warehouse)
    app.config.update(WAREHOUSE=root, STORE=ReviewStore(root), MAX_CONTENT_LENGTH=16 * 2**20)
    app.jinja_env.filters.update(count=count)
    guard(app, access)
    app.register_blueprint(pages)
    app.register_blueprint(actions)
    app.add_url_rule("/kit/<name>", view_func=kit)
    app.register_error_handler(HTTPException, lambda error: _refusal(error.description, error.code))
    app.register_error_handler(Outdated, lambda error: _refusal(str(error), 409))
    app.register_error_handler(ShelfwiseError, lambda error: _refusal(str(error), 422))
    return app


def listen(app: Flask, host: str, port: int) -> Any:
    """A server that is bound, and serves once it is `run`."""
    try:
        address = "127.0.0.1" if host == "localhost" else host
        return create_server(app, host=address, port=port, threads=6, ident="Shelfwise")
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot listen on {host}:{port} ({error}). Choose another --host or --port."
        ) from error


def kit(name: str) -> Response:
    """The scripts and styles that the app shares with the saved reports."""
    if name not in _KIT:
        abort(404)
    return send_file(str(_KIT[name]))


def _refusal(message: str, status: int) -> ResponseReturnValue:
    if request.path.startswith("/api/"):
        return {"error": message}, status
    return render_template("refusal.html", message=message), status
