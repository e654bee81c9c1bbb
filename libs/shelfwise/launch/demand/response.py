"""Fitting the semi-parametric model, and measuring how well history determines its price response."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.tree import DecisionTreeRegressor

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.launch.demand.counts import CountFit, Prior, best_shape, fit_counts, log_likelihood, slopes
from shelfwise.launch.demand.evidence import Evidence
from shelfwise.launch.demand.features import PRICE_FEATURES, column
from shelfwise.launch.demand.history import price_tests
from shelfwise.launch.demand.identification import COMPARISON, Identification, Regression, weigh_tests
from shelfwise.launch.demand.semiparametric import (
    CLUES,
    LOGGED,
    Semiparametric,
    category_labels,
    clues,
    dearness,
    logged,
)
from shelfwise.launch.forest import Forest

SENSITIVITY = 1  # a column of the design
MOST_LEVELS = 400  # of one category; rarer brands are left to the boosted trees
ROUNDS, PATIENCE, LEARNING_RATE = 150, 6, 0.1


@dataclass(frozen=True)
class ResponseFit:
    """The model and its diagnostics. Arrays are (offer,)."""

    model: Semiparametric
    held_out: FloatArray  # demand, forecast without the offer's event
    held_out_usual: FloatArray  # the same, at `usual_price`
    usual_price: FloatArray  # the price that the offer's other features predict
    price_variation: float  # standard deviation of log price around the usual
    elasticity: float  # when a whole group's prices move together, at the median discount
    elasticity_error: float
    rounds: int
    converged: bool
    identification: Identification
    comparison_error: float
    error_correlation: float  # of the elasticity's and the comparison's
    subclass_error: float  # of a subclass's elasticity about the department's


def regressors(evidence: Evidence) -> tuple[sparse.csr_array, pd.DataFrame, Prior]:
    """Return the log-linear design (offer, term), each column's term and level, and the prior."""
    features, count = evidence.features, len(evidence.offers)
    dear = dearness(1 - column(features, "discount"))
    blocks = [
        np.column_stack(
            [np.ones(count), -dear, -np.log(column(features, "relative_price")), logged(features)]
        )
    ]
    # The price priors are wide, and centred on an elasticity of 1.5 at half of MSRP.
    rows = [("linear", "intercept", 0.0, 100.0, -1), ("linear", "sensitivity", 3.0, 9.0, -1)]
    rows += [("linear", "comparison", 0.0, 0.25, -1)] + [("linear", name, 0.0, 1.0, -1) for name in LOGGED]
    given = clues(evidence.offers)
    tested, repeated = price_tests(evidence.offers).any(), given[:, 2].any()
    for name, values, variance, wanted in zip(
        CLUES, given.T, (9.0, 1.0, 1.0, 100.0), (tested, tested, repeated, repeated), strict=True
    ):
        if wanted:
            blocks.append(values[:, None])
            rows.append(("linear", name, 0.0, variance, -1))
    categories = category_labels(evidence.offers)
    for family, (term, level) in enumerate({**categories, "sensitivity": categories["subclass"]}.items()):
        common = level.value_counts().sort_index().nlargest(MOST_LEVELS).index
        position = common.get_indexer(pd.Index(level))
        listed = np.flatnonzero(position >= 0)
        values, variance = (-dear[listed], 0.5) if term == "sensitivity" else (np.ones(len(listed)), 0.1)
        if len(common) > 1:
            blocks.append(sparse.csr_array((values, (listed, position[listed])), shape=(count, len(common))))
            rows += [(term, name, 0.0, variance, family) for name in common]
    terms = pd.DataFrame(rows, columns=["term", "level", "mean", "variance", "family"])
    prior = Prior(terms["mean"].to_numpy(), terms["variance"].to_numpy(), terms["family"].to_numpy())
    return (
        sparse.csr_array(sparse.hstack(list(map(sparse.csr_array, blocks)))),
        terms[["term", "level"]],
        prior,
    )


def _boost(
    evidence: Evidence, folds: IntArray, scores: FloatArray, shape: float
) -> tuple[Forest, FloatArray, int]:
    """Fit Newton-boosted trees on top of each fold's log means, `scores` (fold, offer), with early stopping.

    Returns the average of the folds' models as one forest, each offer's out-of-fold addition to its log mean,
    and the number of rounds.
    """
    blind = evidence.features.astype(np.float32)
    blind[:, :PRICE_FEATURES] = 0
    units, own, added = evidence.units, (folds, np.arange(len(folds))), np.zeros_like(scores)
    best, rounds, held_out = log_likelihood(units, np.exp(scores[own]), shape).sum(), 0, added[own]
    trees = []
    for number in range(1, ROUNDS + 1):
        for fold in range(len(scores)):
            gradient, curvature = slopes(units, np.exp(scores[fold] + added[fold]), shape)
            tree = DecisionTreeRegressor(
                max_depth=3, min_samples_leaf=30, max_features=0.5, random_state=number
            )
            trees.append(tree.fit(blind, np.clip(gradient / curvature, -3, 3), curvature * (folds != fold)))
            added[fold] += LEARNING_RATE * tree.predict(blind)
        fit = log_likelihood(units, np.exp(scores[own] + added[own]), shape).sum()
        if fit > best:
            best, rounds, held_out = fit, number, added[own]
        if number - rounds >= PATIENCE:
            break
    forest = Forest.from_trees(trees[: max(rounds * len(scores), 1)])
    weight = LEARNING_RATE / len(scores) if rounds else 0.0
    return replace(forest, value=forest.value * weight, boosted=True), held_out, rounds


