"""Outlooks and items for the pricing tests, and the policy written plainly in NumPy and SciPy."""

import numpy as np
import pandas as pd
from scipy import stats

from shelfwise.seasonal.outlook import Outlook
from shelfwise.seasonal.pricing.beliefs import BELIEFS, BEYOND, REACH, strength

LADDER = np.linspace(30, 100, 15)


def outlook(prices=LADDER, periods=8, rate=3.0, states=32, dispersion=0.05, width=0.5):
    z = np.linspace(-3, 3, states) if states > 1 else np.zeros(1)
    weights = np.exp(-z * z / 2)
    fading = np.linspace(1.2, 0.8, periods)[:, None]
    means = rate * np.exp(width * z)[:, None, None] * fading * np.exp(2.5 * (1 - prices / 100))
    return Outlook(prices, weights / weights.sum(), means, dispersion)


def items(*rows):
    usual = {"list_price": 100.0, "on_hand": 40, "salvage_value": 5.0, "min_price": np.nan}
    usual |= {"current_price": 100.0, "changes": 0, "periods_since_change": 0, "sold": 0}
    return pd.DataFrame([{"location_id": f"L{i}"} | usual | row for i, row in enumerate(rows)])


def demand(mean, dispersion):
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) if dispersion else stats.poisson(mean)


def plain_values(view, stock, salvage, levels):
    """The value of each first price, never rising."""
    _, periods, prices = view.means.shape
    law = demand(view.means.transpose(1, 2, 0)[..., None], view.dispersion)
    units = np.concatenate([law.pmf(np.arange(stock)), law.sf(stock - 1)], axis=-1)
    lots = np.arange(levels + 1)
    chances = units @ np.maximum(1 - abs(np.arange(stock + 1)[:, None] * levels / stock - lots), 0)
    worth = (view.prices - salvage) * np.minimum(view.means.sum(axis=1), stock)
    scores, beliefs, mass, chain = strength(view.weights), view.weights[None], np.ones(1), []
    for t in range(periods):
        predicted = (beliefs @ chances[t]).swapaxes(0, 1)
        learnt = ((beliefs * scores) @ chances[t]).swapaxes(0, 1) / (predicted + 1e-300)
        picked = (np.arange(len(beliefs)), (beliefs @ worth).argmax(axis=1))
        chance = mass[:, None] * predicted[picked]
        centre = np.average(learnt[picked], weights=chance)
        spread = np.average((learnt[picked] - centre) ** 2, weights=chance) ** 0.5
        cells = np.clip(((learnt - centre) / (2 * REACH * spread) + 0.5) * BELIEFS, 0, BELIEFS - 1).astype(
            int
        )
        joint = (mass[:, None] * beliefs)[:, None] * chances[t, picked[1]].swapaxes(1, 2)
        pooled = np.array([joint[cells[picked] == cell].sum(axis=0) for cell in range(BELIEFS)])
        mass = pooled.sum(axis=1)
        pooled, mass = pooled[mass > 1e-9], mass[mass > 1e-9]
        beliefs = pooled / mass[:, None]
        centres = beliefs @ scores
        lower = np.clip(np.searchsorted(centres, learnt) - 1, 0, len(centres) - 2)
        share = np.clip((learnt - centres[lower]) / np.diff(centres)[lower], -BEYOND, 1 + BEYOND)
        chain.append((predicted, lower, share))
    best = np.zeros((BELIEFS, prices, levels + 1))
    sales = np.minimum(lots[:, None], lots)
    left = lots[:, None] - sales
    for predicted, lower, share in reversed(chain):
        values = np.zeros((len(predicted), prices, levels + 1))
        for b, p in np.ndindex(len(predicted), prices):
            margin = (view.prices[p] - salvage) * stock / levels
            below, up, chance = lower[b, p], share[b, p], predicted[b, p]
            # (sold, left): the value of what is left, under the belief that follows the sale
            later = (1 - up[:, None]) * best[below, p] + up[:, None] * best[below + 1, p]
            values[b, p] = (margin * sales + later[lots, left]) @ chance
        best = np.maximum.accumulate(values, axis=1)
    return values[0, :, -1]
