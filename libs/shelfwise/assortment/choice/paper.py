"""The paper's own model, of preference lists, and the plain logit that it is compared with."""

from dataclasses import asdict

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.assortment.choice.columns import grow_lists, sparsest
from shelfwise.assortment.choice.lists import mix_probabilities, pad, pick
from shelfwise.assortment.choice.local_taste import own_attraction
from shelfwise.assortment.choice.logit import fit_logit, logit_probabilities
from shelfwise.assortment.choice.new_products import Shoppers
from shelfwise.assortment.choice.observations import Observations
from shelfwise.assortment.choice.sampler import Draw
from shelfwise.assortment.choice.segments import Segments, split_segments
from shelfwise.assortment.choice.settings import DemandSettings
from shelfwise.assortment.choice.tuning import StoreLists, tilted_attraction, tune

_MOST_CLASSES = 48
_STEP, _TOP = 40.0, 1e7  # a liking over the next, and the highest


def fit_shoppers(
    seen: Observations, settings: DemandSettings, rng: np.random.Generator
) -> tuple[Shoppers, dict[str, object]]:
    """Refit on all the history with the settings that held-out data chose."""
    tuning = tune(seen, settings, rng)
    logit = fit_logit(*seen.pooled())
    attraction = own_attraction(
        seen, tilted_attraction(seen, logit, tuning.logit_tastes), tuning.logit_strength
    )
    logit_shares = np.full(len(attraction), float(tuning.logit_share))
    if tuning.logit_share == 1:
        shoppers = Shoppers([()], np.zeros((len(attraction), 1)), attraction, logit_shares)
        model, lists, rounds, converged = "logit", 0, 0, True
    else:
        segments = Segments.single(seen, logit.attraction)
        while len(segments.attraction) < tuning.segments:
            segments = split_segments(seen, segments, rng)
        path = grow_lists(seen, segments, rng, settings.loss)
        fit, converged = sparsest(path, tuning.penalty, settings.max_lists)
        stage = StoreLists(seen, fit)
        personal = stage.personalised([tuning.theta])[0]
        mixes = stage.localised(stage.tilted(personal, tuning.tastes), tuning.strength)
        shoppers = Shoppers(fit.rankings, mixes * (1 - tuning.logit_share), attraction, logit_shares)
        model = "lists"
        lists, rounds = len(fit.rankings), fit.rounds
    return shoppers, {
        "model": model,
        "lists": lists,
        "rounds": rounds,
        "converged": converged and logit.converged,
        **asdict(tuning),
    }


def chance_of_buying(seen: Observations, shoppers: Shoppers) -> FloatArray:
    """(cell,)"""
    picks = pick(pad(shoppers.rankings), seen.offered)
    leaving = mix_probabilities(picks, shoppers.mixes, seen.store, seen.counts.shape[1])[:, -1]
    by_logit = logit_probabilities(shoppers.attraction[seen.store], seen.offered)[:, -1]
    return 1 - leaving - shoppers.logit_shares[seen.store] * by_logit


def lists_as_classes(seen: Observations, settings: DemandSettings, rng: np.random.Generator) -> Draw:
    """The paper's lists, each as a class whose likings fall steeply from one place to the next."""
    shoppers, _ = fit_shoppers(seen, settings.model_copy(update={"model": "lists"}), rng)
    sizes = np.where([len(ranking) > 0 for ranking in shoppers.rankings], shoppers.mixes, 0)
    kept = np.argsort(-sizes.sum(axis=0), kind="stable")[:_MOST_CLASSES]
    liking = np.full((len(kept), seen.offered.shape[1]), 1e-3)
    for row, at in zip(liking, kept, strict=True):
        ranking = list(shoppers.rankings[at])
        row[ranking] = np.geomspace(min(_STEP ** len(ranking), _TOP), _STEP, len(ranking))
    scale = sizes.sum(axis=1) / sizes[:, kept].sum(axis=1)
    return Draw(sizes[:, kept] * scale[:, None], liking, np.ones((len(sizes), liking.shape[1])))
