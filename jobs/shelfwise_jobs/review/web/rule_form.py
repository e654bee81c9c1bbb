"""A job's rules as the fields of a form."""

import typing
from typing import Any, Literal

from pydantic import BaseModel

from shelfwise_jobs.runtime.config.loading import section_of
from shelfwise_jobs.runtime.report.formats import heading
from shelfwise_jobs.runtime.report.rule_words import OPTIONS, RULES, label


def rule_fields(rules: BaseModel) -> list[dict[str, Any]]:
    values = rules.model_dump(mode="json")
    return [
        field | {"value": values[field["name"]]} | _summary(field, values) for field in _fields(type(rules))
    ]


def _fields(model: type[BaseModel]) -> list[dict[str, Any]]:
    return [
        {"name": name, "label": label(name), "unit": RULES[name].unit if name in RULES else ""}
        | {"optional": type(None) in _parts(field.annotation)}
        | _kind(field.annotation)
        for name, field in model.model_fields.items()
    ]


def _kind(annotation: Any) -> dict[str, Any]:
    """A `table` has rows of simpler fields. A `switch` is too intricate for a form, and can only be turned off."""
    parts = _parts(annotation)
    if section := section_of(annotation):
        columns = _fields(section)
        return (
            {"kind": "switch"}
            if any("columns" in each for each in columns)
            else {"kind": "table", "columns": columns}
        )
    if typing.get_origin(annotation) is Literal:
        options = [[option, OPTIONS.get(option, heading(option))] for option in typing.get_args(annotation)]
        return {"kind": "choice", "options": options}
    if dict in parts:
        return {"kind": "switch"}
    kind = "yes" if bool in parts else "name" if str in parts else "number"
    return {"kind": f"{kind}s" if tuple in parts else kind}


def _parts(annotation: Any) -> set[Any]:
    """Every type within an annotation, containers included."""
    if (origin := typing.get_origin(annotation)) is typing.Annotated:
        return _parts(typing.get_args(annotation)[0])
    return {origin or annotation}.union(*map(_parts, typing.get_args(annotation)))


def _summary(field: dict[str, Any], values: dict[str, Any]) -> dict[str, str]:
    if field["kind"] != "switch":
        return {}
    value = values[field["name"]]
    return {"summary": ", ".join(value if isinstance(value, dict) else (each["name"] for each in value))}
