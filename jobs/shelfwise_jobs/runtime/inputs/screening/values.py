"""Finding the values that lie far from their peers."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.inputs.screening.peers import FIGURES, Norms, group_of, key_of
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.screens import Peers, Screen

_LEAST_PEERS = 3  # in its own column, the value included
_OVER_STOCK, _GAP_OVER_STOCK = (
    5,
    1.5,
)  # sales of 5 times the opening stock need be only 1.5 times the high end


def outliers(rows: DataFrame, table: Table, screen: Screen, norms: Norms) -> DataFrame:
    """The rows that fail the screen, with `_usual`, `_what` (the peers' name), `_gap` and `_extreme`."""
    value, columns = F.col(screen.column).cast("double"), [f"`{name}`" for name in rows.columns]
    rows = rows.where(value > 0)
    for number, peers in enumerate(screen.peers):
        figures, how = norms.of(group_of(table, screen, peers)), "left"
        if peers.summed:
            figures = figures.withColumns(dict.fromkeys(("_usual", "_low", "_high"), F.col("_total")))
        enough = F.col("_count") >= (1 if peers.source else _LEAST_PEERS)
        if number == 0 and not peers.source:
            # Most groups hold nothing far out. Leaving them out of an inner join spares their rows any more work.
            widest = _GAP_OVER_STOCK if screen.sales and screen.sales.stock else peers.gap
            far_out = _beyond(F.col("_most"), peers, F.lit(widest)) | _beyond(
                F.col("_least"), peers, F.lit(widest)
            )
            figures, how = figures.where(~enough | far_out), "inner"
        gap = _gap(value, screen, peers)
        finding = {
            "_fails": _beyond(value, peers, gap),
            "_usual": F.col("_usual"),
            "_what": F.lit(peers.what),
            "_gap": gap,
            "_extreme": _extreme(value, peers),
        }
        rows = rows.withColumn("_key", key_of(peers.by)).join(figures, "_key", how=how)
        own = {f"{name}_{number}": F.when(enough, found) for name, found in finding.items()}
        rows = rows.withColumns(own).drop("_key", *FIGURES)
    first = (F.coalesce(*(f"{name}_{n}" for n in range(len(screen.peers)))).alias(name) for name in finding)
    return rows.select(*columns, *first).where("_fails").drop("_fails")


def _gap(value: Column, screen: Screen, peers: Peers) -> Column:
    gap = F.lit(float(peers.gap))
    if screen.sales and screen.sales.stock:
        return F.when(value > _OVER_STOCK * F.col(screen.sales.stock), _GAP_OVER_STOCK).otherwise(gap)
    return gap


def _beyond(value: Column, peers: Peers, gap: Column) -> Column:
    usual, far = F.col("_usual"), _extreme(value, peers)
    if peers.above:
        high = F.col("_high")
        far |= (value > peers.above * usual) & (value > gap * high) & (value > high + peers.slack)
    if peers.below:
        far |= (value * peers.below < usual) & (value * gap < F.col("_low"))
    return far


def _extreme(value: Column, peers: Peers) -> Column:
    if peers.extreme is None:
        return F.lit(False)
    usual = F.col("_usual")
    return (value > peers.extreme * usual) | (F.lit(bool(peers.below)) & (value * peers.extreme < usual))
