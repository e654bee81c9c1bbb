"""Keeping a whole run within `rules.max_changes`, though each category is priced apart."""

from collections.abc import Callable

import pandas as pd

from shelfwise.omnichannel.pricing.quotas import share_changes
from shelfwise_jobs.omnichannel.groups import GROUP, grouped
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.runtime.engine.frames import head, to_engine
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import working_table

MOVES = working_table("moves", {"product_id": str, "changes": int, "gain": float, "forced": int})
_ALLOWED = working_table("allowed", {"product_id": str, "changes": int})  # under any product of the category
_ROUNDS = 3  # each prices the run again
_NEARLY_ALL = 0.98  # of the limit; a round for the rest is not worth its time
_MOST_ROWS = 10_000_000


def within_limit(
    run: Run[OmnichannelSettings], price: Callable[[Frames], Frames]
) -> tuple[Frames, Frames, int | None]:
    """Price each category with the whole limit, and if they pass it together, again with a share of it.

    `price` takes the inputs to add, and returns the stage's results. Returns those results, the inputs that gave
    them, and how many changes are left.
    """
    results, limit = price({}), run.settings.rules.max_changes
    shares: Frames = {}
    if limit is None:
        return results, shares, None
    moves = _moves(run, results)
    made = int(moves["changes"].sum())
    if made > limit:
        products = moves.groupby("category")["product_id"].min()
        settled: dict[str, int] = {}
        quotas = share_changes(moves, limit)
        for _ in range(_ROUNDS):
            rows = pd.DataFrame([(products[name], n) for name, n in quotas.items()], columns=_ALLOWED.names)
            shares = {_ALLOWED.name: to_engine(run.spark, rows, _ALLOWED)}
            results = price(shares)
            used = _moves(run, results).groupby("category")["changes"].sum()
            made = int(used.sum())
            settled |= {name: int(used.get(name, 0)) for name, n in quotas.items() if used.get(name, 0) < n}
            quotas = share_changes(moves, limit, settled)
            if made >= _NEARLY_ALL * limit or sum(quotas.values()) <= made:
                break
        run.note(
            f"More changes were wanted than max_changes allows. The run makes {made:,} of the {limit:,}: first those "
            "that a rule needs, and then those that earn most. Prices that must move together do so or stay."
        )
    return results, shares, max(limit - made, 0)


def limit_of(settings: OmnichannelSettings, category: Partition, own: list[int | None]) -> int | None:
    """A category's quota, or until it has one, the least of the run's limit and its products' `own`."""
    if _ALLOWED.name in category.tables:
        return int(category[_ALLOWED.name]["changes"].sum())
    return min((each for each in (settings.rules.max_changes, *own) if each is not None), default=None)


def _moves(run: Run[OmnichannelSettings], results: Frames) -> pd.DataFrame:
    rows = grouped(run, {MOVES.name: results[MOVES.name].select(*MOVES.names)})[MOVES.name]
    return head(rows.withColumnRenamed(GROUP, "category"), _MOST_ROWS)
