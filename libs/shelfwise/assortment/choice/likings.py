"""Each class's liking for each product: a regression on attributes, times a gamma factor of its own.

A product that has never sold gets its likings from the regression alone.
"""

from collections.abc import Callable

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.assortment.choice.attributes import Attribute
from shelfwise.assortment.choice.metropolis import shape_of, spread_of

Change = Callable[[FloatArray], FloatArray]
_USUAL_SHAPE = 1.0
_USUAL_APPEAL, _USUAL_EFFECT, _USUAL_TASTE = 0.6, 0.3, 0.6  # standard deviations of log likings


def _times(matrix: np.ndarray) -> Change:
    return lambda values: values @ matrix


class Likings:
    """Arrays are (class, product) unless they say otherwise."""

    def __init__(self, classes: int, products: int, attributes: list[Attribute], start: FloatArray) -> None:
        """`start` (product,) is a rough log liking."""
        self.level = np.full(classes, start.mean())  # (class,)
        self.appeal = start - start.mean()  # (product,) to all classes
        self.shape, self._appeal_spread = _USUAL_SHAPE, _USUAL_APPEAL
        self._attributes = attributes
        self._designs = [np.eye(each.levels)[each.level] * each.value[:, None] for each in attributes]
        self._tastes = [np.zeros((classes, each.levels)) for each in attributes]
        self._effects = [np.zeros(each.levels) for each in attributes]  # on appeal
        self._taste_spreads = np.full(len(attributes), _USUAL_TASTE)
        self._effect_spreads = np.full(len(attributes), _USUAL_EFFECT)

    def draw(self, counts: FloatArray, exposure: FloatArray, rng: np.random.Generator) -> FloatArray:
        """New likings, given purchases that are Poisson with mean liking times `exposure`."""
        logged = self.level[:, None] + self.appeal
        for each, tastes in zip(self._attributes, self._tastes, strict=True):
            logged += tastes[:, each.level] * each.value
        mean = exposure * np.exp(logged)
        self.shape = shape = max(shape_of(self.shape, counts, mean, _USUAL_SHAPE, rng), 0.05)
        # What a count of this size can tell of its log rate. It sets the steps, so it must not depend on the rate.
        known = (counts + 0.3 * (exposure > 0)) * shape / (counts + shape)

        def step(
            gap: FloatArray, spread: float, widen: Change, total: Change, weights: FloatArray
        ) -> FloatArray:
            """Metropolis, with the likings integrated out, of separate terms that are `gap` from their mean."""
            by = 2 * rng.standard_normal(gap.shape) / np.sqrt(weights + spread**-2)
            change = widen(by)
            gain = counts * change - (counts + shape) * np.log(
                (shape + mean * np.exp(change)) / (shape + mean)
            )
            by *= total(gain) - by * (gap + by / 2) / spread**2 > -rng.exponential(size=gap.shape)
            change = widen(by)
            np.add(logged, change, out=logged)
            np.multiply(mean, np.exp(change), out=mean)
            return by

        self.level += step(
            0 * self.level, np.inf, lambda by: by[:, None], lambda each: each.sum(1), known.sum(1) + 1
        )
        gap = self.appeal - self._expected_appeal()
        self.appeal += step(gap, self._appeal_spread, lambda by: by, lambda each: each.sum(0), known.sum(0))
        for at, (design, tastes) in enumerate(zip(self._designs, self._tastes, strict=True)):
            widen, total = _times(design.T), _times(design != 0)
            tastes += step(tastes, self._taste_spreads[at], widen, total, known @ design**2)
            self._taste_spreads[at] = spread_of(tastes, _USUAL_TASTE, rng)
        self._explain_appeal(rng)
        return rng.gamma(self.shape + counts) / (self.shape * np.exp(-logged) + exposure) + 1e-12

    def _expected_appeal(self) -> FloatArray:
        return sum(
            (design @ own for design, own in zip(self._designs, self._effects, strict=True)), 0 * self.appeal
        )

    def _explain_appeal(self, rng: np.random.Generator) -> None:
        """A Gibbs step of the regression of appeal on the attributes."""
        gap, noise = self.appeal - self._expected_appeal(), self._appeal_spread**2
        for at, (each, design) in enumerate(zip(self._attributes, self._designs, strict=True)):
            gap += design @ self._effects[at]
            precision = np.bincount(each.level, each.value**2) / noise + self._effect_spreads[at] ** -2
            self._effects[at] = rng.normal(gap @ design / noise / precision, precision**-0.5)
            gap -= design @ self._effects[at]
            self._effect_spreads[at] = spread_of(self._effects[at], _USUAL_EFFECT, rng)
        self._appeal_spread = spread_of(gap, _USUAL_APPEAL, rng)
