"""The configuration that every job shares."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, field_validator, model_validator

from shelfwise.parameters import Parameters
from shelfwise_jobs.runtime.config.money import CurrencySettings, TaxSettings
from shelfwise_jobs.runtime.config.sources import Source


class EngineSettings(Parameters):
    """Which engine runs the job, and how."""

    kind: Literal["auto", "spark", "embedded"] = "auto"
    """`auto` takes the session it finds, else the embedded engine for local input that fits in memory, else Spark."""
    cores: int | None = Field(None, ge=1)
    """Cores for a local engine. By default, all."""
    memory: str = Field("4g", pattern=r"^\d+[mgMG]$")
    """Heap for local Spark."""
    tasks: int | None = Field(None, ge=1)
    """Tasks that a partitioned stage is spread over. By default twice the cores, or 200 on a cluster."""
    jars: str | None = None
    """A folder that holds the Delta jars, for machines with no Maven access."""
    mirror: str | None = None
    """A Maven repository to download the Delta jars from."""
    scratch: str | None = None
    """A folder for intermediate results. By default a temporary one; on a cluster, in the warehouse."""
    spark: dict[str, str | bool] = {}
    """Further settings for local Spark."""


SMALL = "shelfwise.smallData"
# Work that a short-lived local Spark does for nobody: describing and narrowing plans, and checksums of Delta logs.
QUICK = {
    "spark.sql.maxPlanStringLength": "0",
    "spark.sql.ui.explainMode": "simple",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.icu.caseMappings.enabled": "false",  # its tables take seconds to load
    "spark.databricks.delta.writeChecksumFile.enabled": "false",
    "spark.databricks.delta.incremental.commit.enabled": "false",
}
# For small data, compiling queries, optimising the JVM's code and sharing out rows all cost more than they save.
SMALL_DATA = QUICK | {
    SMALL: "true",
    "spark.driver.extraJavaOptions": "-Duser.timezone=UTC -XX:+UseSerialGC -Xms1g -XX:TieredStopAtLevel=1 "
    "-XX:ReservedCodeCacheSize=256m -XX:MetaspaceSize=512m",
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.autoBroadcastJoinThreshold": "-1",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
}


class ValidationSettings(Parameters):
    """What happens to rows that break a table's contract, and what else the tables must satisfy."""

    max_rejected: float = Field(0, ge=0)
    """Bad rows of a table to quarantine and go on: a share if below 1, else a count. More stop the run."""
    suites: dict[str, list[str]] = {}
    """Your own Great Expectations suites: for an input or decision table, a JSON file or a list of them."""

    @field_validator("suites", mode="before")
    @classmethod
    def _as_lists(cls, suites: Any) -> Any:
        if not isinstance(suites, Mapping):
            return {} if suites is None else suites
        lists = {
            table: [] if p is None else p if isinstance(p, list | tuple) else [p]
            for table, p in suites.items()
        }
        return {
            table: [str(p) if isinstance(p, Path) else p for p in paths] for table, paths in lists.items()
        }


class ScreeningSettings(Parameters):
    """What happens to values that are valid but implausible."""

    mode: Literal["set_aside", "stop", "off"] = "set_aside"
    """Go on without implausible values, stop the run at any, or skip screening altogether."""
    max_forecast_ratio: float | None = Field(4, gt=1)
    """Flag a decision whose forecast is over this many times the most that the product has sold."""

    @field_validator("mode", mode="before")
    @classmethod
    def _off(cls, mode: object) -> object:
        return "off" if mode is False else mode  # as plain YAML reads it


class AutoApprove(Parameters):
    """Approval of small changes in unattended runs. It is off until a limit is set, and every limit set must hold."""

    max_change: float | None = Field(None, ge=0)
    """Approve a recommendation if none of its prices or quantities moves by more than this share of today's."""
    max_stake: float | None = Field(None, ge=0)
    """Approve a recommendation if its expected gain or loss is at most this. With both limits, both must hold."""

    @property
    def enabled(self) -> bool:
        return self.max_change is not None or self.max_stake is not None


class GuardSettings(Parameters):
    """Limits beyond which a run is taken to be wrong, and publishes nothing. Scenarios are not guarded."""

    max_changed_share: float | None = Field(None, ge=0, le=1)
    """The largest share of a run's decisions that may differ from today's."""
    max_change: float | None = Field(None, ge=0)
    """The largest change of any price, or of a store's total units, as a share of today's."""
    max_input_drop: float | None = Field(0.5, ge=0, le=1)
    """The largest share of its rows that a history table may have lost since the last run."""


class Override(Parameters):
    """Rules for some partitions. Where several overrides match, the later one wins."""

    where: dict[str, str | list[str]] = Field(min_length=1)
    """Partition columns, each with the value or values to match."""
    rules: dict[str, Any]
    """The rules that differ there."""

    def matches(self, key: Mapping[str, object]) -> bool:
        return all(
            composed_text(key.get(column)) in ([values] if isinstance(values, str) else values)
            for column, values in self.where.items()
        )


class Settings(Parameters):
    """A job's configuration adds `model` and `rules` to this."""

    seed: int = Field(0, ge=0)
    """Every partition's random numbers derive from this and the partition's key."""
    catalog: str | None = Field(None, pattern=r"^([\w-]+|`[\w-]+`)(\.([\w-]+|`[\w-]+`))?$")
    """A schema, as `catalog.schema`, for the tables. Unset, they stay where they are; `null` is the folder."""
    drift_tolerance: float = Field(0.25, gt=0)
    """The share by which a partition's sales may miss its forecast, beyond chance, before it is flagged."""
    keep_history: bool = True
    """Keep a checked copy of a large Parquet or Delta history, so `--stage optimize` checks only its last weeks."""
    engine: EngineSettings = EngineSettings()
    inputs: dict[str, Source] = {}
    validation: ValidationSettings = ValidationSettings()
    tax: TaxSettings = TaxSettings()
    currency: CurrencySettings = CurrencySettings()
    screening: ScreeningSettings = ScreeningSettings()
    guard: GuardSettings = GuardSettings()
    auto_approve: AutoApprove = AutoApprove()
    overrides: list[Override] = []

    @model_validator(mode="before")
    @classmethod
    def _spelt_as_the_inputs(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return values | {
            key: composed_text(values[key])
            for key in ("rules", "overrides", "tax", "currency")
            if key in values
        }

    def overridden[Section: BaseModel](self, rules: Section, key: Mapping[str, object]) -> Section:
        """`rules` as they stand for the partition with this key."""
        changes = [override.rules for override in self.overrides if override.matches(key)]
        if not changes:
            return rules
        return type(rules).model_validate(merge(rules.model_dump(exclude_unset=True), *changes))


def composed_text(value: Any) -> Any:
    """Text, and nested text, in Unicode's form NFC, as the inputs are."""
    if isinstance(value, Mapping):
        return {composed_text(key): composed_text(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(composed_text, value))
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value


def merge(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Nested mappings laid over one another, the later winning."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for name, value in layer.items():
            below = merged.get(name)
            both = isinstance(value, Mapping) and isinstance(below, Mapping)
            merged[name] = merge(merged[name], value) if both else value
    return merged
