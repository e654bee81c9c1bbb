"""The command as a user meets it: in a process of its own, on a machine with no Java."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from shelfwise_jobs.reference import pages
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.runtime.config.loading import load_settings

ROOT = Path(__file__).parents[2]


def shelfwise(*arguments, cwd):
    variables = {k: v for k, v in os.environ.items() if "SPARK" not in k} | {
        "JAVA_HOME": str(cwd),
        "TZ": "Asia/Tokyo",
    }
    command = [sys.executable, "-m", "shelfwise_jobs", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True, timeout=600)


def test_from_simulation_to_export(tmp_path):
    printed = shelfwise("simulate", "assortment", "--out", "in", cwd=tmp_path).stdout
    ran = shelfwise(*shlex.split(printed)[1:], "--only", "category=Footwear", cwd=tmp_path)
    assert ran.returncode == 0, ran.stderr
    assert ran.stderr.startswith("Engine: embedded (the input is on") and len(ran.stderr.splitlines()) < 16
    # A setting that asks for Spark, which cannot start here.
    checked = shelfwise("validate", "assortment", "--input", "in", "--set", "engine.jars=jars", cwd=tmp_path)
    assert checked.returncode == 0 and checked.stderr.startswith("Engine: embedded (JAVA_HOME")
    assert "done" in shelfwise("runs", "--warehouse", "warehouse", cwd=tmp_path).stdout
    report = shelfwise("report", "--warehouse", "warehouse", cwd=tmp_path).stdout.strip()
    assert report in ran.stdout and Path(report).stat().st_size > 1e6
    shelfwise("export", "assortment", "--warehouse", "warehouse", "--out", "plan.xlsx", cwd=tmp_path)
    plan = pd.read_excel(tmp_path / "plan.xlsx")
    assert set(plan["category"]) == {"Footwear"} and plan["units"].sum() > 0


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("run assortment --as-of 03/04/2026", 2, "YYYY-MM-DD"),
        ("run assortmen --as-of 2026-03-04", 2, "Choose from"),
        ("run assortment --as-of 2026-03-04 --input .", 2, 'Table "products" is missing'),
        ("run assortment --as-of 2026-03-04 --engine spark", 1, "Spark cannot start"),
        ("runs", 2, "holds no runs"),
    ],
)
def test_failures_are_one_clear_message(tmp_path, arguments, code, message):
    ran = shelfwise(*arguments.split(), "--warehouse", "w", cwd=tmp_path)
    assert ran.returncode == code and message in ran.stderr and "Traceback" not in ran.stderr
    assert not (tmp_path / "w").exists()


def test_json_logs_and_the_summary_tell_how_a_run_ended(tmp_path):
    (tmp_path / "outcomes.csv").write_text(
        "unit_id,arm,value\n" + "".join(f"{n},{('treatment', 'control')[n % 2]},{n}\n" for n in range(20))
    )
    run = [
        "--log-format",
        "json",
        "run",
        "impact",
        "--input",
        ".",
        "--warehouse",
        "w",
        "--summary",
        "s.json",
        "--as-of",
    ]
    for as_of, code, outcome, last in (("2026-03-02", 0, "done", "stage"), ("soon", 2, "rejected", "error")):
        ran = shelfwise(*run, as_of, cwd=tmp_path)
        logs = [json.loads(line) for line in ran.stderr.splitlines()]
        summary = json.loads((tmp_path / "s.json").read_text())
        assert (ran.returncode, summary["exit_code"], summary["outcome"]) == (code, code, outcome)
        assert logs[-1]["event"] == last and logs[-1].get("run_id") == summary.get("run_id")


def test_the_reference_pages_are_current():
    for page, text in pages().items():
        assert (ROOT / "docs" / page).read_text(encoding="utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("profile", ["laptop", "cluster"])
def test_the_example_configurations_load(job, profile):
    settings = load_settings(
        find_job(job), [ROOT / "conf" / f"{job}.yaml", ROOT / "conf" / f"{profile}.yaml"]
    )
    assert settings != find_job(job).settings()


def test_a_missing_folder_is_named_once(tmp_path):
    ended = shelfwise("validate", "omnichannel", "--input", "nope", cwd=tmp_path)
    assert ended.returncode == 2 and ended.stderr.count("is not a folder") == 1
