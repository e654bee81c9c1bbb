"""All five of merchants' habits at once, with every optional input, with only the category, and with none."""

import json

from shelfwise.omnichannel.habits import HABITS
from tests.benchmarks.omnichannel.habits import study

if __name__ == "__main__":
    print(json.dumps(study(HABITS)))
