import numpy as np
import pytest
from scipy import stats

from shelfwise.seasonal.reservation import Exponential, GammaMean, WeibullLocation, WeibullScale

PRICES = np.array([40.0, 100.0, 220.0])


@pytest.mark.parametrize(
    ("family", "parameter", "reference"),
    [
        (Exponential(), 0.01, stats.expon(scale=100)),
        (WeibullLocation(2, 0.007), -30.0, stats.weibull_min(2, -30, 1 / 0.007)),
        (WeibullScale(2.5), 0.008, stats.weibull_min(2.5, 0, 125)),
        (GammaMean(50), 100.0, stats.gamma(4, scale=25)),
    ],
)
def test_survival_and_its_inverse(family, parameter, reference):
    assert family.survival(PRICES, parameter) == pytest.approx(reference.sf(PRICES))
    assert family.parameter(PRICES, reference.sf(PRICES)) == pytest.approx(np.full(3, parameter))