def _usual_price(
    design: sparse.csr_array, priced: BoolArray, features: FloatArray
) -> tuple[FloatArray, float]:
    """Regress log(price / MSRP) on the terms that do not involve price.

    Returns the predicted prices, and a robust standard deviation of the residuals.
    """
    others = design[:, np.flatnonzero(~priced)]
    share = np.log(1 - column(features, "discount"))
    gram = (others.T @ others).toarray()
    inverse = np.linalg.inv(gram + 1e-3 * np.eye(len(gram)))
    left = share - others @ (inverse @ (others.T @ share))
    # The median absolute residual is used, so that a few mistyped prices do not count as price variation.
    spread = (
        1.4826 * np.median(np.abs(left)) * np.sqrt(len(left) / max(len(left) - (inverse * gram).sum(), 1))
    )
    return column(features, "price") * np.exp(-left), float(spread)


def _standard_error(
    design: sparse.csr_array, fit: CountFit, along: FloatArray, gradient: FloatArray, event: IntArray
) -> float:
    """Return the standard error of the linear combination `along` of the coefficients.

    It is the larger of the posterior standard deviation and the standard error clustered by event.
    """
    pull = np.bincount(event, gradient * (design @ (fit.covariance @ along)))
    return float(np.sqrt(max(along @ fit.covariance @ along, pull @ pull)))


def _places(terms: pd.DataFrame, *names: str) -> list[int]:
    return np.flatnonzero((terms["term"] == "linear") & terms["level"].isin(names)).tolist()


def _identified(
    regression: Regression, start: CountFit, terms: pd.DataFrame, share: float
) -> tuple[CountFit, Identification]:
    fit = regression.refit(start, [], 0.0)
    if planned := _places(terms, "planned_price", "planned_relative_price"):
        return weigh_tests(regression, fit, planned, share)
    return fit, Identification(float(regression.along @ regression.falling(fit).coefficients))


def fit_response(evidence: Evidence, folds: IntArray) -> ResponseFit:
    """Fit the semi-parametric model by cross-fitting.

    When the final price coefficients are fitted, each offer's boosted term comes from trees that were trained
    without its event. The trees therefore cannot absorb the effect of its price.
    """
    design, terms, prior = regressors(evidence)
    units, offset, features = evidence.units, np.log(evidence.exposure), evidence.features
    first = fit_counts(design, units, offset, prior)
    kept = [np.flatnonzero(folds != fold) for fold in np.unique(folds)]
    by_fold = np.array(
        [fit_counts(design[rows], units[rows], offset[rows], prior, first).coefficients for rows in kept]
    )
    scores = (design @ by_fold.T).T
    boosting, boost, rounds = _boost(evidence, folds, scores + offset, first.shape)
    by_subclass = (terms["term"] == "sensitivity").to_numpy()
    price, msrp = column(features, "price"), column(features, "msrp")
    share = min(float(np.median(price / msrp)), 1)
    along = share * np.where(by_subclass, (design != 0).mean(axis=0), np.arange(len(terms)) == SENSITIVITY)
    regression = Regression(design, units, offset + boost, along)
    unpinned, identification = _identified(regression, first, terms, share)
    final = regression.falling(unpinned)
    by_stock = replace(regression, offset=offset).taken_by(first, _places(terms, "stock"), prior)

    held_out = np.exp(scores[folds, np.arange(len(folds))] + boost)
    priced = [
        SENSITIVITY,
        COMPARISON,
        *_places(terms, "planned_price", "planned_relative_price", "repeat_price"),
    ]
    usual, variation = _usual_price(design, by_subclass | np.isin(np.arange(len(terms)), priced), features)
    moved = by_fold[folds, SENSITIVITY] * (dearness(price / msrp) - dearness(usual / msrp))
    moved += by_fold[folds, COMPARISON] * np.log(price / usual)

    gradient, _ = slopes(units, np.exp(offset + boost + design @ final.coefficients), final.shape)
    shape = best_shape(units, held_out * evidence.exposure)
    event, compared = (
        pd.factorize(evidence.offers["event_id"])[0],
        1.0 * (np.arange(len(terms)) == COMPARISON),
    )
    both = np.array([along, compared]) @ unpinned.covariance @ np.array([along, compared]).T
    return ResponseFit(
        model=Semiparametric(terms.assign(value=final.coefficients), boosting, shape),
        held_out=held_out,
        held_out_usual=held_out * np.exp(moved),
        usual_price=usual,
        price_variation=variation,
        elasticity=float(along @ final.coefficients),
        elasticity_error=_standard_error(design, final, along, gradient, event),
        rounds=rounds,
        converged=final.converged,
        identification=replace(identification, by_stock=by_stock),
        comparison_error=_standard_error(design, unpinned, compared, gradient, event),
        error_correlation=float(both[0, 1] / np.sqrt(both[0, 0] * both[1, 1])),
        subclass_error=share
        * float(np.sqrt(np.diag(final.covariance)[by_subclass].sum() / max(by_subclass.sum(), 1))),
    )
