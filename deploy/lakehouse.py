"""Proves the whole workflow where large retailers keep their tables, with every server on loopback.

The settings are an S3 server under each engine, and catalog tables through Spark Connect. In each, the five jobs
optimise at once after a writer was killed, two merchants review at once, and the results must equal those in a plain
folder. From the checkout: python deploy/lakehouse.py [--only SETTING ...] [JOB ...]
"""

import argparse
import io
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
from pyspark.sql import SparkSession

import s3_server
from lab import LOOPBACK, SPARK, Lab, connect_server, free_port, kill, listening, submit, wait_for
from reviewers import Reviewer
from shelfwise_jobs.cli import app
from shelfwise_jobs.demo import save_sample
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.runtime.engine import open_engine
from shelfwise_jobs.runtime.engine.jars import cache_folder, delta_jars
from shelfwise_jobs.runtime.paths import upload
from shelfwise_jobs.runtime.settings import SMALL_DATA, EngineSettings
from shelfwise_jobs.runtime.variables import environment
from shelfwise_jobs.runtime.warehouse.opening import open_warehouse
from shelfwise_jobs.runtime.warehouse.results import read_ledger

SETTINGS = ("embedded", "spark", "catalog")
DELETION_VECTORS = {"spark.databricks.delta.properties.defaults.enableDeletionVectors": "true"}
HOLD_THE_LOCK = """
import sys, time
from shelfwise_jobs.runtime.warehouse.opening import open_warehouse
with open_warehouse(sys.argv[1]).locked():
    open("holding", "w").close()
    time.sleep(600)
"""
Results = dict[tuple[str, str], pd.DataFrame]  # by job and table


@dataclass
class Setting:
    """Where the tables are, and how a command reaches them."""

    name: str
    root: str  # holds the input folders and the warehouse
    options: list[str]  # for the commands that run a job
    program: Sequence[str | Path]  # the command line, for a run in a process of its own
    variables: dict[str, str] = field(default_factory=dict)
    tables: dict[str, list[str]] = field(default_factory=dict)  # by job, the options that name input tables

    @property
    def warehouse(self) -> list[str]:
        return ["--warehouse", f"{self.root}/warehouse"]

    def arguments(self, job: str, as_of: date, screening: str = "off") -> list[str]:
        """To save time, the input is screened only where it is validated."""
        source = self.tables.get(job) or ["--input", f"{self.root}/{job}"]
        source = [*source, "--set", f"screening.mode={screening}"]
        return [
            job,
            *source,
            *self.warehouse,
            "--as-of",
            str(as_of),
            "--set",
            "engine.tasks=2",
            *self.options,
        ]


def shelfwise(lab: Lab, *arguments: str | Path) -> str:
    """A command, in this process so that it shares a running Spark. Returns what it printed."""
    with (
        lab.folder.joinpath("log").open("a") as log,
        redirect_stderr(log),
        redirect_stdout(io.StringIO()) as out,
    ):
        print(f"$ shelfwise {shlex.join(map(str, arguments))}", file=log, flush=True)
        code = app(list(map(str, arguments)), standalone_mode=False)
    require(not code, f"exit code {code} from {arguments}")
    return out.getvalue()


def require(holds: object, complaint: str) -> None:
    if not holds:
        sys.exit(f"Failed: {complaint}")


def machine(lab: Lab, setting: Setting) -> dict[str, str]:
    """The variables of a process whose working, home and temporary folders are its own."""
    folder = tempfile.mkdtemp(dir=lab.folder)
    return setting.variables | {"HOME": folder, "TMPDIR": folder}


def optimise_at_once(lab: Lab, setting: Setting, dates: dict[str, date]) -> None:
    home = machine(lab, setting)
    with lab.running([sys.executable, "-c", HOLD_THE_LOCK, setting.warehouse[1]], **home) as holder:
        wait_for("a writer to take the lock", Path(home["HOME"], "holding").exists)
        kill(holder)
    with ExitStack() as stack:
        commands = (
            [*setting.program, "run", *setting.arguments(*each), "--stage", "optimize"]
            for each in dates.items()
        )
        runs = [stack.enter_context(lab.running(command, **machine(lab, setting))) for command in commands]
        require({run.wait(3600) for run in runs} == {0}, f"a run failed. See {lab.log.name}")
    ledger = read_ledger(setting.warehouse[1])
    found = sorted(zip(ledger["job"], ledger["stage"], ledger["outcome"], strict=True))
    require(
        found == sorted((job, stage, "done") for job in dates for stage in ("fit", "optimize")), str(found)
    )
    print(f"{setting.name}: after a killed writer, {len(dates)} jobs at once lose no ledger row", flush=True)


