"""A category's parameters by name, with what is believed of each before the data is seen.

Every product's value is the category's plus a deviation of its own, so products lend each other strength.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shelfwise.arrays import FloatArray

USUAL_ELASTICITY = 2.0  # as a positive number, like every elasticity in the fit
MOST_SHARING = 0.97
# The bend that takes each form to halfway between the logit and the power form, which few data can tell apart.
USUAL_BEND = {"logit": 0.5, "power": -0.5, "linear": 1.0}
ACROSS = "bias_across"
LIKE_SHARING = 0.85  # the prior correlation of the losses to others' promotions and to their regular prices


class Prior(NamedTuple):
    mean: float
    category: float  # the standard deviation of the category's value
    product: float  # and of a product's deviation, until the category's products show it


_FIXED = {
    "elasticity": Prior(USUAL_ELASTICITY, 1.3, 0.3),
    "margin": Prior(0.3, 0.3, 0.0),  # how far a product's elasticity follows the one that its margin implies
    "bias": Prior(0.0, 0.12, 0.08),  # what is added to the elasticity of the moves that merchants chose
    "buying": Prior(-0.5, 1.0, 0.25),  # the log odds of the share of a product's market that buys
    "bend": Prior(0.0, 0.5, 0.1),  # how much flatter than the form's the response is at high prices
    "sharing": Prior(0.35, 0.4, 0.0),
    "sharing_noise": Prior(0.0, 0.0, 0.0),  # the error in it from the shocks that a zone's products share
    "rivalry": Prior(0.35, 0.45, 0.12),  # the loss to other products' promotions
    **dict.fromkeys(
        ["seen_closely", "seen_loosely", "seen_everywhere", "seen_by_others", "seen_timing", "seen_sales"],
        Prior(0.0, 0.3, 0.0),
    ),
    "price_on_sale": Prior(
        0.0, 1.0, 0.3
    ),  # so that weeks of promotion do not bend the regular price's effect
    "sale": Prior(0.1, 0.3, 0.1),
    "sale_depth": Prior(2.5, 1.5, 0.6),
    "sale_depth_squared": Prior(0.0, 1.0, 0.5),
    "after_sale": Prior(-0.03, 0.15, 0.04),
    "after_sale_depth": Prior(0.0, 0.5, 0.15),
    "after_sale_on_sale": Prior(0.0, 0.5, 0.15),
    "other_channel_sale": Prior(-0.03, 0.15, 0.04),
    "trend": Prior(0.0, 0.1, 0.06),
}
_BY_PREFIX = {
    # What is added to the effect of the merchants' moves on the other channels. Only tests can show it.
    ACROSS: Prior(0.0, 0.12, 0.08),
    "elasticity@": Prior(0.0, 0.25, 0.08),
    "promo_": Prior(0.15, 0.5, 0.2),
    "sale_depth_with_": Prior(0.0, 0.8, 0.4),
    "competitor_": Prior(0.2, 0.6, 0.3),
    "trend@": Prior(0.0, 0.08, 0.03),
    "holiday_": Prior(0.0, 0.4, 0.15),
}


def prior_of(name: str) -> Prior:
    if name.startswith("season_"):
        return Prior(0.0, 0.12 / int(name[-1]), 0.06 / int(name[-1]))
    if name.startswith("holiday_") and "@" in name:
        return Prior(0.0, 0.12, 0.04)
    return _FIXED.get(name) or next(prior for prefix, prior in _BY_PREFIX.items() if name.startswith(prefix))


@dataclass
class Spreads:
    """What the category's products show of how they differ."""

    category: FloatArray  # (parameter,) prior variances
    product: FloatArray
    zones: FloatArray  # (zone,) the multiple of price sensitivity, less one, that a zone's products share
    zone_doubt: FloatArray  # (zone,) its posterior variance
    slope: float = 0.1**2  # the variance of a cell's multiple about that
    lift: float = 0.12**2  # and of its multiple of the promotions' lift


class Layout:
    """The order of the parameters. A name with `@channel` applies in that channel alone."""

    def __init__(
        self,
        channels: Sequence[str],
        drivers: Sequence[str],
        calendar: dict[str, FloatArray],
        shared: bool,
        tested: bool,
    ) -> None:
        self.calendar, self.shared = calendar, shared
        flags = [name for name in drivers if name.startswith("promo_")]
        apart = (
            ["elasticity", *(name for name in calendar if not name.startswith("season"))]
            if len(channels) > 1
            else []
        )
        rivals = [name for name in drivers if name.startswith("competitor_")]
        self.names = [
            *_FIXED,
            *flags,
            *(f"sale_depth_with_{name}" for name in flags),
            *(name for name in calendar if name != "trend"),
            *(f"{name}@{channel}" for name in (*apart, *rivals) for channel in channels),
            *([ACROSS] if tested and len(channels) > 1 else []),
        ]
        self._places = {name: place for place, name in enumerate(self.names)}

    def __getitem__(self, name: str) -> int:
        return self._places[name]

    def of_response(self, channels: Sequence[str]) -> list[str]:
        names = ["elasticity", "bias", "buying", "bend", *(f"elasticity@{channel}" for channel in channels)]
        return [name for name in names if name in self._places]

    def elasticities(self, parameters: FloatArray, channels: Sequence[str], margin_gap: float) -> FloatArray:
        """(channel,), or (channel, draw) of parameters (parameter, draw)."""
        common = parameters[self["elasticity"]] + margin_gap * parameters[self["margin"]]
        places = [self._places.get(f"elasticity@{channel}") for channel in channels]
        return np.array([common if place is None else common + parameters[place] for place in places])

    def sharing(self, parameters: FloatArray) -> float:
        return float(parameters[self["sharing"]] + parameters[self["sharing_noise"]])

    def regressors(self, terms: dict[str, FloatArray], channels: Sequence[str]) -> dict[str, FloatArray]:
        """`terms` and the calendar's, under the names of their parameters."""
        found = {}
        for name, values in (terms | self.calendar).items():
            if name in self._places:
                found[name] = values
            for at, channel in enumerate(channels):
                if f"{name}@{channel}" in self._places:
                    found[f"{name}@{channel}"] = values * (np.arange(len(channels)) == at)[:, None]
        return found
