"""Fitting a category's products together, by penalised quasi-likelihood.

Each round linearises every product's model, pools the products' evidence in one normal hierarchy, and measures
again the shocks and how far products and zones differ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.attraction import Form
from shelfwise.omnichannel.demand.margins import weigh_margins
from shelfwise.omnichannel.demand.merchants import LOOK_BACK, changes_of, pass_through
from shelfwise.omnichannel.demand.panel import Panel
from shelfwise.omnichannel.demand.priors import (
    ACROSS,
    LIKE_SHARING,
    MOST_SHARING,
    USUAL_BEND,
    USUAL_ELASTICITY,
    Layout,
    Spreads,
    prior_of,
)
from shelfwise.omnichannel.demand.product_fit import LIFT, SLOPE, ProductFit
from shelfwise.omnichannel.demand.response import Crowd
from shelfwise.omnichannel.demand.shelves import fill_empty_shelves, hidden_response
from shelfwise.omnichannel.demand.shocks import Shocks, measure_shocks
from shelfwise.omnichannel.demand.terms import YEAR, calendar_terms

LEAST_ROUNDS, MOST_ROUNDS = 4, 14
SETTLED, CONVERGED = 0.025, 0.15  # the typical move of an elasticity in a round, to stop at and to trust
PRIOR_WEIGHT = 3.0  # a prior spread counts as this many products or cells
WIDE_BIAS = 1.5  # the standard deviation of the bias, where tests or costs can show it
CONTRADICTS = 2.5  # standard errors


@dataclass
class Estimate:
    """A category's posterior, which is normal. Parameters are in the layout's order, and then one for each week."""

    layout: Layout
    products: list[ProductFit]
    zones: tuple[str, ...]
    spreads: Spreads
    shocks: Shocks
    mean: FloatArray  # the category's values
    covariance: FloatArray
    # For each product: how its named parameters follow the category's, and their covariance given those.
    follows: list[FloatArray]
    remaining: list[FloatArray]
    moves: FloatArray  # (product,) of its elasticity in the last round
    rounds: int = 0
    instrument: str = ""  # "tests", "costs" or nothing
    contradiction: tuple[float, float] | None = None  # the elasticity by the instrument, and by plain history
    by_instrument: float = np.nan  # the category's elasticity by it alone
    plain: float = np.nan  # and by the other changes of price, if they show one
    empty_shelves: float = 0.0  # the share of demand that they are inferred to have lost

    def covariance_of(self, product: int) -> FloatArray:
        return self.follows[product] @ self.covariance @ self.follows[product].T + self.remaining[product]


def estimate(panels: Sequence[Panel], implied: FloatArray, holidays: pd.DataFrame, form: Form) -> Estimate:
    """`implied` is the elasticity at which each product's margin would be best, or NaN."""
    found, prior = _start(panels, implied, holidays, form)
    layout, products, weeks = found.layout, found.products, len(found.products[0].panel.weeks)
    for found.rounds in range(1, MOST_ROUNDS + 1):
        drawn = [product.drawn(layout) for product in products] if layout.shared else []
        crowd = Crowd(len(found.zones), weeks, drawn)
        shocks = found.shocks
        memory = max(shocks.cell, shocks.product, shocks.category, key=lambda shock: shock.lasting).memory
        drift = crowd.drift(memory)
        shared = [
            {"rivalry": -crowd.rivalry(places, *units), "seen_by_others": drift[places, None]}
            for places, _, *units in drawn
        ] or [{}]
        # A large category's regressors would not fit in memory together, so each product's are built twice.
        terms = [
            partial(product.regressors, layout, memory, own)
            for product, own in zip(products, shared, strict=True)
        ]
        means = [product.mean(layout, crowd, own()) for product, own in zip(products, terms, strict=True)]
        lost = _weigh(found, means)
        steady, found.empty_shelves = abs(lost - found.empty_shelves) < 0.002, lost
        _scale_priors(found, prior, crowd)
        pooled: list[tuple[np.ndarray, np.ndarray]] = []
        for number, product in enumerate(products):
            evidence = product.evidence(
                layout, crowd, terms[number](), means[number], found.shocks, found.spreads
            )
            own = _own_covariance(found, product)
            solved = np.linalg.solve(
                np.eye(len(own)) + evidence.precision @ own, np.c_[evidence.precision, evidence.score]
            )
            pooled.append((solved[:, :-1], solved[:, -1]))
        _pool(found, prior, pooled, implied)
        _learn_spreads(found)
        if found.rounds >= LEAST_ROUNDS and steady and np.sqrt(np.mean(found.moves**2)) < SETTLED:
            break
    return found


