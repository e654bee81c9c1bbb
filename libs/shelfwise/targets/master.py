"""Choosing one plan for each partition, among those offered so far, so that the targets hold.

A target may be missed at a steep price. So there is always a choice, and one that misses comes as near as it can.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ortools.linear_solver import pywraplp

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.solvers import integer_program, linear_program, solve

_CORE, _NODES, _GAP = 200, 500, 1e-5  # the plans among which the whole-number search chooses, and its effort
_SPARE = 3e-6  # of a target's size, so that the solvers' own tolerance cannot break it


@dataclass(frozen=True)
class Mixture:
    """The best choice if a partition could mix its plans."""

    value: float  # income, less the price of what is missed
    shares: FloatArray  # (plan,)
    prices: FloatArray  # (target,) the income that easing each by one would add


@dataclass(frozen=True)
class Master:
    owner: IntArray  # (plan,) its partition, numbered from 0 with no gaps
    income: FloatArray  # (plan,)
    given: FloatArray  # (target, plan) what it adds to the target's left side
    needed: FloatArray  # (target,) of all the plans together
    steepest: FloatArray  # (target,) the price of missing it by one

    def value(self, plans: IntArray) -> float:
        missed = np.maximum(self.needed - self.given[:, plans].sum(axis=1), 0)
        return float(self.income[plans].sum() - self.steepest @ missed)

    def best(self, worth: FloatArray) -> IntArray:
        """(partition,) its plan of the highest `worth` (plan,)."""
        order = np.lexsort((-worth, self.owner))
        return order[np.flatnonzero(np.diff(self.owner[order], prepend=-1))]

    def mixed(self) -> Mixture:
        model, start = linear_program(), self.best(self.income)
        # Steep penalties can leave GLOP short of its tolerances. Any prices give a bound, and the choice is checked.
        model.SetSolverSpecificParametersAsString("change_status_to_imprecise: false")
        shares, rows, sizes = self._state(model, start, np.setdiff1d(np.arange(len(self.owner)), start))
        solve(model, "The targets could not be stated.")
        found = np.zeros(len(self.owner))
        found[list(shares)] = [share.solution_value() for share in shares.values()]
        found[start] = 1 - np.bincount(self.owner, found)
        prices = np.abs([row.dual_value() for row in rows]) * self._scale / sizes
        missed = np.maximum(self.needed - self.given @ found, 0)
        return Mixture(float(self.income @ found - self.steepest @ missed), found, prices)

    def chosen(self, mixture: Mixture) -> IntArray:
        """(partition,) whole plans. The search starts from the mixture, among those that lose least at its prices."""
        start, worth = self.best(mixture.shares), self.income + mixture.prices @ self.given
        loss = np.where(mixture.shares > 1e-9, -np.inf, worth[start][self.owner] - worth)
        others = np.setdiff1d(np.arange(len(self.owner)), start)
        others = others[np.argsort(loss[others], kind="stable")]
        reachable = self.given @ mixture.shares >= self.needed
        for count in (_CORE + len(self.needed), len(others)):
            model = integer_program(_NODES)
            shares, *_ = self._state(model, start, others[:count])
            solve(model, "The targets could not be stated.", _GAP)
            taken = [plan for plan, share in shares.items() if share.solution_value() > 0.5]
            plans = start.copy()
            plans[self.owner[taken]] = taken
            if count >= len(others) or (self.given[:, plans].sum(axis=1) >= self.needed)[reachable].all():
                break
        return plans

    @cached_property
    def _scale(self) -> float:
        return max(float(np.abs(self.income[self.best(self.income)]).sum()), 1e-9) / 1000

    def _state(
        self, model: pywraplp.Solver, start: IntArray, others: IntArray
    ) -> tuple[dict[int, pywraplp.Variable], list[pywraplp.Constraint], FloatArray]:
        """The variables are swaps from the plans of `start` to `others`. Also returns the rows and their sizes."""
        objective, replaced = model.Objective(), start[self.owner[others]]
        shares = {plan: model.Var(0, 1, model.IsMip(), "") for plan in others.tolist()}
        ones = {owner: model.Constraint(0, 1) for owner in np.unique(self.owner[others]).tolist()}
        for (plan, share), gain in zip(
            shares.items(), self.income[others] - self.income[replaced], strict=True
        ):
            objective.SetCoefficient(share, gain / self._scale)
            ones[self.owner[plan]].SetCoefficient(share, 1)
        changes, rows = self.given[:, others] - self.given[:, replaced], []
        sizes = np.maximum(np.abs(changes).max(axis=1, initial=0), 1e-6)
        lacking = (self.needed - self.given[:, start].sum(axis=1)) / sizes
        for change, size, short, price in zip(changes, sizes, lacking, self.steepest, strict=True):
            rows.append(
                model.Constraint(short + _SPARE * max(abs(short), 1) * (short != 0), model.infinity())
            )
            missed = model.NumVar(0, model.infinity(), "")
            rows[-1].SetCoefficient(missed, 1)
            objective.SetCoefficient(missed, -price * size / self._scale)
            for place in np.flatnonzero(np.abs(change) > 1e-9 * size):
                rows[-1].SetCoefficient(shares[others[place]], change[place] / size)
        objective.SetOffset(float(self.income[start].sum()) / self._scale)
        objective.SetMaximization()
        return shares, rows, sizes
