"""Builds the manual from the Markdown here, which a git host shows as it is, and from the docstrings."""

import inspect
import re
from importlib import import_module, metadata
from typing import Any, get_args, get_type_hints

from pydantic import BaseModel
from sphinx.application import Sphinx

from shelfwise_jobs.registry import JOBS
from shelfwise_jobs.runtime.experiments.design import Design

project = "Shelfwise"
release = metadata.version("shelfwise")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
default_role = "literal"  # docstrings quote code as Markdown does
highlight_language = "none"
smartquotes = False  # it would turn --flags into dashes
napoleon_use_ivar = True
autodoc_member_order = "bysource"
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"Shelfwise {release}"
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a browser will not fetch excerpts from a local folder

_MODULES = ["shelfwise_jobs", *(f"shelfwise.{job}" for job in JOBS), "shelfwise.errors"]
# A git host shows nothing of a comment, and the site builds from it.
_CONTENTS = re.compile(r"<!-- contents: (.+?): (.+?) -->")
_REFERENCE = "<!-- reference -->"
_COLUMN = re.compile(r" {8}[\w*]+(, [\w*]+)*: ")


def _expand(app: Sphinx, page: str, source: list[str]) -> None:
    def contents(found: re.Match[str]) -> str:
        return "\n".join(["```{toctree}", ":hidden:", f":caption: {found[1]}", *found[2].split(), "```"])

    source[0] = _CONTENTS.sub(contents, source[0])
    if _REFERENCE in source[0]:
        source[0] = source[0].replace(_REFERENCE, "\n".join(map(_module_section, _MODULES)))


def _public(name: str) -> dict[str, Any]:
    module = import_module(name)
    own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == name]
    return {key: getattr(module, key) for key in getattr(module, "__all__", own) if not key.startswith("_")}


def _results(name: str) -> list[type]:
    """The classes that a module's public functions return, and that have no public name."""
    named = [value for module in _MODULES for value in _public(module).values() if inspect.isclass(value)]
    functions = filter(inspect.isfunction, _public(name).values())
    late = {"Design": Design}  # api.py imports it only for type checkers
    hints = [get_type_hints(function, localns=late).get("return") for function in functions]
    kinds = dict.fromkeys(kind for hint in hints for kind in (hint, *get_args(hint)) if inspect.isclass(kind))
    return [kind for kind in kinds if kind.__module__.startswith("shelfwise") and kind not in named]


def _entry(path: str, value: Any) -> str:
    if not inspect.isclass(value):
        return f".. autofunction:: {path}" if callable(value) else f".. py:data:: {path}"
    return f".. autoclass:: {path}" + ("" if _is_settings(value) else "\n   :members:\n   :undoc-members:")


def _module_section(name: str) -> str:
    entries = [_entry(key, value) for key, value in _public(name).items()]
    if results := _results(name):
        entries.append(".. rubric:: What these return")
        entries += [_entry(f"{kind.__module__}.{kind.__name__}", kind) for kind in results]
    return "\n\n".join([f"## `{name}`", "```{eval-rst}", f".. automodule:: {name}", *entries, "```"])


def _list_columns(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Docstrings indent a frame's columns under its argument or result. This makes a list of them."""
    marked, in_list = [], False
    for line in lines:
        if _COLUMN.match(line):
            marked += ["", " " * 8 + "- " + line.lstrip()]
            in_list = True
        elif in_list and line.startswith(" " * 8):
            marked.append(" " * 10 + line.lstrip())
        else:
            marked += ["", line] if in_list else [line]
            in_list = False
    lines[:] = marked


def _is_settings(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, BaseModel)


def _describe_settings(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Lists a settings class's fields with their defaults and descriptions, inherited ones included."""
    if not _is_settings(value):
        return
    lines.append("")
    for key, field in value.model_fields.items():
        default = field.get_default(call_default_factory=True)
        shown = "required" if field.is_required() else f"default `{default!r}`"
        lines.append(f":param {key}: {field.description or ''} ({shown})")


def _shorten_signature(app: Sphinx, what: str, name: str, value: Any, *_: Any) -> tuple[str, None] | None:
    return ("(**settings)", None) if _is_settings(value) else None


def setup(app: Sphinx) -> None:
    app.connect("source-read", _expand)
    app.connect("autodoc-process-docstring", _list_columns, priority=100)  # before napoleon
    app.connect("autodoc-process-docstring", _describe_settings)
    app.connect("autodoc-process-signature", _shorten_signature)
