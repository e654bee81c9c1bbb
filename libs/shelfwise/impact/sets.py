"""The clearance paper's design (5.1.1): two sets of groups in every store, of which a country treats one or none.

Equation 28 takes the difference between the sets within a store, which removes the store and its country, and then
compares countries, which removes what differs between the sets anyway.
"""

from dataclasses import dataclass

import pandas as pd

from shelfwise.errors import InputError, TooLittleEvidence
from shelfwise.impact.samples import Arm


@dataclass(frozen=True)
class Stores:
    """Each store's first set less its second, by which set it treats. The first is the one whose name sorts first."""

    first: pd.DataFrame  # difference and cluster_id
    second: pd.DataFrame
    neither: pd.DataFrame
    left_out: int  # stores that lack a set, or treat both

    @classmethod
    def of(cls, subjects: pd.DataFrame) -> "Stores":
        """`subjects` has store_id, group_set, arm, value, and optionally cluster_id and weight."""
        rows = subjects.reindex(columns=["store_id", "group_set", "cluster_id", "value"]).assign(
            weight=subjects.get("weight", 1.0), treated=subjects["arm"] == "treatment"
        )
        rows = rows.dropna(subset=["store_id", "group_set"])
        if len(names := sorted(rows["group_set"].unique())) > 2:
            raise InputError(f'outcomes: column "group_set" names {len(names)} sets. Merge them into two.')
        if len(names) < 2:
            raise TooLittleEvidence("It takes two values of group_set, and a store_id.")
        sets = (
            rows.assign(value=rows["value"] * rows["weight"])
            .groupby(["group_set", "store_id"], observed=True)
            .agg({"value": "sum", "weight": "sum", "treated": "mean", "cluster_id": "first"})
        )
        if len(split := sets.index[~sets["treated"].isin([0, 1])]):
            raise InputError(
                f'outcomes: group_set "{split[0][0]}" of store "{split[0][1]}" is in both arms. '
                "Give a store's set one arm, or leave out group_set."
            )
        one, other = sets.loc[names[0]].align(sets.loc[names[1]], join="inner", axis=0)
        stores = one[["cluster_id"]].assign(
            difference=one["value"] / one["weight"] - other["value"] / other["weight"]
        )
        kinds = [stores[one["treated"] + 2 * other["treated"] == kind] for kind in (1, 2, 0)]
        return cls(kinds[0], kinds[1], kinds[2], rows["store_id"].nunique() - sum(map(len, kinds)))

    def comparisons(self) -> dict[str, tuple[pd.DataFrame, pd.DataFrame, float]]:
        """By method, two kinds of store, and the factor that makes the gap between them the treatment's effect."""
        each = {
            "between_sets_first": (self.first, self.neither, 1.0),
            "between_sets_second": (self.second, self.neither, -1.0),
        }
        each = {name: pair for name, pair in each.items() if min(len(pair[0]), len(pair[1])) > 1}
        if min(len(self.first), len(self.second)) > 1:
            # The mean of the two effects, as the paper takes it. The stores that treat neither set cancel.
            return {"between_sets": (self.first, self.second, 0.5), **each}
        if not each:
            raise TooLittleEvidence(
                "It takes two stores that treat a set, and two that treat the other or neither."
            )
        return {"between_sets": next(iter(each.values()))}


def store_arms(one: pd.DataFrame, other: pd.DataFrame, factor: float) -> tuple[Arm, Arm, bool]:
    """The two kinds of store as arms, and whether each has enough clusters to be compared by cluster."""
    clustered = all(Arm.of(s["difference"], s["cluster_id"]).cluster_count > 1 for s in (one, other))
    first, second = (
        Arm.of(factor * s["difference"], s["cluster_id"] if clustered else None) for s in (one, other)
    )
    return first, second, clustered
