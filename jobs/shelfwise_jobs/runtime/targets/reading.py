"""From the rows of `targets` to the targets themselves, and the partitions that each covers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray
from shelfwise.errors import InputError
from shelfwise.targets.target import Target
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.targets.tables import TARGETS

MOST_TARGETS, MOST_PARTITIONS = 5000, 2_000_000


def read_targets(run: Run[Any], keys: Sequence[str], products: str) -> list[Target]:
    """In the order of their names. Raises InputError where rows disagree, or name what `products` lacks."""
    if not run.has(TARGETS):
        return []
    rows = head(run[TARGETS], MOST_TARGETS + 1, "kind", *keys, "limit")
    if len(rows) > MOST_TARGETS:
        raise InputError(
            f"targets has over {MOST_TARGETS:,} rows. Limit single partitions with rules instead."
        )
    for key in (key for key in keys if rows[key].notna().any()):
        known = set(head(run[products].select(key).distinct(), MOST_PARTITIONS)[key])
        for value in sorted(set(rows[key].dropna()) - known):
            raise InputError(
                f'targets: column "{key}" has "{value}", which {products} does not. {suggestion(value, known)}'
            )
    covers = [{key: row[key] for key in keys if pd.notna(row[key])} for row in rows.to_dict("records")]
    labels = [
        f"{kind} of {' / '.join(own.values()) or 'everything'}"
        for kind, own in zip(rows["kind"], covers, strict=True)
    ]
    targets = []
    for name, own in rows.groupby(rows["name"].where(rows["name"].notna(), pd.Series(labels, dtype=object))):
        for column in (column for column in ("kind", "limit") if own[column].nunique() > 1):
            raise InputError(
                f'targets: column "{column}" differs between the rows of "{name}". Give each target one {column}, and '
                f"tell targets apart by name or by {', '.join(keys)}."
            )
        targets.append(
            Target(
                str(name), own["kind"].iloc[0], own["limit"].iloc[0], tuple(covers[row] for row in own.index)
            )
        )
    return targets


def covered(targets: Sequence[Target], partitions: pd.DataFrame) -> BoolArray:
    """(target, partition)"""
    places = {
        key: partitions.groupby(key).indices for key in {k for t in targets for own in t.covers for k in own}
    }
    covers = np.zeros((len(targets), len(partitions)), bool)
    for row, target in zip(covers, targets, strict=True):
        for own in target.covers:
            matches = np.zeros(len(partitions), np.int8)
            for key, value in own.items():
                matches[places[key].get(value, [])] += 1
            row |= matches == len(own)
    return covers
