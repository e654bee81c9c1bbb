"""Cross-validation on held-out store-weeks, to choose the sparsity and personalisation of the paper's lists."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.choice.columns import FLOOR, PATIENCE, ListFit, grow_lists, sparsest
from shelfwise.assortment.choice.lists import Picks, mix_probabilities, pad, pick
from shelfwise.assortment.choice.local_taste import own_attraction, own_mixes, shared_tastes, tilt_mixes
from shelfwise.assortment.choice.logit import Logit, fit_logit, logit_probabilities
from shelfwise.assortment.choice.observations import Observations, log_likelihood
from shelfwise.assortment.choice.personalise import customer_leanings
from shelfwise.assortment.choice.segments import Segments, split_segments
from shelfwise.assortment.choice.settings import DemandSettings

FOLDS = 4
ENOUGH_HELD_OUT = 20_000  # no more folds are used once this many purchases are held out
# Each grid starts with its simplest model.
PENALTIES = [float(2.0**power) for power in range(10, -3, -1)]
NOISE = 2.0  # a smaller difference in one fold's held-out log-likelihood counts as noise
MAX_SEGMENTS = 8
THETAS = [0.0, 1.0, 3.0]
TASTES = [0, 2, 5]
STRENGTHS = [1000.0, 100.0, 20.0, 5.0, 1.0]


@dataclass(frozen=True)
class StoreLists:
    """The chain's lists, and the steps that turn their shares into a mix for each store."""

    seen: Observations
    fit: ListFit

    @cached_property
    def lists(self) -> IntArray:
        return pad(self.fit.rankings)

    @cached_property
    def picks(self) -> Picks:
        return pick(self.lists, self.seen.offered)

    def expected(self, mixes: FloatArray) -> FloatArray:
        """Purchases, (store, product), that the mixes (store, list) would have made."""
        predicted = mix_probabilities(self.picks, mixes, self.seen.store, self.seen.counts.shape[1])
        return self.seen.by_store(self.seen.visits[:, None] * predicted[:, :-1])

    def personalised(self, thetas: list[float]) -> FloatArray:
        """Mixes after Kendall-tau personalisation, (theta, store, list)."""
        # Every list gets a tiny share, so that a store can use one whose share in the chain is zero.
        mixes = self.fit.mixes + 1e-4 * (1 - self.fit.mixes[:, :1]) / len(self.lists) + 1e-12
        mixes /= mixes.sum(axis=1, keepdims=True)
        leaning = mixes * customer_leanings(self.seen, self.lists, mixes, self.expected(mixes), thetas)
        leaning[:, :, 1:] *= (1 - mixes[:, :1]) / leaning[:, :, 1:].sum(axis=2, keepdims=True)
        return leaning

    def tilted(self, mixes: FloatArray, tastes: int) -> FloatArray:
        bought = self.seen.by_store(self.seen.counts[:, :-1])
        return tilt_mixes(mixes, self.lists, shared_tastes(bought, self.expected(mixes), tastes))

    def localised(self, mixes: FloatArray, strength: float) -> FloatArray:
        return own_mixes(self.seen, self.picks, mixes, strength)


def tilted_attraction(seen: Observations, logit: Logit, tastes: int) -> FloatArray:
    """The chain's logit scaled by tastes that stores share, (store, product)."""
    expected = seen.by_store(seen.visits[:, None] * logit_probabilities(logit.attraction, seen.offered))
    bought = seen.by_store(seen.counts)
    leaving = (bought[:, -1:] + 5) / (expected[:, -1:] + 5)
    return logit.attraction * shared_tastes(bought[:, :-1], expected[:, :-1], tastes) / leaving


@dataclass(frozen=True)
class Tuning:
    """The settings that cross-validation chose, and the mean log-likelihood of a held-out choice under each model."""

    segments: int
    penalty: float
    theta: float
    tastes: int
    strength: float
    logit_tastes: int
    logit_strength: float
    logit_share: float
    held_out_logit: float
    held_out_lists: float
    held_out_chosen: float


@dataclass(frozen=True)
class _Fold:
    train: Observations
    test: Observations
    logit: Logit

    def by_logit(self, attraction: FloatArray) -> FloatArray:
        return logit_probabilities(attraction[self.test.store], self.test.offered)

    def by_lists(self, lists: IntArray, mixes: FloatArray) -> FloatArray:
        picks = pick(lists, self.test.offered)
        return mix_probabilities(picks, mixes, self.test.store, self.test.counts.shape[1])

    def score(self, by_lists: FloatArray, by_logit: FloatArray) -> float:
        """The held-out log-likelihood, with a few logit shoppers so that no choice is impossible."""
        return log_likelihood(self.test.counts, (1 - FLOOR) * by_lists + FLOOR * by_logit)


def _folds(seen: Observations, rng: np.random.Generator) -> list[_Fold]:
    # Cells are assigned to folds within each store, so that each fold has some weeks of every store.
    part = np.empty(len(seen.store), dtype=np.int64)
    part[np.lexsort((rng.random(len(part)), seen.store))] = np.arange(len(part)) % FOLDS
    needed = int(np.ceil(FOLDS * ENOUGH_HELD_OUT / seen.counts[:, :-1].sum()))
    splits = [(seen.subset(part != fold), seen.subset(part == fold)) for fold in range(min(FOLDS, needed))]
    return [_Fold(train, test, fit_logit(*train.pooled())) for train, test in splits]


