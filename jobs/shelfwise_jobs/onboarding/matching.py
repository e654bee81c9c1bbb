"""Which export is which table, and which of its columns is which."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np
from scipy.optimize import linear_sum_assignment

from shelfwise_jobs.onboarding import vocabulary
from shelfwise_jobs.onboarding.finding import Export
from shelfwise_jobs.onboarding.likeness import CERTAIN, LIKELY, Clue, clue, resemblance, unaccented
from shelfwise_jobs.onboarding.profiles import Profile, are_totals
from shelfwise_jobs.runtime.config.sources import REVENUE, widened
from shelfwise_jobs.runtime.inputs.reading.headers import EXAMPLES, snake
from shelfwise_jobs.runtime.inputs.reading.storage import SUFFIXES
from shelfwise_jobs.runtime.tables.contracts import Column, Table

ROUNDS = 3  # each can follow shared keys one table further
MAX_RIVALS = 3
Known = dict[str, list[tuple[Export, Profile]]]  # by column name, its values in the tables matched so far


@dataclass(frozen=True)
class Match:
    """One export, taken as one table."""

    table: Table
    export: Export
    headers: dict[str, str] = field(default_factory=dict)  # by our name
    clues: dict[str, Clue] = field(default_factory=dict)

    @property
    def is_named(self) -> bool:
        """Whether a run finds it in the input folder with no `path`."""
        return self.export.label.lower() in {self.table.name + suffix for suffix in ("", *SUFFIXES)}

    @property
    def lacking(self) -> list[Column]:
        return [column for column in required(self.table) if not self._score_of(column.name)]

    @property
    def score(self) -> float:
        """How well the export fits, or 0 if it is not worth proposing."""
        scores = [
            self._score_of(c.name) or (LIKELY if c.name in EXAMPLES else 0) for c in required(self.table)
        ]
        fit, used = float(np.mean(scores)), len(self.headers) / len(self.export.columns)
        names = [PurePosixPath(self.export.label).name.split(".")[0], self.export.sheet or ""]
        named = max(
            resemblance(name, self.table.name, vocabulary.TABLES.get(self.table.name, "")) for name in names
        )
        if self.is_named:
            return 10 + fit
        if self.table.instead_of:  # it is too like the table that it stands in for to be guessed at
            return 0.0
        if self.table.optional:
            adds = min(scores) > 0 and len(self.headers) > 1
            worthwhile = adds and (fit >= 0.4 if named else min(scores) >= LIKELY and used >= 0.6)
        else:
            least = 0 if named or used >= 0.6 else LIKELY  # in a wide file, some column has any type
            held = sum(score > least for score in scores) / len(scores)
            worthwhile = (fit >= 0.2 and held >= 0.5) if named else (fit >= 0.3 and held > 0.5)
        needed = 0 if self.table.optional else 0.2
        return fit + 0.4 * named + 0.3 * used + needed - 0.5 * self._repeats_key() if worthwhile else 0.0

    def _score_of(self, name: str) -> float:
        name = REVENUE.name if name == "price" and REVENUE.name in self.clues else name
        return self.clues[name].score if name in self.clues else 0.0

    def _repeats_key(self) -> bool:
        key = [self.export.columns[self.headers[name]] for name in self.table.key if name in self.headers]
        if not key or any(column.name in self.table.key for column in self.lacking):
            return False
        return len(set(zip(*key, strict=True))) < 0.9 * len(key[0])

    def can_share(self) -> bool:
        """Whether the fit is good enough for an export that already serves as another table."""
        sure = all(self._score_of(column.name) >= 0.7 for column in required(self.table))
        return sure and bool(self.table.key) and not self._repeats_key()


def required(table: Table) -> list[Column]:
    """Those with a default too, since a file that has them is the likelier."""
    return [c for c in table.columns if (c.default or not c.optional) and not c.name.endswith("*")]


def match_tables(tables: Sequence[Table], exports: Sequence[Export]) -> dict[str, Match]:
    """The best export for each table that has one, by the table's name."""
    chosen: dict[str, Match] = {}
    for _ in range(ROUNDS if exports else 0):
        known = _known(chosen)
        options = [[_match_columns(table, export, known) for export in exports] for table in tables]
        scores = np.array([[max(match.score, 0) for match in row] for row in options])
        pairs = zip(*linear_sum_assignment(scores, maximize=True), strict=True)
        chosen = {tables[i].name: options[i][j] for i, j in pairs if scores[i, j] > 0}
        for table, row in zip(tables, options, strict=True):
            if (
                not table.optional
                and table.name not in chosen
                and (shared := [m for m in row if m.can_share()])
            ):
                chosen[table.name] = max(shared, key=lambda match: match.score)
    replaced = {table.instead_of for table in tables if table.name in chosen}
    return {name: match for name, match in chosen.items() if name not in replaced or match.is_named}


