"""The default model's policy beside the same programme in vectorised NumPy, and the cost of its grid of stock."""

import json
import time
import timeit
from dataclasses import replace

import numpy as np
from scipy import fft

from shelfwise.seasonal import DemandSettings, Rules, fit_category, learn_item, price_item, simulate_market
from shelfwise.seasonal.pricing.beliefs import BELIEFS, BEYOND, REACH, Chain, strength
from shelfwise.seasonal.pricing.forecast import follow
from shelfwise.seasonal.pricing.moves import plain_moves
from shelfwise.seasonal.pricing.policy import choose_price, model_season, solve
from tests.libs.seasonal.pricing.cases import outlook

SALVAGE = 5.0
SHARES = np.linspace(0.3, 1, 15)
WEEKS_GONE, ITEMS = (2, 4, 8), 7


def milliseconds(work, repeat=5):
    return 1000 * min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeat))


def numpy_chain(view, stock, salvage, levels):
    """Yield each period's chances of sales and the beliefs that they lead to, all (price, belief, level)."""
    means, units, lots = view.means.transpose(1, 2, 0)[..., None], np.arange(stock - 1), np.arange(levels + 1)
    odds, factors = means / (1 + view.dispersion * means), (1 + view.dispersion * units) / (units + 1)
    shares = np.maximum(1 - abs(np.arange(stock + 1)[:, None] * levels / stock - lots), 0)
    worth = (view.prices - salvage) * np.minimum(view.means.sum(axis=1), stock)
    scores, beliefs, mass = strength(view.weights), view.weights[None], np.ones(1)
    for nothing, rate in zip((1 + view.dispersion * means) ** (-1 / view.dispersion), odds, strict=True):
        exactly = np.concatenate([nothing, rate * factors], axis=-1).cumprod(axis=-1)
        chances = np.concatenate([exactly, (1 - exactly.sum(axis=-1, keepdims=True)).clip(0)], axis=-1)
        chances = chances if levels == stock else chances @ shares
        predicted = beliefs @ chances
        learnt = (beliefs * scores) @ chances / (predicted + 1e-300)
        picked = (beliefs @ worth).argmax(axis=1), np.arange(len(beliefs))
        chance, score = mass[:, None] * predicted[picked], learnt[picked]
        centre = np.average(score, weights=chance)
        spread = np.average((score - centre) ** 2, weights=chance) ** 0.5
        cells = np.clip(((score - centre) / (2 * REACH * spread) + 0.5) * BELIEFS, 0, BELIEFS - 1).astype(int)
        joint = (mass[:, None] * beliefs)[:, None] * chances[picked[0]].swapaxes(1, 2)
        pooled = (cells.ravel() == np.arange(BELIEFS)[:, None]) @ joint.reshape(-1, len(scores))
        mass = pooled.sum(axis=1)
        beliefs, mass = pooled[mass > 1e-9] / mass[mass > 1e-9, None], mass[mass > 1e-9]
        centres = beliefs @ scores
        lower = np.clip(np.searchsorted(centres, learnt) - 1, 0, len(centres) - 2)
        yield (
            predicted,
            lower,
            np.clip((learnt - centres[lower]) / np.diff(centres)[lower], -BEYOND, 1 + BEYOND),
        )


def numpy_values(view, stock, salvage, levels):
    """Each first price's value, never rising. Its only loops are over periods, and it convolves by Fourier transform.

    It leaves out the policy's second solve for a price that yields little information, which is in its favour.
    """
    margins, size = (view.prices - salvage) * stock / levels, fft.next_fast_len(2 * levels + 1, real=True)
    best = None
    for predicted, lower, share in reversed(list(numpy_chain(view, stock, salvage, levels))):
        values = np.zeros(predicted.shape)
        values[..., 1:] = margins[:, None, None] * (1 - predicted[..., :-1].cumsum(axis=-1)).cumsum(axis=-1)
        if best is not None:
            moves = np.zeros((*predicted.shape[:2], best.shape[1], size))
            np.put_along_axis(
                moves[..., : levels + 1], lower[:, :, None], (predicted * (1 - share))[:, :, None], 2
            )
            np.put_along_axis(
                moves[..., : levels + 1], lower[:, :, None] + 1, (predicted * share)[:, :, None], 2
            )
            later = np.einsum("pbcf,pcf->pbf", fft.rfft(moves), fft.rfft(best, size))
            values += fft.irfft(later, size)[..., : levels + 1]
        best = np.maximum.accumulate(values, axis=0)
    return values[:, 0, -1]


