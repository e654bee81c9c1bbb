"""A store's bids for the chain's budgets: what more or less to spend would be worth, with no new search."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.frames import CENTS, in_cents
from shelfwise.assortment.allocation.share import Share

Curve = tuple[IntArray, FloatArray]  # ascending cents, and what each is worth over the first

# Levels of spending to bid for, as shares of what the store spends and of the most that it could use.
OF_HELD = np.array([0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 0.96, 1, 1.04, 1.1, 1.2, 1.35, 1.6, 2])
OF_MOST = np.array([0, 0.1, 0.25, 0.5, 1])
# The share of a budget's mean return that is discounted once spending has moved by its whole size, by round. It
# rises so that the quotas settle. In the fourth round only unspent money moves.
STIFFNESS = {1: 0.5, 2: 0.8, 3: 2.0, 4: 0.1}


def spending_levels(share: Share, most_units: IntArray, least: IntArray) -> list[IntArray]:
    """For each chain budget, the cents to bid for. They include what is spent, and otherwise start at `least`."""
    shelf, budgets = share.shelf, share.budgets
    held = in_cents(shelf.spending(shelf.items["units"])[budgets])
    most = in_cents(np.minimum(shelf.spending(most_units), share.own_amounts)[budgets])
    return [
        np.union1d(np.clip(np.append(now * OF_HELD, top * OF_MOST).astype(np.int64), low, top), [now])
        for now, low, top in zip(held, least, most, strict=True)
    ]


def spending_curves(
    share: Share, levels: list[IntArray], units: IntArray, values: FloatArray, round_number: int
) -> list[Curve]:
    """Value each level from the `units` and `values` of `value_curves`, at the other limits' shadow prices.

    More money buys the steps of the best return first, and less money gives up those of the worst.
    """
    if not levels:
        return []
    items = share.shelf.items
    held = items["units"][:, None]
    units, values = np.column_stack([0 * held, units]), np.column_stack([0 * held, values])
    usable = (units <= items["cap"][:, None]) & ((units > 0) | ~items["must"][:, None])
    outlay = np.where(usable, units - held, 0) * items["cost"][:, None]
    gain = values - np.take_along_axis(values, (units == held).argmax(axis=1)[:, None], axis=1)
    steps = {sign: _steps(sign * outlay, gain) for sign in (1, -1)}
    curves = []
    for b, cents in zip(share.budgets, levels, strict=True):
        covered, slots = np.nonzero(items["budgets"] == b)
        price = items["prices"][covered[0], slots[0]]  # which `values` have already paid
        shift = (cents - in_cents(items["units"][covered] @ items["cost"][covered])) / CENTS
        worths = np.zeros(len(cents))
        for sign, (sizes, returns) in steps.items():
            sizes, returns = sizes[covered].ravel(), returns[covered].ravel() + sign * price
            order = np.argsort(-returns, kind="stable")
            # Money is never spent at a loss, and less of it is never a gain.
            earned = sizes * (np.maximum(returns, 0) if sign > 0 else np.minimum(returns, 0))
            worths += np.interp(
                sign * shift, np.append(0, sizes[order].cumsum()), np.append(0, earned[order].cumsum())
            )
        curves.append(damped(share, b, cents, worths, STIFFNESS[round_number]))
    return curves


def damped(share: Share, b: int, cents: IntArray, worths: FloatArray, stiffness: float) -> Curve:
    """Discount the levels far from what the store spends, since all its quotas change at once."""
    items = share.shelf.items
    covered = (items["budgets"] == b).any(axis=1)
    spent = items["units"][covered] @ items["cost"][covered]
    mean_return = np.abs(items["reward"][covered]).sum() / max(items["cost"][covered].sum(), 1e-9)
    size = max(spent, 0.1 * cents[-1] / CENTS, 1e-9)
    worths = worths - stiffness * mean_return * (cents / CENTS - spent) ** 2 / (2 * size)
    return cents, worths - worths[0]


def _steps(outlay: FloatArray, gain: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Walk each product's concave envelope from no outlay. Return the steps' sizes and returns, (product, step)."""
    sizes, returns = np.zeros_like(gain), np.zeros_like(gain)
    products = np.arange(len(gain))
    for step in range(gain.shape[1]):
        slopes = np.divide(gain, outlay, out=np.full_like(gain, -np.inf), where=outlay > 1e-12)
        best = products, slopes.argmax(axis=1)
        moves = np.isfinite(slopes[best])
        sizes[:, step], returns[:, step] = np.where(moves, outlay[best], 0), np.where(moves, slopes[best], 0)
        outlay, gain = outlay - sizes[:, [step]], gain - (sizes * returns)[:, [step]]
    return sizes, returns
