"""Choosing, ordering and totalling the recommendations of a worklist."""

import hashlib
import json
from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shelfwise.errors import InputError
from shelfwise_jobs.review.approvals.recommendations import Places, Recommendations, called, label
from shelfwise_jobs.review.approvals.roles import Permit
from shelfwise_jobs.review.approvals.snapshot import OVERRIDDEN, PROPOSED, STATES, WAITING, Snapshot
from shelfwise_jobs.runtime.report.formats import heading
from shelfwise_jobs.runtime.tables.system import STATUSES

Chosen = list[tuple[Snapshot, Places]]
SORTS = ("stake", "title", "job", "current", "decided", "change", "changes", "state", "reviewer")
_CATEGORIES = 200


@dataclass(frozen=True)
class Selection:
    job: str | None = None
    state: str | None = None
    search: str = ""
    changed_only: bool = False
    as_of: date | str | None = None
    category: str | None = None
    exceptions: bool = False

    def __post_init__(self) -> None:
        if self.state and self.state not in (*STATES, "open"):
            raise InputError(f'There is no state "{self.state}". Choose from: {", ".join(STATES)}.')

    def places(self, snapshot: Snapshot, permit: Permit) -> Places:
        """Largest stake first. The state "open" is any that still needs a verdict."""
        own = snapshot.recommendations
        wanted = own.matching(self.search or "") & permit.covers(own)
        if self.state:
            wanted &= np.isin(snapshot.states, WAITING if self.state == "open" else STATES.index(self.state))
        if self.changed_only:
            wanted &= (snapshot.figures.changes > 0) | (snapshot.states == OVERRIDDEN)
        if self.category:
            wanted &= own.having(own.lines_in(own.spec.briefing.category, [self.category]))
        if self.exceptions:
            wanted &= snapshot.exceptional
        return np.asarray(snapshot.figures.ranking[wanted[snapshot.figures.ranking]])


def page_of(chosen: Chosen, start: int, stop: int, sort: str, descending: bool) -> list[dict[str, Any]]:
    """The rows from `start` to `stop`. Only each job's first `stop` can be among them."""
    if sort not in SORTS:
        raise InputError(f'There is no column "{sort}" to sort by. Choose from: {", ".join(SORTS)}.')
    leaders = []
    for snapshot, places in chosen:
        if sort != "stake" or not descending:
            ranks = _ranks(snapshot, places, sort)
            places = places[np.argsort(-ranks if descending else ranks, kind="stable")]
        leaders.append(places[:stop])
    owners = np.repeat(np.arange(len(chosen)), [len(top) for top in leaders])
    shown = np.arange(len(owners))
    if sum(len(top) > 0 for top in leaders) > 1:
        values = pd.concat(
            _values(s, top, sort) for (s, _), top in zip(chosen, leaders, strict=True) if len(top)
        )
        shown = (
            values.reset_index(drop=True)
            .sort_values(ascending=not descending, kind="stable")
            .index.to_numpy()
        )
    if not len(shown := shown[start:stop]):
        return []
    owners, places = owners[shown], np.concatenate(leaders)[shown]
    rows = [iter(listed(snapshot, places[owners == number])) for number, (snapshot, _) in enumerate(chosen)]
    return [next(rows[owner]) for owner in owners]


def _ranks(snapshot: Snapshot, places: Places, sort: str) -> NDArray[Any]:
    if sort == "title":
        return snapshot.recommendations.title_ranks[places]
    values = _values(snapshot, places, sort)
    return np.asarray(
        pd.factorize(values, sort=True)[0] if values.dtype == object else values.to_numpy(float)
    )


def _values(snapshot: Snapshot, places: Places, sort: str) -> pd.Series:
    own = snapshot.recommendations
    match sort:
        case "title":
            return pd.Series(own.titles(places).to_pandas()).str.lower()
        case "job":
            return pd.Series([own.job.name] * len(places), dtype=object)
        case "reviewer":
            return pd.Series(snapshot.latest(places, "reviewer")["reviewer"].fill_null("").to_pandas())
        case "state":
            return pd.Series(np.argsort(np.argsort(STATES))[snapshot.states[places]])
    numbers = getattr(snapshot.figures, sort)[places]
    return pd.Series(np.abs(numbers) if sort == "stake" else numbers)