def _start(
    panels: Sequence[Panel], implied: FloatArray, holidays: pd.DataFrame, form: Form
) -> tuple[Estimate, FloatArray]:
    weeks = max((panel.weeks for panel in panels), key=len)
    zones = tuple(sorted({zone for panel in panels for zone in panel.zones}))
    calendar = {
        name: values
        for name, values in calendar_terms(weeks, holidays).items()
        # In less than a year, a season cannot be told from a trend or a price change.
        if values.any() and (len(weeks) >= YEAR - 1 or not name.startswith("season"))
    }
    tested = any(panel.test.any() for panel in panels)
    layout = Layout(
        sorted({channel for panel in panels for channel in panel.channels}),
        sorted({name for panel in panels for name in panel.drivers}),
        calendar,
        shared=len(panels) > 1,
        tested=tested,
    )
    mean, category, product = np.array([prior_of(name) for name in layout.names]).T
    mean[layout["bend"]] = USUAL_BEND[form]
    if not layout.shared:
        for name in ("sharing", "rivalry"):
            mean[layout[name]] = category[layout[name]] = product[layout[name]] = 0
    # A merchant's margin is weak evidence of the elasticity. Without it, thin data would pull every price
    # towards one markup.
    typical = float(np.nanmean(implied)) if not np.isnan(implied).all() else USUAL_ELASTICITY
    mean[layout["elasticity"]] = np.sqrt(typical * USUAL_ELASTICITY)
    follows = pass_through(panels)
    products = [
        ProductFit(_extended(panel, weeks), np.searchsorted(zones, panel.zones), form, follows, gap)
        for panel, gap in zip(panels, np.nan_to_num(implied - typical), strict=True)
    ]
    prior = np.r_[mean, np.zeros(len(weeks))]
    for one in products:
        one.parameters = prior
    spreads = Spreads(category**2, product**2, np.zeros(len(zones)), np.zeros(len(zones)))
    found = Estimate(
        layout, products, zones, spreads, Shocks(), prior, np.zeros(0), [], [], np.zeros(len(panels))
    )
    found.instrument = "tests" if tested else "costs" if follows else ""
    return found, prior


def _extended(panel: Panel, weeks: np.ndarray) -> Panel:
    """The panel over the category's weeks, with the product not on sale in those before its first."""
    if not (missing := len(weeks) - len(panel.weeks)):
        return panel
    longer = panel.during(np.r_[np.zeros(missing, int), np.arange(len(panel.weeks))])
    listed = np.arange(len(weeks)) >= missing
    masks = {
        name: getattr(longer, name) & listed for name in ("recorded", "on_sale", "promoted", "unflagged")
    }
    return replace(longer, weeks=weeks, units=longer.units * listed, **masks)


def _weigh(found: Estimate, means: list[FloatArray]) -> float:
    """Bring the shocks and each week's weight up to date. Returns the share of demand lost to empty shelves."""
    pairs = list(zip(found.products, means, strict=True))
    if found.rounds == 1:
        for product, _ in pairs:
            product.weigh(None, found.shocks)
        return 0.0
    for product, mean in pairs:
        product.find_shocks(mean, found.shocks)
    lost = fill_empty_shelves(pairs) if found.rounds == 3 or found.empty_shelves else 0.0
    for product, mean in pairs:
        product.weigh(mean, found.shocks)
    found.shocks = measure_shocks(
        [product.residuals(mean, found.shocks) for product, mean in pairs], len(found.zones)
    )
    for product, mean in pairs:
        product.weigh(mean, found.shocks)
    return lost


