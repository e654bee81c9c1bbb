"""Branch and bound around the dynamic programme of `chain.py`.

That programme cannot enforce the rules of `limits.py`, so they enter its objective with Lagrange multipliers.
"""

import heapq
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.clearance.planning.chain import Reach, best_chain, prune, whole_reach
from shelfwise.clearance.planning.limits import (
    leftover_limit,
    price_point_limits,
    stock_limit,
    thin_categories,
)
from shelfwise.clearance.planning.problem import Problem
from shelfwise.clearance.planning.valuation import PathValues
from shelfwise.solvers import linear_program

LEFTOVERS = 0  # its index in `Search.limits`; the caps on price points follow
STEEPEST = 100.0  # the largest multiplier, as a multiple of the group's revenue
ROUNDING = 1e-9
LIGHTEST_PASS = 0.2  # the least work counted for a pass, however much has been pruned


@dataclass(frozen=True)
class Branch:
    """A node of the search tree, with the restrictions that define it."""

    links: BoolArray  # (cluster - 1, stage + 1) for how many stages neighbours may stay apart
    reach: Reach
    splits: tuple[tuple[int, int, int, bool], ...] = ()  # cluster, stage, step, whether at most that step


@dataclass(frozen=True)
class Candidate:
    """A plan that keeps clusters in order and merged once merged, but may break the other rules."""

    paths: IntArray  # (cluster,)
    steps: IntArray  # (cluster, stage)
    apart: IntArray  # (cluster - 1,)
    revenue: float
    thin: list[tuple[int, int, int]]
    slacks: list[float]  # one for each limit, extended as limits are found

    def within(self, branch: Branch) -> bool:
        """Whether the branch allows this plan."""
        linked = branch.links[np.arange(len(self.apart)), self.apart].all()
        return bool(linked) and all((self.steps[c, s] <= k) == side for c, s, k, side in branch.splits)


