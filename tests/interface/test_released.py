"""A program written against any release keeps working. Never edit a pinned file: add the next release's."""

from pathlib import Path

import pytest

from tests.interface.surface import breaks, surface

RELEASES = sorted(Path(__file__).parent.glob("released-*.txt"))


@pytest.mark.parametrize("pinned", RELEASES, ids=lambda path: path.stem)
def test_all_that_was_released_still_stands(pinned):
    assert breaks(set(pinned.read_text().splitlines()), surface()) == []


def test_a_removal_or_a_new_demand_is_a_break_and_an_addition_is_not():
    released = {"f: a=", "f: a at 0", "f: needs a"}
    assert RELEASES and breaks(released, {"f: a=", "f: a at 0", "f: b=", "g: needs c"}) == []
    assert breaks(released, released - {"f: a at 0"}) == ["f: a at 0"]
    assert breaks(released, released | {"f: needs b"}) == ["f: needs b"]
