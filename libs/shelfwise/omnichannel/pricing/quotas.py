"""Share one limit on changes among categories."""

from collections import Counter
from collections.abc import Mapping

import pandas as pd


def share_changes(
    moves: pd.DataFrame, limit: int, settled: Mapping[str, int] | None = None
) -> dict[str, int]:
    """Each category's `max_changes`, which add up to no more than `limit`.

    Forced moves come first, then those that lose money for a rule, and then the best by gain for each change. A
    move that does not fit is passed over. What is left goes to the best such move, as a smaller one may exist.

    Args:
        moves: The `moves` of each category's `CategoryPrices`, with a column category.
        limit: The most changes in all.
        settled: The categories that left some of an earlier quota unused, and how many changes they made.

    >>> moves = pd.DataFrame({"category": ["a", "b", "c"], "changes": [4, 4, 2], "gain": [80, 60, 10]})
    >>> share_changes(moves.assign(forced=False), 6)
    {'a': 4, 'c': 2}
    """
    quotas = Counter(settled or {})
    spare = limit - quotas.total()
    moves = moves[~moves["category"].isin(list(quotas))]
    ranked = moves.assign(
        loses=moves["gain"] < 0, rate=(moves["gain"] / moves["changes"]).round(6)
    ).sort_values(
        ["forced", "loses", "rate", "category", "changes"], ascending=[False, False, False, True, True]
    )
    passed_over = []
    for category, size in zip(ranked["category"], ranked["changes"].tolist(), strict=True):
        if size <= spare:
            quotas[category] += size
            spare -= size
        else:
            passed_over.append(category)
    if spare and passed_over:
        quotas[passed_over[0]] += spare
    return dict(quotas)
