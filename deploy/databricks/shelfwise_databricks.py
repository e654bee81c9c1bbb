"""The command line for a wheel task, where any SystemExit, even with code 0, counts as a failure."""

from shelfwise_jobs.cli import app

_PARTIAL = 3


def main() -> None:
    """Returns on success. Otherwise it raises, and the task shows the message."""
    code = app(standalone_mode=False)
    if code == _PARTIAL:
        raise RuntimeError("Published, but some partitions failed or were infeasible. The report says why.")
    if code:
        raise RuntimeError(f"Shelfwise ended with exit code {code}.")
