"""Proves the built wheel on a real cluster: a Spark master and two workers on loopback.

Each job is run in local mode, then with spark-submit (losing a worker during the last job), then through a Spark
Connect server from and to catalog tables. One is also run on the cluster by its Airflow DAG. All must decide alike.
From the checkout: python deploy/standalone.py
"""

import argparse
import shlex
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
from deltalake import DeltaTable
from pyspark.sql.connect.session import SparkSession

import shelfwise_jobs
from lab import LOOPBACK, SPARK, Lab, connect_server, free_port, kill, listening, submit, wait_for
from shelfwise_jobs.demo import save_sample
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.runtime.engine import open_engine
from shelfwise_jobs.runtime.settings import SMALL_DATA, EngineSettings

AIRFLOW = ["apache-airflow==3.3.2", "apache-airflow-providers-standard==1.21.0"]


def working(worker: psutil.Process) -> bool:
    """Whether one of its executors has started a UDF."""
    with suppress(psutil.NoSuchProcess):
        return any("python" in child.name() for child in worker.children(recursive=True))
    return False


def daemon(role: str, *arguments: str) -> list[str | Path]:
    name = f"org.apache.spark.deploy.{role}.{role.capitalize()}"
    return [SPARK / "bin" / "spark-class", name, "--host", LOOPBACK, "--webui-port", "0", *arguments]


def stored(lab: Lab, warehouse: str, job: str) -> pd.DataFrame:
    table = DeltaTable(lab.folder / warehouse / job / find_job(job).headline.name)
    return table.to_pyarrow_dataset().to_table().to_pandas()


def compare(lab: Lab, job: str, how: str, rows: pd.DataFrame | None = None) -> None:
    headline = find_job(job).headline
    both = stored(lab, "local", job), stored(lab, "cluster", job) if rows is None else rows
    local, other = (
        frame[headline.names].sort_values(list(headline.key), ignore_index=True) for frame in both
    )
    pd.testing.assert_frame_equal(local, other, rtol=1e-9, check_dtype=False)
    print(f"{job}: {len(local):,} decisions agree {how}", flush=True)


def on_cluster(lab: Lab, runs: dict[str, list[str]], airflow: Path | None) -> None:
    port = free_port()
    master = f"spark://{LOOPBACK}:{port}"
    worker = daemon(
        "worker", "--cores", "1", "--memory", "2g", "--work-dir", str(lab.folder / "work"), master
    )
    with lab.running(daemon("master", "--port", str(port))):
        wait_for("the master", lambda: listening(port))
        with lab.running(worker), lab.running(worker) as doomed:
            if airflow and (daily := [job for job in runs if find_job(job).review]):
                from_airflow(lab, airflow, master, daily[-1], runs[daily[-1]])
            for job, arguments in runs.items():
                last = job == list(runs)[-1]
                with lab.running(
                    [*submit(master), lab.script, *arguments, "--input", job, "--warehouse", "cluster"]
                ) as run:
                    if last:
                        wait_for("the job before to let go of its workers", lambda: not working(doomed))
                        wait_for("a worker to start a UDF", lambda: working(doomed))
                        kill(doomed)
                    if run.wait():
                        sys.exit(f"{job} failed on the cluster. See {lab.log.name}")
                compare(lab, job, "under spark-submit" + ", with a worker killed in mid-run" * last)


