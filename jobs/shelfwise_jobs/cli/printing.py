"""Results on stdout."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from shelfwise_jobs.demo.showing import Gain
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


def print_gains(gains: "Mapping[str, Gain]") -> None:
    from shelfwise_jobs.demo.retailer import CURRENCY, RANGES

    rows = [("Job", "Range", "Against", "Promised", "80% interval", "True")]
    for job, gain in gains.items():
        baseline = "usual markdowns" if "markdown rule" in gain.baseline else gain.baseline
        interval = f"{gain.low:,.0f} to {gain.high:,.0f}"
        rows.append((job, RANGES[job], baseline, f"{gain.promised:,.0f}", interval, f"{gain.true:,.0f}"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(
        f"\nWhat the simulated retailer gains, in {CURRENCY}. The true gain is on demand that no job could see.\n"
    )
    for row in rows:
        print(
            "  ".join(
                f"{cell:{align}{width}}" for cell, align, width in zip(row, "<<<>>>", widths, strict=True)
            )
        )


def print_scores(scores: "pd.DataFrame") -> None:
    for segment, rows in scores.groupby("segment", sort=False):
        table = rows.pivot_table("value", "method", "metric", sort=False).rename_axis(
            index=None, columns=None
        )
        print(f"\n{segment}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")
