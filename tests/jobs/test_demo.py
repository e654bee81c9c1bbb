"""`shelfwise demo`, as a new user first meets it."""

import re
import shlex

import pytest
from typer.testing import CliRunner

from shelfwise_jobs.cli import app
from shelfwise_jobs.demo.retailer import RANGES, department
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.engine import sessions
from tests.jobs.toy import read


@pytest.mark.parametrize("job", RANGES)
def test_every_product_has_a_name(job, tmp_path):
    names = department(job, tmp_path).tables[find_job(job).catalogue.products]["name"]
    assert names.str.fullmatch(r"[A-Z][a-zè' -]+").all() and names.nunique() >= 12


def test_it_ends_with_promised_and_true_gains_and_the_way_to_review_them(tmp_path, monkeypatch):
    monkeypatch.setattr(sessions, "_found_session", lambda: None)
    ended = CliRunner().invoke(
        app, ["demo", "--dir", str(tmp_path), "--job", "omnichannel", "--job", "launch"]
    )
    assert ended.exit_code == 0, ended.output
    *_, launch, omnichannel, _, _, command = ended.stdout.splitlines()
    warehouse = tmp_path / "warehouse"
    for job, row in (("launch", launch), ("omnichannel", omnichannel)):
        promised, low, high, true = (float(n.replace(",", "")) for n in re.findall(r"\d[\d,]*", row))
        assert row.startswith(job) and 0 < low < true < high
        assert promised == pytest.approx(read(warehouse, "gains", job)["gain"].sum(), abs=1)
        assert read(warehouse, "prices", job)["product_name"].notna().all()
    assert shlex.split(command)[1:] == ["review", "--warehouse", str(warehouse)]
    assert set(read(warehouse, "runs", None)["engine"]) == {"embedded"}
