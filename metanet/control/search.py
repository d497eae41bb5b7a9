"""The best coverage for a budget, and the cheapest that brings R0 under 1."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from metanet.control.descent import Descent
from metanet.control.problem import Problem
from metanet.models.program import Array

GOAL = 1 - 1e-6  # the R0 that counts as under 1
TOLERANCE = 1e-4
_SMALL = 40  # patches; up to here a problem that may have several valleys gets many starts


class Found(NamedTuple):
    coverage: Array
    r0: float
    bound: float = np.nan  # no coverage within the budget gives a lower R0


def convex(problem: Problem) -> bool:
    """Whether R0 is the largest eigenvalue of a symmetric matrix that is linear in the coverage."""
    whole = problem.response.operator(np.ones(problem.reach.shape[0]))
    if not (problem.response.linear and whole.mirrored):
        return False
    lower = problem.response.operator(np.full(problem.reach.shape[0], problem.least))
    return all(np.allclose(whole.chains[0].scales[k], lower.chains[0].scales[k], 1e-11, 0) for k in (0, 2))


def lower_bound(problem: Problem, weights: Array, budget: float) -> float:
    """For a convex problem: the least Rayleigh quotient of ``sqrt(weights)`` that the budget can buy.

    The quotient never exceeds R0, and is linear in the coverage, so its least value is a greedy choice.
    """
    ones = np.ones(problem.reach.shape[0])
    rows, _, columns = problem.response.operator(ones).chains[0].scales
    skew = np.sqrt(np.divide(rows, columns, out=np.zeros(len(rows)), where=columns > 0))
    x = np.sqrt(weights) * skew
    y = np.divide(np.sqrt(weights), skew, out=np.zeros(len(x)), where=skew > 0)
    image, backward = problem.response.apply(ones, x)
    gains = problem.efficacy * (problem.reach.T @ backward(y)[1])
    value = np.divide(gains, problem.costs, out=np.full(len(gains), np.inf), where=problem.costs > 0)
    coverage = problem.filled(np.zeros(len(gains)), np.argsort(np.argsort(-value)), budget)
    return float(((y * image).sum() - (gains * coverage).sum()) / (x * y).sum()) if (x * y).any() else 0.0


def _starts(problem: Problem, budget: float, known: Sequence[Array]) -> Iterator[Array]:
    """Even coverage; then, where there may be several valleys, others."""
    empty = 1 - problem.useful  # as if covered already, so that nothing is spent there
    spare = budget + problem.cost(empty)
    yield problem.filled(empty, problem.ranks["uniform"], spare) - empty
    if convex(problem):
        return
    size, random = len(empty), np.random.default_rng(0)
    yield from known if size <= _SMALL else known[:1]
    by_id = np.argsort(np.argsort([str(node) for node in problem.system.patches]))
    for _ in range(0 if size > _SMALL else 2 if problem.response.linear else 8):
        yield problem.filled(empty, random.permutation(size)[by_id], spare) - empty


def _completed(problem: Problem, coverage: Array, budget: float) -> Found:
    """``coverage`` made to fit, and with any budget that is over given to the highest local R0."""
    coverage = problem.within(coverage * problem.useful, budget)
    options = [coverage]
    if budget - problem.cost(coverage) > 1e-12 * budget or (coverage[problem.costs == 0] < 1).any():
        empty = 1 - problem.useful
        spare = budget + problem.cost(empty)
        rank = problem.ranks["highest_local_r0"]
        if budget - problem.cost(coverage) < 1e-2 * budget:  # a crumb goes to the patches under way
            rank = 1 * (coverage == 0)
        more = problem.within(problem.filled(coverage + empty, rank, spare) - empty, budget)
        options = [more] if problem.response.monotone else [more, coverage]
    return min((Found(option, problem.r0(option)) for option in options), key=lambda found: found.r0)


def best_within(
    problem: Problem, budget: float, hints: Sequence[Array] = (), tolerance: float = TOLERANCE
) -> Found:
    """The coverage with the lowest R0 that was found. It is never worse than a simple rule or a hint."""
    useful, paid = problem.useful, problem.costs > 0
    if problem.response.monotone and (budget == 0 or problem.cost(useful) <= budget):
        coverage = useful * ~paid if problem.cost(useful) > budget else useful
        return Found(coverage, value := problem.r0(coverage), value)
    simple = [*problem.by_rule(budget).values(), *hints, 0 * useful]
    known = sorted((Found(u * useful, problem.r0(u * useful)) for u in simple), key=lambda found: found.r0)
    best, bound, free = known[0], np.nan, (useful > 0) & (~paid | (budget > 0))
    if problem.response.monotone:
        bound = problem.r0(useful)
    is_convex = convex(problem)
    for start in _starts(problem, budget, [found.coverage for found in known]) if free.any() else ():
        for step in Descent(problem, start, free, budget).rounds() if best.r0 > 0 else ():
            if is_convex:
                bound = np.fmax(bound, lower_bound(problem, step.weights, budget))
            if step.slack < 300 * tolerance or step.last:
                found = _completed(problem, step.coverage, budget)
                best = found if found.r0 <= best.r0 * (1 + 1e-13) else best
            if best.r0 <= bound * (1 + tolerance) or (step.slack < tolerance / 3 and not is_convex):
                break
    return Found(best.coverage, best.r0, min(bound, best.r0))


def _reaching(problem: Problem, coverage: Array, safe: Array) -> Array:
    """The coverage near ``coverage`` whose R0 is ``GOAL``: on the way to ``safe``, or else to no control."""
    partial = np.where((coverage > 0) & (problem.costs > 0), safe, coverage)
    if problem.r0(coverage) <= GOAL:
        over, under = coverage * (problem.costs == 0), coverage
        if problem.r0(over) <= GOAL:
            return over
        if problem.r0(nearer := np.where(coverage == 1, 1, over)) > GOAL:
            over = nearer
    else:
        over, under = coverage, partial if problem.r0(partial) <= GOAL else safe
    share = brentq(lambda s: problem.r0(over + s * (under - over)) - GOAL, 0, 1, xtol=1e-9)
    found = over + share * (under - over)
    return found if problem.r0(found) < 1 else under


def cheapest(problem: Problem, safe: Array) -> Array:
    """The least costly coverage found with an R0 under 1, given one, ``safe``, that has it."""
    best = _reaching(problem, safe, safe)
    if (budget := problem.cost(best)) == 0:
        return best
    rules = [coverage * problem.useful for coverage in problem.by_rule(budget).values()]
    for start in _starts(problem, budget, [best, *rules]):
        for step in Descent(problem, start, problem.useful > 0, None).rounds():
            if step.slack < TOLERANCE / 3 or step.last:
                best = min(best, _reaching(problem, step.coverage, safe), key=problem.cost)
                break
    for _ in range(8):  # a simple rule must not do better with the same money
        rival = min(problem.by_rule(problem.cost(best)).values(), key=problem.r0) * problem.useful
        if problem.r0(rival) >= problem.r0(best):
            break
        cheaper = _reaching(problem, rival, safe)
        best = cheaper if problem.cost(cheaper) < problem.cost(rival) * (1 - 1e-7) else rival
    return best
