"""What a job's function gets for one partition, and what it gives back."""

import hashlib
import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.errors import RuleBroken
from shelfwise_jobs.runtime.tables.system import Status


@dataclass(frozen=True)
class Partition:
    """One partition's inputs. `partition["sales"]` is sorted by its columns, whatever order it was stored in.

    Dates arrive as datetime64 and empty text as None. Do not change the frames: partitions may share them.
    """

    key: dict[str, str]
    seed: int
    as_of: date
    tables: Mapping[str, pd.DataFrame]
    shared: dict[Any, Any] = field(default_factory=dict)  # lasts for the task

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    @property
    def doubt(self) -> str | None:
        """Why it must be held, if screening set aside a value that its decisions start from."""
        doubts = self.tables.get("doubts")
        return None if doubts is None or doubts.empty else str(doubts["doubt"].iloc[0])

    def coin(self) -> np.random.Generator:
        """Random numbers that are the same in every run of this date, and new on the next."""
        return np.random.default_rng([self.seed, self.as_of.toordinal()])

    def why_no_model(self) -> str:
        """Why the fit stage left nothing for this partition, from the input `fit_status`."""
        reasons = self["fit_status"]["reason"].dropna()
        return str(reasons.iloc[0]) if len(reasons) else "No stored model covers it. Run the fit stage."

    def cached[Built](self, name: Hashable, build: Callable[[], Built]) -> Built:
        """What several of a task's partitions need, such as a model, built once."""
        if name not in self.shared:
            self.shared[name] = build()
        built: Built = self.shared[name]
        return built


@dataclass(frozen=True)
class PartitionResult:
    """One partition's results. The runner adds the key columns; a table that is left out gets no rows."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    status: Status = "solved"
    reason: str = ""
    gap: float | None = None


def fail_if_broken(broken: Sequence[object]) -> None:
    """Fail the partition if its checker found broken rules."""
    if broken:
        raise RuleBroken("; ".join(map(str, broken[:3])))


def partition_seed(seed: int, key: Sequence[str]) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps([seed, *key]).encode()).digest()[:4], "little") >> 1
