"""Commands that bring their own data."""

import shlex
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from shelfwise.errors import InputError
from shelfwise_jobs.cli import options as o
from shelfwise_jobs.cli.printing import print_figures, print_gains, print_result, print_scores
from shelfwise_jobs.registry import JOBS, find_job

if TYPE_CHECKING:
    from shelfwise_jobs.runtime.job import Sample

Folder = Annotated[Path, Option("--dir", metavar="DIR", help="Where to put the input and the warehouse.")]


def demo(
    folder: Folder = Path("shelfwise-demo"),
    job: Annotated[list[str] | None, Option(help="Only this job. May be repeated.")] = None,
    engine: o.Engine = None,
    config: o.Config = None,
) -> None:
    """Simulate a retailer, run every job on it, and set the promised gains beside the true ones."""
    _show([(name, None) for name in dict.fromkeys(job or JOBS)], folder, engine, config, backtest=False)


def example(
    name: Annotated[str, Argument(help="The public data set: complete-journey.", show_default=False)],
    folder: Folder = Path("shelfwise-example"),
    engine: o.Engine = None,
    config: o.Config = None,
) -> None:
    """Run and backtest a job on public data."""
    from shelfwise_jobs.demo.showing import find_example

    _show([find_example(name)], folder, engine, config, backtest=True)


def simulate(
    job: o.Job,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write the tables to.")],
    scale: Annotated[int, Option(min=1, help="This many times the demo's rows.")] = 1,
    seed: Annotated[int, Option(min=0, help="Another seed is another retailer.")] = 0,
) -> None:
    """Write a simulated retailer's input tables, and print the command that runs them."""
    from shelfwise_jobs.demo.showing import save_sample

    if out.is_file():
        raise InputError(f"--out {out} is a file. Give a folder.")
    print(save_sample(job, find_job(job).simulate(scale, seed), out))


def _show(
    samples: "Iterable[tuple[str, Sample | None]]",
    folder: Path,
    engine: str | None,
    config: list[Path] | None,
    backtest: bool,
) -> None:
    from shelfwise_jobs.demo.showing import WAREHOUSE, show

    code, gains = 0, {}
    for showing in show(
        list(samples), folder, [*(config or []), {"engine": {"kind": engine}} if engine else {}], backtest
    ):
        print()
        print_result(showing.result)
        if showing.gain:
            gains[showing.result.job] = showing.gain
        if showing.truth:
            print("  On the simulated market's true demand:")
            print_figures(showing.truth)
        if showing.scores is not None:
            print_scores(showing.scores)
        if showing.credit:
            print(f"\n{showing.credit}")
        code = max(code, showing.result.exit_code)
    if gains:
        print_gains({job: gains[job] for job in JOBS if job in gains})
    if gains or backtest:
        # A virtual environment that was never activated does not put the command on the path.
        program = (
            "shelfwise" if shutil.which("shelfwise") else str(Path(sys.executable).with_name("shelfwise"))
        )
        command = shlex.join([program, "review", "--warehouse", str(folder / WAREHOUSE)])
        print(f"\nTo question and approve the decisions in your browser:\n  {command}")
    raise Exit(code)
