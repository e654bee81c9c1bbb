"""One date's decisions of a job, grouped into the recommendations that merchants review."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from shelfwise.errors import InputError
from shelfwise_jobs.review.approvals.hashing import (
    combine,
    encoded,
    hash_numbers,
    hash_texts,
    recommendation_ids,
)
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.warehouse.selection import matching, on, sorted_by
from shelfwise_jobs.runtime.warehouse.stored_table import StoredTable

Places = NDArray[np.intp]
Mask = NDArray[np.bool_]
_SAME = 1e-9


class Recommendations:
    """Each array has one entry for each recommendation, in the order of `ids`. A place is an index into them."""

    def __init__(self, job: Job, as_of: date, table: StoredTable, targeted: Collection[str] = ()) -> None:
        """`targeted` are the date's runs that had targets."""
        assert job.review is not None
        spec = job.review
        self.job, self.spec, self.as_of, self._table = job, spec, as_of, table
        names = list(dict.fromkeys([*spec.keys, *job.headline.key]))
        figures = [spec.decision, f"current_{spec.decision}"]
        figures += [f"expected_{spec.measure}", f"current_{spec.measure}"]
        # Earlier formats lack these.
        later = [name for name in ("flag", "currency", spec.stake) if name and name in self.schema.names]
        rows = table.read(on(as_of), [*names, *figures, "run_id", *later])
        flagged = rows["flag"].is_valid().to_numpy() if "flag" in later else np.zeros(len(rows), bool)
        decided, current, expected, today = (rows[name].cast(pa.float64()).to_numpy() for name in figures)
        stake = rows[spec.stake].cast(pa.float64()).to_numpy() if spec.stake in later else np.nan
        self._texts = {name: encoded(rows[name]) for name in names}
        runs = encoded(rows["run_id"])
        currencies = encoded(
            rows["currency"] if "currency" in later else pa.chunked_array([pa.nulls(len(rows))])
        )
        del rows
        hashes = {name: hash_texts(column) for name, column in self._texts.items()}
        ids = combine(hashes[name] for name in spec.keys).view(np.int64)
        self._owner, self.ids = pd.factorize(ids)  # the place of each line's recommendation
        self._index = pd.Index(self.ids)
        count = len(self.ids)

        def fold(operation: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
            folded = np.zeros(count, values.dtype)
            operation.at(folded, self._owner, values)
            return folded

        # A sum, so that the order of the rows does not count.
        lines = combine([*hashes.values(), hash_numbers(decided), hash_numbers(current)])
        self.fingerprints = fold(np.add, lines).view(np.int64)

        step, gain = np.abs(decided - current), expected - today
        changed = ~(step <= _SAME)
        relative = np.divide(step, current, out=np.where(changed, np.inf, 0.0), where=current > 0)
        self.lines = np.bincount(self._owner, minlength=count)
        self.changes = np.bincount(self._owner[changed], minlength=count)
        self.gain = fold(np.add, np.nan_to_num(gain))
        self.stake = fold(np.add, np.nan_to_num(np.where(np.isnan(stake), gain, stake)))
        self.unvalued = np.bincount(self._owner[changed & np.isnan(gain)], minlength=count) > 0
        self.flagged = np.bincount(self._owner[flagged], minlength=count) > 0
        self.largest_change = fold(np.maximum, relative)

        self.run_ids = np.array(sorted(runs.dictionary.to_pylist()), dtype=object)
        self._shares_limits = bool(spec.shared_limits) or any(run in targeted for run in self.run_ids[-1:])
        recency = np.searchsorted(self.run_ids, runs.dictionary.to_numpy(zero_copy_only=False))
        self._run = fold(np.maximum, recency[runs.indices.to_numpy()])
        self._line = fold(np.maximum, np.arange(len(ids)))  # one line of each recommendation
        self.currencies = currencies.take(self._line)  # empty text where it is not known
        by_id = np.argsort(self.ids)
        self.ranking = by_id[np.argsort(-np.abs(self.stake[by_id]), kind="stable")]  # largest stake first

    @property
    def schema(self) -> pa.Schema:
        return self._table.schema

    def __len__(self) -> int:
        return len(self.ids)

    def places(self, ids: NDArray[np.int64]) -> Places:
        """-1 for an id that is not here."""
        return np.asarray(self._index.get_indexer(pd.Index(ids)), dtype=np.intp)

    def find(self, keys: list[Mapping[str, Any]]) -> Places:
        """The places of recommendations by their keys, or -1."""
        names = self.spec.keys
        if not all(isinstance(key, Mapping) and set(key) == set(names) for key in keys):
            raise InputError(f"A {self.job.name} recommendation is named by {', '.join(names)}.")
        return self.places(
            recommendation_ids(pa.table({c: [str(key[c]) for key in keys] for c in names}), names)
        )

    def keys(self, places: Places) -> list[dict[str, str]]:
        lines = self._line[places]
        columns = {name: self._texts[name].take(lines).dictionary_decode() for name in self.spec.keys}
        keys: list[dict[str, str]] = pa.table(columns).to_pylist()
        return keys

    def runs(self, places: Places) -> NDArray[np.object_]:
        """The latest run to have written to each."""
        return np.asarray(self.run_ids[self._run[places]])

    def checked_against(self, places: Places) -> NDArray[np.object_]:
        """The run that an override of each must be checked against. Any run can use up a shared limit."""
        return self.run_ids[-1:].repeat(len(places)) if self._shares_limits else self.runs(places)

    def totals(self, amounts: NDArray[np.float64], places: Places) -> dict[str, float]:
        """The sum of `stake` or `gain` over these recommendations, by currency."""
        chosen = np.zeros(len(self), bool)
        chosen[places] = True  # summed in stored order, so that the total does not depend on the ranking
        codes, amounts = self.currencies.indices.to_numpy()[chosen], amounts[chosen]
        names = self.currencies.dictionary.to_pylist()
        return {names[code]: float(amounts[codes == code].sum()) for code in np.unique(codes)}

    def fingerprint(self, place: int) -> str:
        return f"{int(self.fingerprints[place]) % 2**64:016x}"

    def matching(self, search: str) -> Mask:
        """The recommendations that have every word of the search in one of their identifiers."""
        found = np.ones(len(self), bool)
        for word in set(search.split()) - {"/"}:
            has_word = np.zeros(len(self), bool)
            for name, column in self._texts.items():
                if self.job.headline[name].kind == "text":
                    hits = pc.match_substring(column.dictionary, word, ignore_case=True)
                    lines = hits.to_numpy(zero_copy_only=False)[column.indices.to_numpy()]
                    has_word[self._owner[lines]] = True
            found &= has_word
        return found

    def rows(self, places: Places) -> pa.Table:
        """These recommendations' published rows, with `unit_id`."""
        lines = self._line[places]
        values = {name: self._texts[name].take(lines).dictionary_decode().unique() for name in self.spec.keys}
        rows = self._table.read(on(self.as_of) & matching(values))
        ids = recommendation_ids(rows, self.spec.keys)
        rows, wanted = rows.append_column("unit_id", pa.array(ids)), np.isin(ids, self.ids[places])
        return rows if wanted.all() else rows.filter(wanted)

    def frame(self, place: int) -> pd.DataFrame:
        rows = self.rows(np.array([place])).drop_columns("unit_id")
        return sorted_by(rows, self.job.headline.key).to_pandas()


def label(key: Mapping[str, str]) -> str:
    return " / ".join(map(str, key.values()))
