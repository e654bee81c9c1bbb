"""The command that serves the review app."""

from pathlib import Path
from typing import Annotated

from typer import Option

from shelfwise_jobs.cli import options as o


def review(
    warehouse: o.Warehouse,
    host: Annotated[str, Option(help="Any but a loopback address needs authentication.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")] = 8400,
    token: Annotated[
        str | None, Option(envvar="SHELFWISE_TOKEN", help="A shared secret that reviewers sign in with.")
    ] = None,
    identity_header: Annotated[
        str | None, Option(metavar="NAME", help="The header in which a trusted proxy names the user.")
    ] = None,
    trusted_proxy: Annotated[
        list[str] | None, Option(metavar="ADDRESS", help="That proxy's address or range. May be repeated.")
    ] = None,
    allowed_host: Annotated[
        list[str] | None, Option(metavar="NAME", help="A name that users reach the app by. May be repeated.")
    ] = None,
    roles: Annotated[
        Path | None,
        Option(metavar="FILE", help="YAML that says who may see and decide what. By default, all may."),
    ] = None,
    config: o.Connection = None,
    assignments: o.Set = None,
) -> None:
    """Serve the web app in which merchants question, approve and export recommendations."""
    from shelfwise_jobs.review.approvals.roles import Roles
    from shelfwise_jobs.review.web.access import Access
    from shelfwise_jobs.review.web.app import create_app
    from shelfwise_jobs.review.web.server import listen, warm_up

    limits = Roles.load(roles) if roles else None
    access = Access(
        host, token, identity_header, tuple(trusted_proxy or ()), tuple(allowed_host or ()), limits
    )
    with o.opened(warehouse, config, assignments) as tables:
        server = listen(app := create_app(tables, access), host, port)
        warm_up(app)
        address = f"[{host}]" if ":" in host else host
        port = getattr(server, "effective_port", port)  # a name with several addresses has none
        print(f"Reviewing {warehouse} at http://{address}:{port}/ (Ctrl+C stops it)", flush=True)
        server.run()
