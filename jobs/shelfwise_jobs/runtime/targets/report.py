"""The report's section on targets."""

from shelfwise.targets.target import SHARES
from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import Block, Chart, Listing, Section, line_chart
from shelfwise_jobs.runtime.targets.reading import MOST_TARGETS
from shelfwise_jobs.runtime.targets.tables import CURVES, RESULTS

_SHOWN = ["target", "limit", "expected", "shortfall", "worth", "income", "income_bound", "unlimited_income"]


def target_sections(tables: Frames) -> list[Section]:
    if RESULTS.name not in tables or (results := head(tables[RESULTS.name], MOST_TARGETS, "target")).empty:
        return []
    blocks: list[Block] = []
    for kind, rows in results.groupby("kind"):
        share = kind in SHARES
        blocks.append(
            Listing(
                str(kind).replace("_", " ").capitalize(),
                rows[_SHOWN],
                f"Worth is the income that easing the limit by one{' point' * share} would add.",
                dict.fromkeys(("limit", "expected", "shortfall"), "percent") if share else {},
            )
        )
    limits = results.set_index("target")["limit"]
    for name, points in head(tables[CURVES.name], MOST_TARGETS, "target", "limit").groupby("target"):
        blocks.append(
            Chart(
                f"Income against {name}",
                line_chart(points, "limit", "income"),
                f"The limit is now {limits[name]:,.10g}.",
            )
        )
    return [Section("Targets", blocks)]
