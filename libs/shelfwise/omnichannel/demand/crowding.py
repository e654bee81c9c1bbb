"""How far the rest of its category has raised or lowered each product's sales, by the fitted models."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.demand.model import ProductModel
from shelfwise.omnichannel.demand.panel import Panel
from shelfwise.omnichannel.demand.response import Crowd


@dataclass(frozen=True)
class Crowded:
    """Log factors on one product's units."""

    zones: tuple[str, ...]
    history: FloatArray  # (zone, 1, week)
    today: FloatArray  # (zone,), from the regular prices of the latest week


def sharing_of(models: Collection[ProductModel]) -> float:
    """The mean, since products that were fitted on different dates may differ."""
    known = [model.summary["sharing"] for model in models if not model.format_1]
    return float(np.mean(known)) if known else 0.0


def crowding(
    models: Mapping[str, ProductModel],
    panels: Mapping[str, Panel],
    holidays: pd.DataFrame,
    shift: int | Mapping[str, int],
) -> dict[str, Crowded]:
    """`shift` is the weeks since the fit, for all products or by product."""
    found = {
        name: Crowded(
            panel.zones, np.zeros((len(panel.zones), 1, len(panel.weeks))), np.zeros(len(panel.zones))
        )
        for name, panel in panels.items()
    }
    shared = {name: panel for name, panel in panels.items() if not models[name].format_1}
    if len(shared) < 2:
        return found
    zones = sorted({zone for panel in shared.values() for zone in panel.zones})
    weeks, parts = max(len(panel.weeks) for panel in shared.values()), {}
    for name, panel in shared.items():
        model = models[name]
        drawn, promotions, _ = model.history(
            panel, holidays, shift[name] if isinstance(shift, Mapping) else shift
        )
        odds, size = (
            model.grid(panel.zones, panel.channels, column, 0) for column in ("attraction", "market_size")
        )
        base = (size * odds / (1 + odds.sum(1, keepdims=True)))[..., None]
        usual, before = base.sum(1), np.ones((1, weeks - len(panel.weeks)))
        # While a product is not on sale, its regular price is taken to draw what its mean price does.
        regular = np.c_[usual * before, np.where(panel.on_sale, drawn, base).sum(1)]
        actual = np.c_[0 * usual * before, (drawn * promotions).sum(1)]
        parts[name] = np.searchsorted(zones, panel.zones), usual, regular, actual
    crowd, sharing = Crowd(len(zones), weeks, list(parts.values())), sharing_of(list(models.values()))
    for name, (places, _, regular, actual) in parts.items():
        thinning = crowd.thinning(places, sharing)
        lost = models[name].summary["rivalry"] * crowd.rivalry(places, regular, actual)
        history = (thinning - lost)[..., -len(panels[name].weeks) :]
        found[name] = Crowded(panels[name].zones, history, thinning[:, 0, -1])
    return found
