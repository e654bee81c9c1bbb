"""Draws of what a group's prices gain, over the doubt in the price response and in each style's appeal."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtr

from shelfwise.arrays import FloatArray
from shelfwise.evidence import even_normals
from shelfwise.launch.demand.history import labels
from shelfwise.launch.demand.model import LaunchModel, SecondOpinion
from shelfwise.launch.demand.semiparametric import SmoothDemand
from shelfwise.launch.group import GroupDemand
from shelfwise.sales import capped_sales

DRAWS = 64
ASSUMED_ELASTICITY, ASSUMED_ERROR = 2.0, 0.8  # where the fitted response is not trusted
_FORM_ERROR = 0.1  # in the elasticity away from today's price, where the response may bend otherwise
_LEVEL_ERROR = 0.06  # of the log of a department's demand in its coming events


def believed(model: LaunchModel, demand: GroupDemand) -> SmoothDemand:
    """The forecast that values prices. A response that is not trusted gives way to an ordinary one."""
    smooth = demand.valuer if isinstance(demand, SecondOpinion) else demand
    assert isinstance(smooth, SmoothDemand)
    if model.summary["trusted"]:
        return smooth
    today = smooth.demand(smooth.current, smooth.current / smooth.current.mean())
    # A cut is taken to bring no sales, so that an unknown response promises nothing for it.
    return replace(smooth, base=today, sensitivity=0 * today, comparison=0.0, margin=ASSUMED_ELASTICITY)


def gain_draws(
    model: LaunchModel, demand: GroupDemand, styles: pd.DataFrame, prices: FloatArray, costs: FloatArray
) -> FloatArray:
    """(draw, style) what `prices` earn above `costs`, less what today's do. Their mean is the published gain.

    `styles` has event_id, style_id, subclass and department. Groups share the errors that those names give them.
    """
    smooth, summary = believed(model, demand), model.summary
    today = smooth.current
    if np.array_equal(prices, today):
        return np.zeros((DRAWS, len(today)))
    department, subclass, event = (
        labels(styles, name).iloc[0] for name in ("department", "subclass", "event_id")
    )

    def normals(*names: str) -> FloatArray:
        return even_normals(" / ".join(names), DRAWS)[:, None]

    common, alike = normals("elasticity", department), float(summary["error_correlation"])
    steeper = summary["elasticity_error"] * common if summary["trusted"] else ASSUMED_ERROR * common
    # One retailer's merchants have the same habits in all its departments.
    steeper = steeper + summary["bias_error"] * normals("bias")
    steeper = steeper + summary["subclass_error"] * normals("subclass", department, subclass)
    steeper = steeper + _FORM_ERROR * normals("form")
    compared = alike * common + np.sqrt(1 - alike**2) * normals("comparison", department)
    moved, mean_moved = np.log(prices / today), np.log(prices.mean() / today.mean())
    response = np.exp(-steeper * moved - summary["comparison_error"] * compared * (moved - mean_moved))

    chances = ndtr(np.hstack([normals("appeal", event, str(name)) for name in styles["style_id"]]))
    appeal = (
        gammaincinv(smooth.shape, chances)
        / smooth.shape
        * np.exp(_LEVEL_ERROR * normals("level", department))
    )

    def earned(at: FloatArray, factor: FloatArray) -> FloatArray:
        wanted = (smooth.demand(at, at / at.mean()) * factor)[..., None] * smooth.stock.shares
        return (at - costs) * capped_sales(wanted, smooth.stock.units).sum(axis=-1)

    draws = earned(prices, appeal * response) - earned(today, appeal)
    published = (prices - costs) * smooth.sales(prices) - (today - costs) * smooth.sales(today)
    return draws - draws.mean(axis=0) + published
