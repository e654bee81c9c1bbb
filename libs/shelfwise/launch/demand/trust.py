"""Whether a department's price response may move prices, and how much doubt goes with it."""

from typing import Any

import numpy as np

from shelfwise.launch.demand.identification import absorbed
from shelfwise.launch.demand.response import ResponseFit
from shelfwise.launch.demand.settings import DemandSettings
from shelfwise.price_tests import UNTESTED_DOUBT, contradiction_warning

# The largest trusted standard error of the elasticity; beyond it, the prior weighs as much as the data.
WIDEST_ERROR = 0.5
STEEPEST = 8.0  # the largest elasticity that is believed without tests
_FLAT, _FLAT_SHARE = 1.3, 0.75
_REMEDY = (
    "Current prices stay. Set explore.budget to vary some first prices at random, or mark those that you have "
    "varied in offers.price_test, then fit again."
)


def trust_in(response: ResponseFit, settings: DemandSettings) -> dict[str, Any]:
    """These columns of `fit_summary`."""
    found = response.identification
    hidden, distrust = absorbed(found, response.elasticity_error), _distrust(response, settings)
    # The flatter a response is than retail's usual ones, the more of that is likely to be bias.
    missing = max(hidden, _FLAT_SHARE * (_FLAT - response.elasticity)) * bool(settings.min_elasticity)
    bias_error = float(np.hypot(UNTESTED_DOUBT, missing / 2) * found.unshown)
    warning = " ".join(
        filter(None, (_absorption(response) if hidden else None, distrust, _contradiction(response)))
    )
    return {
        "trusted": int(distrust is None),
        "warning": warning or None,
        "evidence": "assumed" if distrust else "observed" if np.isnan(found.tested) else "tested",
        "plain_elasticity": found.plain,
        "tested_elasticity": found.tested,
        "elasticity_margin": (settings.elasticity_margin + missing) * found.unshown,
        "caution": settings.caution * float(np.hypot(response.elasticity_error, bias_error)),
        "bias_error": bias_error,
        "comparison_error": response.comparison_error,
        "error_correlation": response.error_correlation,
        "subclass_error": response.subclass_error,
    }


def _distrust(response: ResponseFit, settings: DemandSettings) -> str | None:
    """Return the reason why the price response cannot be trusted, or None if it can."""
    untested = np.isnan(response.identification.tested)
    if untested and response.price_variation < settings.min_price_variation:
        return (
            f"Too little price variation: similar styles' prices differed by {response.price_variation:.1%}, "
            f"under min_price_variation ({settings.min_price_variation:.1%}). {_REMEDY}"
        )
    if not response.converged:
        return "The demand model did not converge, so current prices stay. Check prices, MSRPs and stock for errors."
    # Tests can show a flat response for what it is.
    if response.elasticity_error > min(WIDEST_ERROR, max(response.elasticity / 2, 0 if untested else 0.3)):
        return (
            f"History does not show clearly how demand falls with price (elasticity {-response.elasticity:.2f}, "
            f"standard error {response.elasticity_error:.2f}). {_REMEDY}"
        )
    if (
        untested
        and settings.min_elasticity
        and not settings.min_elasticity <= response.elasticity <= STEEPEST
    ):
        return (
            f"History shows an elasticity of {-response.elasticity:.2f}, which is implausible for retail. Prices or "
            f"stock probably followed something that the tables do not show. {_REMEDY}"
        )
    return None


def _absorption(response: ResponseFit) -> str:
    found = response.identification
    return (
        f"Stock absorbs the price effect: the elasticity is {-found.plain:.2f} at equal stock and "
        f"{-found.plain - found.by_stock:.2f} otherwise, so stock was probably bought to suit the price. "
        "Any rise is judged by the steeper, unless min_elasticity is 0."
    )


def _contradiction(response: ResponseFit) -> str | None:
    found = response.identification
    if abs(found.tested - found.plain) > 2 * found.tested_error:
        return contradiction_warning(-found.tested, -found.plain)
    return None
