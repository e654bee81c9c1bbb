"""What a merchant's margins say of the price response.

If a category's prices are right on average, its elasticity is price over margin. That is often so, and often far
from so. Without this belief, any error in the elasticity would look like a gain from moving every price one way.
"""

from collections.abc import Callable

import numpy as np

from shelfwise.arrays import FloatArray

RIGHT = 0.5  # the prior chance that prices are right on average
_OF_PRODUCT, _OF_ALL, _OTHERWISE = (
    0.2,
    0.05,
    0.6,
)  # standard deviations of the elasticity, as shares of the implied one
_STEP = 1e-4


def weigh_margins(
    mean: FloatArray,
    covariance: FloatArray,
    elasticity: Callable[[FloatArray], float],
    places: list[int],
    implied: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The posterior with that belief added, as the normal of the same moments.

    `elasticity` depends on the parameters at `places`. `implied` is each product's price over margin, or NaN.
    """
    if not len(implied := implied[~np.isnan(implied)]):
        return mean, covariance
    typical, slope, now = 1 / np.mean(1 / implied), np.zeros(len(mean)), elasticity(mean)
    for place in places:
        slope[place] = (elasticity(mean + _STEP * (np.arange(len(mean)) == place)) - now) / _STEP
    moves, gap = covariance @ slope, typical - now
    spreads = slope @ moves + typical**2 * np.array(
        [_OF_PRODUCT**2 / len(implied) + _OF_ALL**2, _OTHERWISE**2]
    )
    logs = np.log([RIGHT, 1 - RIGHT]) - (gap**2 / spreads + np.log(spreads)) / 2
    chance, shift = np.exp(logs[0] - np.logaddexp(*logs)), gap / spreads[0]
    narrowing = chance / spreads[0] - chance * (1 - chance) * shift**2
    return mean + chance * shift * moves, covariance - narrowing * np.outer(moves, moves)
