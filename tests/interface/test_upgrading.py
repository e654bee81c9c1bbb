"""The configuration on docs/upgrading.md loads, and undoes what it says it does."""

import re
from functools import reduce
from pathlib import Path

import pytest
import yaml

from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.runtime.config.loading import load_settings

PAGE = (Path(__file__).parents[2] / "docs/upgrading.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"^```yaml\n# (.+?)\n(.*?)^```", PAGE, re.S | re.M))


def leaves(values, above=()):
    for key, value in values.items():
        yield from leaves(value, (*above, key)) if isinstance(value, dict) else [((*above, key), value)]


def test_every_block_is_for_a_job():
    assert len(BLOCKS) == PAGE.count("```yaml")
    assert set(BLOCKS) == {"every job", *JOBS} - {"impact"}


@pytest.mark.parametrize("name", list(JOBS))
def test_each_old_default_takes_effect_and_differs_from_todays(name, tmp_path):
    job, text = find_job(name), BLOCKS["every job"] + BLOCKS.get(name, "")
    (tmp_path / "old.yaml").write_text(text, encoding="utf-8")
    old, new = (
        load_settings(job, layers).model_dump(mode="json") for layers in ([tmp_path / "old.yaml"], [])
    )
    for key, value in leaves(yaml.safe_load(text)):
        assert reduce(dict.get, key, old) == value != reduce(dict.get, key, new), key
