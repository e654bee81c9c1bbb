"""The price response that either estimator fits for a group, and its forecast for the articles."""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray

FLATTEST = -0.05  # plans never use an elasticity above this
TYPICAL_DISCOUNT = float(np.log(0.6))  # the log price ratio at which the elasticity is quoted


def bend(discount: FloatArray, power: float) -> FloatArray:
    """Compute the regressor that gives deep cuts diminishing returns.

    It is zero at the regular price, and its slope is zero at the typical discount. With it the elasticity is linear in
    this `power` of the price, as under Weibull reservation prices. A power of 0 stands for the log of the price.
    """
    if not power:
        return discount * (discount - 2 * TYPICAL_DISCOUNT)
    return 2 / power * (np.expm1(power * discount) / power / np.exp(power * TYPICAL_DISCOUNT) - discount)


def price_effect(elasticity: float, bent: float, discount: FloatArray, power: float) -> FloatArray:
    """The one-week change in the log rate at log(price / regular price). A deeper cut never sells less."""
    if bent < 0 and power * (reach := -elasticity / (2 * bent)) > -1:
        discount = np.maximum(
            discount, TYPICAL_DISCOUNT + (np.log1p(power * reach) / power if power else reach)
        )
    return elasticity * discount + bent * bend(discount, power)


@dataclass(frozen=True)
class Belief:
    """A normal distribution for the lasting (long-run) elasticity, or for a correction to it."""

    mean: float
    error: float


UNCORRECTED = Belief(0.0, 1e-4)


@dataclass(frozen=True)
class Response:
    """How a group's log rate of sale moves with its price, its stock and the age of its markdown."""

    terms: dict[str, float]  # always: elasticity (one-week), bend, lag, ageing (log kappa), broken, smearing
    error: float  # the standard error of the lasting elasticity
    bend_error: float = 0.5
    correlation: float = 0.0  # between those two errors
    ageing_error: float = 0.03
    correction_error: float = UNCORRECTED.error

    @property
    def correction(self) -> float:
        """What price tests added to the lasting elasticity that the planned prices show."""
        return self.terms.get("correction", 0.0)

    @property
    def power(self) -> float:
        """That of `bend`. A model stored before format 5 has none."""
        return self.terms.get("bend_power", 0.0)

    @property
    def lasting(self) -> float:
        """The long-run elasticity of a cut that stays, including what the lagged term carries into later weeks."""
        return self.terms["elasticity"] / (1 - self.terms["lag"])

    def price_effect(self, discount: FloatArray) -> FloatArray:
        return price_effect(self.terms["elasticity"], self.terms["bend"], discount, self.power)


@dataclass(frozen=True)
class Outlook:
    """The fields of `GroupDemand` that differ between estimators, for some coming weeks."""

    base: FloatArray  # (article, week)
    last_log_rate: FloatArray  # (article,)
    variance: FloatArray  # (article,) of the error in its own level, in the first of those weeks

    def first_rate(
        self, response: Response, discount: FloatArray, depth: FloatArray, age: FloatArray
    ) -> FloatArray:
        """Return the rate of sale (article,) in the first of the coming weeks, by equation 7."""
        terms = response.terms
        log_rate = self.base[:, 0] + terms["lag"] * self.last_log_rate + response.price_effect(discount)
        return terms["smearing"] * np.exp(log_rate + terms["broken"] * depth + terms["ageing"] * age)