def from_airflow(lab: Lab, airflow: Path, master: str, job: str, arguments: list[str]) -> None:
    """The job's DAG validates, fits and optimises with spark-submit. The logs must keep off its stdout."""
    as_of, options = arguments[3], arguments[4:]
    command = [*submit(master), lab.script, "--log-format", "json"]
    script = lab.folder / "submit.sh"
    script.write_text(
        f'exec {shlex.join(map(str, command))} "$@" >>{lab.folder}/stdout 2>>{lab.folder}/stderr\n'
    )
    variables = {
        "AIRFLOW_HOME": str(lab.folder / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(Path(__file__).resolve().parent / "airflow"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "SHELFWISE_COMMAND": f"bash {script}",
        "SHELFWISE_INPUT": str(lab.folder / "{job}"),
        "SHELFWISE_WAREHOUSE": str(lab.folder / "scheduled"),
        "SHELFWISE_OPTIONS": shlex.join(options),
        "SHELFWISE_RETRIES": "0",
    }
    lab.run([airflow, "db", "migrate"], **variables)
    lab.run([airflow, "dags", "test", f"shelfwise_{job}", as_of, "--conf", '{"fit": true}'], **variables)
    results, logs = ((lab.folder / stream).read_text() for stream in ("stdout", "stderr"))
    if '"event": "stage"' in results or '"event": "stage"' not in logs or "checks passed" not in results:
        sys.exit(f"Results belong on stdout and logs on stderr. See both in {lab.folder}")
    compare(lab, job, "when the Airflow DAG drives the cluster", stored(lab, "scheduled", job))


def install_airflow(lab: Lab) -> Path:
    lab.run([sys.executable, "-m", "venv", "airflow-venv"])
    lab.run([lab.folder / "airflow-venv/bin/pip", "install", "--quiet", *AIRFLOW], PYTHONPATH="")
    return lab.folder / "airflow-venv/bin/airflow"


def through_connect(lab: Lab, runs: dict[str, list[str]]) -> None:
    with connect_server(lab) as address:
        spark = SparkSession.builder.remote(address).create()
        spark.sql("CREATE SCHEMA retail")
        for job, arguments in runs.items():
            options = ["--warehouse", "connect", "--set", "catalog=retail"]
            for file in (lab.folder / job).glob("*.csv"):
                table = f"retail.in_{job}_{file.stem}"
                spark.read.csv(str(file), header=True, escape='"').write.format("delta").saveAsTable(table)
                options += ["--set", f"inputs.{file.stem}.table={table}"]
            lab.run([*lab.shelfwise, *arguments, *options], SPARK_REMOTE=address)
            rows = spark.table(f"retail.{job}_{find_job(job).headline.name}").toArrow().to_pandas()
            compare(lab, job, "through Spark Connect, from and to catalog tables", rows)
        spark.stop()


def in_local_mode(lab: Lab, jobs: Sequence[str], engine: str) -> dict[str, list[str]]:
    """Simulate each job's retailer and run it. Returns the arguments that run it again."""
    runs = {}
    with open_engine(EngineSettings.model_validate({"kind": engine, "spark": SMALL_DATA})) as local:
        for job in jobs:
            sample, folder = find_job(job).simulate(1, 0), lab.folder / job
            command = shlex.split(save_sample(job, sample, folder))
            runs[job] = ["run", job, *command[command.index("--as-of") :], "--set", "engine.tasks=3"]
            shelfwise_jobs.run(
                job,
                folder,
                warehouse=lab.folder / "local",
                as_of=sample.as_of,
                config=sample.config,
                spark=local.spark,
                quiet=True,
            )
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS)
    parser.add_argument("--local-engine", default="spark", choices=["spark", "embedded"])
    parser.add_argument("--skip", choices=["airflow", "cluster", "connect"])
    parser.add_argument(
        "--airflow", type=Path, help="An `airflow` program to use, in place of installing one."
    )
    options = parser.parse_args()
    lab = Lab(Path(tempfile.mkdtemp(prefix="shelfwise-cluster-")))
    runs = in_local_mode(lab, options.jobs, options.local_engine)
    if options.skip != "cluster":
        airflow = None if options.skip == "airflow" else options.airflow or install_airflow(lab)
        on_cluster(lab, runs, airflow)
    if options.skip != "connect":
        through_connect(lab, runs)
    shutil.rmtree(lab.folder)  # kept after a failure, for its log


if __name__ == "__main__":
    main()
