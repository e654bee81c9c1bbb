"""What decisions are promised to gain, with its 80% interval: by partition, by a larger part and for the date."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.arrays import FloatArray
from shelfwise.evidence import EVIDENCE, interval
from shelfwise_jobs.runtime.engine.frames import exact_sum, head, to_engine
from shelfwise_jobs.runtime.inputs.money import by_country
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column, Table
from shelfwise_jobs.runtime.tables.system import GAIN_TOTALS

_MOST_ROWS = 10_000_000
_CATEGORY = Column("category", "text", "As in products.", blanks=True)
_CURRENCY = Column("currency", "text", "", blanks=True)


@dataclass(frozen=True)
class Promise:
    """A job's tables `gains`, `gain_draws` and `gain_totals`."""

    key: tuple[Column, ...]  # of a partition
    doc: str  # of `gains`
    measure: str  # as in "profit over the horizon"
    baseline: str
    response: str  # what the evidence is of, as in "the price response"
    amounts: tuple[Column, ...] = ()  # more columns, which totals add up
    part: Column = _CATEGORY  # by which `gain_totals` adds partitions up

    @property
    def _keys(self) -> list[str]:
        return [column.name for column in self.key]

    @property
    def _columns(self) -> tuple[Column, ...]:
        known = f"How {self.response} is known. A total has the weakest among its changes."
        return (
            Column("gain", "money", f"In {self.measure}, against the baseline."),
            Column("gain_low", "money", "The low end of its 80% interval."),
            Column("gain_high", "money", "The high end."),
            Column("baseline", "text", "What it is measured against."),
            Column("evidence", "text", known, one_of=EVIDENCE),
            *self.amounts,
        )

    @property
    def gains(self) -> Table:
        part = () if self.part.name in self._keys else (self.part,)
        return Table("gains", self.doc, (*self.key, *part, *self._columns), key=tuple(self._keys))

    @property
    def draws(self) -> Table:
        doc = "The draws behind `gains`. Sum them by draw for the interval of any set of its rows."
        drawn = Column("draw", "integer", "Its number."), Column("gain", "money", "In that draw.")
        return Table("gain_draws", doc, (*self.key, *drawn))

    @property
    def totals(self) -> Table:
        part = Column(
            self.part.name, "text", "Empty for the total of everything in one currency.", blanks=True
        )
        return Table(
            GAIN_TOTALS,
            f"The gain of each {part.name}, and of all the date's decisions.",
            (part, *self._columns),
        )

    def tables(self, draws: FloatArray, evidence: str, **columns: Any) -> dict[str, pd.DataFrame]:
        """One partition's rows, from its gain in each draw."""
        draws = draws.round(6)
        return {
            "gains": pd.DataFrame([columns | self._summary(draws, evidence)]),
            "gain_draws": pd.DataFrame({"draw": np.arange(len(draws)), "gain": draws, **columns}),
        }

    def of_the_date(self, run: Run[Any], results: Frames) -> DataFrame:
        """`gain_totals`. A run with `--only` also counts the decisions that it leaves as they were published."""
        tables = {table.name: results[table.name].select(*table.names) for table in (self.gains, self.draws)}
        for name, own in tables.items():
            if (earlier := _left_as_published(run, name)) is not None:
                tables[name] = own.unionByName(earlier.select(*own.columns))
        _warn_of_unpromised(run)
        if "country" not in self._keys:
            return to_engine(run.spark, self.totals_of(tables), self.totals)
        tables["gains"] = tables["gains"].withColumn("currency", by_country(run.currencies, None, "string"))
        table = replace(self.totals, columns=(*self.totals.columns, _CURRENCY))
        return to_engine(run.spark, self.totals_of(tables), table)

    def totals_of(self, tables: Frames) -> pd.DataFrame:
        """The rows of `gain_totals`, with the total of everything last.

        Where partitions have countries, `gains` must have its `currency`, and each currency has its own total.
        """
        amounts, part = [column.name for column in self.amounts], self.part.name
        purse = ["currency"] if "country" in self._keys else []
        described = dict.fromkeys([*self._keys, part, *purse, "evidence", *amounts])
        partitions = tables["gains"].select(*described, (F.col("gain") != 0).alias("moved"))
        sums = (
            tables["gain_draws"]
            .select(*self.draws.names)
            .join(partitions, self._keys, how="inner")
            .groupBy(part, *purse, "draw")
        )
        weakest = F.min(F.when(F.col("moved"), F.col("evidence"))).alias("moved")
        added = (exact_sum(name).alias(name) for name in ("gain", *amounts))
        draws = head(sums.agg(*added, weakest, F.min("evidence").alias("any")), _MOST_ROWS, part, "draw")

        def total(rows: pd.DataFrame) -> dict[str, Any]:
            evidence = min(rows["moved"].dropna(), default=rows["any"].min())
            by_draw = rows.groupby("draw")[["gain", *amounts]].sum().astype(float)
            summary = self._summary(by_draw["gain"].to_numpy(), evidence)
            return summary | by_draw[amounts].iloc[0].to_dict() | {name: rows[name].iloc[0] for name in purse}

        currencies = draws["currency"].fillna("") if purse else np.zeros(len(draws))
        parts = [*draws.groupby(part), *((None, rows) for _, rows in draws.groupby(currencies))]
        return pd.DataFrame(
            [{part: name, **total(rows)} for name, rows in parts], columns=[*self.totals.names, *purse]
        )

    def _summary(self, draws: FloatArray, evidence: str) -> dict[str, Any]:
        low, high = interval(draws)
        return {
            "gain": draws.mean(),
            "gain_low": low,
            "gain_high": high,
            "baseline": self.baseline,
            "evidence": evidence,
        }


def _left_as_published(run: Run[Any], table: str) -> DataFrame | None:
    if not run.scope or (rows := run.published(table)) is None:
        return None
    return rows.where(F.col("as_of") == run.as_of).where(f"NOT ({run.scope.on(rows.columns).sql()})")


def _warn_of_unpromised(run: Run[Any]) -> None:
    """Runs of earlier formats published no gains."""
    if (status := _left_as_published(run, "status")) is None:
        return
    solved = status.where("status = 'solved'")
    if (gains := _left_as_published(run, "gains")) is not None:
        solved = solved.join(gains.select("run_id").distinct(), "run_id", how="left_anti")
    if count := solved.count():
        run.warn(
            f"gain_totals leaves out {count:,} partitions outside --only, whose run published no gains. For the total "
            f"of {run.as_of}, run without --only."
        )