class Search:
    """Finds the best plan on a lattice to a relative `gap`, in about `passes` runs of the programme."""

    def __init__(self, problem: Problem, values: PathValues, gap: float, passes: int) -> None:
        self.problem, self.values, self.gap, self.passes = problem, values, gap, float(passes)
        self.caps = price_point_limits(problem, values)
        self.limits = [leftover_limit(problem, values), *self.caps.values()]
        self.stated = len(self.limits)  # those on stock are added as plans break them
        self.known: set[tuple[int, int, int]] = set()
        self.pool: dict[bytes, Candidate] = {}
        self.best: Candidate | None = None
        self.scale = max(float(np.abs(np.nan_to_num(values.revenue.max(axis=1), neginf=0)).sum()), 1e-9)
        # No plan earns less, so a bound below this proves that a branch is empty.
        least = values.revenue.min(axis=1, where=values.revenue > -np.inf, initial=0)
        self.floor = float(least.sum()) - 1e-3 * self.scale

    @property
    def enough(self) -> float:
        """The pruning threshold: a branch whose bound is no higher than this is closed."""
        return self.best.revenue + self.gap * abs(self.best.revenue) if self.best else self.floor

    def run(self) -> float:
        """Fill `best`, and return a bound on every plan: minus infinity if there is provably none."""
        order, closed = count(1), -np.inf
        root = Branch(np.ones(self.limits[0].links.shape, bool), whole_reach(self.values.revenue))
        queue = [(-np.inf, 0, root, np.zeros(self.stated))]
        visits = 0
        while queue and self.passes > 0 and -queue[0][0] > self.enough:
            inherited, _, branch, multipliers = heapq.heappop(queue)
            bound, multipliers, mix = self._tighten(branch, -inherited, multipliers)
            if bound > self.enough and mix and (self.best is None or visits % 8 == 0):
                self._repair(branch, multipliers, mix[0][1])
            visits += 1
            children = []
            if bound > self.enough and mix:
                worth, links, constant = self._relax(branch, multipliers)
                reach = prune(self.values.lattice, branch.reach, worth, links, self.enough - constant)
                closed = max(closed, self.enough)  # what was pruned earns no more
                children = self._divide(replace(branch, reach=reach), mix)
            if not children:
                closed = max(closed, bound)
            for child in children:
                heapq.heappush(queue, (-bound, next(order), child, multipliers))
        bound = max(closed, -queue[0][0] if queue else -np.inf)
        if self.best:
            return max(bound, self.best.revenue)
        return bound if bound > self.floor else -np.inf

    def _relax(self, branch: Branch, multipliers: FloatArray) -> tuple[list[FloatArray], FloatArray, float]:
        """Add the limits, times their multipliers, to the programme's values and links.

        Also return the constant term.
        """
        own, constant = branch.reach.own, 0.0
        worth = [row.take(paths) for row, paths in zip(self.values.revenue, own, strict=True)]
        links = np.where(branch.links, 0, -np.inf)
        for index in np.flatnonzero(multipliers):
            limit, weight = self.limits[index], multipliers[index]
            constant += weight * limit.constant
            links += weight * limit.links
            for cluster, term in limit.terms.items():
                worth[cluster] += weight * term.take(own[cluster])
        for cluster, stage, step, side in branch.splits:
            worth[cluster][(self.values.lattice.steps[own[cluster], stage] <= step) != side] = -np.inf
        return worth, links, constant

    def _price(self, branch: Branch, multipliers: FloatArray) -> tuple[float, Candidate | None]:
        """The Lagrangian bound of a branch, and the plan that attains it."""
        in_play = sum(len(paths) for paths in branch.reach.own) / self.values.revenue.size
        self.passes -= max(in_play, LIGHTEST_PASS)
        worth, links, constant = self._relax(branch, multipliers)
        total, paths = best_chain(self.values.lattice, branch.reach, worth, links)
        return total + constant, self._record(paths) if total > -np.inf else None

    def _record(self, paths: IntArray) -> Candidate:
        if (key := paths.tobytes()) in self.pool:
            return self.pool[key]
        values, clusters = self.values, np.arange(len(paths))
        steps = values.lattice.steps[paths].astype(np.int64)
        stock = values.stock[clusters, :, paths].astype(float)
        thin = thin_categories(self.problem.min_stock, steps[:, values.stage], stock)
        apart = (steps[1:] != steps[:-1]).sum(axis=1)
        slacks = [limit.slack(paths, apart) for limit in self.limits[: self.stated]]
        plan = Candidate(paths, steps, apart, float(values.revenue[clusters, paths].sum()), thin, slacks)
        self.pool[key] = plan
        if not thin and min(slacks) >= -ROUNDING and (not self.best or plan.revenue > self.best.revenue):
            self.best = plan
        return plan

    def _learn(self, plans: list[Candidate]) -> bool:
        """Add the stock limits that these plans break, and say whether any is new."""
        new = sorted({category for plan in plans for category in plan.thin} - self.known)
        self.known.update(new)
        self.limits += [stock_limit(self.problem, self.values, *category) for category in new]
        return bool(new)

    def _blend(self, plans: list[Candidate]) -> tuple[float, FloatArray, list[tuple[float, Candidate]]]:
        """Solve the master LP, which finds the best mixture of `plans` that meets the limits on average.

        Returns its value, its dual values (the next multipliers), and each plan in the mixture with its
        share.
        """
        for plan in plans:
            plan.slacks.extend(x.slack(plan.paths, plan.apart) for x in self.limits[len(plan.slacks) :])
        slacks = np.array([plan.slacks for plan in plans]).T.round(9)
        model = linear_program()
        objective, whole = model.Objective(), model.Constraint(1, 1)
        shares = [model.NumVar(0, model.infinity(), "") for _ in plans]
        for share, plan in zip(shares, plans, strict=True):
            objective.SetCoefficient(share, plan.revenue / self.scale)
            whole.SetCoefficient(share, 1)
        rows = {}
        for index in np.flatnonzero(slacks.min(axis=1) < 0):
            rows[index] = row = model.Constraint(0, model.infinity())
            excess = model.NumVar(0, model.infinity(), "")
            row.SetCoefficient(excess, 1)
            objective.SetCoefficient(excess, -STEEPEST)
            for column in np.flatnonzero(slacks[index]).tolist():
                row.SetCoefficient(shares[column], slacks[index, column])
        objective.SetMaximization()
        multipliers = np.zeros(len(self.limits))
        if model.Solve() != model.OPTIMAL:  # any multipliers give a valid bound, so branching can go on
            return np.inf, multipliers, [(1.0, plans[-1])]
        for index, row in rows.items():
            multipliers[index] = abs(row.dual_value()) * self.scale
        mix = [(share.solution_value(), plan) for share, plan in zip(shares, plans, strict=True)]
        mix = sorted((part for part in mix if part[0] > ROUNDING), key=lambda part: -part[0])
        return objective.Value() * self.scale, multipliers, mix

    def _tighten(
        self, branch: Branch, bound: float, centre: FloatArray
    ) -> tuple[float, FloatArray, list[tuple[float, Candidate]]]:
        """Lower a branch's bound by a cutting-plane method on the multipliers.

        Each step is damped towards the best multipliers so far. Returns the bound, those multipliers and the
        mixture.
        """
        plans = {id(plan): plan for plan in self.pool.values() if plan.within(branch)}
        multipliers, lowest, damped = centre, np.inf, True
        mix: list[tuple[float, Candidate]] = []
        while True:
            value, plan = self._price(branch, multipliers)
            if value < lowest:
                lowest, centre = value, multipliers
            bound = min(bound, value)
            if plan is None or bound <= self.enough:
                return bound, centre, []
            fresh = id(plan) not in plans
            plans[id(plan)] = plan
            reached, duals, mix = self._blend(list(plans.values()))
            while self._learn([plan for _, plan in mix]):
                reached, duals, mix = self._blend(list(plans.values()))
            # Once the mixture is worth more than the incumbent, no multipliers can close the branch, so the
            # loop stops early.
            room = 0.5 * (bound - self.enough) if self.best else 1e-3 * self.scale
            if bound - reached <= room or self.passes <= 0 or not (fresh or damped):
                return bound, centre, mix
            centre = np.pad(centre, (0, len(duals) - len(centre)))
            damped = fresh
            reach = np.clip(duals, 0, 3 * centre + np.where(np.arange(len(duals)), 0.003, 0.2) * self.scale)
            multipliers = (centre + reach) / 2 if damped else duals

    def _repair(self, branch: Branch, multipliers: FloatArray, plan: Candidate | None) -> None:
        """Look for a feasible plan near this one.

        Each attempt merges categories that lack stock or exceed the cap on price points, and raises the
        multiplier on leftovers if there are too many.
        """
        links, multipliers = branch.links.copy(), multipliers.copy()
        stage = self.values.stage
        for _ in range(12):
            if plan is None or (not plan.thin and min(plan.slacks[: self.stated]) >= -ROUNDING):
                return
            distance = np.diff(plan.steps, axis=0)
            merges = [([first - 1, last], stage[week]) for week, first, last in plan.thin]
            for week, slack in zip(self.caps, plan.slacks[1 : self.stated], strict=True):
                if slack < 0:
                    merges.append((list(range(len(links))), stage[week]))
            for pairs, by in merges:
                near = [
                    p for p in pairs if 0 <= p < len(links) and distance[p, by] and links[p, : by + 1].any()
                ]
                if near:
                    links[min(near, key=distance[:, by].__getitem__), by + 1 :] = False
            if plan.slacks[LEFTOVERS] < -ROUNDING:
                multipliers[LEFTOVERS] = 1.25 * multipliers[LEFTOVERS] + 0.02 * self.scale
            _, plan = self._price(replace(branch, links=links), multipliers)

    def _divide(self, branch: Branch, mix: list[tuple[float, Candidate]]) -> list[Branch]:
        """Branch where the mixture's plans disagree most: on the time of a merge, or else on a price."""
        shares = np.array([share for share, _ in mix])
        stages = np.arange(branch.links.shape[1])
        merged = np.tensordot(shares, np.array([plan.apart[:, None] <= stages for _, plan in mix]), 1)
        doubt = np.minimum(merged, 1 - merged) / (1 + stages)
        if doubt.size and doubt.max() > 0.02:
            pair, stage = np.unravel_index(doubt.argmax(), doubt.shape)
            early, late = branch.links.copy(), branch.links.copy()
            early[pair, stage + 1 :] = late[pair, : stage + 1] = False
            return [replace(branch, links=early), replace(branch, links=late)]
        steps = np.array([plan.steps for _, plan in mix])
        mean = np.tensordot(shares, steps, 1)
        spread = np.tensordot(shares, np.abs(steps - mean), 1) * self.values.stock[:, 0].max(axis=1)[:, None]
        if len(mix) > 1 and spread.max() > 0:
            cluster, stage = np.unravel_index(spread.argmax(), spread.shape)
            seen = steps[:, cluster, stage]
            cuts = [
                (int(cluster), int(stage), int(np.clip(mean[cluster, stage], seen.min(), seen.max() - 1)))
            ]
        else:  # a single plan just misses a limit, so isolate it by branching on one price at a time
            cuts = [(c, s, int(k) - d) for (c, s), k in np.ndenumerate(steps[0]) for d in (0, 1)]
        made = {split[:3] for split in branch.splits}
        for cut in cuts:
            if cut not in made:
                return [replace(branch, splits=(*branch.splits, (*cut, side))) for side in (True, False)]
        return []
