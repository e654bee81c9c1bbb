"""Which method leads. The rule sees the design and the pooled values, never the arms, so it cannot pick a result."""

from collections.abc import Collection

import numpy as np

from shelfwise.arrays import FloatArray

_TIED = 0.2  # the share of subjects with one value, beyond which a median shift can miss an effect
_FEWEST = 20  # among fewer subjects, one often holds half the variance by chance


def headline_method(methods: Collection[str], values: FloatArray, adjusted: bool) -> str:
    """`methods` were estimated, `values` are both arms', and `adjusted` says that strata or covariates were given."""
    by_ranks = ["revenue_lift", "hodges_lehmann"] if _one_stands_out(values) and not adjusted else []
    preferred = ["between_sets", *by_ranks, "regression", "difference_in_differences", "welch"]
    return next(method for method in preferred if method in methods)


def many_tie(values: FloatArray) -> bool:
    """Whether so many subjects share a value, as zero, that the rank methods' shift says little."""
    return bool(
        len(values) >= _FEWEST and np.unique(values, return_counts=True)[1].max() > _TIED * len(values)
    )


def _one_stands_out(values: FloatArray) -> bool:
    squares = (values - values.mean()) ** 2
    return bool(len(values) >= _FEWEST and squares.max() > squares.sum() / 2 and not many_tie(values))