def _tune_logit(folds: list[_Fold]) -> tuple[int, float, list[FloatArray]]:
    def score(attractions: list[FloatArray]) -> float:
        pairs = zip(folds, attractions, strict=True)
        return sum(log_likelihood(fold.test.counts, fold.by_logit(each)) for fold, each in pairs)

    priors = {tastes: [tilted_attraction(f.train, f.logit, tastes) for f in folds] for tastes in TASTES}
    tastes = max(priors, key=lambda key: score(priors[key]))
    own = {
        strength: [own_attraction(f.train, p, strength) for f, p in zip(folds, priors[tastes], strict=True)]
        for strength in STRENGTHS
    }
    strength = max(own, key=lambda key: score(own[key]))
    return tastes, strength, [fold.by_logit(each) for fold, each in zip(folds, own[strength], strict=True)]


def _tune_segments(folds: list[_Fold], rng: np.random.Generator) -> list[Segments]:
    def score(found: list[Segments]) -> float:
        pairs = zip(folds, found, strict=True)
        return sum(log_likelihood(fold.test.counts, each.probabilities(fold.test)) for fold, each in pairs)

    worthwhile = max(2, 0.01 * sum(fold.test.counts[:, :-1].sum() for fold in folds))
    best = [Segments.single(fold.train, fold.logit.attraction) for fold in folds]
    while len(best[0].attraction) < MAX_SEGMENTS:
        finer = [split_segments(fold.train, each, rng) for fold, each in zip(folds, best, strict=True)]
        if score(finer) < score(best) + worthwhile:
            break
        best = finer
    return best


def _tune_penalty(
    folds: list[_Fold],
    segments: list[Segments],
    settings: DemandSettings,
    rng: np.random.Generator,
) -> tuple[float, list[ListFit]]:
    totals, chosen = np.zeros(len(PENALTIES)), []
    for fold, start in zip(folds, segments, strict=True):
        by_logit = logit_probabilities(fold.logit.attraction, fold.test.offered)
        path, scores = [], []
        for fit in grow_lists(fold.train, start, rng, settings.loss):
            path.append(fit)
            scores.append(fold.score(fit.probabilities(fold.test), by_logit))
            past = slice(-PATIENCE)
            stalled = len(path) > PATIENCE and (
                max(scores[-PATIENCE:]) < max(scores[past]) - NOISE
                or fit.penalised(PENALTIES[-1]) > min(each.penalised(PENALTIES[-1]) for each in path[past])
            )
            if stalled or len(fit.rankings) > settings.max_lists:
                break
        chosen.append([sparsest(path, penalty, settings.max_lists)[0] for penalty in PENALTIES])
        totals += [scores[fit.rounds] for fit in chosen[-1]]
    # Held-out weeks have ranges like those in training, so they hardly test substitution. In a near tie, the
    # fit with more lists is therefore chosen.
    best = np.flatnonzero(totals >= totals.max() - NOISE * len(folds))[-1]
    return PENALTIES[best], [fits[best] for fits in chosen]


def tune(seen: Observations, settings: DemandSettings, rng: np.random.Generator) -> Tuning:
    """Choose each stage's setting in turn by the likelihood of held-out choices, store by store."""
    folds = _folds(seen, rng)
    held_out = sum(fold.test.visits.sum() for fold in folds)
    logit_tastes, logit_strength, by_logit = _tune_logit(folds)
    alone = sum(log_likelihood(f.test.counts, p) for f, p in zip(folds, by_logit, strict=True)) / held_out
    logit_only = Tuning(
        segments=1,
        penalty=PENALTIES[0],
        theta=0.0,
        tastes=0,
        strength=STRENGTHS[0],
        logit_tastes=logit_tastes,
        logit_strength=logit_strength,
        logit_share=1.0,
        held_out_logit=alone,
        held_out_lists=np.nan,
        held_out_chosen=alone,
    )
    if settings.model == "logit":
        return logit_only

    segments = _tune_segments(folds, rng)
    penalty, fits = _tune_penalty(folds, segments, settings, rng)
    stages = [StoreLists(fold.train, fit) for fold, fit in zip(folds, fits, strict=True)]

    def score(mixes: list[FloatArray]) -> float:
        each = zip(folds, stages, mixes, by_logit, strict=True)
        return sum(f.score(f.by_lists(s.lists, mix), logit) for f, s, mix, logit in each)

    personal = [stage.personalised(THETAS) for stage in stages]
    priors = {
        (theta, tastes): [s.tilted(mixes[index], tastes) for s, mixes in zip(stages, personal, strict=True)]
        for index, theta in enumerate(THETAS)
        for tastes in TASTES
    }
    theta, tastes = max(priors, key=lambda key: score(priors[key]))
    own = {
        strength: [s.localised(mix, strength) for s, mix in zip(stages, priors[theta, tastes], strict=True)]
        for strength in STRENGTHS
    }
    strength = max(own, key=lambda key: score(own[key]))
    held_out_lists = score(own[strength]) / held_out
    return replace(
        logit_only,
        segments=len(segments[0].attraction),
        penalty=penalty,
        theta=theta,
        tastes=tastes,
        strength=strength,
        logit_share=FLOOR,
        held_out_lists=held_out_lists,
        held_out_chosen=held_out_lists,
    )
