"""Every job's notebook runs, draws, and ends with `earned` above `baseline` on true demand."""

import ast
import importlib
import json
from pathlib import Path

import pytest
from plotly.graph_objects import Figure

from shelfwise_jobs.registry import JOBS

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"

pytestmark = pytest.mark.parametrize("job", list(JOBS))


def code_cells(job):
    notebook = json.loads((NOTEBOOKS / f"{job}.ipynb").read_text(encoding="utf-8"))
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def test_draws_pictures_and_beats_its_baseline(job, monkeypatch):
    shown, names = [], {}
    monkeypatch.setattr(Figure, "show", lambda figure: shown.append(figure))
    for cell in code_cells(job):
        exec(compile("".join(cell["source"]), f"{job}.ipynb, cell {cell['id']}", "exec"), names)
    assert len(shown) >= 3
    assert all(figure.data for figure in shown)
    assert names["earned"] > names["baseline"] > 0


def test_stores_no_outputs(job):
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code_cells(job))


def test_imports_only_public_names(job):
    source = "\n".join("".join(cell["source"]) for cell in code_cells(job))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("shelfwise"):
            assert node.module.removeprefix("shelfwise.") in JOBS
            assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