def review_at_once(lab: Lab, setting: Setting, jobs: Sequence[str]) -> None:
    """Two merchants, each with a server of their own, approve different recommendations."""

    def work(seat: int) -> list[tuple[str, str]]:
        port = free_port()
        command = [*lab.shelfwise, "review", *setting.warehouse, "--port", str(port)]
        with lab.running(
            [*command, "--identity-header", "X-User", "--trusted-proxy", LOOPBACK], **machine(lab, setting)
        ):
            wait_for("the review app", lambda: listening(port))
            reviewer, given = Reviewer(port, f"merchant-{seat}"), []
            for job in jobs:
                for item in reviewer.items(job)[seat:4:2]:
                    if not given or given[-1][0] != job:
                        valued = reviewer.post("/api/what-if", {"item": item})["yours"]
                        require(valued["lines"] and not valued["broken"], f"{job}'s what-if gave {valued}")
                    reviewer.post("/api/decide", {"action": "approve", "items": [item]})
                    given.append((job, reviewer.name))
        return given

    with ThreadPoolExecutor(2) as threads:
        given = [verdict for verdicts in threads.map(work, range(2)) for verdict in verdicts]
    reviews = open_warehouse(setting.warehouse[1]).table(None, "reviews").read().to_pandas()
    kept = sorted(zip(reviews["job"], reviews["reviewer"], strict=True))
    require(len(given) >= 2 * len(jobs) and kept == sorted(given), f"{given} were given, and {kept} kept")
    print(f"{setting.name}: two reviewers at once lose none of {len(given)} verdicts", flush=True)


def exported(lab: Lab, setting: Setting, job: str, *options: str) -> pd.DataFrame:
    shelfwise(lab, "export", job, *setting.warehouse, "--out", out := lab.folder / "export.parquet", *options)
    rows = pd.read_parquet(out).drop(columns=["run_id", "reviewed_at", "reviewer"], errors="ignore")
    return rows.sort_values([name for name in rows if rows[name].dtype != float], ignore_index=True)


def workflow(lab: Lab, setting: Setting, dates: dict[str, date]) -> Results:
    """`dates` are those of the decisions, a week before each history ends."""
    for job, as_of in dates.items():
        require(
            "checks passed" in shelfwise(lab, "validate", *setting.arguments(job, as_of, "set_aside")),
            f"{job}'s validate",
        )
        shelfwise(lab, "run", *setting.arguments(job, as_of), "--stage", "fit")
    optimise_at_once(lab, setting, dates)
    review_at_once(lab, setting, list(dates))
    results: Results = {}
    for job, as_of in dates.items():
        shelfwise(lab, "experiment", job, *setting.warehouse, "--out", out := lab.folder / "assignment.csv")
        results[job, "assignment"] = pd.read_csv(out)
        shelfwise(lab, "outcomes", *setting.arguments(job, as_of + timedelta(7)))
        shelfwise(lab, "backtest", *setting.arguments(job, as_of))
    shelfwise(lab, "maintain", *setting.warehouse, "--vacuum-hours", "0")
    require(shelfwise(lab, "runs", *setting.warehouse).count(" done ") == 4 * len(dates), "the list of runs")
    require(shelfwise(lab, "report", *setting.warehouse).count(".html") == len(dates), "the list of reports")
    for job in dates:
        results[job, "approved"] = exported(lab, setting, job, "--approved")
        for table in (find_job(job).headline.name, "backtest", "outcomes", "drift", "gain_record"):
            results[job, table] = exported(lab, setting, job, "--table", table)
    return results


def agree(setting: str, found: Results, expected: Results) -> None:
    for name, rows in expected.items():
        require(len(rows), f"{name} is empty")
        pd.testing.assert_frame_equal(
            found[name], rows, rtol=1e-6, check_dtype=False, obj=f"{setting} {name}"
        )
    print(f"{setting}: {len(expected)} results agree with those in a folder", flush=True)


