"""One self-contained HTML page from a report."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files

from shelfwise_jobs.runtime.report.blocks import Block, Chart, Picker, Report
from shelfwise_jobs.runtime.report.charts import COLOURS
from shelfwise_jobs.runtime.report.payload import encode

_SCRIPTS = ("blocks.js", "listing.js", "chart.js", "grid.js", "page.js")


def render(title: str, facts: Mapping[str, str], report: Report) -> str:
    """The page, to be saved as UTF-8. `facts` say which run it describes.

    Its content security policy allows no network load, and no script but the page's own.
    """
    import jinja2  # late: most commands render nothing

    scripts = ["\n".join(map(_asset, _SCRIPTS))]
    if any(_has_chart(section.blocks) for section in report.sections):
        scripts.insert(0, files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8"))
    data = {
        "colours": COLOURS,
        "sections": [[encode(block) for block in section.blocks] for section in report.sections],
    }
    template = jinja2.Template(_asset("page.html"), autoescape=True, undefined=jinja2.StrictUndefined)
    return template.render(
        title=title,
        facts=facts,
        report=report,
        style=_asset("page.css"),
        scripts=scripts,
        script_hashes=" ".join(map(_hash, scripts)),
        # With no "<" in it, the data cannot close its script element or open a comment.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )


def _asset(name: str) -> str:
    return files("shelfwise_jobs.runtime.report").joinpath(name).read_text(encoding="utf-8")


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _has_chart(blocks: Sequence[Block]) -> bool:
    return any(
        isinstance(block, Chart)
        or (isinstance(block, Picker) and any(map(_has_chart, block.options.values())))
        for block in blocks
    )
