"""A merchant at the review app, over HTTP on loopback."""

import html
import json
import re
from typing import Any
from urllib.request import HTTPCookieProcessor, ProxyHandler, Request, build_opener


class Reviewer:
    def __init__(self, port: int, name: str) -> None:
        self.name, self._address = name, f"http://127.0.0.1:{port}"
        self._browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())
        self._token = re.findall(r'name="csrf" content="([^"]+)"', self.get("/"))[0]

    def get(self, path: str) -> str:
        return self._open(Request(self._address + path))

    def post(self, path: str, body: dict[str, Any]) -> dict[str, Any]:
        headers = {"Content-Type": "application/json", "X-CSRF-Token": self._token}
        return dict(json.loads(self._open(Request(self._address + path, json.dumps(body).encode(), headers))))

    def items(self, job: str) -> list[dict[str, Any]]:
        """The recommendations on the worklist's first page."""
        found = re.findall(r"data-item='([^']+)'", self.get(f"/worklist?job={job}"))
        return [json.loads(html.unescape(item)) for item in found]

    def _open(self, request: Request) -> str:
        request.add_header("X-User", self.name)
        with self._browser.open(request, timeout=600) as response:
            return str(response.read().decode())
