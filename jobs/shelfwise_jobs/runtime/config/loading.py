"""Loading configuration from YAML files, mappings and `--set`, with errors that name the key."""

import codecs
import difflib
import re
import typing
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.settings import Settings, merge
from shelfwise_jobs.runtime.config.sources import widened
from shelfwise_jobs.runtime.job import Job

Layer = str | Path | Mapping[str, Any]


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text for pydantic to type: plain YAML reads store 010 as 8 and Norway as false."""

    yaml_implicit_resolvers = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f'"{key.value}" is given twice', problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


_TextLoader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile(r"^(~|null|)$"), ["~", "n", ""])
_TextLoader.add_implicit_resolver("tag:yaml.org,2002:merge", re.compile(r"^<<$"), ["<"])


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or lists them all."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word, names, n=1)
    return f'Did you mean "{nearest[0]}"?' if nearest else f"Choose from: {', '.join(names)}."


def assignment(text: str) -> dict[str, Any]:
    """`rules.step=5` as a nested mapping."""
    key, equals, raw = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--set "{text}" should look like rules.objective=margin.')
    value = parse_value(raw, f"--set {key}")
    for part in reversed(key.strip().split(".")):
        value = {part: value}
    return dict(value)


def parse_value(raw: str, place: str) -> Any:
    """One setting as typed: plain text, unless it is a YAML list, mapping, quotation or null."""
    return _parse(raw, place) if raw.lstrip().startswith(("[", "{", '"', "'")) or raw == "null" else raw


def load_settings(job: Job, layers: Sequence[Layer]) -> Settings:
    """The job's settings from files and mappings, each laid over those before it."""
    settings = _validated(job.settings, _merged(layers, job.settings.model_fields), "")
    tables = {table.name: table for table in job.inputs}
    for name, source in settings.inputs.items():
        if name not in tables:
            raise InputError(
                f"Configuration: inputs.{name} is no table of this job. {suggestion(name, tables)}"
            )
        for key, columns in (("columns", source.columns), ("constants", source.constants)):
            known = widened(tables[name]).expand(columns).names
            if unknown := columns.keys() - known:
                column = min(unknown)
                raise InputError(
                    f'Configuration: inputs.{name}.{key} has no "{column}". {suggestion(column, known)}'
                )
    for number, override in enumerate(settings.overrides):
        place = f"overrides.{number}"
        if unknown := override.where.keys() - job.override_by:
            column = min(unknown)
            raise InputError(
                f'Configuration: {place}.where cannot match on "{column}". {suggestion(column, job.override_by)}'
            )
        rules = getattr(settings, "rules")  # noqa: B009
        _validated(
            type(rules), merge(rules.model_dump(exclude_unset=True), override.rules), f"{place}.rules."
        )
    return settings


def load_connection(layers: Sequence[Layer]) -> Settings:
    """`catalog` and `engine` alone, so that a command which runs no job can take any job's configuration."""
    values, wanted = _merged(layers, Settings.model_fields), ("catalog", "engine")
    meant = {
        key: value for key, value in values.items() if difflib.get_close_matches(key, wanted, cutoff=0.8)
    }
    settings: Settings = _validated(Settings, meant, "")
    return settings


def load_file(model: type[BaseModel], path: Path) -> Any:
    """Other settings than a job's, from one YAML file."""
    return _validated(model, _read(path), "")


def as_layers(config: Layer | Sequence[Layer] | None) -> list[Layer]:
    return [config] if isinstance(config, str | Path | Mapping) else list(config or [])


def _merged(layers: Sequence[Layer], fields: Mapping[str, FieldInfo]) -> dict[str, Any]:
    values = merge(*(layer if isinstance(layer, Mapping) else _read(Path(layer)) for layer in layers))
    # A section whose keys are all commented out arrives as null.
    sections = {name for name, field in fields.items() if type(None) not in typing.get_args(field.annotation)}
    return {key: value for key, value in values.items() if value is not None or key not in sections}


def _read(path: Path) -> Mapping[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the configuration cannot be read ({error.strerror}).") from error
    try:
        text = data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    values = _parse(re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), text), str(path)) or {}
    if not isinstance(values, dict):
        raise InputError(f"{path}: the configuration should be `key: value` lines.")
    return values


def _parse(text: str, place: str) -> Any:
    try:
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Put Windows paths in single quotes." if "escape" in str(error.problem) else ""
        raise InputError(f"{place}{line}: {error.problem}.{hint}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{place}: this is not YAML ({error}).") from error


def _validated(model: type[BaseModel], values: Mapping[str, Any], prefix: str) -> Any:
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        lines = []
        for error in failure.errors():
            key = prefix + ".".join(map(str, error["loc"]))
            if error["type"] == "extra_forbidden":
                lines.append(f'Configuration: unknown key "{key}". {_nearest_key(model, error["loc"])}')
            else:
                given = "" if isinstance(error["input"], dict) else f" is {error['input']!r}"
                lines.append(f"Configuration: {key}{given}: {error['msg'].removeprefix('Value error, ')}.")
        raise InputError("\n".join(lines)) from failure


def section_of(annotation: Any) -> type[BaseModel] | None:
    """The settings class inside an annotation such as `dict[str, Source]`, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_of, typing.get_args(annotation))), None)


def _nearest_key(model: type[BaseModel], location: Sequence[int | str]) -> str:
    for part in location[:-1]:
        if part in model.model_fields:
            model = section_of(model.model_fields[str(part)].annotation) or model
    word = str(location[-1])
    for name, field in model.model_fields.items():
        if (section := section_of(field.annotation)) and word in section.model_fields:
            return f'Did you mean "{name}.{word}"?'
    return suggestion(word, model.model_fields)
