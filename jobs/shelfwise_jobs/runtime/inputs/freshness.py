"""What the dates of a table say of it: days that are missing, and an export that has gone stale."""

import math
from collections.abc import Collection
from datetime import date
from itertools import pairwise

from pydantic import Field

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.settings import Settings

STALE_AFTER_DAYS = 7  # beyond the table's own step


class DatedSettings(Settings):
    """The configuration of a job that learns from dated rows."""

    max_input_age_days: int | None = Field(None, ge=1)
    """Stop if a dated table's newest row is more than this many days before the as-of date. By default, a note."""


def step_of(days: Collection[date]) -> int:
    """The days that one row of the table stands for."""
    return math.gcd(*((later - day).days for day, later in pairwise(sorted(days)))) or 1


def date_notes(label: str, days: Collection[date], as_of: date, settings: Settings) -> list[str]:
    """Notes on a table whose rows fall on `days`. Raises InputError if it is older than the settings allow."""
    if not days:
        return []
    first, last = min(days), max(days)
    step = step_of(days)
    notes = []
    if missing := (last - first).days // step + 1 - len(days):
        spans = "days" if step == 1 else f"periods of {step} days"
        notes.append(f"{label}: no rows for {missing:,} of the {spans} from {first} to {last}.")
    if as_of == date.max:  # validating with no as-of date
        return notes
    age = (as_of - last).days
    stale = f"{label}: the newest row is of {last}, {age:,} days before {as_of}."
    limit = settings.max_input_age_days if isinstance(settings, DatedSettings) else None
    if limit is not None and age > limit:
        raise InputError(f"{stale} Export it again, check --as-of, or raise max_input_age_days ({limit}).")
    if age > step + STALE_AFTER_DAYS:
        notes.append(f"{stale} It is used as it is; max_input_age_days would refuse it.")
    return notes
