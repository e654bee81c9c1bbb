"""The price response that price tests show, whatever the merchants knew, and its weight against plain history's.

A test's sales are compared with what was known before its coin was tossed, and with nothing later. Later prices
follow from the coin, since a cut may be final, so an item's own level over its whole season would be no fair control.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.price_tests import bias_variance
from shelfwise.seasonal.learning.counts import row_weights, score_and_information
from shelfwise.seasonal.learning.periods import Sales

LEAST_ITEMS = 8  # with tests, for the scatter between them to give a standard error
_RECENT = (1.0, 0.7, 0.5, 0.35)  # the weights of the periods before a test
_MOST_CONTROLS = 100_000
_DISPERSION = 0.15  # about a forecast from recent sales; it only weighs the rows
_DATE_SPREAD, _TERM_SPREAD = 0.3, 10.0


@dataclass(frozen=True)
class Tested:
    """The elasticity, as a positive number, around the price and age at which the tests were made."""

    elasticity: float
    error: float
    log_share: float  # of list price
    age: float

    def steepness(self, shape: float, drift: float) -> float:
        """The elasticity there, over that at list price on the first day."""
        return float(np.exp(shape * (self.log_share + drift * self.age)))

    def weighed(self, plain: float, error: float) -> tuple[float, float]:
        """The elasticity and its error, given also a `plain` one whose bias is as large as the tests show it to be."""
        gap, doubt = np.array([self.elasticity - plain]), np.array([[self.error**2 + error**2]])
        variance = error**2 + bias_variance(gap, doubt, np.ones(1))
        weight = variance / (variance + self.error**2)
        return plain + weight * float(gap[0]), self.error * weight**0.5


def _known_before(
    sales: Sales, log_share: FloatArray, item: IntArray, buy: FloatArray, guess: float
) -> FloatArray:
    """(row, 7) what predicts each row's sales at its planned price, from the periods before its test began.

    `guess` is an elasticity, by which the tests' own lift is kept out of each date's usual sales.
    """
    rows, date = np.arange(len(item)), np.unique(sales.starts, return_inverse=True)[1]
    units, expected = sales.units * sales.stocked, np.exp(buy) * sales.length * sales.stocked
    lifted = expected * (1 + sales.move) ** -guess
    usual = ((np.bincount(date, units) + 1) / (np.bincount(date, lifted) + 1))[date]
    continued = (np.diff(sales.series, prepend=-1) == 0) & (np.diff(sales.move, prepend=0) == 0)
    began = np.maximum.accumulate(np.where(continued & (sales.move != 0), 0, rows))
    sold, due, price = np.zeros((3, len(rows)))
    for lag, weight in enumerate(_RECENT, 1):
        earlier = np.maximum(began - lag, 0)
        counted = weight * ((began >= lag) & (sales.series[earlier] == sales.series))
        sold += counted * units[earlier]
        due += counted * (expected * usual)[earlier]
        price += counted * (expected * usual * log_share)[earlier]
    together = np.unique(item * (date.max() + 1) + date, return_inverse=True)[1]
    item_pace = ((np.bincount(together, sold) + 2) / (np.bincount(together, due) + 2))[together]
    pace, planned = (sold + 3 * item_pace) / (due + 3), log_share - np.log1p(sales.move)
    change = planned - price / np.maximum(due, 1e-9)
    return np.c_[np.ones(len(rows)), buy, np.log(pace), np.log(item_pace), planned, change, sales.age]


def tested_response(sales: Sales, share: FloatArray, item: IntArray, buy: FloatArray) -> Tested | None:
    """Regress sales on the random move, over the dates that have tests. None if too few items were tested.

    `share` (of list), `item` and `buy` (log stock a period) are by row. Untested rows are the controls of a test that
    only cuts. The error counts an item as one observation, since its locations may be moved together.
    """
    moved = sales.stocked & (sales.move != 0)
    if len(np.unique(item[moved & (sales.units > 0)])) < LEAST_ITEMS:
        return None
    controls = np.flatnonzero(sales.stocked & ~moved & np.isin(sales.starts, sales.starts[moved]))
    rows = np.r_[np.flatnonzero(moved), controls[:: len(controls) // _MOST_CONTROLS + 1]]
    found = Tested(0.0, 0.0, 0.0, 0.0)
    for _ in range(3):
        known = _known_before(sales, np.log(share), item, buy, float(np.clip(found.elasticity, 0, 10)))
        found = _regression(sales, item, rows, known[rows])
    return found


def _regression(sales: Sales, item: IntArray, rows: IntArray, known: FloatArray) -> Tested:
    move, date = np.log1p(sales.move[rows]), np.unique(sales.starts[rows], return_inverse=True)[1]

    def indicators(codes: IntArray) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), codes)))

    design = sparse.hstack([sparse.csr_array(np.c_[-move, known]), indicators(date)], format="csr")
    spreads = np.r_[np.full(1 + known.shape[1], _TERM_SPREAD), np.full(date.max() + 1, _DATE_SPREAD)]
    units, sold_out = sales.units[rows], sales.sold_out[rows]
    offset = np.log(sales.length[rows]) + known[:, 1] + known[:, 2]
    offset += np.log((np.median(units) + 0.5) / np.median(np.exp(offset)))
    terms = np.zeros(len(spreads))
    for _ in range(50):
        log_mean = np.clip(offset + design @ terms, -40, 40)
        weights = row_weights(units, sold_out, log_mean, _DISPERSION, settled=False)
        score, information = weights * np.array(score_and_information(units, sold_out, log_mean, _DISPERSION))
        inverse = np.linalg.inv((design.T @ (design * information[:, None])).toarray() + np.diag(spreads**-2))
        step = inverse @ (design.T @ score - terms / spreads**2)
        terms += step / max(np.abs(design @ step).max(), 1)
        if np.abs(step).max() < 1e-5:
            break
    pulls = np.bincount(item[rows], score * (design @ inverse[0]))
    count = (pulls**2).sum() ** 2 / max((pulls**4).sum(), 1e-300)  # the items that the estimate rests on
    # Scatter among a few items can be small by chance, so the error is never far below what the counts imply.
    variance = max((pulls**2).sum() * (1 + 1 / max(count, 1)), inverse[0, 0] / 2)
    taught = information * move**2 + 1e-300
    centre = (float(np.average(each, weights=taught)) for each in (known[:, 4], sales.age[rows]))
    return Tested(float(terms[0]), float(np.sqrt(variance)), *centre)
