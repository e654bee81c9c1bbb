"""Random numbers that depend only on a name. A hash gives them, since seeding a generator costs more than using it."""

import hashlib
import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from shelfwise.arrays import FloatArray
from shelfwise.evidence import even_normals

_HANDS = 4096


def uniforms(name: str, *shape: int) -> FloatArray:
    """Independent numbers strictly between 0 and 1."""
    bits = np.frombuffer(hashlib.shake_128(name.encode()).digest(4 * math.prod(shape)), "<u4")
    return (bits.reshape(shape) + 0.5) / 2**32


def shuffled_normals(name: str, count: int) -> FloatArray:
    """Evenly spread standard normals, in the name's own order."""
    return even_normals("seasonal", count)[uniforms(name, count).argsort(kind="stable")]


@cache
def _hands(plays: int) -> FloatArray:
    rng = np.random.default_rng(0)
    strata = rng.permuted(np.tile(np.arange(plays), (_HANDS, 1)), axis=-1)
    chances = (strata + rng.uniform(1e-6, 1 - 1e-6, strata.shape)) / plays
    return np.array([chances, ndtri(chances)])


def stratified(name: str, periods: int, draws: int, plays: int) -> FloatArray:
    """Probabilities and their normal scores, (2, period, draw, play).

    Each draw's plays span good luck and bad in every period, so that little of it is left in their mean.
    """
    return _hands(plays).take((uniforms(name, periods, draws) * _HANDS).astype(np.int64), axis=1)