def listed(snapshot: Snapshot, places: Places) -> list[dict[str, Any]]:
    own, reviews = (
        snapshot.recommendations,
        snapshot.latest(places, "reviewer", "note", "sequence").to_pylist(),
    )
    described = zip(places.tolist(), own.keys(places), own.titles(places).to_pylist(), reviews, strict=True)
    return [
        {
            "job": own.job.name,
            "as_of": own.as_of.isoformat(),
            "key": key,
            "label": label(key),
            "title": title,
            "code": f"{heading(own.spec.keys[-1])} {key[own.spec.keys[-1]]}" if title != label(key) else "",
            "lead_name": _lead_name(own, snapshot.figures.leads.get(place) or own.lead(place)),
            "own_values": place in snapshot.figures.leads,
            "decision": own.spec.decision,
            "current": float(snapshot.figures.current[place]),
            "decided": float(snapshot.figures.decided[place]),
            "change": float(snapshot.figures.change[place]),
            "lines": int(own.lines[place]),
            "changes": int(snapshot.figures.changes[place]),
            "later_changes": int(snapshot.figures.later_changes[place]),
            "stake": float(snapshot.figures.stake[place]),
            "stake_in": snapshot.stake_in,
            "status": STATUSES[snapshot.status[place]],
            "currency": own.currencies[place].as_py(),
            "flagged": bool(own.flagged[place]),
            "exceptions": [name for name, found in snapshot.exceptions.items() if found[place]],
            "state": STATES[snapshot.states[place]],
            "reviewer": review["reviewer"] or "",
            "note": review["note"] or "",
            "fingerprint": own.fingerprint(place),
            "last_review": review["sequence"] or 0,
        }
        for place, key, title, review in described
    ]


def _lead_name(own: Recommendations, lead: dict[str, Any]) -> str:
    spec = own.spec
    columns = [name for name in own.job.headline.key if name not in (*spec.keys, spec.week)]
    return ", ".join(
        lead.get(called(name) or name) or f"{heading(name).lower()} {lead[name]}" for name in columns
    )


def stakes(chosen: Chosen) -> list[dict[str, Any]]:
    """The money at stake. Amounts are added only within one currency, measure and period."""
    sums: dict[tuple[str, str], float] = defaultdict(float)
    for snapshot, places in chosen:
        for currency, stake in snapshot.recommendations.totals(snapshot.figures.stake, places).items():
            sums[snapshot.stake_in, currency] += stake
    return [
        {"stake_in": words, "currency": currency, "stake": stake} for (words, currency), stake in sums.items()
    ]


def by_category(snapshot: Snapshot, places: Places) -> list[dict[str, Any]]:
    """Those with most at stake. Nothing if a recommendation can span categories, as a store's does."""
    own = snapshot.recommendations
    if (categories := own.categories) is None:
        return []
    rows = pd.DataFrame(
        {
            "category": categories.indices.to_numpy()[places],
            "currency": own.currencies.indices.to_numpy()[places],
            "recommendations": 1,
            "changes": snapshot.figures.changes[places],
            "open": np.isin(snapshot.states[places], WAITING),
            "stake": snapshot.figures.stake[places],
        }
    )
    sums = rows.groupby(["category", "currency"], as_index=False).sum()
    names = {"category": categories.dictionary, "currency": own.currencies.dictionary}
    return [
        row | {name: texts[row[name]].as_py() for name, texts in names.items()}
        for row in sums.loc[sums["stake"].abs().nlargest(_CATEGORIES).index].to_dict("records")
    ]


def fingerprint(chosen: Chosen) -> str:
    """Of the recommendations, and of any proposals on them: one that is replaced must be seen again."""
    sums = []
    for snapshot, places in chosen:
        own, proposals = (
            snapshot.recommendations,
            snapshot.latest(places[snapshot.states[places] == PROPOSED], "sequence"),
        )
        sums.append(
            (str(own.as_of), int(own.fingerprints[places].sum()), sum(proposals["sequence"].to_pylist()))
        )
    return hashlib.sha256(json.dumps(sums).encode()).hexdigest()[:16]
