"""How screening and the jobs use a history that is split into settled and recent rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from hashlib import sha256

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import looked_up

Summing = Callable[[DataFrame], DataFrame]
Stored = Callable[[str], DataFrame | None]
DOUBTS = "doubts"


@dataclass
class Settled:
    """With no `table`, nothing is split. With a `copy`, the settled rows are an earlier run's; else this run's."""

    table: str | None = None
    dated_by: str = ""
    cut: date = date.min  # the first day that is not settled
    keep: Summing = lambda frame: frame
    copy: DataFrame | None = None
    stored: Stored = lambda name: None  # what that earlier run summed
    made: dict[str, DataFrame] = field(default_factory=dict)  # what this run summed, for later ones

    @property
    def is_settled(self) -> Column:
        return F.col(self.dated_by) < F.lit(self.cut)

    def reuses(self, table: str) -> bool:
        return table == self.table and self.copy is not None

    def completed(self, table: str, rows: DataFrame) -> DataFrame:
        """The whole history, from the rows that this run read."""
        return self.copy.unionByName(rows) if self.copy is not None and table == self.table else rows

    def summed(
        self, table: str, name: str, rows: DataFrame, build: Summing, basis: DataFrame | None = None
    ) -> DataFrame:
        """`build` of the whole history `rows`, or else of its settled and its recent part, one on top of the other.

        So `build` must sum by day, or the caller must add the parts up. If it depends on anything but the rows, give
        a `basis`: a row for each key that it is wanted for, and then one column that changes when the result would.
        """
        if table != self.table:
            return build(rows)
        settled, recent = rows.where(self.is_settled), build(rows.where(~self.is_settled))
        name += "-" + sha256(repr(recent.dtypes).encode()).hexdigest()[:8]
        if self.copy is None:
            self.made[name] = self.keep(build(settled))
            if basis is not None:
                self.made[f"{name}-basis"] = basis
            return self.made[name].unionByName(recent)
        known, then = self.stored(name), None if basis is None else self.stored(f"{name}-basis")
        if known is None or (basis is not None and then is None):
            return build(rows)
        if basis is None or then is None:
            return known.unionByName(recent)
        key = basis.columns[:-1]
        known = known.join(basis.join(then, basis.columns, how="left_semi"), key, how="left_semi")
        changed = self.keep(basis.join(then, basis.columns, how="left_anti").select(*key))
        if not changed.isEmpty():
            known = known.unionByName(build(looked_up(settled, changed, key)))
        return known.unionByName(recent)

    def carried(self, doubts: DataFrame | None) -> DataFrame | None:
        """The doubts that an earlier run had of the settled rows. A run that read them gives its own, to keep."""
        if self.copy is not None:
            return self.stored(DOUBTS)
        if doubts is not None:
            self.made[DOUBTS] = doubts
        return None
