"""Running several class models, and blending them by how they forecast hidden store-product pairs and unseen ranges.

Each chain settles on the history less a hidden part, forecasts that part, and then goes on with the whole history.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.attributes import Attribute
from shelfwise.assortment.choice.halves import balanced_draws
from shelfwise.assortment.choice.observations import Observations
from shelfwise.assortment.choice.paper import lists_as_classes
from shelfwise.assortment.choice.promotions import Promotions
from shelfwise.assortment.choice.sampler import Draw, Sampler
from shelfwise.assortment.choice.settings import DemandSettings
from shelfwise.assortment.choice.trial import Trial, hidden_weeks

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
    draws = balanced_draws(seen, states, weights, rng)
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


def _evidence(seen: Observations, draws: list[Draw]) -> str:
    """Whether the history has narrowed the share of shoppers who would switch."""
    ranges, switching = seen.offer_sets[0], []
    for draw in draws:
        own = ranges[:: len(ranges) // 8 + 1, None] * draw.liking
        others = own.sum(axis=2, keepdims=True) - own
        bought = draw.size.sum(axis=0)[:, None] * own / (1 + own + others)
        switching.append(np.average(others / (1 + others), weights=bought + 1e-300))
    return "observed" if np.std(switching) < _KNOWN_SWITCHING else "assumed"
