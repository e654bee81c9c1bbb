"""The `shelfwise` command. Commands import what they need when they run, so that it starts at once."""

import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from shelfwise.errors import InputError, ShelfwiseError
from shelfwise_jobs.cli import experiments, jobs, review, samples, warehouse

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    *(samples.demo, samples.example, samples.simulate),
    *(jobs.validate, jobs.run, jobs.backtest),
    *(experiments.experiment, experiments.outcomes),
    *(warehouse.runs, warehouse.report, warehouse.export),
    review.review,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(version("shelfwise"))
        raise typer.Exit


@app.callback()
def _about(
    _: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Pricing and assortment decisions from sales and stock data, as Delta tables.

    Exit codes: 0 done; 1 failed; 2 bad input, nothing written; 3 published, with some partitions failed.
    """


def main() -> None:
    try:
        app()
    except Exception as error:
        if os.environ.get("SHELFWISE_DEBUG"):
            raise
        message = str(error)
        if not isinstance(error, ShelfwiseError):
            cause = "\n".join(message.strip().splitlines()[:6])[:1500]
            message = f"Failed: {type(error).__name__}: {cause}\nSet SHELFWISE_DEBUG=1 to see the traceback."
        print(message, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
