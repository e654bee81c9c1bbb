"""Saving samples as files, and running the jobs on them."""

import shlex
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml
from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs import api
from shelfwise_jobs.demo.launch_experiment import run_launch_experiment
from shelfwise_jobs.demo.retailer import RANGES, department
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.runtime.config.loading import Layer, load_settings
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.sessions import open_engine
from shelfwise_jobs.runtime.engine.threads import in_background
from shelfwise_jobs.runtime.job import Sample
from shelfwise_jobs.runtime.pipeline import RunResult
from shelfwise_jobs.runtime.report import Figure
from shelfwise_jobs.runtime.tables.system import GAIN_TOTALS
from shelfwise_jobs.runtime.warehouse.results import decisions
from shelfwise_jobs.runtime.workload import size_up

_CONFIG = "config.yaml"
WAREHOUSE = "warehouse"
_SLOWEST_FIRST = ("assortment", "seasonal", "impact", "clearance", "launch", "omnichannel")


class Gain(NamedTuple):
    promised: float
    low: float
    high: float
    true: float  # on the simulated market's true demand
    baseline: str


@dataclass(frozen=True)
class Showing:
    """One job, run on a sample."""

    result: RunResult
    credit: str
    gain: Gain | None
    truth: list[Figure]  # the true effects in an experiment
    scores: pd.DataFrame | None


def save_sample(job: str, sample: Sample, folder: Path) -> str:
    """Write the tables as CSV, and return the command that runs them."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in sample.tables.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    command = [
        "shelfwise",
        "run",
        job,
        "--input",
        str(folder),
        "--warehouse",
        str(folder.parent / "warehouse"),
    ]
    command += ["--as-of", str(sample.as_of)]
    if sample.config:
        (folder / _CONFIG).write_text(yaml.safe_dump(dict(sample.config)), encoding="utf-8")
        command += ["--config", str(folder / _CONFIG)]
    return shlex.join(command)


def find_example(name: str) -> tuple[str, Sample]:
    examples = {key: (job, load) for job in JOBS for key, load in find_job(job).examples.items()}
    if name not in examples:
        raise InputError(f'There is no example "{name}". Choose from: {", ".join(examples)}.')
    job, load = examples[name]
    return job, load()


def show(
    samples: Sequence[tuple[str, Sample | None]], folder: Path, config: Sequence[Layer], backtest: bool
) -> Iterator[Showing]:
    """Run each sample from its files, all on one engine, into one warehouse. None is the job's own demo.

    Several run side by side, the slowest first, so that one job compiles or plans while another solves.
    """
    console, jobs = Console(), [find_job(job) for job, _ in samples]
    settings = load_settings(jobs[0], config)
    workload = partial(size_up, settings, (), None, {}, str(folder / WAREHOUSE))
    with open_engine(settings.engine, None, workload) as running:
        console.say(f"Engine: {running.name} ({running.why})")
        lanes = min(len(samples), running.cores)
        config = [
            {"engine": {"tasks": running.cores // lanes}},
            *config,
        ]  # a task costs more than these partitions
        one = partial(_show_one, running.spark, folder, config, backtest, len(samples) > 1)
        if len(samples) == 1:
            yield one(*samples[0])
            return
        console.say(f"Running {len(samples)} jobs. The first time, each also compiles its solvers.")
        waiting = deque(sorted(samples, key=lambda sample: (*_SLOWEST_FIRST, sample[0]).index(sample[0])))
        under_way: set[Future[Showing]] = set()
        while waiting or under_way:
            while waiting and len(under_way) < lanes:
                under_way.add(in_background(running.spark, partial(one, *waiting.popleft())))
            ended, under_way = wait(under_way, return_when=FIRST_COMPLETED)
            yield from (each.result() for each in ended)


def _show_one(
    spark: SparkSession,
    folder: Path,
    config: Sequence[Layer],
    backtest: bool,
    quiet: bool,
    job: str,
    sample: Sample | None,
) -> Showing:
    inputs, warehouse = folder / "input" / job, folder / WAREHOUSE
    if sample is None and job in RANGES:
        sample = department(job, inputs / "suites")
    elif sample is None:
        engine = load_settings(find_job(job), config).engine.model_dump(exclude_unset=True)
        sample = run_launch_experiment(
            folder / "experiment", spark, Console(quiet), config={"engine": engine}
        )
    save_sample(job, sample, inputs)
    shared: dict[str, Any] = {"warehouse": warehouse, "as_of": sample.as_of, "spark": spark, "quiet": quiet}
    result = api.run(job, inputs, config=[sample.config, *config], **shared)
    read, gain = partial(_published, warehouse, job, sample.as_of), None
    if sample.true_gain and len(totals := read(GAIN_TOTALS)):
        whole = totals[totals.iloc[:, 0].isna()].iloc[0]
        gain = Gain(
            whole["gain"], whole["gain_low"], whole["gain_high"], sample.true_gain(read), whole["baseline"]
        )
    scores = api.backtest(job, inputs, config=[sample.config, *config], **shared) if backtest else None
    return Showing(result, sample.credit, gain, sample.judge(read) if sample.judge else [], scores)


def _published(warehouse: Path, job: str, as_of: date, table: str) -> pd.DataFrame:
    return decisions(warehouse, find_job(job), table, as_of)[0].to_table().to_pandas()
