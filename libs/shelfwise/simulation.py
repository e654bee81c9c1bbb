"""What the simulated markets share."""

import numpy as np

from shelfwise.arrays import FloatArray


def drift(rng: np.random.Generator, rows: int, weeks: int, spread: float, memory: float) -> FloatArray:
    """Autoregressive shocks, (row, week)."""
    age = np.arange(weeks)[None] - np.arange(weeks)[:, None]
    return rng.normal(0, spread * np.sqrt(1 - memory**2), (rows, weeks)) @ np.triu(memory ** np.abs(age))
