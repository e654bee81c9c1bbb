"""Proves the built wheel on a real cluster: a Spark master and two workers on loopback.

Each job is run in local mode, then with spark-submit (losing a worker during the last job), then through a Spark
Connect server from and to catalog tables. All must decide alike. From the checkout: python deploy/standalone.py
"""

import argparse
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pyspark
from deltalake import DeltaTable
from pyspark.sql.connect.session import SparkSession

import shelfwise_jobs
from shelfwise_jobs.demo import save_sample
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.runtime.engine import open_engine
from shelfwise_jobs.runtime.jars import delta_jars
from shelfwise_jobs.runtime.settings import SMALL_DATA, EngineSettings

LOOPBACK = "127.0.0.1"
SPARK = Path(pyspark.__file__).parent
Command = Sequence[str | Path]


class Lab:
    """A temporary folder with the wheel installed in it, and the processes that run from there."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.log = folder, (folder / "log").open("ab")
        self.variables = os.environ | {
            "PYTHONPATH": str(folder / "site"),
            "PYSPARK_PYTHON": sys.executable,
            "SPARK_HOME": str(SPARK),
            "SPARK_LOCAL_IP": LOOPBACK,
        }
        pip = [sys.executable, "-m", "pip"]
        self.run([*pip, "wheel", "--no-deps", "--wheel-dir", "dist", Path(__file__).resolve().parents[1]])
        self.run([*pip, "install", "--no-deps", "--target", "site", *folder.glob("dist/*.whl")])
        self.script = folder / "site" / "shelfwise_jobs" / "__main__.py"
        self.shelfwise = [sys.executable, "-m", "shelfwise_jobs"]

    def run(self, command: Command, **variables: str) -> str:
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=self.variables | variables,
            stdout=subprocess.PIPE,
            stderr=self.log,
            text=True,
        )
        if done.returncode:
            sys.exit(f"Exit code {done.returncode} from {shlex.join(map(str, command))}\nSee {self.log.name}")
        return done.stdout

    @contextmanager
    def running(self, command: Command) -> Iterator[psutil.Popen]:
        process = psutil.Popen(command, cwd=self.folder, env=self.variables, stdout=self.log, stderr=self.log)
        try:
            yield process
        finally:
            kill(process)


def kill(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def wait_for(what: str, ready: Callable[[], object], seconds: float = 300) -> None:
    deadline = time.monotonic() + seconds
    while not ready():
        if time.monotonic() > deadline:
            sys.exit(f"Gave up waiting for {what}.")
        time.sleep(0.2)


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def working(worker: psutil.Process) -> bool:
    """Whether one of its executors has started a UDF."""
    with suppress(psutil.NoSuchProcess):
        return any("python" in child.name() for child in worker.children(recursive=True))
    return False


def submit(master: str, **more: str) -> list[str | Path]:
    jars = os.pathsep.join(map(str, delta_jars(shutil.which("java") or "java", None, None, insist=True)))
    options = SMALL_DATA | {
        "spark.driver.host": LOOPBACK,
        "spark.driver.extraClassPath": jars,
        "spark.executor.extraClassPath": jars,
        "spark.executor.extraJavaOptions": SMALL_DATA["spark.driver.extraJavaOptions"],
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.ui.enabled": "false",
    }
    settings = [part for pair in (options | more).items() for part in ("--conf", "=".join(pair))]
    return [SPARK / "bin" / "spark-submit", "--master", master, "--driver-memory", "2g", *settings]


def daemon(role: str, *arguments: str) -> list[str | Path]:
    name = f"org.apache.spark.deploy.{role}.{role.capitalize()}"
    return [SPARK / "bin" / "spark-class", name, "--host", LOOPBACK, "--webui-port", "0", *arguments]


def compare(lab: Lab, job: str, how: str, rows: pd.DataFrame | None = None) -> None:
    headline = find_job(job).headline

    def stored(warehouse: str) -> pd.DataFrame:
        return (
            DeltaTable(lab.folder / warehouse / job / headline.name)
            .to_pyarrow_dataset()
            .to_table()
            .to_pandas()
        )

    both = stored("local"), stored("cluster") if rows is None else rows
    local, other = (
        frame[headline.names].sort_values(list(headline.key), ignore_index=True) for frame in both
    )
    pd.testing.assert_frame_equal(local, other, rtol=1e-9, check_dtype=False)
    print(f"{job}: {len(local):,} decisions agree {how}", flush=True)


def on_cluster(lab: Lab, runs: dict[str, list[str]]) -> None:
    port = free_port()
    master = f"spark://{LOOPBACK}:{port}"
    worker = daemon(
        "worker", "--cores", "1", "--memory", "2g", "--work-dir", str(lab.folder / "work"), master
    )
    with lab.running(daemon("master", "--port", str(port))):
        wait_for("the master", lambda: listening(port))
        with lab.running(worker), lab.running(worker) as doomed:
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


def through_connect(lab: Lab, runs: dict[str, list[str]]) -> None:
    port = free_port()
    binding = {"spark.connect.grpc.binding.address": LOOPBACK, "spark.connect.grpc.binding.port": str(port)}
    server = [
        *submit("local[2]", **binding),
        "--class",
        "org.apache.spark.sql.connect.service.SparkConnectServer",
        "spark-internal",
    ]
    with lab.running(server):
        wait_for("the Connect server", lambda: listening(port))
        spark = SparkSession.builder.remote(address := f"sc://{LOOPBACK}:{port}").create()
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
    parser.add_argument("--skip", choices=["cluster", "connect"])
    options = parser.parse_args()
    lab = Lab(Path(tempfile.mkdtemp(prefix="shelfwise-cluster-")))
    runs = in_local_mode(lab, options.jobs, options.local_engine)
    if options.skip != "cluster":
        on_cluster(lab, runs)
    if options.skip != "connect":
        through_connect(lab, runs)
    shutil.rmtree(lab.folder)  # kept after a failure, for its log


if __name__ == "__main__":
    main()
