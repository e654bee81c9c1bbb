"""How likely a header, with the values under it, is to be one of a contract's columns."""

import difflib
import unicodedata
from dataclasses import dataclass
from functools import cache

from shelfwise_jobs.onboarding import vocabulary
from shelfwise_jobs.onboarding.profiles import Profile
from shelfwise_jobs.runtime.inputs.reading.headers import snake
from shelfwise_jobs.runtime.tables.contracts import Column, Table

CERTAIN = 1.0  # the name is ours
LIKELY = 0.5  # from here on, more than the type of the values speaks for it


@dataclass(frozen=True, order=True)
class Clue:
    score: float
    reason: str = ""


def clue(table: Table, column: Column, header: str, profile: Profile, known: list[Profile]) -> Clue:
    """`known` holds the same column's values in other tables."""
    if squeezed(header) == squeezed(column.name):
        return Clue(CERTAIN)
    if not profile.could_be(column):
        return Clue(0)
    named = resemblance(header, column.name, vocabulary.COLUMNS.get(column.name, ""))
    if column.kind == "text" and (profile.has_fractions or (profile.is_date and not profile.is_number)):
        named /= 2
    if column.kind == "text" and profile.is_number and _names_a_measure(header):
        return Clue(0)
    valued = _by_values(column, profile, known)
    if named >= LIKELY and valued.score:
        return Clue(min(max(named, valued.score) + 0.08, 0.99), f"its name, and {valued.reason}")
    weak = Clue(0) if column.optional else _by_type(table, column, profile)
    return max(Clue(named if named >= LIKELY else 0, "its name"), valued, weak)


@cache
def resemblance(theirs: str, ours: str, synonyms: str) -> float:
    """From 0 to 0.9, for a name that is, holds or nearly spells `ours` or one of the `synonyms`."""
    words = _words(theirs)
    whole = "".join(words)
    stem = "".join(word for word in words if word not in vocabulary.ENDINGS and not word.isdigit())
    stems = {whole, stem, *(stem.removesuffix(ending) for ending in vocabulary.ENDINGS)}
    runs = {"".join(words[i:j]) for i in range(len(words)) for j in range(i + 1, len(words) + 1)}
    best = 0.0
    for rank, synonym in enumerate([squeezed(ours.removesuffix("_id")), *synonyms.split()]):
        if synonym in stems:
            score = 0.9
        elif synonym in runs:
            score = 0.55 + 0.2 * len(synonym) / len(whole)
        elif len(synonym) >= 5 and (stem.startswith(synonym) or stem.endswith(synonym)):
            score = 0.52 + 0.15 * len(synonym) / len(whole)
        elif len(synonym) >= 5 and abs(len(synonym) - len(stem)) <= 2:
            score = 0.6 if difflib.SequenceMatcher(None, synonym, stem).ratio() >= 0.85 else 0
        else:
            continue
        best = max(best, score - rank / 2000)
    return best


def squeezed(name: str) -> str:
    """As reading compares headers."""
    return snake(name).replace("_", "")


def unaccented(name: str) -> str:
    """`Größe (EU)` as `grosse_eu`."""
    letters = unicodedata.normalize("NFKD", snake(name))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _words(name: str) -> list[str]:
    return unaccented(name).split("_")


def _names_a_measure(header: str) -> bool:
    """As `Store inventory` does, which is no store."""
    measures = ("units", "on_hand", "price", "revenue", "visits")
    return any(_words(header)[-1] in vocabulary.COLUMNS[name].split() for name in measures)


def _by_values(column: Column, profile: Profile, known: list[Profile]) -> Clue:
    if column.kind != "text" or not profile.distinct:
        return Clue(0)
    telling = {*column.one_of, *vocabulary.VALUES.get(column.name, "").split()}
    if sum(squeezed(value) in telling for value in profile.distinct[:50]) >= 0.6 * len(profile.distinct[:50]):
        return Clue(0.75, "its values")
    # Small whole numbers are shared by any two columns of counts.
    is_count = profile.is_number and (profile.has_fractions or max(map(len, profile.distinct)) < 4)
    if not is_count and any(profile.shared_with(other) >= 0.5 for other in known):
        return Clue(0.7, "values that another table has too")
    return Clue(0)


def _by_type(table: Table, column: Column, profile: Profile) -> Clue:
    if column.kind in ("date", "timestamp"):
        return Clue(0.4 if profile.is_date else 0, "holding dates, and nothing more")
    if column.kind == "money":
        return Clue(0.3 if profile.is_amount else 0, "holding amounts, and nothing more")
    if column.kind in ("integer", "number"):
        is_count = not (profile.is_amount or profile.is_date or profile.is_flag or profile.is_unique)
        is_measure = profile.has_fractions and (column.at_most is not None or column.name == "value")
        return Clue(0.25 if is_count or is_measure else 0, "holding numbers, and nothing more")
    if column.kind != "text" or profile.is_amount or profile.is_date or profile.is_flag:
        return Clue(0)
    if column.name in table.key[:1] + tuple(table.names[:1]) and profile.is_unique:
        return Clue(0.35, "differing in every row, and nothing more")
    is_label = not profile.is_number and column.name not in vocabulary.VALUES
    return Clue(0.15 if is_label else 0, "holding text, and nothing more")
