"""Opens a report in Chromium and acts on it as a reader would."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

_KEY_CODES = {"Enter": 13, "Escape": 27, "ArrowRight": 39, "ArrowDown": 40}
# Chromium reads commands from descriptor 3 and answers on 4.
_LAUNCH = "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"


class Page:
    def __init__(self, process):
        self.process, self.sent, self.session, self.events = process, 0, {}, []

    def receive(self):
        message = bytearray()
        while (byte := self.process.stdout.read(1)) != b"\0":
            assert byte, "Chromium has gone"
            message += byte
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.sent += 1
        request = {"id": self.sent, "method": method, "params": params} | self.session
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self.receive()).get("id") != self.sent:
            pass
        return answer["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def run(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def settle(self):
        self.run("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")

    def texts(self, selector):
        return self.run(f"[...document.querySelectorAll({json.dumps(selector)})].map(e => e.textContent)")

    def act(self, selector, action):
        self.run(f"document.querySelector({json.dumps(selector)}).{action}")

    def enter(self, selector, value):
        self.act(selector, f"value = {json.dumps(value)}")
        for event in ("input", "change"):
            self.act(selector, f"dispatchEvent(new Event('{event}'))")
        self.settle()

    def press(self, *keys):
        for key in keys:
            for kind in ("keyDown", "keyUp"):
                self.call("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=_KEY_CODES[key])


@contextmanager
def opened(html, folder):
    """The page in a browser. On leaving, it must have raised no error and loaded nothing else."""
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("needs Chromium")
    file = folder / "report.html"
    file.write_text(html, encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--remote-debugging-pipe", "--window-size=1400,1000", f"--user-data-dir={folder / 'profile'}"]
    command = [sys.executable, "-c", _LAUNCH, chromium, *flags, "about:blank"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            page = Page(process)
            target = page.call("Target.createTarget", url="about:blank")
            page.session = page.call("Target.attachToTarget", flatten=True, **target)
            for domain in ("Page", "Runtime", "Log", "Network"):
                page.call(f"{domain}.enable")
            page.call("Page.navigate", url=file.as_uri())
            while not page.run("location.protocol == 'file:' && document.readyState == 'complete'"):
                page.receive()
            page.settle()
            yield page
            assert page.seen("Runtime.exceptionThrown") == []
            assert [log for log in page.seen("Log.entryAdded") if log["entry"]["level"] == "error"] == []
            urls = {request["request"]["url"] for request in page.seen("Network.requestWillBeSent")}
            assert {url for url in urls if not url.startswith("data:")} == {file.as_uri()}
        finally:
            os.killpg(process.pid, signal.SIGKILL)
