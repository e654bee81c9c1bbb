"""`make site` builds the manual itself. These check what its configuration and flags make of a small one."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def build(folder, link):
    flags = re.search(r"-m sphinx (.*) docs build/site", (ROOT / "Makefile").read_text())[1].split()
    (folder / "docs").mkdir()
    (folder / "docs/index.md").write_text(f"# Start\n\n[Rules]({link})\n\n<!-- contents: Jobs: launch -->\n")
    (folder / "docs/launch.md").write_text("# Launch\n\n## Rules\n\nA ladder.\n")
    command = [sys.executable, "-m", "sphinx", *flags, "--conf-dir", ROOT / "docs", "docs", "site"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_broken_anchor_fails_the_build(tmp_path):
    done = build(tmp_path, "launch.md#no-such-heading")
    assert done.returncode == 1
    assert "no-such-heading" in done.stderr


def test_the_pages_and_their_search_load_only_their_own_files(tmp_path):
    done = build(tmp_path, "launch.md#rules")
    assert done.returncode == 0, done.stderr
    site = tmp_path / "site"
    assert "ladder" in (site / "searchindex.js").read_text()
    for page in ("launch.html", "search.html"):
        loads = re.findall(
            r'<(?:script|link|img)\b[^>]* (?:src|href)="([^"?#]+)', (site / page).read_text("utf-8")
        )
        assert loads and all((site / name).is_file() for name in loads), loads
