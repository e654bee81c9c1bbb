"""The paper's estimator: two regressions in logarithms (equations 2 to 6), and price ageing (equation 47)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.clearance.demand.panel import Panel
from shelfwise.clearance.demand.response import FLATTEST, Belief, Outlook, Response
from shelfwise.clearance.demand.smearing import smearing

# Added to each week's sales, because zero has no logarithm and dropping such weeks would bias rates upwards.
HALF_UNIT = 0.5
LONGEST_LAG = 0.9
LEVEL_ERROR = 0.3  # of an article's log level, for which the regressions give no figure
BROKEN = Belief(0.2, 0.25)
KAPPA, KAPPA_PAIRS = 0.95, 3  # assumed until there are this many pairs of weeks at one price


@dataclass(frozen=True)
class _Residuals:
    """phi of equation 3 with its regressors, one row for each article and clearance week."""

    week: IntArray
    phi: FloatArray
    regressors: FloatArray  # (row, 2) depth and discount


def _log_rates(panel: Panel) -> tuple[FloatArray, FloatArray, BoolArray]:
    """(article, week) log rate, last week's, and whether both were observed."""
    log_rate = np.log((panel.units + HALF_UNIT) / np.where(panel.seen, panel.exposure, 1))
    follows = np.diff(panel.weeks, prepend=panel.weeks[:1]) == 1
    return log_rate, np.roll(log_rate, 1, axis=1), panel.seen & np.roll(panel.seen, 1, axis=1) & follows


def _mean(values: FloatArray, counted: BoolArray) -> FloatArray:
    return (values * counted).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)


def _levels(panel: Panel, terms: dict[str, float]) -> tuple[FloatArray, BoolArray]:
    """Return each article's level (beta_0r + beta_1 log C), and whether it was seen in the regular season.

    The level of an article that was not seen is predicted from its purchase quantity C alone.
    """
    log_rate, lagged, paired = _log_rates(panel)
    regular = panel.seen & (panel.weeks < 1)
    paired = paired & regular
    rest = log_rate - terms["age"] * panel.age(panel.weeks) - terms["regular_broken"] * panel.depth
    counted = np.where(paired.any(axis=1, keepdims=True), paired, regular)
    level = _mean(rest - terms["lag"] * np.where(paired, lagged, log_rate), counted)
    known = np.asarray(regular.any(axis=1))
    return np.where(known, level, terms["level"] + terms["purchase"] * panel.purchase), known


def _first_stage(panel: Panel) -> dict[str, float]:
    """Equation 2. Purchase quantity is collinear with the article effects, so it is fitted to them afterwards."""
    log_rate, lagged, paired = _log_rates(panel)
    rows = paired & (panel.weeks < 1)
    columns = (log_rate, panel.age(panel.weeks), lagged, panel.depth)
    within = np.column_stack([(column - _mean(column, rows)[:, None])[rows] for column in columns])
    target, design = within[:, 0], within[:, 1:]
    ridge = np.diag([10.0, 0.1, 0.1])  # matters only when the regular season is too short to tell
    lag = float(np.clip(np.linalg.solve(design.T @ design + ridge, design.T @ target)[1], 0, LONGEST_LAG))
    others = design[:, ::2]
    age, broken = np.linalg.solve(
        others.T @ others + ridge[::2, ::2], others.T @ (target - lag * design[:, 1])
    )
    terms = {"age": float(age), "lag": lag, "regular_broken": float(broken), "level": 0.0, "purchase": 0.0}
    level, known = _levels(panel, terms)
    if not known.any():
        level, known = (1 - lag) * _mean(log_rate, panel.seen), np.asarray(panel.seen.any(axis=1))
    size = panel.purchase[known] - panel.purchase[known].mean()
    slope = float(size @ level[known] / (size @ size + 0.1))
    return terms | {"purchase": slope, "level": float((level - slope * panel.purchase)[known].mean())}


def _residuals(panels: Sequence[Panel]) -> _Residuals:
    rows = [np.empty((0, 4))]
    for panel in (panel for panel in panels if panel.seen.any()):
        terms = _first_stage(panel)
        log_rate, lagged, paired = _log_rates(panel)
        level, known = _levels(panel, terms)
        phi = log_rate - level[:, None] - terms["age"] * panel.age(panel.weeks) - terms["lag"] * lagged
        columns = np.stack(np.broadcast_arrays(panel.weeks, phi, panel.depth, panel.discount), axis=-1)
        rows.append(columns[paired & known[:, None] & (panel.weeks >= 1)])
    table = np.vstack(rows)
    return _Residuals(table[:, 0].astype(np.int64), table[:, 1], table[:, 2:])


