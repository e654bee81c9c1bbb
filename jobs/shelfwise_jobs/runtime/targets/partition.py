"""A partition's side of the targets: what it is asked, and how it answers."""

from collections.abc import Iterable

import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.targets.target import MEASURES
from shelfwise.targets.weights import UNWEIGHTED, WEIGHT_COLUMNS, Weights
from shelfwise_jobs.runtime.partitions.partition import Partition


def is_targeted(partition: Partition) -> bool:
    return bool(len(partition.tables.get("tries", ())))


def keeps_todays_prices(partition: Partition) -> bool:
    """Whether it is a control arm, which answers with what today's prices use."""
    return is_targeted(partition) and bool(partition["tries"]["control"].iloc[0])


def weights_asked(partition: Partition, tax_rate: float) -> list[Weights]:
    """One for each row of the input `tries`. When the decisions are made, there is one: the one chosen."""
    if not is_targeted(partition) or keeps_todays_prices(partition):
        return [UNWEIGHTED] * max(len(partition.tables.get("tries", ())), 1)
    rows = partition["tries"][[*WEIGHT_COLUMNS, "scatter"]].to_numpy(float).tolist()
    return [Weights(row[0], row[1], row[2], row[3], int(row[4])).with_tax(tax_rate) for row in rows]


def answers(partition: Partition, figures: Iterable[FloatArray]) -> dict[str, pd.DataFrame]:
    """The table `target_offers`, from the income, MEASURES and slack of the plan for each of `weights_asked`."""
    if not is_targeted(partition):
        return {}
    rows = pd.DataFrame(list(figures), columns=["income", *MEASURES, "slack"]).round(6)
    return {"target_offers": rows.assign(attempt=partition["tries"]["attempt"].to_numpy())}
