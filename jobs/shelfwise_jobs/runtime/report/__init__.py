"""The report kit: a job describes its report as blocks, and `render` makes one offline page of them.

Pass every text as it is. The kit escapes it, for the page and for charts alike.
"""

from shelfwise_jobs.runtime.report.blocks import (
    Block,
    Chart,
    Figure,
    Grid,
    Listing,
    Note,
    Picker,
    Report,
    Section,
)
from shelfwise_jobs.runtime.report.charts import bar_chart, line_chart, scatter_chart
from shelfwise_jobs.runtime.report.formats import count, money, percent
from shelfwise_jobs.runtime.report.page import render

__all__ = [
    "Block",
    "Chart",
    "Figure",
    "Grid",
    "Listing",
    "Note",
    "Picker",
    "Report",
    "Section",
    "bar_chart",
    "count",
    "line_chart",
    "money",
    "percent",
    "render",
    "scatter_chart",
]
