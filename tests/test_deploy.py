"""The deployment files agree with the code. deploy/airflow/check.sh runs the DAGs themselves."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pyspark
import pytest
import typer
import yaml

from shelfwise.errors import InputError
from shelfwise_jobs.cli import app
from shelfwise_jobs.registry import JOBS
from shelfwise_jobs.runtime.versions import refuse_old_spark

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"
DAGS = (DEPLOY / "airflow/shelfwise_dags.py").read_text()
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
MANIFEST = {
    item["kind"]: item for item in yaml.safe_load_all((DEPLOY / "kubernetes/shelfwise.yaml").read_text())
}
CRON_JOB = MANIFEST["CronJob"]["spec"]["jobTemplate"]["spec"]
DRIVER = CRON_JOB["template"]["spec"]["containers"][0]


def flags(text):
    return set(re.findall(r"--[a-z][a-z-]+", text))


def run_flags():
    return {flag for option in typer.main.get_command(app).commands["run"].params for flag in option.opts}


def test_dags_cover_every_decision_job_with_real_options():
    assert set(re.search(r'DECISION_JOBS = "(.*)"', DAGS)[1].split()) == set(JOBS) - {"impact"}
    assert {"--as-of", "--stage"} <= flags(DAGS) <= run_flags()


def test_every_dag_setting_is_documented():
    documented = set(re.findall(r"^\| `SHELFWISE_(\w+)`", (ROOT / "docs/deploy.md").read_text(), re.M))
    assert documented == {"JOBS", *re.findall(r'setting\("(\w+)"', DAGS)}


@pytest.mark.parametrize("script", ["airflow/check.sh", "kubernetes/entrypoint.sh", "platform/check.sh"])
def test_scripts_parse(script):
    assert subprocess.run(["bash", "-n", DEPLOY / script]).returncode == 0


def test_bundle_names_its_entry_point_and_real_options_and_variables():
    text = (DEPLOY / "databricks/databricks.yml").read_text()
    bundle = yaml.safe_load(text)
    project = tomllib.loads((DEPLOY / "databricks/pyproject.toml").read_text())["project"]
    assert set(re.findall(r"\$\{var\.(\w+)\}", text)) == set(bundle["variables"])
    for job in bundle["resources"]["jobs"].values():
        task = job["tasks"][0]["python_wheel_task"]
        assert task["package_name"] == project["name"]
        assert task["entry_point"] in project["entry-points"]["databricks"]
        assert flags(" ".join(task["parameters"])) <= run_flags()


@pytest.mark.parametrize(("code", "message"), [(0, None), (1, "exit code 1"), (3, "Published, but")])
def test_wheel_task_never_raises_system_exit(monkeypatch, code, message):
    ending = typer.Typer()

    @ending.command()
    def run():
        raise typer.Exit(code)

    monkeypatch.setattr("shelfwise_jobs.cli.app", ending)
    monkeypatch.setattr(sys, "argv", ["task"])
    main = runpy.run_path(str(DEPLOY / "databricks/shelfwise_databricks.py"))["main"]
    if message is None:
        assert main() is None
    else:
        with pytest.raises(RuntimeError, match=message):
            main()


def test_image_copies_only_what_the_build_context_holds():
    context = [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
    for line in re.findall(r"^COPY (?:--\S+ )?(.*) \S+$", DOCKERFILE, re.M):
        for source in line.split():
            assert (ROOT / source).exists()
            assert any(Path(source).is_relative_to(allowed) for allowed in context), source


def test_driver_runs_as_the_images_user_with_real_options():
    user = CRON_JOB["template"]["spec"]["securityContext"]["runAsUser"]
    assert user > 0 and f"\nUSER {user}\n" in DOCKERFILE
    _, script, arguments = DRIVER["args"][0].partition("/opt/shelfwise/submit.py")
    assert script and script in DOCKERFILE
    assert flags(arguments) <= run_flags()


def test_kubernetes_retries_neither_bad_input_nor_a_published_run():
    (rule,) = CRON_JOB["podFailurePolicy"]["rules"]
    assert rule["action"] == "FailJob"
    assert rule["onExitCodes"] == {"containerName": DRIVER["name"], "operator": "In", "values": [2, 3]}


def test_each_job_has_bundle_targets_of_its_own():
    targets = yaml.safe_load((DEPLOY / "databricks/databricks.yml").read_text())["targets"]
    for job in set(JOBS) - {"impact"}:
        assert {targets[f"{job}-{mode}"]["variables"]["job"] for mode in ("dev", "prod")} == {job}
        assert targets[f"{job}-prod"]["workspace"]["root_path"].endswith("${bundle.target}")


def test_the_platform_wheel_lacks_the_engines_and_nothing_else():
    text = (ROOT / "pyproject.toml").read_text()
    trimmed = runpy.run_path(str(DEPLOY / "platform/build_wheel.py"))["for_platforms"](text)
    assert tomllib.loads(trimmed)["project"]["requires-python"] == ">=3.12"
    full, platform = (tomllib.loads(each)["project"]["dependencies"] for each in (text, trimmed))
    assert {re.match(r"[\w-]+", name)[0] for name in set(full) - set(platform)} == {
        "pyspark",
        "delta-spark",
        "pysail",
    }


def test_an_old_spark_is_refused_by_name(monkeypatch):
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "16.4")
    refuse_old_spark("4.0.0")
    with pytest.raises(InputError, match=r"Spark 3\.5\.2 \(Databricks Runtime 16\.4\)"):
        refuse_old_spark("3.5.2")


@pytest.mark.spark
def test_under_spark_submit_logs_keep_off_stdout(tmp_path):
    if not shutil.which("java") and not os.environ.get("CI"):
        pytest.skip("needs Java")
    home, script = Path(pyspark.__file__).parent, ROOT / "jobs/shelfwise_jobs/__main__.py"
    command = [
        home / "bin/spark-submit",
        script,
        "--log-format",
        "json",
        "export",
        "é",
        "--warehouse",
        "w",
        "--out",
        "x",
    ]
    variables = {"PYSPARK_PYTHON": sys.executable, "SPARK_HOME": str(home), "SPARK_LOCAL_IP": "127.0.0.1"}
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True)
    [logged] = [json.loads(line) for line in done.stderr.splitlines() if line.startswith('{"time"')]
    assert (done.returncode, done.stdout, logged["exit_code"]) == (2, "", 2) and "é" in logged["message"]