def compare(view, stock, salvage) -> dict:
    season = model_season(view, stock, salvage)
    given = view, stock - season.surplus, salvage, season.chances.shape[2] - 1
    return {
        "policy_ms": milliseconds(lambda: choose_price(view, stock, salvage)),
        "baseline_ms": milliseconds(lambda: numpy_values(*given), 3),
        "same_price": choose_price(view, stock, salvage) == numpy_values(*given).argmax(),
    }


def cases():
    """A location of each of several simulated items, on its posterior under the default settings."""
    for weeks in WEEKS_GONE:
        market = simulate_market(seed=weeks, weeks_gone=weeks)
        items, history, traffic = market.tables.values()
        prior = fit_category(
            items.query("category == 'coats'"), history, traffic, market.as_of, DemandSettings()
        )
        selling = market.standings().query("category == 'coats'").groupby("item_id")
        for _, rows in list(selling)[:ITEMS]:
            belief = learn_item(prior, rows, history, traffic, market.as_of)
            row = rows.sort_values("on_hand").iloc[len(rows) // 2]
            view = belief.outlook(row["location_id"], SHARES * row["list_price"])
            whole = milliseconds(lambda r=rows, b=belief: price_item(r, b.outlook, Rules(), draws=b.draws), 3)
            yield compare(view, int(row["on_hand"]), row["salvage_value"]) | {"plan_ms": whole / len(rows)}


def grid_loss(view, stock, levels=900):
    """The share of income lost by the default grid's policy, with both judged on a finer grid."""
    moves = plain_moves(15, 14, True)
    coarse, fine = model_season(view, stock, SALVAGE), model_season(view, stock, SALVAGE, levels)
    policy = solve(coarse, moves, SALVAGE)
    nearest = np.rint(np.arange(fine.chances.shape[2]) * fine.lot / coarse.lot).astype(int)
    sold = np.minimum(nearest, coarse.ends[..., None] - 1)[..., None]
    chain = Chain(*(np.take_along_axis(each, sold, axis=2) for each in coarse.chain[:2]), coarse.chain.counts)
    choices = policy.choices.take(nearest.clip(1) - coarse.chances.shape[2], axis=-1)
    rough = follow(replace(fine, chain=chain), replace(policy, choices=choices))
    best = follow(fine, solve(fine, moves, SALVAGE))
    incomes = [each.revenue + SALVAGE * (stock - each.units.sum()) for each in (rough, best)]
    return float(1 - incomes[0] / incomes[1])


def measure() -> dict:
    found = list(cases())
    ratios = [case["baseline_ms"] / case["policy_ms"] for case in found]
    large = [outlook(periods=12, rate=2500, dispersion=dispersion) for dispersion in (0, 0.05)]
    figures = {
        "speedup": np.median(ratios),
        "least_speedup": min(ratios),
        "most_speedup": max(ratios),
        "cases": len(found),
        "same_price": sum(case["same_price"] for case in found),
        **{
            name: np.median([case[name] for case in found])
            for name in ("policy_ms", "baseline_ms", "plan_ms")
        },
        "stock_50000_ms": milliseconds(lambda: choose_price(large[1], 50_000, SALVAGE), 2),
        "stock_50000_loss_percent": 100 * max(grid_loss(each, 50_000) for each in large),
    }
    return {name: round(float(value), 3) for name, value in figures.items()}


if __name__ == "__main__":
    print(json.dumps(measure()))
