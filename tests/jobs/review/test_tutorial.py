"""Follows docs/tutorial.md as a reader does: saves its files, runs its commands and clicks what it names."""

import os
import re
import shlex
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support import expected_conditions
from selenium.webdriver.support.wait import WebDriverWait

PAGE = (Path(__file__).parents[3] / "docs/tutorial.md").read_text(encoding="utf-8")
BLOCK = re.compile(r"(?:Save this as `([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.S | re.M)
PATIENCE = 120  # seconds


def shows(printed, promised):
    """Whether the promised lines were printed in that order, whatever the spacing. `...` stands for any text."""
    parts = (r"\s+".join(map(re.escape, part.split())) for part in promised.split("..."))
    return re.search(".*?".join(rf"(?<!\S){part}(?!\S)" for part in parts if part), printed, re.S)


@contextmanager
def serving(command, **where):
    """Runs the page's `shelfwise review` on a free port, and gives its address."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen([*shlex.split(command), "--port", str(port)], **where) as app:
        try:
            deadline = time.monotonic() + PATIENCE
            while not listens(port):
                assert app.poll() is None and time.monotonic() < deadline, "the app did not start"
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}/"
        finally:
            app.terminate()


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def approve(browser, address):
    """Clicks the words that the page has in bold, in their order."""
    wait = WebDriverWait(browser, PATIENCE)
    browser.get(address)
    for words in re.findall(r"\*\*(.+?)\*\*", PAGE):
        control = f"//*[self::a or self::label or self::button][normalize-space()='{words}']"
        wait.until(expected_conditions.element_to_be_clickable((By.XPATH, control))).click()
    wait.until(expected_conditions.alert_is_present()).accept()
    said = wait.until(expected_conditions.presence_of_element_located((By.CSS_SELECTOR, ".note.done"))).text
    assert f'The page says\n"{said}"' in PAGE
    browser.get("about:blank")


@pytest.mark.browser
def test_a_reader_sees_what_the_page_says(chromium, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    where = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "COLUMNS": "200"}}
    printed = transcript = ""
    for file, language, text in BLOCK.findall(PAGE):
        if file:
            (tmp_path / file).write_text(text, encoding="utf-8")
        elif language == "text":
            assert shows(printed, text), f"The page says:\n{text}\nThe commands printed:\n{printed}"
        elif text.startswith("shelfwise review"):
            with serving(text, **where) as address:
                approve(chromium, address)
        else:
            assert language == "sh"
            done = subprocess.run(
                ["sh", "-ec", f"exec 2>&1\n{text}"], stdout=subprocess.PIPE, encoding="utf-8", **where
            )
            print(printed := done.stdout)
            assert done.returncode == 0
            transcript += printed

    assert set(re.findall(r"^Engine: (\w+)", transcript, re.M)) == {"embedded"}


def test_a_changed_or_misplaced_figure_is_noticed():
    printed = "Prices   910\nUnits 3\nGain  20,420  observed"
    assert shows(printed, "Prices 910\n...\nGain 20,420 ...")
    assert not shows(printed, "Prices 91 ...")
    assert not shows(printed, "Gain 20,420 ... Prices 910")
