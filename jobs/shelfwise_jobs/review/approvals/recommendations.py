"""One date's decisions of a job, grouped into the recommendations that merchants review."""

from collections.abc import Collection, Mapping
from datetime import date
from functools import cached_property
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
_DESCRIPTIONS = ("product_name", "location_name", "brand")


class Recommendations:
    """Each array has one entry for each recommendation, in the order of `ids`. A place is an index into them."""

    def __init__(self, job: Job, as_of: date, table: StoredTable, targeted: Collection[str] = ()) -> None:
        """`targeted` are the date's runs that had targets."""
        assert job.review is not None
        spec = job.review
        self.job, self.spec, self.as_of, self.table = job, spec, as_of, table
        names = list(dict.fromkeys([*spec.keys, *job.headline.key]))
        figures = [spec.decision, f"current_{spec.decision}"]
        figures += [f"expected_{spec.measure}", f"current_{spec.measure}"]
        dated = spec.briefing.effective if spec.week else None
        texts = [*names, *_DESCRIPTIONS, spec.briefing.category, dated, "run_id", "currency"]
        # Earlier formats lack some of these.
        known = [
            name
            for name in dict.fromkeys([*texts, "flag", spec.stake])
            if name and name in table.schema.names
        ]
        rows = table.read(on(as_of), [*known, *figures])
        flagged = rows["flag"].is_valid().to_numpy() if "flag" in known else np.zeros(len(rows), bool)
        decided, current, expected, today = (rows[name].cast(pa.float64()).to_numpy() for name in figures)
        stake = rows[spec.stake].cast(pa.float64()).to_numpy() if spec.stake in known else np.nan
        weeks = rows[spec.week].to_numpy() if spec.week else None
        self._texts = {name: encoded(rows[name]) for name in known if name in texts}
        del rows
        runs = self._texts.pop("run_id")
        unknown = pa.chunked_array([pa.nulls(len(runs))])
        currencies = self._texts.pop("currency") if "currency" in known else encoded(unknown)
        hashes = {name: hash_texts(self._texts[name]) for name in names}
        ids = combine(hashes[name] for name in spec.keys).view(np.int64)
        self._owner, self.ids = pd.factorize(ids)  # the place of each line's recommendation
        self._index = pd.Index(self.ids)

        # A sum, so that the order of the rows does not count. Formats 1 to 5 left out the dates of a plan's weeks.
        lines = combine([*hashes.values(), hash_numbers(decided), hash_numbers(current)])
        self.fingerprints = self.undated_fingerprints = self._fold(np.add, lines).view(np.int64)
        if dated in self._texts:
            self.fingerprints = self._fold(np.add, combine([lines, hash_texts(self._texts.pop(dated))])).view(
                np.int64
            )

        now, before = np.ones(len(ids), bool), current
        if weeks is not None:
            now, before = _steps(
                combine(hashes[name] for name in names if name != spec.week), weeks, decided, current
            )
        del hashes, lines
        gain, moved = expected - today, ~(np.abs(decided - before) <= _SAME)
        differs = ~(np.abs(decided - current) <= _SAME)
        relative = np.divide(
            np.abs(decided - current), current, out=np.where(differs, np.inf, 0.0), where=current > 0
        )
        self.lines = self._count(np.ones(len(ids), bool))
        self.changes = self._count(moved & now)
        self.later_changes = self._count(moved & ~now)
        self.gain = self._fold(np.add, np.nan_to_num(gain))
        self.expected = self._fold(np.add, np.nan_to_num(expected))
        self.unforecast = self.having(np.isnan(expected))
        self.stake = self._fold(np.add, np.nan_to_num(np.where(np.isnan(stake), gain, stake)))
        self.unvalued, self.flagged = self.having(differs & np.isnan(gain)), self.having(flagged)
        self.largest_change = self._fold(np.maximum, relative)

        # The line that stands for each recommendation is the one that changes most now.
        rank = np.where(now, 1 + np.nan_to_num(relative), 0)
        leads = rank == self._fold(np.maximum, rank)[self._owner]
        self._line = self._fold(np.maximum, np.where(leads, np.arange(len(ids)), 0))
        self.current, self.decided = (
            values[self._line] if spec.decision == "price" else self._fold(np.add, values)
            for values in (current, decided)
        )

        self.run_ids = np.array(sorted(runs.dictionary.to_pylist()), dtype=object)
        self.shares_limits = bool(spec.shared_limits) or any(run in targeted for run in self.run_ids[-1:])
        recency = np.searchsorted(self.run_ids, runs.dictionary.to_numpy(zero_copy_only=False))
        self._run = self._fold(np.maximum, recency[runs.indices.to_numpy()].astype(np.int32))
        self.currencies = currencies.take(self._line)  # empty text where it is not known
        by_id = np.argsort(self.ids)
        self.ranking = by_id[np.argsort(-np.abs(self.stake[by_id]), kind="stable")]  # largest stake first

    def _count(self, lines: Mask) -> NDArray[np.int32]:
        return np.bincount(self._owner[lines], minlength=len(self)).astype(np.int32)

    def _fold(self, operation: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        folded = np.zeros(len(self), values.dtype)
        operation.at(folded, self._owner, values)
        return folded

    @property
    def schema(self) -> pa.Schema:
        return self.table.schema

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

    def titles(self, places: Places) -> pa.Array:
        """What people call each: its name if it has one, and then its key."""
        lines = self._line[places]
        key = [self._texts[name].take(lines).dictionary_decode() for name in self.spec.keys]
        labels = pc.binary_join_element_wise(*key, " / ")
        if (named := self._texts.get(self.spec.briefing.title or "")) is None:
            return labels
        names = named.take(lines).dictionary_decode()
        return pc.if_else(pc.equal(names, ""), labels, names)

    @cached_property
    def title_ranks(self) -> NDArray[np.int32]:
        return np.asarray(pc.rank(pc.utf8_lower(self.titles(np.arange(len(self))))).to_numpy(), np.int32)

    def lead(self, place: int) -> dict[str, str]:
        """The key and the names of the line that changes most now."""
        line = int(self._line[place])
        return {name: text for name, column in self._texts.items() if (text := column[line].as_py())}

    @cached_property
    def categories(self) -> pa.DictionaryArray | None:
        """Each one's. None if none is known, or if a recommendation spans several."""
        if (column := self._texts.get(self.spec.briefing.category)) is None or not any(
            column.dictionary.to_pylist()
        ):
            return None
        own = column.take(self._line)
        return own if (own.indices.to_numpy()[self._owner] == column.indices.to_numpy()).all() else None

    def lines_in(self, column: str, values: Collection[str]) -> Mask:
        """By line, whether the column has one of these values. It never has if the job lacks the column."""
        if (texts := self._texts.get(column)) is None:
            return np.zeros(len(self._owner), bool)
        hits = pc.is_in(texts.dictionary, pa.array(values, pa.string())).to_numpy(zero_copy_only=False)
        return np.asarray(hits[texts.indices.to_numpy()])

    def having(self, lines: Mask) -> Mask:
        """The recommendations that have any of these lines."""
        return self._count(lines) > 0

    def runs(self, places: Places) -> NDArray[np.object_]:
        """The latest run to have written to each."""
        return np.asarray(self.run_ids[self._run[places]])

    def checked_against(self, places: Places) -> NDArray[np.object_]:
        """The run that an override of each must be checked against. Any run can use up a shared limit."""
        return self.run_ids[-1:].repeat(len(places)) if self.shares_limits else self.runs(places)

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
        """The recommendations that have every word of the search in an identifier, a name, a brand or a category."""
        found = np.ones(len(self), bool)
        for word in set(search.split()) - {"/"}:
            has_word = np.zeros(len(self), bool)
            for name, column in self._texts.items():
                if name != self.spec.week:
                    hits = pc.match_substring(column.dictionary, word, ignore_case=True)
                    lines = hits.to_numpy(zero_copy_only=False)[column.indices.to_numpy()]
                    has_word[self._owner[lines]] = True
            found &= has_word
        return found

    def rows(self, places: Places) -> pa.Table:
        """These recommendations' published rows, with `unit_id`."""
        lines = self._line[places]
        values = {name: self._texts[name].take(lines).dictionary_decode().unique() for name in self.spec.keys}
        parts = self.table.batches(on(self.as_of) & matching(values), self.schema.names)
        rows = pa.concat_tables(list(parts) or [self.schema.empty_table()])
        ids = recommendation_ids(rows, self.spec.keys)
        rows, wanted = rows.append_column("unit_id", pa.array(ids)), np.isin(ids, self.ids[places])
        return rows if wanted.all() else rows.filter(wanted)

    def frame(self, place: int) -> pd.DataFrame:
        rows = self.rows(np.array([place])).drop_columns("unit_id")
        return sorted_by(rows, self.job.headline.key).to_pandas()


def _steps(
    series: NDArray[np.uint64],
    weeks: NDArray[Any],
    decided: NDArray[np.float64],
    current: NDArray[np.float64],
) -> tuple[Mask, NDArray[np.float64]]:
    """For the lines of weekly plans: which are of the first week, and the value in the week before each."""
    order = np.lexsort((weeks, series))
    first, before = np.ones(len(order), bool), current.copy()
    following = series[order[1:]] == series[order[:-1]]
    first[order[1:][following]], before[order[1:][following]] = False, decided[order[:-1][following]]
    return first, before


def label(key: Mapping[str, str]) -> str:
    return " / ".join(map(str, key.values()))


def called(key: str) -> str | None:
    """The column that holds the name of what a key column identifies."""
    if key in ("style_id", "article_id", "item_id", "product_id"):
        return "product_name"
    return "location_name" if key in ("location_id", "zone_id", "store_id") else None
