"""Why a recommendation deserves a look: it is large, doubtful, flagged, reversed, or was turned down before."""

from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
from numpy.typing import NDArray

from shelfwise.evidence import intervals
from shelfwise_jobs.review.approvals.hashing import recommendation_ids
from shelfwise_jobs.review.approvals.recommendations import Mask, Recommendations
from shelfwise_jobs.runtime.warehouse.selection import Where, matching, on
from shelfwise_jobs.runtime.warehouse.stored_table import StoredTable

LARGE = 0.2  # of today's price, or of a store's units
_WEEK = timedelta(7)
_DRAWN = 20_000  # partitions
_ROUNDING = 0.005


class Background:
    """What the other tables and the earlier dates say of one date's recommendations. Each part is read when needed."""

    def __init__(
        self, recommendations: Recommendations, gains: StoredTable | None, draws: StoredTable | None
    ) -> None:
        self.recommendations, self._gains, self._draws = recommendations, gains, draws

    @property
    def promised(self) -> NDArray[np.float64]:
        """The gain over the job's own baseline. Where a run published none, it is that over today's decisions."""
        return self._promise[0]

    @property
    def doubtful(self) -> Mask:
        """A change whose gain's interval reaches below zero, or that rests on an assumed response or on none."""
        return np.asarray(
            (self._promise[1] & (self.recommendations.changes > 0)) | self.recommendations.unvalued
        )

    @cached_property
    def reversed(self) -> Mask:
        """A line moves against its latest change of the past week, or of the last date if that was longer ago."""
        own = self.recommendations
        earlier = sorted(day for day in own.table.dates() if day < own.as_of)
        days = [day for day in earlier if day >= own.as_of - _WEEK] or earlier[-1:]
        if not days or own.spec.week:  # a markdown plan only goes down
            return np.zeros(len(own), bool)
        name, key = own.spec.decision, list(own.job.headline.key)
        new, old = ds.field(name), ds.field(f"current_{name}")
        least = _ROUNDING if name == "price" else old * LARGE
        moved = Where(pc.abs(new - old) > least, frozenset({name, f"current_{name}"}))
        columns = list(dict.fromkeys([*key, *own.spec.keys, name, f"current_{name}"]))

        def directions(rows: pa.Table) -> pd.Series:
            up = pc.greater(rows[name], rows[f"current_{name}"]).to_numpy()
            return pd.Series(np.where(up, 1, -1).astype(np.int8), recommendation_ids(rows, key))

        found = np.zeros(len(own), bool)
        if not (
            changes := [
                directions(rows) for day in days for rows in own.table.batches(on(day) & moved, columns)
            ]
        ):
            return found
        before = pd.concat(changes)
        before = before[~before.index.duplicated(keep="last")]
        for rows in own.table.batches(on(own.as_of) & moved, columns):
            now = directions(rows)
            against = before.reindex(now.index).to_numpy() == -now.to_numpy()
            found[own.places(recommendation_ids(rows.filter(against), own.spec.keys))] = True
        return found

    @cached_property
    def _promise(self) -> tuple[NDArray[np.float64], Mask]:
        own = self.recommendations
        (gain, low), assumed = np.zeros((2, len(own))), np.zeros(len(own), bool)
        parts = np.zeros(len(own), np.int32)
        if self._gains is not None and len(own):
            where = on(own.as_of) & matching({"run_id": own.run_ids.tolist()})
            names = [*own.spec.keys, "gain", "gain_low", "evidence"]
            for batch in self._gains.batches(where, names):
                places = own.places(recommendation_ids(batch, own.spec.keys))
                batch, places = batch.filter(places >= 0), places[places >= 0]
                np.add.at(gain, places, batch["gain"].to_numpy())
                np.add.at(low, places, batch["gain_low"].to_numpy())
                np.add.at(parts, places, 1)
                assumed[places[pc.equal(batch["evidence"], "assumed").fill_null(False).to_numpy()]] = True
            # The sum of the parts' lows is too gloomy, so it serves only where the draws are too many to read.
            if self._draws is not None and parts.max() > 1 and parts.sum() <= _DRAWN:
                draws = self._draws.read(where, [*own.spec.keys, "draw", "gain"])
                places = own.places(recommendation_ids(draws, own.spec.keys))
                sums = draws["gain"].to_pandas().groupby([places, draws["draw"].to_numpy()]).sum()
                drawn = sums.loc[0:].unstack().dropna()
                if len(drawn := drawn[parts[drawn.index] > 1]):
                    low[drawn.index] = intervals(drawn.to_numpy())[0]
        return np.where(parts > 0, gain, own.gain), assumed | (low < -_ROUNDING)
