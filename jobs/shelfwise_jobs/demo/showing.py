"""Saving samples as files, and running the jobs on them."""

import shlex
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from shelfwise.errors import InputError
from shelfwise_jobs import api
from shelfwise_jobs.demo.example_suites import with_example_suites
from shelfwise_jobs.demo.launch_experiment import run_launch_experiment
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.runtime.config.loading import Layer, load_settings
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.sessions import open_engine
from shelfwise_jobs.runtime.engine.threads import in_background
from shelfwise_jobs.runtime.job import Sample
from shelfwise_jobs.runtime.pipeline import RunResult
from shelfwise_jobs.runtime.report import Figure
from shelfwise_jobs.runtime.warehouse.results import decisions
from shelfwise_jobs.runtime.workload import size_up

_CONFIG = "config.yaml"
_EXPERIMENT = ("impact", None)


@dataclass(frozen=True)
class Showing:
    """One job, run on a sample."""

    result: RunResult
    credit: str
    truth: list[Figure]  # what the decisions earn on the simulated market's true demand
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
    """Run each sample from its files, all on one engine, into one warehouse. None is the job's own demo."""
    console, warehouse = Console(), folder / "warehouse"
    jobs = [find_job(job) for job, _ in samples]
    settings = load_settings(jobs[0], config)
    with open_engine(
        settings.engine, None, partial(size_up, settings, (), None, {}, str(warehouse))
    ) as running:
        console.say(f"Engine: {running.name} ({running.why})")
        config = [{"engine": {"tasks": running.cores}}, *config]  # a task costs more than these partitions do
        engine = {"engine": load_settings(jobs[0], config).engine.model_dump(exclude_unset=True)}
        launch_experiment = partial(
            run_launch_experiment, folder / "experiment", running.spark, Console(True), config=engine
        )
        experiment = None
        for number, (job, given) in enumerate(samples):
            console.say(f"\n{job}: {find_job(job).summary}", "bold")
            # The experiment is three more runs. They fill the cores that planning leaves idle, once the first
            # job has loaded what all of them need.
            if experiment is None and _EXPERIMENT in samples and (number or (job, given) == _EXPERIMENT):
                experiment = in_background(running.spark, launch_experiment)
            inputs = folder / "input" / job
            if experiment and (job, given) == _EXPERIMENT:
                sample = _await_experiment(experiment, console)
            else:
                sample = given or with_example_suites(job, find_job(job).simulate(1, 0), inputs / "suites")
            save_sample(job, sample, inputs)
            shared: dict[str, Any] = {
                "warehouse": warehouse,
                "as_of": sample.as_of,
                "config": [sample.config, *config],
                "spark": running.spark,
            }
            result = api.run(job, inputs, **shared)
            truth = sample.judge(partial(_published, warehouse, job, sample.as_of)) if sample.judge else []
            scores = api.backtest(job, inputs, **shared) if backtest else None
            yield Showing(result, sample.credit, truth, scores)


def _await_experiment(experiment: Future[Sample], console: Console) -> Sample:
    with console.stage("trade") as remarks:
        remarks.append("launch prices were recommended, assigned to arms, traded and observed")
        return experiment.result()


def _published(warehouse: Path, job: str, as_of: date, table: str) -> pd.DataFrame:
    return decisions(warehouse, find_job(job), table, as_of)[0].to_table().to_pandas()
