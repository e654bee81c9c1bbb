"""The Great Expectations suites that the demo's retailer keeps, as an example of a user's own."""

from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from shelfwise_jobs.runtime.config.settings import merge
from shelfwise_jobs.runtime.job import Sample


def with_example_suites(job: str, sample: Sample, folder: Path) -> Sample:
    """Copy the job's suites, which are named `<job>.<table>.json`, into `folder`, and name them in its config."""
    suites = {}
    for file in sorted((files("shelfwise_jobs.demo") / "suites").iterdir(), key=lambda file: file.name):
        if file.name.startswith(f"{job}."):
            copy = folder.absolute() / file.name.removeprefix(f"{job}.")
            folder.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.read_bytes())
            suites[copy.stem] = str(copy)
    return (
        replace(sample, config=merge(sample.config, {"validation": {"suites": suites}})) if suites else sample
    )
