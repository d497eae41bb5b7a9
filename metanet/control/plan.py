"""Where to spend a budget on removing mosquitoes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from metanet._errors import count, listing, warn
from metanet._options import number
from metanet._progress import progress
from metanet.control.problem import Problem
from metanet.control.response import CAUTION
from metanet.control.search import GOAL, Found, best_within, cheapest
from metanet.engine.results import ByNode
from metanet.engine.system import System, require_constant
from metanet.models.program import Array

_CURVE = np.array([0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1])


@dataclass(frozen=True, eq=False, repr=False)
class Plan(ByNode):
    """What ``plan`` found.

    - ``coverage``: by patch, from 0 to 1. ``r0`` and ``cost`` are what it leaves and what it costs.
    - ``budget``: as given, or the least that brings R0 under 1; NaN if none does.
    - ``r0_bound``: an R0 that no plan within the budget can go below; NaN where none is known.
    - ``system``: the system with the plan in force.
    - ``comparison``: ``r0`` and ``cost`` of the ``plan``, of ``none``, and of the rules ``uniform``,
      ``largest_population`` and ``highest_local_r0`` with the same budget.
    - ``curve``: R0 by budget, for the plan and each rule. It is computed on first use.
    - ``notes``: the verdict first, then what it rests on, in plain sentences.
    """

    system: System
    coverage: pd.Series
    r0: float
    cost: float
    budget: float
    efficacy: float
    r0_bound: float
    comparison: pd.DataFrame
    notes: list[str]
    _problem: Problem

    def __repr__(self) -> str:
        before, patches = self.comparison["r0"]["none"], count((self.coverage > 0).sum(), "patch", "patches")
        verdict = "; no budget brings it under 1" if np.isnan(self.budget) else ""
        return f"<Plan: R0 from {before:.4g} to {self.r0:.4g} at a cost of {self.cost:.4g} in {patches}{verdict}>"

    def to_frame(self) -> pd.DataFrame:
        """By patch, the ``coverage`` and its ``cost``."""
        return self.coverage.to_frame().assign(cost=self.coverage * self._problem.costs)

    @cached_property
    def curve(self) -> pd.DataFrame:
        problem, own = self._problem, self.coverage.to_numpy()
        spent = self.cost if np.isnan(self.budget) else self.budget
        steps = _CURVE * problem.costs.sum()
        budgets, rows, last = np.union1d(steps[~np.isclose(steps, spent, 1e-9, 0)], spent), [], 0 * own
        with progress(len(budgets), "R0 against budget") as advance, threadpool_limits(1, "blas"):
            for budget in budgets:
                if budget == spent:
                    last, value = own, self.r0
                else:
                    last, value, _ = best_within(problem, budget, [last], tolerance=1e-3)
                rows.append(
                    {"plan": value} | {rule: problem.r0(u) for rule, u in problem.by_rule(budget).items()}
                )
                advance()
        return pd.DataFrame(rows, index=pd.Index(budgets, name="budget"))


def plan(
    system: System,
    budget: float | None = None,
    *,
    efficacy: float = 0.8,
    costs: Mapping[Any, float] | pd.Series | float | None = None,
) -> Plan:
    """The coverage that gives the lowest R0 within ``budget``; with none, the cheapest with R0 under 1.

    Coverage ``u`` in a patch multiplies its mosquitoes by ``1 - efficacy u``, and costs ``u`` times the
    patch's entry in ``costs``. By default that is its share of all residents (where nobody lives, of the
    people present), so a budget of 0.2 covers a fifth of the population.

    >>> import networkx as nx, metanet as mn
    >>> graph = nx.DiGraph(humans=1000)
    >>> graph.add_nodes_from([("coast", {"vectors": 4000}), ("hills", {"vectors": 1000})])
    >>> plan(mn.assemble(graph, "ross_macdonald"), budget=0.25).coverage.round(3).to_dict()
    {'coast': 0.5, 'hills': 0.0}
    """
    require_constant(system, "plan")
    budget = None if budget is None else number(budget, "budget")
    # The search takes thousands of small steps, and waking BLAS's threads for each costs more than the step.
    with progress(None, "Planning"), threadpool_limits(1, "blas"):
        return _planned(Problem(system, efficacy, costs), budget, shares=costs is None)


def _planned(problem: Problem, budget: float | None, shares: bool) -> Plan:
    before = problem.r0(np.zeros(len(problem.costs)))
    if budget is None:
        found, budget, verdict = _least_budget(problem, before)
    else:
        found = best_within(problem, budget)
        verdict = f"A budget of {budget:.6g} takes R0 from {before:.4g} to {found.r0:.4g}."
    cost = problem.cost(found.coverage)
    rules = problem.by_rule(cost if np.isnan(budget) else budget)
    rows = {"plan": (found.r0, cost), "none": (before, 0.0)}
    rows |= {rule: (problem.r0(coverage), problem.cost(coverage)) for rule, coverage in rules.items()}
    comparison = pd.DataFrame(rows.values(), pd.Index(list(rows), name="strategy"), ["r0", "cost"])
    coverage = pd.Series(found.coverage, index=problem.system.patches, name="coverage")
    notes = [verdict, *_notes(problem, found, budget, shares)]
    return Plan(
        *(problem.controlled(found.coverage), coverage, found.r0, cost, budget),
        *(problem.efficacy, float(found.bound), comparison, notes, problem),
    )


def _least_budget(problem: Problem, before: float) -> tuple[Found, float, str]:
    if before < 1:
        return best_within(problem, 0.0), 0.0, f"R0 is {before:.4g}, under 1 already, so no budget is needed."
    most = best_within(problem, problem.cost(problem.useful))
    if most.r0 >= 1:
        verdict = (
            f"No budget brings R0 under 1: at an efficacy of {problem.efficacy:.0%}, the most coverage can do "
            f"is {most.r0:.4g}, as transmission goes on around {_holding(problem, most.coverage)}. "
            "It takes a higher efficacy, or other measures as well."
        )
        warn(verdict)
        return most, np.nan, verdict
    coverage = cheapest(problem, most.coverage) if most.r0 < GOAL else most.coverage
    cost = problem.cost(coverage)
    verdict = f"The least budget that brings R0 from {before:.4g} to just under 1 is {cost:.6g}."
    return Found(coverage, problem.r0(coverage)), cost, verdict


def _holding(problem: Problem, coverage: Array) -> str:
    """The groups with most part in R0."""
    part = np.multiply(*problem.spectrum(coverage, vectors=True).leading_vectors())
    order = np.argsort(-part, kind="stable")
    return listing(problem.system.groups[order[part[order] >= 0.1 * part.max()]], 5)


def _notes(problem: Problem, found: Found, budget: float, shares: bool) -> list[str]:
    notes, full = [], problem.useful
    spare = problem.response.monotone and budget < problem.cost(full)
    if spare and 0 < found.r0 < 1.001 * problem.r0(full):
        notes.append(
            f"More budget would lower R0 by under 0.1%: full coverage of {_holding(problem, found.coverage)} leaves it "
            "there. R0 says little about where the rest of this budget is best spent; compare scenarios for that."
        )
    unit = " Costs are shares of all residents." if shares else ""
    notes.append(
        f"Full coverage removes {problem.efficacy:.0%} of a patch's mosquitoes, for as long as it lasts.{unit}"
    )
    return [*notes, CAUTION]