def s3_connector() -> list[Path]:
    """Hadoop's connector, of the release that Spark has. Nothing if Maven cannot fetch it."""
    release = next(SPARK.glob("jars/hadoop-client-api-*.jar")).stem.rpartition("-")[2]
    folder = cache_folder() / f"hadoop-aws-{release}"
    if not folder.is_dir() and (maven := shutil.which("mvn")):
        with tempfile.TemporaryDirectory(dir=cache_folder()) as work:
            Path(work, "pom.xml").write_text(
                "<project><modelVersion>4.0.0</modelVersion><groupId>shelfwise</groupId><artifactId>s3</artifactId>"
                "<version>1</version><dependencies><dependency><groupId>org.apache.hadoop</groupId><artifactId>"
                f"hadoop-aws</artifactId><version>{release}</version></dependency></dependencies></project>"
            )
            goal = [
                maven,
                "--batch-mode",
                "--quiet",
                "dependency:copy-dependencies",
                "-DoutputDirectory=jars",
            ]
            if subprocess.run(goal, cwd=work).returncode == 0:
                Path(work, "jars").rename(folder)
    return sorted(folder.glob("*.jar"))


@contextmanager
def prepared(
    lab: Lab, name: str, s3: s3_server.S3, jars: list[Path], jobs: Sequence[str]
) -> Iterator[Setting]:
    """A setting with its input in place and its Spark running."""
    root = f"{'s3' if name == 'embedded' else 's3a'}://{s3_server.BUCKET}/{name}"
    files = {(job, file.stem): file for job in jobs for file in (lab.folder / job).glob("*.csv")}
    options = SMALL_DATA | s3.spark | DELETION_VECTORS
    if name != "catalog":
        for (job, _), file in files.items():
            upload(file, f"{root}/{job}/{file.name}")
    if name == "embedded":
        yield Setting(name, root, ["--engine", "embedded"], lab.shelfwise)
    elif name == "spark":
        classes = os.pathsep.join(map(str, [*delta_jars("java", None, None, insist=True), *jars]))
        with open_engine(
            EngineSettings(kind="spark", spark=options | {"spark.driver.extraClassPath": classes})
        ):
            yield Setting(name, root, [], [*submit("local[1]", jars, **options), lab.script])
    else:
        root = root if jars else str(lab.folder / name)
        with connect_server(lab, jars, **options) as address, environment({"SPARK_REMOTE": address}):
            setting = Setting(
                name, root, ["--set", "catalog=pricing"], lab.shelfwise, {"SPARK_REMOTE": address}
            )
            spark = SparkSession.builder.getOrCreate()
            spark.sql(f"CREATE SCHEMA pricing LOCATION '{root}/tables'")
            spark.sql("CREATE SCHEMA input")
            for (job, table), file in files.items():
                rows = spark.read.csv(str(file), header=True, escape='"')
                rows.write.format("delta").saveAsTable(f"input.{job}_{table}")
                setting.tables.setdefault(job, []).extend(
                    ["--set", f"inputs.{table}.table=input.{job}_{table}"]
                )
            yield setting
            spark.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=[name for name in JOBS if find_job(name).review])
    parser.add_argument("--only", action="append", choices=SETTINGS)
    options = parser.parse_args()
    lab, dates = Lab(Path(tempfile.mkdtemp(prefix="shelfwise-lakehouse-"))), {}
    print(f"The log is {lab.log.name}", flush=True)
    for job in options.jobs:
        sample = find_job(job).simulate(1, 0)
        save_sample(job, sample, lab.folder / job)
        dates[job] = sample.as_of - timedelta(7)
        draft = ["--warehouse", lab.folder / "draft", "--as-of", str(dates[job])]
        shelfwise(lab, "run", job, "--input", lab.folder / job, *draft, "--engine", "embedded")
        shelfwise(lab, "experiment", job, *draft, "--out", lab.folder / job / "assignment.csv")
    settings = [name for name in SETTINGS if name in (options.only or SETTINGS)]
    if not (jars := s3_connector() if settings != ["embedded"] else []) and settings != ["embedded"]:
        print(
            "Hadoop's S3 connector could not be fetched, so Spark is not tried on S3. The catalog is in a folder."
        )
        settings = [name for name in settings if name != "spark"]
    with s3_server.serving() as s3, environment(s3.variables):
        lab.variables |= s3.variables
        expected = workflow(
            lab, Setting("folder", str(lab.folder), ["--engine", "embedded"], lab.shelfwise), dates
        )
        for name in settings:
            began = time.monotonic()
            with prepared(lab, name, s3, jars, options.jobs) as setting:
                agree(name, workflow(lab, setting, dates), expected)
            print(f"{name}: {(time.monotonic() - began) / 60:.1f} minutes", flush=True)
    shutil.rmtree(lab.folder)  # kept after a failure, for its log


if __name__ == "__main__":
    main()
