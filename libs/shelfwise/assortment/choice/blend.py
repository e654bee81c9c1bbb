"""Running several class models, and blending them by how they forecast hidden store-product pairs and unseen ranges.

Each chain settles on the history less a hidden part, forecasts that part, and then goes on with the whole history.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.attributes import Attribute
from shelfwise.assortment.choice.observations import Observations
from shelfwise.assortment.choice.paper import lists_as_classes
from shelfwise.assortment.choice.promotions import Promotions
from shelfwise.assortment.choice.sampler import Draw, Sampler
from shelfwise.assortment.choice.settings import DemandSettings
from shelfwise.assortment.choice.trial import Trial, hidden_weeks

DRAWS = 32
FOLDS = 3
SWEEPS = 240  # of one chain, at most
WORK = 7e10  # for all the chains; roughly nanoseconds
_FAVOUR = np.array([1.0, 2.0, 2.0, 2.0])  # the Dirichlet prior of the kinds' weights
_LEAST_SWEEPS = 60
_KNOWN_SWITCHING = 0.13  # half of its standard deviation under the prior
_MANY_PRODUCTS, _MANY_RANGES = 24, 10
_FULL_EFFORT = 60_000  # purchases
_KEPT = 16  # states of a chain


class Kind(NamedTuple):
    classes: int
    variety: float | None  # how freely a customer moves between classes; None to learn it
    pull: float | None = None  # at which its warm-up holds the classes


@dataclass(frozen=True)
class Blend:
    draws: list[Draw]
    expected: FloatArray  # (cell, product) purchases in an average week, with the promotions that ran
    summary: dict[str, object]


@dataclass(frozen=True)
class _Chain:
    held_out: FloatArray  # (hidden cell, product) forecast purchases
    states: list[Draw]
    expected: FloatArray


def fit_blend(
    seen: Observations,
    attributes: list[Attribute],
    promotions: Promotions,
    settings: DemandSettings,
    market_share: float | None,
    rng: np.random.Generator,
) -> Blend:
    kinds = _kinds(seen)
    folds, sweeps = _effort(seen, kinds, len(attributes))
    parts = hidden_weeks(seen, folds, rng)
    chains = [
        [
            _run(
                Sampler(seen, attributes, promotions, kind.classes, kind.variety, rng, hidden, market_share),
                hidden,
                sweeps // (3 if kind.classes == 1 else 1),
                None if market_share else kind.pull,
            )
            for hidden in parts
        ]
        for kind in kinds
    ]
    if _suits_lists(seen, promotions):
        whole = lists_as_classes(seen, settings, rng)
        tried = [
            _expected(seen, lists_as_classes(seen.subset(~hidden), settings, rng))[hidden] for hidden in parts
        ]
        chains.append([_Chain(each, [whole], _expected(seen, whole)) for each in tried])
    forecasts = np.array([np.vstack([chain.held_out for chain in own]) for own in chains])
    trial = Trial(seen, parts, forecasts)
    weights = trial.weights(_FAVOUR[: len(chains)])
    states = [[state for chain in own for state in chain.states] for own in chains]
    expected = sum(
        weight * chain.expected / folds for weight, own in zip(weights, chains, strict=True) for chain in own
    )
    draws = _draws(seen, states, weights, rng)
    summary = {
        "model": "blend",
        "segments": kinds[-1].classes,
        "rounds": sweeps,
        "evidence": _evidence(seen, draws),
        "converged": folds > 1 or sweeps >= SWEEPS // 2,
        "logit_share": weights[0],
        "held_out_logit": trial.log_likelihood(np.eye(len(chains))[0]),
        "held_out_lists": trial.log_likelihood(np.r_[0, weights[1:]] / weights[1:].sum()),
        "held_out_chosen": trial.log_likelihood(weights),
    }
    return Blend(draws, np.asarray(expected, float), summary)


def _kinds(seen: Observations) -> list[Kind]:
    """A plain logit; classes of customer; classes that customers move between; and classes of close substitutes."""
    purchases, products = seen.counts[:, :-1].sum(), seen.offered.any(axis=0).sum()
    classes = int(np.clip(min(4 * np.sqrt(products), 2 * products - 1, np.sqrt(purchases) / 3), 2, 48))
    known = _has_repeats(seen) and products > 1
    return [
        Kind(1, 1.0),
        Kind(classes, None),
        *[Kind(classes, 2.0)] * bool(known),
        *[Kind(classes, 12.0, 10.0)] * bool(products >= _MANY_PRODUCTS or (not known and products > 1)),
    ]


def _has_repeats(seen: Observations) -> bool:
    """Whether enough customers bought twice for their histories to show which products go together."""
    return bool(
        seen.purchase_counts.sum() - len(np.unique(seen.purchases[:, 0])) > 0.05 * seen.counts[:, :-1].sum()
    )


def _suits_lists(seen: Observations, promotions: Promotions) -> bool:
    """The paper's lists serve a few products whose ranges vary, with no histories, promotions or new products."""
    few, varied = 2 < seen.offered.shape[1] < _MANY_PRODUCTS, len(seen.offer_sets[0]) >= _MANY_RANGES
    return (
        few
        and varied
        and bool(seen.offered.any(axis=0).all())
        and not (promotions.count or seen.imputed or _has_repeats(seen))
    )


