import pytest

from shelfwise.errors import Infeasible
from shelfwise.solvers import integer_program, linear_program, solve


@pytest.mark.parametrize(("build", "best"), [(linear_program, 2.5), (lambda: integer_program(100, True), 2)])
def test_solves_quietly_or_names_the_clash(build, best, capfd):
    model = build()
    units = model.Var(0, 10, model.IsMip(), "")
    model.Add(2 * units <= 5)
    model.Maximize(units)
    result = solve(model, "")
    assert (result.value, result.bound, result.optimal) == (best, best, True)
    model.Add(units >= 3)
    with pytest.raises(Infeasible, match="too few"):
        solve(model, "too few")
    assert capfd.readouterr() == ("", "")
