"""Whole clearances beside merchants who cut what they see is about to slow down, and who ran no price tests."""

import json

from shelfwise.clearance.market import Habits
from tests.benchmarks.clearance.quality import measure

if __name__ == "__main__":
    print(json.dumps(measure(20, 700, ("dynamic",), 1, Habits(swings=0.35, insight=4))))