def _expected(seen: Observations, draw: Draw) -> FloatArray:
    reach = seen.visits[:, None] * draw.size[seen.store] / (1 + seen.offered @ draw.liking.T)
    return reach @ draw.liking * seen.offered


def _effort(seen: Observations, kinds: list[Kind], attributes: int) -> tuple[int, int]:
    """The folds, and the sweeps of each chain. They depend on the category's size, and never on a clock."""
    (cells, products), purchases = seen.offered.shape, seen.counts[:, :-1].sum()
    work = sum(
        (
            cells * products * (12 + k / 8)
            + k * (products * 70 * (4 + attributes) + cells * 150)
            + purchases * (40 + 3 * k) * (k > 1)
        )
        / (3 if k == 1 else 1)
        for k, *_ in kinds
    )
    wanted = min(_LEAST_SWEEPS + 12 * (products - 1), SWEEPS)
    work /= np.clip(purchases / _FULL_EFFORT, 0.25, 1)  # few purchases cannot repay a long chain
    folds = int(np.clip(WORK / work / wanted, 1, FOLDS))
    return folds, int(np.clip(WORK / work / folds, _LEAST_SWEEPS, wanted))


def _run(sampler: Sampler, hidden: BoolArray, sweeps: int, pull: float | None) -> _Chain:
    def averaged(settling: int, count: int) -> tuple[FloatArray, list[Draw]]:
        total, states = np.zeros(sampler.seen.offered.shape, np.float32), []
        marks = np.linspace(settling, count - 1, _KEPT).astype(int)
        for number in range(count):
            sampler.sweep()
            if number in marks:
                total += sampler.expected()
                states.append(sampler.state())
        return total / len(states), states

    sampler.warm_up(sweeps // 5, pull)
    forecast, _ = averaged(sweeps // 10, sweeps * 3 // 10)
    sampler.hide(np.zeros_like(hidden))
    expected, states = averaged(sweeps // 12, sweeps // 2)
    return _Chain(forecast[hidden], states, expected)


def _draws(
    seen: Observations, states: list[list[Draw]], weights: FloatArray, rng: np.random.Generator
) -> list[Draw]:
    """Two halves, each of which takes from the models in proportion to their weights.

    So few draws would miss the mean by a quarter of its doubt, and a plan would seek out those misses. So each half's
    local tastes are scaled until its mean demand is that of all the states, were each product added to the last range.
    """
    latest = seen.offered[np.flatnonzero(np.diff(seen.store, append=-1))]
    target, variance = np.zeros((2, *latest.shape))
    for weight, own in zip(weights, states, strict=True):
        target += weight * _if_carried(
            [replace(state, local=state.mean_local * np.ones(latest.shape)) for state in own], latest
        )
        variance += weight * np.log(
            [_if_carried([state], latest) for state in own[:: len(own) // 16 + 1]]
        ).var(axis=0)
    # Where the data say little, the merchants' own choice of range says more. What they passed over is lowered by
    # the variance of its log, as if the odds of ranging a product were in proportion to its true demand.
    target *= np.exp(-np.minimum(variance, 1) * (seen.passed_over > 0.99))
    turns = np.searchsorted(np.cumsum(weights), (np.arange(DRAWS // 2) + 0.5) / (DRAWS // 2))
    draws = []
    for side in (0, 1):
        half = []
        for kind, own in enumerate(states):
            places = np.linspace(0, len(own), (turns == kind).sum(), endpoint=False) + rng.random()
            half += [own[(int(place) // 2 * 2 + side) % len(own)] for place in places]
        for _ in range(4):
            factor = (target / _if_carried(half, latest)).clip(0.5, 2)
            half = [replace(draw, local=draw.local * factor) for draw in half]
        draws += half
    return draws


def _evidence(seen: Observations, draws: list[Draw]) -> str:
    """Whether the history has narrowed the share of shoppers who would switch."""
    ranges, switching = seen.offer_sets[0], []
    for draw in draws:
        own = ranges[:: len(ranges) // 8 + 1, None] * draw.liking
        others = own.sum(axis=2, keepdims=True) - own
        bought = draw.size.sum(axis=0)[:, None] * own / (1 + own + others)
        switching.append(np.average(others / (1 + others), weights=bought + 1e-300))
    return "observed" if np.std(switching) < _KNOWN_SWITCHING else "assumed"


def _if_carried(draws: list[Draw], ranges: BoolArray) -> FloatArray:
    """(store, product) the mean purchases a visit, with each product added alone to the store's range."""
    total = np.full(ranges.shape, 1e-30)
    for draw in draws:
        pull = 1 + (draw.local * ranges) @ draw.liking.T
        alone = (draw.size / pull) @ draw.liking * draw.local
        # Adding a product thins its own sales. The mean over its shoppers of that share stands for each class's.
        share = (draw.size / pull**2) @ draw.liking**2 * draw.local**2 / (alone + 1e-30)
        total += alone / (1 + share * ~ranges)
    return total / len(draws)
