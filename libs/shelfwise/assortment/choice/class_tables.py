"""The class model's draws as columns of the model's tables, and back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.choice.halves import DRAWS
from shelfwise.assortment.choice.lists import Ranking
from shelfwise.assortment.choice.new_products import Shoppers
from shelfwise.assortment.choice.pricing import MAX_DEPTH
from shelfwise.assortment.choice.rows import DRAW_COLUMNS, Columns, places_of
from shelfwise.assortment.choice.sampler import Draw
from shelfwise.assortment.classes import Classes
from shelfwise.evidence import even_normals

_MOST_LISTS = 12  # that begin with one product


def stacked(draws: list[Draw], products: IntArray) -> Draw:
    """With a first axis of draws, and these products. A draw with fewer classes gets empty ones."""
    count = max(len(draw.liking) for draw in draws)
    return Draw(
        np.array([np.pad(draw.size, ((0, 0), (0, count - len(draw.liking)))) for draw in draws]),
        np.array(
            [np.pad(draw.liking[:, products], ((0, count - len(draw.liking)), (0, 0))) for draw in draws]
        ),
        np.array([draw.local[:, products] for draw in draws]),
    )


def as_columns(values: FloatArray) -> dict[str, FloatArray]:
    """Of an array whose first axis is the draw. Single precision keeps the engines' last digits alike."""
    return dict(zip(DRAW_COLUMNS, values.astype(np.float32).astype(float), strict=True))


def as_lists(draws: Draw, family: IntArray, most: int, rng: np.random.Generator) -> Shoppers:
    """Preference lists sampled from the classes, for people and programs that read lists.

    They have each store's first choices among all products exactly, and later choices roughly.
    """
    count, presence = len(family), 1 / np.bincount(family)[family]
    pull = 1 + np.einsum("dkp,dsp->dsk", draws.liking, draws.local * presence, optimize=True)
    firsts = ((draws.size / pull) @ draws.liking * draws.local).mean(axis=0) * presence
    firsts /= np.maximum(firsts.sum(axis=1, keepdims=True), 1)
    liking, reach = draws.liking.reshape(-1, count) * presence, (draws.size / pull).mean(axis=1).ravel()
    each = int(np.clip(most // count, 1, _MOST_LISTS))
    columns: dict[Ranking, FloatArray] = {(): 1 - firsts.sum(axis=1).clip(0, 1)}
    for first in range(count):
        odds = reach * liking[:, first]
        for own in liking[rng.choice(len(odds), each, p=odds / odds.sum())]:
            waits = rng.exponential(size=count) / own
            later = np.flatnonzero((waits < rng.exponential()) & (np.arange(count) != first))
            ranking = (first, *later[np.argsort(waits[later])][: MAX_DEPTH - 1].tolist())
            columns[ranking] = columns.get(ranking, 0.0) + firsts[:, first] / each
    attraction = firsts / np.maximum(columns[()], 0.05)[:, None]
    return Shoppers(list(columns), np.column_stack(list(columns.values())), attraction, np.zeros(len(firsts)))


class ClassLikings(NamedTuple):
    list_ids: list[int]
    product_ids: np.ndarray
    liking: np.ndarray  # (draw, class, product + 1), with one more product that nobody likes


def read_likings(lists: pd.DataFrame) -> ClassLikings | None:
    """From those preference lists that have draws, if any has."""
    if DRAW_COLUMNS[0] not in lists or not (drawn := pd.notna(lists[DRAW_COLUMNS[0]].to_numpy())).any():
        return None
    row, list_ids = pd.factorize(lists["list_id"].to_numpy(np.int64)[drawn], sort=True)
    column, product_ids = pd.factorize(lists["product_id"].to_numpy()[drawn], sort=True)
    liking = np.zeros((DRAWS, len(list_ids), len(product_ids) + 1), np.float32)  # as `as_columns` rounds them
    liking[:, row, column] = lists[DRAW_COLUMNS].to_numpy(np.float32)[drawn].T
    return ClassLikings(list_ids.tolist(), product_ids, liking)


def store_classes(
    likings: ClassLikings, mixes: Columns, products: Columns, wanted: list[str], shoppers: float, doubt: float
) -> Classes:
    """From one store's rows. `doubt` is the standard deviation of the log of `shoppers`."""
    list_ids, product_ids, liking = likings
    sizes = np.vstack([mixes["draws"], np.full(DRAWS, np.nan)])[places_of(list_ids, mixes["list_id"])].T
    row = places_of(wanted, products["product_id"])
    numbers = np.zeros((DRAWS + 1, len(products["doubt"]) + 1))  # a product that has no row reads the last
    numbers[:-1, :-1], numbers[-1, :-1] = products["draws"].T, products["doubt"]
    numbers = np.where(np.isnan(numbers), 0, numbers).take(row, axis=1)
    local, drift = numbers[:-1], numbers[-1]
    families = np.append(products["family"], np.array([None]))[row]
    names = np.where(pd.isna(families), np.array(wanted, object), families).tolist()
    family = places_of(names, np.array(list(dict.fromkeys(names)), object))
    # Half of the variance in the level is the category's, and half the whole chain's.
    level = doubt * (_normals("chain") + _normals(f"category {product_ids[0]}")) / np.sqrt(2)
    normals = np.array([_normals(name) for name in wanted]).reshape(-1, DRAWS).T
    surprise = np.exp(level[:, None] + normals * drift).reshape(2, DRAWS // 2, -1)
    return Classes(
        shoppers * sizes,
        liking.take(places_of(wanted, product_ids), axis=2) * local[:, None],
        family,
        (surprise / surprise.mean(axis=1, keepdims=True)).reshape(DRAWS, -1),
    )


def _normals(name: str) -> FloatArray:
    return even_normals(name, DRAWS // 2, 2)