def _scale_priors(found: Estimate, prior: FloatArray, crowd: Crowd) -> None:
    """Merchants can follow only the shocks that there are, and sharing is known only as well as a zone's total."""
    layout, shocks, variances = found.layout, found.shocks, found.spreads.category
    steps = np.concatenate([changes_of(product.chosen()).ravel() for product in found.products[:50]])
    price = max(np.mean(steps[steps != 0] ** 2) / 2 if steps.any() else 0, 0.03**2)
    lasting = shocks.cell.lasting + shocks.product.lasting + shocks.category.lasting
    sampling = np.median([np.median(product.sampling[product.used]) for product in found.products])
    for name in ("seen_closely", "seen_loosely", "seen_everywhere"):
        variances[layout[name]] = min(0.3 * lasting / price, 4)
    followed = found.mean[layout["seen_closely"]] + 0.5 * found.mean[layout["seen_loosely"]]
    variances[layout["seen_timing"]] = (followed / 2) ** 2
    variances[layout["seen_by_others"]] = (0.15 * followed) ** 2
    # A merchant who acts on the very week's demand leaves a bias that no curve can show. Its sign is known.
    followed += 0.5 * found.mean[layout["seen_everywhere"]]
    prior[layout["bias"]] = -0.07 * np.clip(followed, -1, 2.5)
    variances[layout["bias"]] = prior_of("bias").category ** 2 + (0.08 * followed) ** 2
    found.spreads.product[layout["bias"]] = prior_of("bias").product ** 2 + (0.05 * followed) ** 2
    variances[layout["seen_sales"]] = min(0.1 * (sampling + shocks.cell.passing) / LOOK_BACK / price, 1)
    if layout.shared:
        moved = (np.diff(np.log(np.maximum(crowd.drawn, 1e-3)), axis=-1) ** 2).sum()
        variances[layout["sharing_noise"]] = min(shocks.zone / max(moved, 1e-9), 1)


def _own_covariance(found: Estimate, product: ProductFit) -> FloatArray:
    """Of a product's deviations from the category."""
    on_sale = product.panel.on_sale
    promoted = (product.panel.promoted & on_sale).sum((0, 1)) / np.maximum(on_sale.sum((0, 1)), 1)
    promoted = promoted + 0.5 * np.r_[0, promoted[:-1]]
    return block_diag(
        np.diag(found.spreads.product), found.shocks.product.covariance(len(promoted), promoted)
    )


def _pool(
    found: Estimate, prior: FloatArray, pooled: list[tuple[FloatArray, FloatArray]], implied: FloatArray
) -> None:
    """`pooled` is each product's evidence on the category's values, with its own deviations integrated out."""
    layout, count = found.layout, len(found.layout.names)
    precision, score = sum(one[0] for one in pooled), sum(one[1] for one in pooled)

    def posterior(bias: float) -> tuple[FloatArray, FloatArray]:
        variances = found.spreads.category.copy()
        variances[[layout[name] for name in ("bias", ACROSS) if name in layout.names]] = bias
        before = block_diag(np.diag(variances), found.shocks.category.covariance(len(prior) - count))
        pair = [layout["sharing"], layout["rivalry"]]
        before[pair, pair[::-1]] = LIKE_SHARING * np.sqrt(variances[pair].prod())
        covariance = np.linalg.solve(np.eye(len(prior)) + before @ precision, before)
        return prior + covariance @ (score - precision @ prior), (covariance + covariance.T) / 2

    bias = found.spreads.category[at := layout["bias"]]
    if found.instrument:
        # History counts beside an instrument only as far as the two agree.
        mean, covariance = posterior(WIDE_BIAS**2)
        doubt = 1 / max(1 / covariance[at, at] - WIDE_BIAS**-2, 1e-9)
        gap = mean[at] * (1 + doubt / WIDE_BIAS**2)
        bias = float(np.clip(gap**2 - doubt, bias, WIDE_BIAS**2))
        clear = gap**2 > CONTRADICTS**2 * doubt and abs(gap) > 0.1 * abs(mean[0])
        found.contradiction = (float(mean[0]), float(mean[0] + mean[at])) if clear else None
        found.by_instrument, found.plain = float(mean[0]), _plain(mean, covariance, at)

    def elasticity(parameters: FloatArray) -> float:
        return float(np.mean([one.joint_elasticity(layout, parameters) for one in found.products[:50]]))

    mean, covariance = posterior(bias)
    if not found.instrument:
        found.plain = _plain(mean, covariance, at)
    if found.empty_shelves:
        # The response grows and the bias takes it back, so the fit to the sales stays as it is.
        hidden, spread = hidden_response(found.empty_shelves, layout.shared)
        way = np.zeros(len(mean))
        way[[layout["elasticity"], at]] = max(mean[layout["elasticity"]], 0) * np.array([1, -1])
        mean, covariance = mean + hidden * way, covariance + spread**2 * np.outer(way, way)
    places = [layout[name] for name in (*layout.of_response(found.products[0].panel.channels), "sharing")]
    found.mean, found.covariance = weigh_margins(mean, covariance, elasticity, places, implied)
    found.follows, found.remaining = [], []
    for number, (product, (own_precision, own_score)) in enumerate(zip(found.products, pooled, strict=True)):
        own = _own_covariance(found, product)
        parameters = found.mean + own @ (own_score - own_precision @ found.mean)
        parameters[layout["buying"]] = np.clip(parameters[layout["buying"]], -4, 2.5)
        sharing = layout.sharing(parameters)
        parameters[layout["sharing_noise"]] += np.clip(sharing, -0.3, MOST_SHARING) - sharing
        if found.rounds > LEAST_ROUNDS:  # whole steps can swing for ever where the response is weak
            parameters = (parameters + product.parameters) / 2
        found.moves[number] = product.update(parameters)
        follows = np.eye(count, len(own)) - own[:count] @ own_precision
        found.follows.append(follows)
        found.remaining.append(follows @ own[:, :count])


