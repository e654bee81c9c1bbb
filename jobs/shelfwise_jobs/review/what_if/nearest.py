"""The nearest decisions that obey every rule, for a merchant whose own do not."""

import time
from collections.abc import Iterator
from typing import Any

import pandas as pd

from shelfwise_jobs.review.what_if.valuation import Changes, WhatIf

_SECONDS, _TRIES = 1.5, 40


def nearest_legal(what_if: WhatIf, changes: Changes, elsewhere: pd.DataFrame | None) -> Changes | None:
    """Changes that break no rule, with the lines that must move along. They may be the recommended values.

    Each of the merchant's lines steps through its allowed values, nearest first, and stops at the recommended one.
    Every candidate goes through the job's own checker. None if the time runs out first.
    """
    deadline = time.monotonic() + _SECONDS
    for number, candidate in enumerate(_candidates(what_if, changes)):
        followed = what_if.followed(candidate)
        if not what_if.revalue(followed, elsewhere=elsewhere).broken:
            return followed
        if number >= _TRIES or (number >= 2 and time.monotonic() > deadline):
            break
    return None


def _candidates(what_if: WhatIf, changes: Changes) -> Iterator[list[dict[str, Any]]]:
    decision, key = what_if.spec.decision, what_if.row_key
    places = {tuple(row): place for place, row in enumerate(what_if.lines[key].to_numpy(object))}
    wanted, steps = what_if.locks(changes).to_dict("records"), []
    for change in wanted:
        place = places.get(tuple(change[name] for name in key))
        advised = 0 if place is None else what_if.lines[decision].iloc[place].item()
        allowed = {advised, *([] if place is None else what_if.choices[place])}
        nearest = sorted(allowed, key=lambda value: (abs(value - change[decision]), abs(value - advised)))
        steps.append(nearest[: nearest.index(advised) + 1])
    for rank in range(max(map(len, steps), default=0)):
        yield [
            change | {decision: own[min(rank, len(own) - 1)]}
            for change, own in zip(wanted, steps, strict=True)
        ]
