"""Who may use the app, and the checks that every request passes."""

import getpass
import hmac
import re
import secrets
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network
from urllib.parse import urlsplit

from flask import Flask, Response, abort, g, redirect, render_template, request, session, url_for
from flask.sessions import SecureCookieSessionInterface
from flask.typing import ResponseReturnValue

from shelfwise.errors import InputError
from shelfwise_jobs.review.approvals.roles import EVERYTHING, Permit, Roles

_SHORTEST_TOKEN, _LONGEST_NAME = 16, 100
_OPEN_TO_ALL = ("static", "kit", "sign_in")
# Plotly writes style elements, so styles alone may be inline.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)


@dataclass(frozen=True)
class Access:
    """Where the app listens and how it knows its users. An unsafe combination cannot be made."""

    host: str = "127.0.0.1"
    token: str | None = field(default=None, repr=False)
    identity_header: str | None = None
    trusted_proxies: tuple[str, ...] = ()
    allowed_hosts: tuple[str, ...] = ()
    roles: Roles | None = None

    def __post_init__(self) -> None:
        if self.token is not None and len(self.token) < _SHORTEST_TOKEN:
            raise InputError(f"The token is too easy to guess. Use at least {_SHORTEST_TOKEN} characters.")
        if bool(self.identity_header) != bool(self.trusted_proxies):
            raise InputError("--identity-header and --trusted-proxy work only together. Give both.")
        if self.roles and self.token:
            raise InputError(
                "Anyone with the token can sign in under any name, so roles would limit nobody. Use "
                "--identity-header in place of the token."
            )
        if self.roles and self.roles.groups_header and not self.identity_header:
            raise InputError(
                "groups_header is read only from a proxy. Give --identity-header and --trusted-proxy."
            )
        for proxy in self.trusted_proxies:
            try:
                everyone = ip_network(proxy, strict=False).prefixlen == 0
            except ValueError:
                raise InputError(f'--trusted-proxy "{proxy}" should be an IP address or range.') from None
            if everyone:
                raise InputError(f'--trusted-proxy "{proxy}" trusts everyone. Give the proxy\'s address.')
        remote = [name for name in (self.host, *self.allowed_hosts) if not _is_loopback(name)]
        if remote and not self.authenticates:
            raise InputError(
                f'"{remote[0]}" opens the app to other machines, so it needs authentication. '
                "Set SHELFWISE_TOKEN, or give --identity-header with --trusted-proxy."
            )
        if self.host in ("0.0.0.0", "::") and not self.allowed_hosts:
            raise InputError(
                f"--host {self.host} needs --allowed-host, the name that users type in a browser."
            )

    @property
    def authenticates(self) -> bool:
        return bool(self.token or self.identity_header)

    def answers_to(self, host: str) -> bool:
        name = _hostname(host)
        return bool(name) and (_is_loopback(name) or name in map(_hostname, (self.host, *self.allowed_hosts)))

    def trusts(self, peer: str) -> bool:
        return any(ip_address(peer) in ip_network(proxy, strict=False) for proxy in self.trusted_proxies)


class _Cookie(SecureCookieSessionInterface):
    def get_cookie_name(self, app: Flask) -> str:
        # Browsers share cookies between ports, and two apps on one machine must not undo each other's.
        return f"shelfwise_{request.environ['SERVER_PORT']}"

    def get_cookie_secure(self, app: Flask) -> bool:
        return bool(session.get("secure")) or _over_tls()


def _over_tls() -> bool:
    """Behind a proxy, only a form's or a script's request tells by itself. Others need the proxy's word."""
    forwarded = f"{request.headers.get('X-Forwarded-Proto', '')} {request.headers.get('Forwarded', '')}"
    said = re.search(r'(^|proto="?)https', forwarded, re.IGNORECASE)
    return request.is_secure or bool(said) or (request.origin or "").startswith("https:")


def guard(app: Flask, access: Access) -> None:
    """Check every request's host, origin and user, and leave the user in `g.reviewer` and `g.permit`."""
    app.secret_key = secrets.token_bytes(32)
    app.session_interface = _Cookie()
    app.config.update(SESSION_COOKIE_SAMESITE="Lax", PERMANENT_SESSION_LIFETIME=12 * 3600)
    app.config["PROXY_HEADERS"] = list(
        filter(None, [access.identity_header, access.roles and access.roles.groups_header])
    )
    app.jinja_env.globals["csrf"] = lambda: session.setdefault("csrf", secrets.token_urlsafe(32))

    @app.before_request
    def check() -> ResponseReturnValue | None:
        if not access.answers_to(request.headers.get("Host", "")):
            abort(400, "The app does not answer to this host name. Start it with --allowed-host to add one.")
        if request.method not in ("GET", "HEAD"):
            _refuse_forgery()
        g.reviewer = _reviewer(access)
        g.permit = _permit(access, g.reviewer)
        if g.reviewer and not g.permit.grants and request.endpoint not in _OPEN_TO_ALL:
            abort(403, "You have no role in this app. Ask whoever runs it for one.")
        if g.reviewer or request.endpoint in _OPEN_TO_ALL:
            return None
        if access.token and request.method == "GET" and not request.path.startswith("/api/"):
            return redirect(url_for("sign_in"))
        abort(401, "You are not signed in. Reload the page, or open the app through your company's sign-in.")

    @app.after_request
    def restrict(response: Response) -> Response:
        if session and not session.get("secure") and _over_tls():
            session["secure"] = True  # for the cookies that later requests set
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        response.headers.setdefault("Cache-Control", "no-store")
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["Cross-Origin-Resource-Policy"] = "same-origin"
        return response

    @app.route("/sign-in", methods=["GET", "POST"])
    def sign_in() -> ResponseReturnValue:
        if not access.token:
            abort(404)
        if request.method != "POST":
            return render_template("sign_in.html")
        name = request.form.get("name", "").strip()[:_LONGEST_NAME]
        if not (_same(request.form.get("token", ""), access.token) and name):
            return render_template("sign_in.html", refused=True, name=name), 401
        session.clear()
        session["reviewer"] = name
        return redirect(url_for("pages.overview"))

    @app.post("/sign-out")
    def sign_out() -> ResponseReturnValue:
        session.clear()
        return redirect(url_for("pages.overview"))


def _reviewer(access: Access) -> str | None:
    if not access.authenticates:
        try:
            return getpass.getuser()
        except (KeyError, OSError):  # a container's user may have no name
            return "local user"
    if access.identity_header and request.remote_addr and access.trusts(request.remote_addr):
        return _header(access.identity_header) or session.get("reviewer")
    return session.get("reviewer")


def _permit(access: Access, user: str | None) -> Permit:
    if user is None:
        return Permit(())
    if access.roles is None:
        return EVERYTHING
    groups = _header(access.roles.groups_header) if access.roles.groups_header else ""
    return access.roles.permit(user, [name.strip() for name in re.split("[,|]", groups)])


def _header(name: str) -> str:
    return request.headers.get(name, "").strip().encode("latin-1").decode(errors="replace")  # as WSGI read it


def _refuse_forgery() -> None:
    sent = request.headers.get("X-CSRF-Token") or request.form.get("csrf", "")
    foreign = request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin"
    if foreign or not sent or not _same(sent, session.get("csrf", "")):
        abort(403, "This page has expired, or the request came from another site. Reload it and try again.")


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(), secret.encode())


def _hostname(host: str) -> str:
    try:
        return str(ip_address(host))
    except ValueError:
        try:
            return urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return ""


def _is_loopback(name: str) -> bool:
    try:
        return ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"
