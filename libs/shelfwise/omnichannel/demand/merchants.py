"""Allowing for merchants who set prices by the demand that they see, and finding moves that they did not choose."""

from collections.abc import Sequence

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.demand.panel import Panel, mean_where
from shelfwise.omnichannel.demand.shocks import Shock, smooth
from shelfwise.omnichannel.demand.tickets import SAME, carry

LOOK_BACK = 4  # weeks of sales that a merchant is taken to look at
_CLOSE, _LOOSE = (
    0.3,
    3.0,
)  # the variance of a merchant's other reasons for a price, over that of the shock followed
LEAST_CHANGES = 5  # of cost, that prices followed
STRONG = 10.0  # the first-stage F statistic from which costs are used as an instrument


def changes_of(log_price: FloatArray) -> FloatArray:
    """The step into each week, or zero where the price stood."""
    steps = np.nan_to_num(np.diff(log_price, axis=-1, prepend=log_price[..., :1]))
    return np.where(np.abs(steps) > SAME, steps, 0)


def reaction_terms(chosen: FloatArray, panel: Panel, memory: float) -> dict[str, FloatArray]:
    """Regressors for the demand that a merchant saw in choosing each log price. All are (zone, channel, week).

    A price that follows a lasting shock is a noisy reading of it, taken when the price was set. Smoothing those
    readings gives a curve that rises before a price rise, whereas the price's own effect is a step. There is one
    curve for a merchant who follows demand closely and one for a loose follower. `seen_timing` moves the reading
    between the week of the change and the week before, and `seen_sales` is the noise of the last few weeks.
    """
    changed = (changes_of(chosen) != 0).reshape(-1, len(panel.weeks))
    levels = np.nan_to_num(chosen - mean_where(chosen, panel.on_sale)[..., None]).reshape(changed.shape)

    def curve(noise: float) -> tuple[FloatArray, FloatArray]:
        """As read in the week of each change, and as read a week earlier."""
        now = smooth(levels, changed / noise, Shock(lasting=1, memory=memory)).reshape(chosen.shape)
        return now, np.concatenate([now[..., 1:], memory * now[..., -1:]], axis=-1)

    close, loose = curve(_CLOSE), curve(_LOOSE)
    recent = np.pad(changed * levels, ((0, 0), (0, LOOK_BACK)))
    ahead = sum(recent[:, week : week + changed.shape[1]] for week in range(1, LOOK_BACK + 1))
    return {
        "seen_closely": np.mean(close, axis=0),
        "seen_loosely": np.mean(loose, axis=0),
        "seen_everywhere": np.mean(close, axis=0).mean((0, 1)),
        "seen_timing": close[0] - close[1],
        "seen_sales": np.reshape(ahead, chosen.shape),
    }


def cost_when_priced(panel: Panel) -> FloatArray:
    """The log cost as it stood at each price's last change, less its mean. Zero where it is not known."""
    cost = np.log(panel.cost)
    changed = changes_of(np.log(panel.regular / (1 + panel.test))) != 0
    changed[..., 0] = True
    cost = carry(np.where(changed, cost, np.nan))
    return np.nan_to_num(cost - mean_where(cost, ~np.isnan(cost))[..., None])


def pass_through(panels: Sequence[Panel]) -> float:
    """How far prices follow costs, in logarithms. Zero if costs are too weak an instrument."""
    weeks = []
    for panel in panels:
        if not np.isnan(panel.cost).all():
            price, cost = (
                changes_of(np.log(panel.regular / (1 + panel.test))),
                changes_of(cost_when_priced(panel)),
            )
            weeks.append(np.stack([(price * cost).sum((0, 1)), (cost**2).sum((0, 1))]))
    together, squares = np.concatenate(weeks, axis=1) if weeks else np.zeros((2, 0))
    if (count := np.count_nonzero(squares)) < LEAST_CHANGES:
        return 0.0
    slope = together.sum() / squares.sum()
    # A product's zones in one week are not independent, so they count as one observation.
    variance = ((together - slope * squares) ** 2).sum() / squares.sum() ** 2 * count / (count - 2)
    return float(slope) if slope > 0 and slope**2 > STRONG * variance else 0.0
