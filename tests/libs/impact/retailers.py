"""Hard experiments: zeros, heavy tails, clusters of unequal size, and strata with unequal treated shares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.impact import assign_arms


@dataclass(frozen=True)
class Trial:
    """Subjects' revenue in three periods. Strata differ in level and in trend, and a cluster shares a shock."""

    clusters: int = 60
    shares: tuple[float, ...] = (0.5, 0.5, 0.5)  # treated, in each stratum
    size_spread: float = 0.7  # the standard deviation of the clusters' log sizes; at 0 each is one subject
    tail: float = 0.6  # that of the subjects' log levels
    zeros: float = 0.0  # the share of subjects that sell nothing in a period
    paired: bool = False  # whether clusters of like past revenue are drawn against each other

    def draw(self, seed, lift=0.0):
        """A row for each subject. `gain` is what treatment truly added to its value."""
        random = np.random.default_rng(seed)
        sizes = np.ceil(random.lognormal(2 * (self.size_spread > 0), self.size_spread, self.clusters))
        cluster = np.repeat(np.arange(self.clusters), sizes.astype(int))
        strata = np.arange(self.clusters) % len(self.shares)
        place = strata[cluster] / max(1, len(self.shares) - 1)
        level = 100 * np.exp(place + random.normal(0, 0.3, self.clusters)[cluster])
        level *= random.lognormal(0, self.tail, len(cluster))
        rows = {
            "cluster_id": cluster,
            "stratum": strata[cluster],
            "segment": random.integers(0, 8, len(cluster)),
        }
        for step, period in enumerate(("earlier", "before", "value")):
            shock = 0.06 * random.standard_t(5, self.clusters)[cluster] + random.normal(0, 0.2, len(cluster))
            sells = random.random(len(cluster)) >= self.zeros
            rows[period] = level * np.exp(0.1 * step * place + shock) * sells
        treated = self._arms(random, strata, np.bincount(cluster, rows["before"]))[cluster]
        gain = lift * rows["value"] * treated
        arm = np.where(treated, "treatment", "control")
        return pd.DataFrame(rows | {"value": rows["value"] + gain, "gain": gain, "arm": arm})

    def _arms(self, random, strata, past):
        if self.paired:
            clusters = pd.DataFrame({"cluster_id": range(self.clusters), "stratum": strata, "size": past})
            return (assign_arms(clusters, self.shares[0], random.integers(1 << 30)) == "treatment").to_numpy()
        treated = np.zeros(self.clusters, dtype=bool)
        for stratum, share in enumerate(self.shares):
            own = np.flatnonzero(strata == stratum)
            treated[random.choice(own, round(share * len(own)), replace=False)] = True
        return treated


TRIALS = {
    "60 clusters": Trial(),
    "16 clusters": Trial(16, (0.5, 0.5)),
    "Drawn by `assign_arms`": Trial(paired=True),
    "20 strata of two clusters": Trial(40, (0.5,) * 20),
    "Strata treated 20, 50 and 80%": Trial(shares=(0.2, 0.5, 0.8)),
    "A fifth treated": Trial(shares=(0.2, 0.2, 0.2)),
    "Very unequal clusters": Trial(size_spread=1.5),
    "Heavy tails": Trial(tail=1.5),
    "2,000 subjects, 90% zeros": Trial(2000, size_spread=0, zeros=0.9),
    "All at once": Trial(90, (0.2, 0.5, 0.8), size_spread=1.2, tail=1.2, zeros=0.6),
}


def as_outcomes(subjects):
    """The rows that `analyse` takes."""
    rows = subjects.rename(columns={"value": "after"}).rename_axis("unit_id").reset_index()
    labels = ["unit_id", "cluster_id", "stratum", "segment", "arm"]
    return rows.melt(labels, ["earlier", "before", "after"], "period", "value")


def two_sets(seed, treated, effect=0.0, shock=0.0, stores=25):
    """Realised income of two sets of groups in each store. `treated` names each country's treated set, if any.

    Countries, stores and sets differ in every period. `shock` is what befalls one set throughout a country.
    """
    random, frames = np.random.default_rng(seed), []
    for period in ("before", "after"):
        sets = {"classic": 0.45, "young": 0.5 + random.normal(0, 0.03)}
        for country, chosen in treated.items():
            places = random.normal(0, 0.05) + random.normal(0, 0.03, stores)
            for name, level in sets.items():
                gain = effect * (name == chosen and period == "after")
                value = level + places + gain + random.normal(0, shock) + random.normal(0, 0.015, stores)
                rows = pd.DataFrame({"store_id": [f"{country}-{n}" for n in range(stores)], "value": value})
                arm = "treatment" if name == chosen else "control"
                frames.append(rows.assign(country=country, group_set=name, period=period, arm=arm))
    rows = pd.concat(frames, ignore_index=True).assign(available_revenue=1000.0)
    return rows.assign(
        unit_id=rows["store_id"] + "/" + rows["group_set"],
        cluster_id=rows["country"] + "/" + rows["group_set"],
    )
