"""The public interface as lines of text, so that a release can be pinned and later code compared with it.

Each line is `subject: fact`. A fact that starts with "needs" is a demand on the caller, and any other is an offer.
To pin a new release: `python -m tests.interface.surface > tests/interface/released-VERSION.txt`.
"""

import dataclasses
import inspect
import re
import shutil
import tempfile
import typing
from importlib import import_module
from pathlib import Path

import typer
from pydantic import BaseModel

from shelfwise_jobs import cli, reference
from shelfwise_jobs.registry import JOBS
from shelfwise_jobs.review.web.access import Access
from shelfwise_jobs.review.web.app import create_app

_PACKAGES = ["shelfwise_jobs", "shelfwise.seasonal.paper", *(f"shelfwise.{job}" for job in JOBS)]
_WHOLE_MODULES = ["shelfwise.errors", "shelfwise.seasonal.reservation"]
# What the files in deploy/ import. Users have copies of those files.
_DEPLOYED = {
    "shelfwise_jobs.cli": ["app", "main"],
    "shelfwise_jobs.demo": ["save_sample"],
    "shelfwise_jobs.registry": ["JOBS", "find_job"],
    "shelfwise_jobs.runtime.engine": ["open_engine"],
    "shelfwise_jobs.runtime.jars": ["delta_jars"],
    "shelfwise_jobs.runtime.settings": ["SMALL_DATA", "EngineSettings"],
}


def surface():
    return {*_commands(), *_reference_pages(), *_routes(), *_names()}


def breaks(released, current):
    """Offers that are gone, and new demands of something that was released."""
    subjects = {line.split(": ")[0] for line in released}
    gone = [line for line in released - current if ": needs" not in line]
    demands = [line for line in current - released if ": needs" in line and line.split(": ")[0] in subjects]
    return sorted(gone + demands)


def _commands():
    root = typer.main.get_command(cli.app)
    for name, command in {"": root, **root.commands}.items():
        subject = f"shelfwise {name}".strip()
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for parameter in command.params:
            words = [f"argument {arguments.index(parameter)}"] if parameter in arguments else parameter.opts
            yield from (f"{subject}: {word}" for word in words)
            if parameter.envvar:
                yield f"{subject}: reads {parameter.envvar}"
            if parameter.required:
                yield f"{subject}: needs {words[0]}"


def _reference_pages():
    """Configuration keys and columns, from the pages that `make docs` writes."""
    for page, text in reference.pages().items():
        job = table = role = ""
        for line in text.splitlines():
            if line.startswith("## "):
                job = line[3:].lower()
            elif found := re.match(r"### `(\w+)` \((.*)\)", line):
                table, role = found.groups()
                if role == "input":
                    yield f"{job} settings: needs table {table}"
            elif found := re.match(r"`--only` takes (.*)|An override's `where` takes (.*)", line):
                use = "--only" if found[1] else "where"
                yield from (
                    f"{job} settings: {use} {name}" for name in re.findall(r"`(\w+)`", found[1] or found[2])
                )
            elif line.startswith("Columns: "):
                yield from (f"{job} {role} {table}: {name}" for name in re.findall(r"`(\w+)`", line))
            elif found := re.match(r"\| `([^`]+)` \|([^|]*)\|", line):
                name, detail = found.groups()
                if page == "configuration.md":
                    yield f"{job} settings: {name}"
                    continue
                subject = f"{job} {role.removeprefix('optional ')} {table}"
                yield f"{subject}: {name}"
                if role.endswith("input") and "optional" not in detail:
                    yield f"{subject}: needs {name}"


def _routes():
    with tempfile.TemporaryDirectory() as folder:
        shutil.unpack_archive(Path(__file__).parents[1] / "jobs/stored/format-1.zip", folder)
        for rule in create_app(folder, Access("127.0.0.1", "t" * 16)).url_map.iter_rules():
            yield from (f"route {rule.rule}: {method}" for method in rule.methods - {"HEAD", "OPTIONS"})


def _names():
    public = {name: import_module(name).__all__ for name in _PACKAGES}
    for name in _WHOLE_MODULES:
        members = vars(import_module(name)).items()
        public[name] = [key for key, value in members if getattr(value, "__module__", "") == name]
    for module, names in (public | _DEPLOYED).items():
        for name in (name for name in names if not name.startswith("_")):
            yield f"{module}: {name}"
            yield from _described(f"{module}.{name}", getattr(import_module(module), name), module in public)


def _described(subject, value, with_result):
    if inspect.isclass(value):
        yield from _members(subject, value)
    if inspect.isfunction(value) or dataclasses.is_dataclass(value):
        yield from _parameters(subject, value)
    if with_result and inspect.isfunction(value):
        result = typing.get_type_hints(value).get("return")
        for kind in (result, *typing.get_args(result)):
            if inspect.isclass(kind) and kind.__module__.startswith("shelfwise"):
                yield from _members(f"{subject}()", kind)


def _members(subject, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("shelfwise")]
    fields = {name for base in own for name in inspect.get_annotations(base)}
    for name in fields | {name for base in own for name in vars(base)}:
        if not name.startswith(("_", "model_")):
            yield f"{subject}: .{name}"
            if inspect.isroutine(member := getattr(kind, name, None)) and callable(member):
                yield from _parameters(f"{subject}.{name}", member)
    if issubclass(kind, BaseModel):
        yield from (f"{subject}: needs {n}" for n, field in kind.model_fields.items() if field.is_required())


def _parameters(subject, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self":
            continue
        yield f"{subject}: {parameter.name}="
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{subject}: {parameter.name} at {position}"
        if parameter.default is parameter.empty:
            yield f"{subject}: needs {parameter.name}"


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
