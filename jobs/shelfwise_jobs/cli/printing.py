"""Results on stdout."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from shelfwise_jobs.runtime.pipeline import RunResult
    from shelfwise_jobs.runtime.report import Figure


def print_figures(figures: "Iterable[Figure]") -> None:
    for figure in figures:
        print(f"  {figure.label:<32}{figure.value:>14}  {figure.note}".rstrip(), flush=True)


def print_result(result: "RunResult") -> None:
    ending = "published, with some partitions failed or infeasible" if result.exit_code else "done"
    print(f"{result.job} as of {result.as_of}: {ending} (run {result.run_id})")
    print_figures(result.figures)
    print(f"  Table:  {result.table}\n  Report: {result.report or 'not written'}", flush=True)


def print_scores(scores: "pd.DataFrame") -> None:
    for segment, rows in scores.groupby("segment", sort=False):
        table = rows.pivot_table("value", "method", "metric", sort=False).rename_axis(
            index=None, columns=None
        )
        print(f"\n{segment}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")
