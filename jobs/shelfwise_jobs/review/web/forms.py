"""What a browser may send."""

from datetime import date
from typing import Any, Literal

from flask import abort, request
from pydantic import BaseModel, Field, Json, ValidationError

Changes = list[dict[str, str | int | float]]


class Filters(BaseModel):
    job: str | None = None
    state: str | None = None
    search: str = Field("", max_length=200)
    changed_only: bool = False
    as_of: date | None = None
    category: str | None = None
    exceptions: bool = False


class Paging(BaseModel):
    page: int = Field(1, ge=1, le=10**9)
    sort: str = "stake"
    order: Literal["up", "down"] = "down"


class Address(BaseModel):
    job: str
    as_of: date
    key: Json[dict[str, str]]  # as text, so that a link can carry it


class Item(Address):
    """A recommendation, as it stood when the reviewer saw it."""

    fingerprint: str
    last_review: int | None = None


class Question(BaseModel):
    item: Item
    changes: Changes = []
    rules: dict[str, Any] = {}  # text is read as in the configuration
    optimise: bool = False
    nearest: bool = False  # whether to look for the nearest legal values, if a rule is broken


class VerdictForm(BaseModel):
    action: Literal["approve", "reject", "override", "confirm"]
    items: list[Item] = Field(min_length=1)
    note: str = Field("", max_length=2000)
    changes: Changes | None = None


class BulkVerdictForm(BaseModel):
    filters: Filters
    fingerprint: str  # of the whole list, as the reviewer saw it
    action: Literal["approve", "reject", "confirm"]
    note: str = Field("", max_length=2000)


def given() -> dict[str, str]:
    """The address's parameters, less those that a form left blank."""
    return {name: value for name, value in request.args.items() if value}


def parsed[Form: BaseModel](form: type[Form], sent: Any) -> Form:
    try:
        return form.model_validate(sent)
    except ValidationError as error:
        fault = error.errors()[0]
        abort(400, f"{'.'.join(map(str, fault['loc'])) or 'The request'}: {fault['msg']}.")