def _second_stage(
    residuals: _Residuals, week: int, prior: Belief
) -> tuple[FloatArray, float, FloatArray] | None:
    """Fit equation 4 for one week, shrunk towards the prior, or return None if the week has no rows.

    Returns (beta_4, beta_5), the standard error of beta_5, and the smearing terms.
    """
    rows = residuals.week == week
    if not rows.any():
        return None
    design, phi = residuals.regressors[rows], residuals.phi[rows]
    misfit = phi - design @ np.linalg.lstsq(design, phi)[0]
    variance = (misfit @ misfit + 0.5) / len(phi)  # adds two pseudo-residuals of 0.5
    precision = np.diag([BROKEN.error**-2, prior.error**-2])
    covariance = np.linalg.inv(design.T @ design / variance + precision)
    slopes = covariance @ (design.T @ phi / variance + precision @ [BROKEN.mean, prior.mean])
    return slopes, covariance[1, 1] ** 0.5, smearing(phi - design @ slopes, design[:, 0], design[:, 1])


def smooth(week: int, last: FloatArray, current: FloatArray | None, past: FloatArray | None) -> FloatArray:
    """Equations 5 and 6 with the weights of footnote 3. A missing estimate is replaced by the last forecast."""
    current, past = last if current is None else current, last if past is None else past
    if week == 1:
        return past
    return current + past - last if week == 2 else 0.15 * last + 0.85 * current


def price_ageing(panels: Sequence[Panel]) -> float:
    """Estimate kappa of equation 47, from pairs of weeks at one price with an unbroken assortment.

    It compares rates of sale rather than sales.
    """
    gaps, ratios = [], []
    for panel in panels:
        ample = panel.seen & (panel.depth == 0)
        article, later = np.nonzero(ample & (panel.price_age > 0))
        gap = panel.price_age[article, later]
        first = np.searchsorted(panel.weeks, panel.weeks[later] - gap)
        rate = np.exp(_log_rates(panel)[0])
        gaps += gap[ample[article, first]].tolist()
        ratios += (rate[article, later] / rate[article, first])[ample[article, first]].tolist()
    if len(gaps) < KAPPA_PAIRS:
        return KAPPA
    grid = np.linspace(0.5, 1, 101)
    return float(grid[((grid[:, None] ** np.array(gaps) - ratios) ** 2).sum(axis=1).argmin()])


def estimate(past: Sequence[Panel], current: Panel, prior: Belief) -> Response:
    """The coefficients for the week after `current` ends."""
    terms = _first_stage(next(panel for panel in (current, *past[::-1]) if panel.seen.any()))
    passed_on = 1 - terms["lag"]
    prior = Belief(prior.mean * passed_on, prior.error * passed_on)  # the prior is about the lasting effect
    before, now = _residuals(past), _residuals([current])
    slopes, error, smear = np.array([BROKEN.mean, prior.mean]), prior.error, np.zeros(3)
    for week in range(1, int(current.weeks.max(initial=0)) + 2):
        old, new = _second_stage(before, week, prior), _second_stage(now, week - 1, prior)
        slopes = smooth(week, slopes, new[0] if new else None, old[0] if old else None)
        _, error, smear = new or old or (slopes, error, smear)
    # One week's flat or positive elasticity is usually noise, so the prior replaces it. The caller tests the
    # sign over whole seasons.
    elasticity = slopes[1] + smear[2]
    usable = elasticity < FLATTEST
    terms |= {
        "elasticity": float(elasticity if usable else prior.mean),
        "broken": float(np.clip(slopes[0] + smear[1], 0, 1)),
        "bend": 0.0,
        "smearing": float(np.exp(smear[0])),
        # Ratios of rates include the article's own ageing, which the forecast already has.
        "ageing": min(0.0, float(np.log(price_ageing([*past, current])) * passed_on - terms["age"])),
    }
    return Response(terms, (error if usable else prior.error) / passed_on)


def outlook(response: Response, panel: Panel, weeks: IntArray) -> Outlook:
    """Compute the terms of equation 7 that do not depend on the plan, for the coming `weeks`."""
    terms, correction = response.terms, response.correction * (1 - response.terms["lag"])
    level, known = _levels(panel, terms)
    # For an article with no regular season, estimate the level from its clearance weeks by removing the
    # effect of its markdown.
    rest = _log_rates(panel)[0] * (1 - terms["lag"]) - response.price_effect(panel.discount)
    rest += correction * panel.discount
    rest -= (
        terms["age"] * panel.age(panel.weeks)
        + terms["broken"] * panel.depth
        + terms["ageing"] * panel.price_age
    )
    level = np.where(known | ~panel.seen.any(axis=1), level, _mean(rest, panel.seen))
    level = level - correction * panel.latest(panel.discount)
    base = level[:, None] + terms["age"] * panel.age(weeks)
    # If last week's rate is unknown, start from the article's steady-state rate at its present price.
    last = (base[:, 0] + terms["elasticity"] * panel.latest(panel.discount)) / (1 - terms["lag"])
    if len(panel.weeks) and panel.weeks[-1] >= weeks[0] - 1:
        last = np.where(panel.seen[:, -1], _log_rates(panel)[0][:, -1], last)
    return Outlook(base, last, np.full(len(last), LEVEL_ERROR**2))
