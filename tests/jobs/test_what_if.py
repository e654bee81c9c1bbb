import numpy as np
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.assortment.test_job import CHAIN
from tests.jobs.test_experiments import PRICE_JOBS
from tests.jobs.toy import read

JOBS = PRICE_JOBS | {"assortment": (CHAIN.tables, CHAIN.as_of, {"category": next(iter(CHAIN.tastes))})}
RULES = {
    "launch": {"max_increase": "0", "max_increase_share": 0},
    "clearance": {"max_price_points": "1"},
    "seasonal": {"max_changes": "0"},
    "omnichannel": {"fixed_channels": "[store, online]"},
    "assortment": {"max_range": "1"},
}


@pytest.mark.parametrize("name", JOBS)
def test_a_what_if_reproduces_the_run_and_answers_to_changes_and_rules(embedded, tmp_path, name):
    tables, as_of, only = JOBS[name]
    shelfwise_jobs.run(name, tables, warehouse=tmp_path, as_of=as_of, only=only, spark=embedded)
    job = find_job(name)
    decision, today, money = (
        job.review.decision,
        f"current_{job.review.decision}",
        f"expected_{job.review.measure}",
    )
    rows = read(tmp_path, job.headline.name, name).sort_values(list(job.headline.key))
    units = [lines for _, lines in rows.groupby(list(job.review.keys))]
    what_if = WhatIf(tmp_path, name, max(units, key=lambda lines: (lines[decision] != lines[today]).sum()))
    lines = what_if.lines

    same = what_if.revalue([])
    assert not same.broken and np.allclose(same.lines[money], lines[money], atol=0.01) and what_if.pictures()
    again = what_if.reoptimise([])
    assert not again.broken and again.blocks and again.lines[money].sum() >= 0.999 * lines[money].sum()

    moved = lines[(lines[decision] != lines[today]) & (lines[decision] > 0)].iloc[-1]
    key = {column: moved[column] for column in job.headline.key}
    absurd = what_if.revalue([key | {decision: round(moved[decision] * 1000)}])
    assert absurd.broken and absurd.lines[money].sum() != pytest.approx(lines[money].sum(), rel=1e-9)
    wanted = {"assortment": 1, "clearance": moved[decision]}.get(name, moved[today])
    locked = what_if.reoptimise([key | {decision: wanted}]).lines.set_index(list(key))[decision]
    assert locked[tuple(key.values())] == wanted
    if name == "assortment":
        absent, without = lines["product_id"][0], WhatIf(tmp_path, name, lines[1:])
        added = (
            without.revalue([{"product_id": absent, "units": 2}]).lines.set_index("product_id").loc[absent]
        )
        assert (added["units"], added["category"], added["action"]) == (2, moved["category"], "introduce")
    with pytest.raises(InputError, match="should be"):
        what_if.revalue([key | {decision: 1.234}])

    assert set(RULES[name]) <= set(what_if.rules().model_dump()) and what_if.revalue([], RULES[name]).broken
    bound = what_if.reoptimise([], RULES[name])
    assert not bound.broken and bound.lines[money].sum() < lines[money].sum()
