"""What a browser may send."""

from datetime import date
from typing import Any, Literal, TypeVar

from flask import abort
from pydantic import BaseModel, Field, Json, ValidationError

Changes = list[dict[str, str | int | float]]
Form = TypeVar("Form", bound=BaseModel)


class Filters(BaseModel):
    job: str | None = None
    state: str | None = None
    search: str = Field("", max_length=200)
    changed_only: bool = False
    as_of: date | None = None


class Paging(BaseModel):
    page: int = Field(1, ge=1, le=10**9)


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
    rules: dict[str, str] = {}
    optimise: bool = False


class VerdictForm(BaseModel):
    action: Literal["approve", "reject", "override"]
    items: list[Item] = Field(min_length=1)
    note: str = Field("", max_length=2000)
    changes: Changes | None = None


class BulkVerdictForm(BaseModel):
    filters: Filters
    fingerprint: str  # of the whole list, as the reviewer saw it
    action: Literal["approve", "reject"]
    note: str = Field("", max_length=2000)


def parsed(form: type[Form], sent: Any) -> Form:
    try:
        return form.model_validate(sent)
    except ValidationError as error:
        fault = error.errors()[0]
        abort(400, f"{'.'.join(map(str, fault['loc'])) or 'The request'}: {fault['msg']}.")
