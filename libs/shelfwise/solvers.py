"""Access to OR-Tools on one thread and with no log. Limits count work, not seconds, so results are repeatable."""

from dataclasses import dataclass

from ortools.linear_solver import pywraplp

from shelfwise.errors import Infeasible, ShelfwiseError


@dataclass(frozen=True)
class SolverResult:
    """What a solver found. The variables' values are read from the model."""

    value: float
    bound: float  # no feasible solution is better
    optimal: bool  # proven, to within the gap that was asked for


def linear_program() -> pywraplp.Solver:
    """An empty LP on GLOP, which gives dual values."""
    return pywraplp.Solver.CreateSolver("GLOP")


def integer_program(node_limit: int | None = None, branch_only: bool = False) -> pywraplp.Solver:
    """Create an empty MIP on SCIP, which stops after `node_limit` branch-and-bound nodes.

    `branch_only` skips presolve and cuts, which cost more than they save where the relaxation is tight.
    """
    model = pywraplp.Solver.CreateSolver("SCIP")
    model.SetNumThreads(1)
    settings = [] if node_limit is None else [f"limits/totalnodes = {node_limit}"]
    if branch_only:
        stages = (
            "presolving/maxrounds",
            "presolving/maxrestarts",
            "separating/maxrounds",
            "separating/maxroundsroot",
        )
        settings += [f"{stage} = 0" for stage in stages]
    model.SetSolverSpecificParametersAsString("\n".join(settings))
    return model


def solve(model: pywraplp.Solver, clash: str, gap: float = 1e-6) -> SolverResult:
    """Solve to a relative `gap`, or raise Infeasible with the message `clash`."""
    parameters = pywraplp.MPSolverParameters()
    if model.IsMip():
        parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, gap)
    status = model.Solve(parameters)
    if status == model.INFEASIBLE:
        raise Infeasible(clash)
    if status not in (model.OPTIMAL, model.FEASIBLE):
        raise ShelfwiseError(
            f"The solver stopped without a solution (OR-Tools status {status}). "
            "Raise its work limit, or look for extreme values in the input."
        )
    value = model.Objective().Value()
    bound = model.Objective().BestBound() if model.IsMip() else value
    return SolverResult(value, bound, status == model.OPTIMAL)
