"""The `shelfwise` command. Commands import what they need when they run, so that it starts at once."""

import atexit
import gc
import os
import signal
import sys
from importlib.metadata import version
from typing import Annotated, Literal

import typer

from shelfwise_jobs.cli import experiments, init, jobs, review, samples, warehouse
from shelfwise_jobs.cli.endings import ending_of
from shelfwise_jobs.cli.submitted import restore_stderr
from shelfwise_jobs.runtime.console import LOG_FORMAT, Console

_TERMINATED = 128 + signal.SIGTERM

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    *(samples.demo, samples.example, samples.simulate),
    *(init.init, jobs.validate, jobs.run, jobs.backtest),
    *(experiments.experiment, experiments.outcomes),
    *(warehouse.runs, warehouse.report, warehouse.export, warehouse.withdraw),
    *(warehouse.maintain, warehouse.migrate),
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
    log_format: Annotated[
        Literal["text", "json"], typer.Option(envvar=LOG_FORMAT, help="Of stderr.")
    ] = "text",
) -> None:
    """Pricing and assortment decisions from sales and stock data, as Delta tables.

    Exit codes: 0 done; 1 failed; 2 bad input, nothing written; 3 published, with some partitions failed.
    """
    os.environ[LOG_FORMAT] = log_format


def main() -> None:
    # Unwinding, where the default is to die on the spot, removes the scratch folder and stops the engine.
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
    gc.set_threshold(50_000)  # importing makes a million objects and no garbage
    try:
        restore_stderr()
        app()
    except SystemExit as ending:
        if ending.code == _TERMINATED:
            # The embedded engine's threads may still be in a UDF, and Python's shutdown would abort on them.
            sys.stdout.flush()
            os._exit(_TERMINATED)
        raise
    except Exception as error:
        if os.environ.get("SHELFWISE_DEBUG"):
            raise
        exit_code, message = ending_of(error)
        Console().error(message, exit_code)
        sys.exit(exit_code)
    finally:
        signal.signal(signal.SIGTERM, before)
        atexit.register(gc.freeze)  # or Python spends half a second on its garbage as it exits
