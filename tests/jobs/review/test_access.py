"""The guards, through Flask's test client and, where the server has a part, on loopback."""

import json
import re
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import pytest

from shelfwise.errors import InputError
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.review.web.access import Access
from shelfwise_jobs.review.web.app import create_app
from shelfwise_jobs.review.web.server import listen

TOKEN = "a token for these tests"
PROXY = {"identity_header": "X-User", "trusted_proxies": ("127.0.0.2",)}


def visitor(warehouse, **access):
    return create_app(warehouse, Access(**access)).test_client()


def csrf(page):
    return re.search(r'name="csrf" content="([^"]+)"', page.text)[1]


def approval(warehouse):
    row = ReviewStore(warehouse).worklist()["rows"][0]
    return {"action": "approve", "items": [row | {"key": json.dumps(row["key"])}]}


def approved(warehouse):
    return ReviewStore(warehouse).worklist(state="approved")["rows"]


@pytest.mark.parametrize(
    ("access", "complaint"),
    [
        ({"host": "0.0.0.0"}, "needs authentication"),
        ({"host": ""}, "needs authentication"),
        ({"allowed_hosts": ("review.example",)}, "needs authentication"),
        ({"host": "::", "token": TOKEN}, "needs --allowed-host"),
        ({"token": ""}, "at least 16"),
        ({"identity_header": "X-User"}, "Give both"),
        (PROXY | {"trusted_proxies": ("0.0.0.0/0",)}, "trusts everyone"),
        (PROXY | {"trusted_proxies": ("proxy",)}, "IP address"),
    ],
)
def test_unsafe_options_are_refused(access, complaint):
    with pytest.raises(InputError, match=complaint):
        Access(**access)


def test_only_known_host_names_are_answered(warehouse):
    client = visitor(warehouse, token=TOKEN, allowed_hosts=("Review.example",))
    hosts = {"localhost:1": 200, "[::1]:1": 200, "review.example": 200, "localhost.example": 400}
    assert {host: client.get("/sign-in", headers={"Host": host}).status_code for host in hosts} == hosts


def test_a_decision_must_come_from_the_apps_own_page(warehouse):
    client, body = visitor(warehouse), approval(warehouse)
    assert client.post("/api/decide", json=body).status_code == 403
    own = {"X-CSRF-Token": csrf(client.get("/"))}
    for headers in ({}, {"X-CSRF-Token": "é"}, own | {"Sec-Fetch-Site": "same-site"}):
        assert client.post("/api/decide", json=body, headers=headers).status_code == 403
    assert not approved(warehouse)
    assert client.post("/api/decide", json=body, headers=own).json == {"decided": 1}


def test_a_page_left_open_cannot_undo_a_later_verdict(warehouse):
    client, store = visitor(warehouse), ReviewStore(warehouse)
    page = client.get("/worklist")
    body = {"action": "approve", "items": [json.loads(re.search(r"data-item='([^']+)'", page.text)[1])]}
    store.decide(store.worklist()["rows"][:1], "reject", "planner")
    answer = client.post("/api/decide", json=body, headers={"X-CSRF-Token": csrf(page)})
    assert answer.status_code == 409 and "planner" in answer.json["error"] and not approved(warehouse)


def test_a_token_guards_everything_until_sign_in(warehouse):
    client = visitor(warehouse, token=TOKEN)
    for path in ("/", "/worklist", "/unit", "/reports/any", "/approved/launch.csv"):
        assert client.get(path).location == "/sign-in"
    form = {"name": "buyer", "csrf": csrf(client.get("/sign-in"))}
    headers = {"X-CSRF-Token": form["csrf"]}
    assert client.post("/api/decide", json=approval(warehouse), headers=headers).status_code == 401
    assert client.post("/sign-in", data=form | {"token": "wrong"}).status_code == 401
    cookie = client.post("/sign-in", data=form | {"token": TOKEN}).headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite" in cookie
    headers = {"X-CSRF-Token": csrf(client.get("/"))}
    client.post("/api/decide", json=approval(warehouse), headers=headers)
    assert approved(warehouse)[0]["reviewer"] == "buyer"
    client.post("/sign-out", headers=headers)
    assert client.get("/").location == "/sign-in"


def test_an_identity_header_counts_only_from_the_proxy(warehouse):
    client, proxy = visitor(warehouse, **PROXY), {"REMOTE_ADDR": "127.0.0.2"}
    assert client.get("/", headers={"X-User": "buyer"}).status_code == 401
    assert client.get("/", environ_base=proxy).status_code == 401
    assert "buyer" in client.get("/", headers={"X-User": "buyer"}, environ_base=proxy).text


def test_bad_requests_are_explained_and_record_nothing(warehouse):
    client, body = visitor(warehouse), approval(warehouse)
    for path in (
        "/worklist?page=x",
        "/worklist?job=x",
        "/worklist?as_of=x",
        "/unit",
        "/kit/page.py",
        "/reports/x",
    ):
        page = client.get(path)
        assert 400 <= page.status_code < 500 and "Not available" in page.text
        assert "script-src 'self';" in page.headers["Content-Security-Policy"]
    headers = {"X-CSRF-Token": csrf(page)}
    old = body["items"][0] | {"fingerprint": "0"}
    assert client.post("/api/what-if", json={"item": old}, headers=headers).status_code == 409
    for bad in ([], body | {"items": [old]}, body | {"action": "erase"}):
        assert client.post("/api/decide", json=bad, headers=headers).json["error"]
    assert not approved(warehouse)


@contextmanager
def served(warehouse, **access):
    """A connection to the real server, which drops or keeps headers before the app sees them."""
    server = listen(create_app(warehouse, Access(**access)), "127.0.0.1", 0)
    threading.Thread(target=server.run, daemon=True).start()
    with closing(HTTPConnection("127.0.0.1", server.effective_port)) as connection:

        def get(path, headers):
            connection.request("GET", path, headers=headers)
            response = connection.getresponse()
            return response.status, response.getheader("Set-Cookie", ""), response.read().decode()

        yield get
    server.task_dispatcher.shutdown()


def test_an_identity_header_with_an_underscore_is_read_and_its_twin_is_not(warehouse):
    with served(warehouse, identity_header="REMOTE_USER", trusted_proxies=("127.0.0.1",)) as get:
        status, _, page = get("/", {"Remote-User": "someone else", "remote_user": "a buyer"})
        assert status == 200 and "a buyer" in page and "someone else" not in page
        assert get("/", {"Remote-User": "someone else"})[0] == 401


def test_the_cookie_is_secure_wherever_a_proxy_says_that_the_browser_uses_tls(warehouse):
    with served(warehouse, token=TOKEN) as get:
        said = [{"X-Forwarded-Proto": "https"}, {"Forwarded": "for=10.0.0.1;proto=https"}, {}]
        assert ["Secure" in get("/sign-in", headers)[1] for headers in said] == [True, True, False]


def test_the_cookie_stays_secure_after_a_sign_in_over_tls(warehouse):
    client = visitor(warehouse, token=TOKEN)
    form = {"name": "a buyer", "token": TOKEN, "csrf": csrf(client.get("/sign-in"))}
    signed_in = client.post("/sign-in", data=form, headers={"Origin": "https://localhost"})
    assert "Secure" in signed_in.headers["Set-Cookie"] and "Secure" in client.get("/").headers["Set-Cookie"]
