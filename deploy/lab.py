"""What the scripts that prove a deployment share: the installed wheel, processes, and Spark on loopback."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pyspark

from shelfwise_jobs.runtime.jars import delta_jars
from shelfwise_jobs.runtime.settings import SMALL_DATA

LOOPBACK = "127.0.0.1"
SPARK = Path(pyspark.__file__).parent
Command = Sequence[str | Path]


class Lab:
    """A temporary folder with the wheel installed in it, and the processes that run from there."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.log = folder, (folder / "log").open("ab")
        # The caller's own settings must not lead a check to a real store, cluster or scheduler.
        for name in list(os.environ):
            if name.startswith(("AIRFLOW", "AWS_", "HADOOP_", "OTEL_", "SHELFWISE_", "SPARK_", "YARN_")):
                del os.environ[name]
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
    def running(self, command: Command, **variables: str) -> Iterator[psutil.Popen]:
        """The process works in the folder that `variables` give as its home, if they give one."""
        folder, environment = variables.get("HOME", self.folder), self.variables | variables
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=self.log, stderr=self.log)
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


def submit(master: str, extra_jars: Sequence[Path] = (), **more: str) -> list[str | Path]:
    delta = delta_jars(shutil.which("java") or "java", None, None, insist=True)
    jars = os.pathsep.join(map(str, [*delta, *extra_jars]))
    options = SMALL_DATA | {
        "spark.driver.host": LOOPBACK,
        "spark.driver.extraClassPath": jars,
        "spark.executor.extraClassPath": jars,
        "spark.executor.extraJavaOptions": SMALL_DATA["spark.driver.extraJavaOptions"],
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.ui.enabled": "false",
        "spark.log.level": "WARN",
    }
    settings = [part for pair in (options | more).items() for part in ("--conf", "=".join(pair))]
    return [SPARK / "bin" / "spark-submit", "--master", master, "--driver-memory", "2g", *settings]


@contextmanager
def connect_server(lab: Lab, jars: Sequence[Path] = (), **more: str) -> Iterator[str]:
    """The address of a Spark Connect server, whose catalog lasts as long as it does."""
    port = free_port()
    more |= {"spark.connect.grpc.binding.address": LOOPBACK, "spark.connect.grpc.binding.port": str(port)}
    server = ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    with lab.running([*submit("local[2]", jars, **more), *server]):
        wait_for("the Connect server", lambda: listening(port))
        yield f"sc://{LOOPBACK}:{port}"
