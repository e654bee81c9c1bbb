"""Fitting one product group in one country."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.clearance.demand import dynamic, two_stage
from shelfwise.clearance.demand.country import COUNTRY_TABLES, pooled_belief
from shelfwise.clearance.demand.hiding import hiding
from shelfwise.clearance.demand.identification import identify
from shelfwise.clearance.demand.model import OUTLOOKS, TABLES, ClearanceModel
from shelfwise.clearance.demand.panel import Panel, season_panels
from shelfwise.clearance.demand.response import FLATTEST, UNCORRECTED, Belief, Response
from shelfwise.clearance.demand.seasonality import FULL_PRICE
from shelfwise.clearance.demand.settings import DemandSettings
from shelfwise.clearance.demand.swings import category_swing
from shelfwise.errors import TooLittleEvidence
from shelfwise.price_tests import contradiction_warning

__all__ = ["COUNTRY_TABLES", "TABLES", "ClearanceModel", "DemandSettings", "fit_group"]

FEWEST_UNITS = 10
FIRST_FITTED_WEEK = -1
Learner = Callable[[Panel], Response]


def learner(
    estimator: str, past: Sequence[Panel], prior: Belief, correction: Belief = UNCORRECTED
) -> Learner:
    """Fit the past seasons once, and return a function that estimates the response from the current season so far."""
    if estimator == "paper":
        return lambda current: _corrected(two_stage.estimate(past, current, prior), correction)
    belief = dynamic.first_belief(prior, correction)
    for panel in past:
        belief = dynamic.learn(belief, panel).next_season()
    return lambda current: dynamic.learn(belief, current).response()


def _corrected(response: Response, correction: Belief) -> Response:
    """The paper's regressions have no term for price tests, so they take the dynamic fit's."""
    if correction is UNCORRECTED:
        return response
    elasticity = min(response.terms["elasticity"] + correction.mean * (1 - response.terms["lag"]), FLATTEST)
    terms = response.terms | {"elasticity": elasticity, "correction": correction.mean}
    return replace(response, terms=terms, error=float(np.hypot(response.error, correction.error)))


def week_ahead(estimator: str, learn: Learner, panel: Panel, weeks: Iterable[int]) -> pd.DataFrame:
    """Forecast each of `weeks` from a fit to the weeks before it, given its actual prices and display.

    The columns are article_id, week, units and forecast.
    """
    frames = []
    for week in weeks:
        known, column = panel.before(week), int(np.searchsorted(panel.weeks, week))
        if not known.units.any():
            continue
        response = learn(known)
        rate = OUTLOOKS[estimator](response, known, np.array([week])).first_rate(
            response, panel.discount[:, column], panel.depth[:, column], panel.price_age[:, column]
        )
        frame = {
            "article_id": panel.ids,
            "week": week,
            "units": panel.units[:, column],
            "forecast": rate * panel.exposure[:, column],
        }
        frames.append(pd.DataFrame(frame)[panel.seen[:, column]])
    empty = pd.DataFrame(columns=list(TABLES["fitted"])).astype(TABLES["fitted"])
    return pd.concat(frames, ignore_index=True) if frames else empty


def _current(panels: Sequence[Panel], season: str | None) -> Panel:
    """The named season, or else the one still selling whose clearance starts nearest to the last day seen."""
    ends = [panel.starts_on + pd.Timedelta(weeks=int(panel.weeks[-1])) for panel in panels]
    selling = [panel for panel, end in zip(panels, ends, strict=True) if (max(ends) - end).days < 14]
    named = [panel for panel in panels if panel.season == season]
    return min(named or selling, key=lambda panel: abs(panel.starts_on - max(ends)))


def _warning(response: Response, marked_down: int, pooling: float, by_tests: Belief | None) -> str | None:
    if by_tests and abs(by_tests.mean) > 2 * by_tests.error:
        plain = response.lasting - response.correction
        return contradiction_warning(plain + by_tests.mean, plain)
    if not marked_down:
        return "This group has never been marked down, so its elasticity is the country's or the configured prior."
    if pooling > 0.5:
        return "This group's markdowns say little, so its elasticity is mostly the country's or the configured prior."
    if response.lasting > -1:
        return "Markdowns in this group have lowered revenue, so plans cut only as far as the rules demand."
    return None


def fit_group(
    weeks: pd.DataFrame,
    articles: pd.DataFrame,
    country: Mapping[str, pd.DataFrame],
    settings: DemandSettings,
    season: str | None = None,
    fitted: bool = True,
) -> ClearanceModel:
    """Fit the demand model of one product group in one country.

    Args:
        weeks: The group's rows from `aggregate`, with product_group, article_id, season, week, starts_on,
            days, units, price, stock, positions and exposure, and optionally price_test.
        articles: The country's articles, with article_id, season, regular_price, purchase_units and
            introduced_on.
        country: The result of `fit_country`.
        settings: The estimator and its prior.
        season: The season to be priced. By default it is the one still selling whose clearance starts nearest
            to the end of the data.
        fitted: Whether to refit before each recent week, to fill the model's `fitted` frame with week-ahead
            forecasts (article_id, week, units, forecast). False is faster.

    Returns:
        A `ClearanceModel`. Its `demand` gives the input of `plan_markdowns`, `summary` holds the elasticity
        and any warning, and `tables` gives it as frames.

    Raises:
        TooLittleEvidence: The group sold fewer than ten units on display, or its sales did not rise when
            prices fell. Its prices should then stay.

    >>> from shelfwise.clearance import DemandSettings, aggregate, fit_country, simulate_market
    >>> market, settings = simulate_market(seed=0), DemandSettings()
    >>> weeks = aggregate(market.tables, market.as_of)[0].query("country == 'BE'")
    >>> articles = market.tables["articles"].query("country == 'BE'")
    >>> country = fit_country(weeks, articles, settings)
    >>> model = fit_group(weeks.query("product_group == 'shirts'"), articles, country, settings, fitted=False)
    >>> model.summary["seasons"], round(model.summary["elasticity"], 1)
    (2, -1.9)
    """
    seasonality = country["seasonality"]
    panels = season_panels(weeks, articles, seasonality, settings.full_display)
    units = sum(panel.units.sum() for panel in panels)
    if units < FEWEST_UNITS:
        raise TooLittleEvidence(
            f"The group has sold {units:.0f} units while on display, and a forecast needs {FEWEST_UNITS}. "
            "Supply more of its history, or merge it with a similar group."
        )
    current = _current(panels, season)
    past = [panel for panel in panels if panel is not current]
    group = weeks["product_group"].iloc[0]
    prior, found = pooled_belief(country, group, settings), identify(country, group)
    learn = learner("dynamic", past, prior, found.prior)
    response = learn(current)
    if not response.lasting < FLATTEST:
        raise TooLittleEvidence(
            f"Sales in this group have not risen when prices fell (elasticity {response.lasting:+.2f}). "
            "Check that `price` is the price charged, and that `on_hand` shows when articles were withdrawn. "
            "If both are right, set explore.budget to test some markdowns at random."
        )
    if settings.estimator == "paper":
        tested = Belief(response.correction, response.correction_error)
        learn = learner("paper", past, prior, UNCORRECTED if found.prior is UNCORRECTED else tested)
        response = learn(current)
    response = replace(response, terms=response.terms | {"hiding": hiding(panels)})
    marked_down = sum(int((panel.seen & (panel.discount < np.log(FULL_PRICE))).sum()) for panel in panels)
    pooling = min(1.0, response.error**2 / (prior.error**2 + found.prior.error**2))
    plain = response.lasting - response.correction
    summary = {
        "estimator": settings.estimator,
        "seasons": len(panels),
        "marked_down_weeks": marked_down,
        "elasticity": response.terms["elasticity"],
        "lasting_elasticity": response.lasting,
        "elasticity_error": response.error,
        "pooled_elasticity": prior.mean,
        "pooling_weight": pooling,
        "kappa": float(np.exp(response.terms["ageing"])),
        "smearing": response.terms["smearing"],
        "full_display": settings.full_display,
        "warning": _warning(response, marked_down, pooling, found.by_tests),
        "evidence": "tested" if found.by_tests else "observed" if marked_down else "assumed",
        "tests": sum(np.count_nonzero(np.diff(panel.moved, prepend=0) * panel.seen) for panel in panels),
        "tested_elasticity": plain + found.by_tests.mean if found.by_tests else np.nan,
        "plain_elasticity": plain,
        "bias_error": found.bias_error,
        "bend_error": response.bend_error,
        "error_correlation": response.correlation,
        "category_swing": category_swing(panels, response),
        "ageing_error": response.ageing_error,
    }
    shown = current.weeks[current.weeks >= FIRST_FITTED_WEEK].tolist() if fitted else []
    return ClearanceModel(
        summary, response, seasonality, week_ahead(settings.estimator, learn, current, shown)
    )