def _known(chosen: dict[str, Match]) -> Known:
    known: Known = {}
    for match in chosen.values():
        for name, header in match.headers.items():
            if match.clues[name].score >= 0.35:
                known.setdefault(name, []).append((match.export, match.export.profiles[header]))
    return known


def _match_columns(table: Table, export: Export, known: Known) -> Match:
    columns = [column for column in widened(table).columns if not column.name.endswith("*")]
    headers = list(export.columns)

    def weigh(column: Column, header: str) -> Clue:
        others = [profile for owner, profile in known.get(column.name, []) if owner is not export]
        found = clue(table, column, header, export.profiles[header], others)
        # A header that plainly means something else is no candidate on its type alone.
        return Clue(0) if 0 < found.score < LIKELY and _is_familiar(header) else found

    clues = [_unless_crowded([weigh(column, header) for header in headers]) for column in columns]
    weights = np.array([[found.score**2 + 10.0 * (found.score == CERTAIN) for found in row] for row in clues])
    weights *= np.array([[1.0 if column.optional else 1.3] for column in columns])
    # Between equals, keep the order of the columns.
    apart = np.subtract.outer(np.arange(len(columns)), np.arange(len(headers))) ** 2
    match = Match(table, export)
    for i, j in zip(*linear_sum_assignment(weights * (1 - 1e-7 * apart), maximize=True), strict=True):
        if clues[i][j].score:
            match.headers[columns[i].name], match.clues[columns[i].name] = headers[j], clues[i][j]
    if REVENUE in columns:
        _choose_price_or_revenue(match)
    _match_prefixes(match)
    return match


def _unless_crowded(clues: list[Clue]) -> list[Clue]:
    """The type of the values says nothing where many columns have it."""
    is_crowded = sum(0 < found.score < LIKELY for found in clues) > MAX_RIVALS
    return [Clue(0) if is_crowded and found.score < LIKELY else found for found in clues]


def _is_familiar(header: str) -> bool:
    return any(resemblance(header, name, words) >= LIKELY for name, words in vocabulary.COLUMNS.items())


def _choose_price_or_revenue(match: Match) -> None:
    headers, clues, profiles = match.headers, match.clues, match.export.profiles
    if "price" in headers and REVENUE.name in headers:
        is_list_price = resemblance(headers["price"], "list_price", vocabulary.COLUMNS["list_price"]) >= 0.8
        doubtful = clues["price"].score < LIKELY or is_list_price  # revenue shows what was really charged
        loser = "price" if doubtful else REVENUE.name
        del headers[loser], clues[loser]
    if {"price", "units"} <= headers.keys() and are_totals(
        profiles[headers["price"]], profiles[headers["units"]]
    ):
        headers[REVENUE.name] = headers.pop("price")
        clues[REVENUE.name] = Clue(min(clues.pop("price").score, 0.9), "amounts that grow with the units")


def _match_prefixes(match: Match) -> None:
    """Columns such as `promo_*`, of which there may be any number."""
    for column in match.table.columns:
        prefix = column.name.removesuffix("*")
        for header, profile in match.export.profiles.items():
            if prefix == column.name or header in match.headers.values():
                continue
            if snake(header).startswith(prefix):
                name, found = snake(header), Clue(CERTAIN)
            else:
                score = resemblance(header, prefix, vocabulary.COLUMNS.get(column.name, ""))
                name, found = prefix + unaccented(header), Clue(score * profile.could_be(column), "its name")
            if found.score >= LIKELY and name not in match.headers:
                match.headers[name], match.clues[name] = header, found
