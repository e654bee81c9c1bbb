"""`shelfwise demo` on each engine."""

import json
import sys
import tempfile

from tests.benchmarks.end_to_end import time_command


def measure(engine):
    with tempfile.TemporaryDirectory() as folder:
        return time_command(["demo", "--dir", folder, "--engine", engine])


if __name__ == "__main__":
    print(json.dumps({engine: measure(engine) for engine in sys.argv[1:] or ("embedded", "spark")}))
