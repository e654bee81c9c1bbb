"""Blocks as JSON data, which the page's scripts draw."""

from dataclasses import asdict
from typing import Any, assert_never

from shelfwise_jobs.runtime.report.blocks import Block, Chart, Figure, Grid, Listing, Note, Picker
from shelfwise_jobs.runtime.report.formats import heading
from shelfwise_jobs.runtime.report.plots import encode_plot
from shelfwise_jobs.runtime.report.tables import encode_columns, texts


def encode(block: Block) -> dict[str, Any]:
    """The data that `Shelfwise.draw` in blocks.js turns into elements."""
    match block:
        case Figure():
            return {"kind": "figure"} | asdict(block)
        case Note():
            return {"kind": "note"} | asdict(block)
        case Chart():
            return {"kind": "chart", "title": block.title, "note": block.note} | encode_plot(block.figure)
        case Listing():
            return _listing(block)
        case Grid():
            return _grid(block)
        case Picker():
            # A list, because JavaScript would reorder an object's keys where they look like numbers.
            options = [
                {"name": str(name), "blocks": [encode(inner) for inner in blocks]}
                for name, blocks in block.options.items()
            ]
            return {"kind": "picker", "label": block.label, "options": options}
        case _:
            assert_never(block)


def _listing(listing: Listing) -> dict[str, Any]:
    return {
        "kind": "listing",
        "title": listing.title,
        "note": listing.note,
        "columns": encode_columns(listing.rows.head(listing.limit), listing.formats),
        "total": len(listing.rows),
    }


def _grid(grid: Grid) -> dict[str, Any]:
    keys = {"row": grid.row, "column": grid.column, "group": grid.group}
    amounts = {"current": grid.current, "planned": grid.planned}
    details = _listing(grid.details)
    shown = grid.details.rows.head(grid.details.limit)
    for column in details["columns"]:
        if column["name"] in keys.values():  # keys must read exactly as they do in the cells
            column.update(format="text", values=texts(shown[column["name"]]))
    cells = {role: texts(grid.cells[name]) for role, name in keys.items()} | {
        role: grid.cells[name].astype(float).fillna(0).round(4).tolist() for role, name in amounts.items()
    }
    return {
        "kind": "grid",
        "title": grid.title,
        "note": grid.note,
        "tolerance": grid.tolerance,
        "keys": keys,
        "headings": {role: heading(name) for role, name in (keys | amounts).items()},
        "cells": cells,
        "details": details,
    }
