"""Order statistics of all differences between two samples, in memory that grows only with the samples."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray


class Differences:
    """The differences of every treated value minus every control value, without listing them all.

    Equal values are stored once, with their count.
    """

    def __init__(self, treated: FloatArray, control: FloatArray) -> None:
        self.treated, self.treated_counts = np.unique(treated, return_counts=True)
        self.control, self.control_counts = np.unique(control, return_counts=True)
        self.count = len(treated) * len(control)
        self.least = float(self.treated[0] - self.control[-1])
        self.most = float(self.treated[-1] - self.control[0])
        self.resolution = 4 * float(np.spacing(max(np.abs(treated).max(), np.abs(control).max())))
        self._from = np.append(np.cumsum(self.control_counts[::-1])[::-1], 0)

    def median(self) -> float:
        return float(self.at_ranks(np.array([(self.count + 1) // 2, self.count // 2 + 1])).mean())

    def at_ranks(self, ranks: IntArray) -> FloatArray:
        """Return the differences at these adjacent ranks, counted from 1.

        It bisects on the value until few enough pairs remain to list and sort.
        """
        low, high = self.least - self.resolution, self.most + self.resolution
        starts = np.zeros(len(self.treated), dtype=np.int64)
        stops = np.full(len(self.treated), len(self.control))
        while (stops - starts).sum() > len(self.treated) + len(self.control):
            middle = (low + high) / 2
            if not low < middle < high:
                return np.full(len(ranks), self.nearest(high))
            edges = np.searchsorted(self.control, self.treated - middle)
            below = self.treated_counts @ self._from[edges]
            if below >= ranks[-1]:
                high, starts = middle, edges
            elif below < ranks[0]:
                low, stops = middle, edges
            else:
                return np.concatenate([self.at_ranks(np.array([rank])) for rank in ranks])
        lengths = stops - starts
        rows = np.repeat(np.arange(len(lengths)), lengths)
        columns = np.arange(len(rows)) + (stops - np.cumsum(lengths))[rows]
        listed = self.treated[rows] - self.control[columns]
        order = np.argsort(listed)
        reached = np.cumsum((self.treated_counts[rows] * self.control_counts[columns])[order])
        return listed[order[np.searchsorted(reached, ranks - self.treated_counts @ self._from[stops])]]

    def nearest(self, shift: float) -> float:
        """Return the difference that is closest to `shift`."""
        edges = np.searchsorted(self.control, self.treated - shift)
        around = (self.treated - self.control.take([edges - 1, edges], mode="clip")).ravel()
        return float(around[np.abs(around - shift).argmin()])
