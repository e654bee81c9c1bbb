"""Crediting the products in `--only` with what the rest of their category gains by them."""

from collections.abc import Collection, Mapping

import pandas as pd

from shelfwise.arrays import FloatArray


def gain_elsewhere(
    gains: Mapping[str, FloatArray],
    cells: Mapping[str, pd.DataFrame],
    chosen: Collection[str],
    published: pd.DataFrame | None,
) -> FloatArray | float:
    """What the products outside `--only` now gain, beyond what was published. The chosen are credited with it."""
    others = [name for name in gains if name not in chosen]
    gain = sum((gains[name] / (1 + cells[name]["tax_rate"].iloc[0]) for name in others), 0.0)
    if published is not None and len(earlier := published[published["product_id"].isin(others)]):
        return gain - earlier.groupby("draw")["gain"].sum().to_numpy()
    return gain
