"""A simulated experiment on stores, whose true effect is known."""

import numpy as np
import pandas as pd

from shelfwise.impact.design import assign_arms

_SEASON = {"earlier": 0.0, "before": -40.0, "after": 90.0}


def simulate_experiment(stores: int = 60, effect: float = 50.0, seed: int = 0) -> pd.DataFrame:
    """Simulate the outcomes of products in stores of unequal size.

    Treatment adds `effect` to a revenue of about 1,000. A store's products share its level and a heavy-tailed
    shock in each period, so they are not independent.
    """
    random = np.random.default_rng(seed)
    sizes = np.ceil(random.lognormal(2.5, 0.7, stores)).astype(int)
    names = np.array([f"store-{number:04d}" for number in range(stores)])
    arms = assign_arms(pd.DataFrame({"cluster_id": names, "stratum": "", "size": sizes}), seed=seed + 1)
    store = np.repeat(np.arange(stores), sizes)
    rows = pd.DataFrame(
        {
            "unit_id": [f"{names[each]}/{number}" for number, each in enumerate(store)],
            "cluster_id": names[store],
            "arm": arms.to_numpy()[store],
            "segment": random.choice(["basics", "fashion", "footwear"], len(store)),
            "metric": "revenue",
        }
    )
    level = 600 + random.normal(0, 80, stores)[store] + random.gamma(8, 50, len(store))
    periods = []
    for period, season in _SEASON.items():
        luck = 20 * random.standard_t(5, stores)[store] + random.normal(0, 40, len(store))
        gain = effect * (rows["arm"] == "treatment") * (period == "after")
        periods.append(rows.assign(period=period, value=(level + season + luck + gain).round(2)))
    return pd.concat(periods, ignore_index=True)