def _plain(mean: FloatArray, covariance: FloatArray, bias: int) -> float:
    """The elasticity that the merchants' own changes show. It is NaN where it would be little more than the prior."""
    variance = covariance[np.ix_([0, bias], [0, bias])].sum()
    return float(mean[0] + mean[bias]) if variance < (prior_of("elasticity").category / 2) ** 2 else np.nan


def _learn_spreads(found: Estimate) -> None:
    """MacKay's update of each variance: the squared estimates over how well they are determined."""
    spreads, count = found.spreads, len(found.layout.names)

    def learnt(squares: FloatArray, doubts: FloatArray, now: FloatArray, prior: FloatArray) -> FloatArray:
        determined = (1 - doubts / np.maximum(now, 1e-12)).clip(0).sum(0)
        return (squares.sum(0) + PRIOR_WEIGHT * prior) / (determined + PRIOR_WEIGHT)

    if found.layout.shared:
        deviations = np.array([(product.parameters - found.mean)[:count] for product in found.products])
        doubts = np.array([np.diag(covariance) for covariance in found.remaining])
        priors = np.array([prior_of(name).product ** 2 for name in found.layout.names])
        spreads.product = learnt(deviations**2, doubts, spreads.product, priors)
    own = np.concatenate([product.own[product.cells] for product in found.products])
    doubts = np.concatenate([product.own_error[product.cells] for product in found.products]) ** 2
    zone = np.concatenate([product.places[product.cells[0]] for product in found.products])
    slopes = own[:, SLOPE] - spreads.zones[zone]
    # What each cell's sales say of its zone's multiple, with the cell's own deviation integrated out.
    precision = np.bincount(
        zone, (1 - doubts[:, SLOPE] / spreads.slope).clip(0) / spreads.slope, len(found.zones)
    )
    score = np.bincount(zone, slopes / spreads.slope, len(found.zones)) + precision * spreads.zones
    between = 0.12**2
    for _ in range(5):
        spreads.zones = score / (precision + 1 / between)
        between = float(
            learnt(spreads.zones**2, 1 / (precision + 1 / between), np.array(between), np.array(0.12**2))
        )
    spreads.zone_doubt = 1 / (precision + 1 / between)
    spreads.slope = float(learnt(slopes**2, doubts[:, SLOPE], np.array(spreads.slope), np.array(0.08**2)))
    spreads.lift = float(
        learnt(own[:, LIFT] ** 2, doubts[:, LIFT], np.array(spreads.lift), np.array(0.12**2))
    )
