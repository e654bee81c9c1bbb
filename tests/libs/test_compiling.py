"""Numba's cache for a user who can write neither beside the code nor in a home."""

import os
import subprocess
import sys

import pytest

from shelfwise import compiling

MODULE = """
from shelfwise.compiling import compiled

@compiled()
def double(x):
    return 2 * x

@compiled()
def total(n):
    return sum([double(i) for i in range(n)])

print(total(4), sum(total.stats.cache_misses.values()))
"""


@pytest.fixture
def worker(tmp_path):
    """Starts a process for which every usual place is a file, so that not even root can make a folder there."""
    for name in ("code", "tmp"):
        (tmp_path / name).mkdir()
    (tmp_path / "code" / "loops.py").write_text(MODULE)
    (tmp_path / "code" / "__pycache__").touch()
    (blocked := tmp_path / "home").touch()
    variables = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    variables = os.environ | variables | {"TMPDIR": str(tmp_path / "tmp")}
    command = [sys.executable, "-c", "import loops"]
    return lambda: subprocess.Popen(
        command, cwd=tmp_path / "code", env=variables, stdout=subprocess.PIPE, text=True
    )


def test_workers_that_start_together_compile_once(worker):
    assert sorted(each.communicate()[0] for each in [worker(), worker(), worker()]) == [
        "12 0\n",
        "12 0\n",
        "12 1\n",
    ]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_can_compile(worker, tmp_path):
    forking = MODULE.replace("print(", "import os\nif os.fork():\n    os.wait()\nelse:\n    print(")
    (tmp_path / "code" / "loops.py").write_text(forking)
    assert worker().communicate()[0] == "12 1\n"


def test_a_folder_that_others_can_write_to_is_not_used(worker, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))
    (folder := compiling.private_folder()).chmod(0o777)
    assert worker().communicate()[0] == "12 1\n" and not any(folder.iterdir())
