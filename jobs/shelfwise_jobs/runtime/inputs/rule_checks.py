"""Checks of a job's rules against its input, which no table contract can express."""

from typing import Any

from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.settings import merge
from shelfwise_jobs.runtime.run import Run

MOST_LADDER_PRICES = 1_000


def rule_values(run: Run[Any], rule: str) -> list[Any]:
    """What a rule is set to, in general and in every override."""
    rules = run.settings.rules
    changed = [
        type(rules).model_validate(merge(rules.model_dump(exclude_unset=True), o.rules))
        for o in run.settings.overrides
        if rule in o.rules
    ]
    return [getattr(layer, rule) for layer in (rules, *changed)]


def require_known(run: Run[Any], rule: str, table: str, column: str) -> set[str]:
    """The identifiers that a rule names. A mistyped one would leave the rule quietly unapplied."""
    named = {name for names in rule_values(run, rule) for name in names}
    if named:
        found = run[table].where(F.col(column).isin(*named)).select(column).distinct().collect()
        if unknown := named - {row[0] for row in found}:
            raise InputError(f'rules.{rule} names "{min(unknown)}", which is no {column} in {table}.')
    return named


def require_costs(run: Run[Any], table: str) -> None:
    if "margin" in rule_values(run, "objective") and not run.has(table, "unit_cost"):
        raise InputError(f'{table} has no column "unit_cost", which the margin objective needs. Add it.')
