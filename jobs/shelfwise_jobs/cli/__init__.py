"""The `shelfwise` command. Commands import what they need when they run, so that it starts at once."""

import errno
import os
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from shelfwise.errors import InputError, ShelfwiseError
from shelfwise_jobs.cli import experiments, jobs, review, samples, warehouse

_TERMINATED = 128 + signal.SIGTERM
_DISK_FULL = (
    "The disk is full. The warehouse still holds the last complete decisions. Free some space where the "
    "warehouse and the temporary folder (or engine.scratch) are, and run again."
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    *(samples.demo, samples.example, samples.simulate),
    *(jobs.validate, jobs.run, jobs.backtest),
    *(experiments.experiment, experiments.outcomes),
    *(warehouse.runs, warehouse.report, warehouse.export, warehouse.maintain),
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


def _disk_is_full(error: BaseException | None) -> bool:
    """Engines pass the system's error on as text."""
    if error is None:
        return False
    signs = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT), "not enough space on the disk")
    return any(sign in str(error) for sign in signs) or _disk_is_full(error.__cause__)


def main() -> None:
    # Unwinding, where the default is to die on the spot, removes the scratch folder and stops the engine.
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
    try:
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
        message = str(error)
        if _disk_is_full(error):
            print(_DISK_FULL, file=sys.stderr)
            sys.exit(1)
        if not isinstance(error, ShelfwiseError):
            cause = "\n".join(message.strip().splitlines()[:6])[:1500]
            message = f"Failed: {type(error).__name__}: {cause}\nSet SHELFWISE_DEBUG=1 to see the traceback."
        print(message, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        signal.signal(signal.SIGTERM, before)
