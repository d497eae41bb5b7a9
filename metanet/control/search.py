"""The best coverage for a budget, and the cheapest that brings R0 under 1."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from metanet.control.descent import Descent, Round
from metanet.control.problem import Problem
from metanet.control.response import Table
from metanet.models.program import Array

GOAL = 1 - 1e-6  # the R0 that counts as under 1
TOLERANCE = 1e-4
_SMALL = 30  # nodes; up to here a problem that may have several valleys is searched widely
_NEARBY = 3  # rounds skipped by a descent that should stay in its valley


class Found(NamedTuple):
    coverage: Array
    r0: float
    bound: float = np.nan  # no coverage within the budget gives a lower R0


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


def _spent(problem: Problem, coverage: Array, rank: Array, budget: float) -> Array:
    """As ``filled``, but with nothing spent where it does nothing."""
    idle = 1 - problem.useful
    return problem.within(
        problem.filled(coverage + idle, rank, budget + problem.cost(idle)) * problem.useful, budget
    )


def _corners(problem: Problem, budget: float, most: int) -> list[Array]:
    """The best few plans that cover whole patches in some order: where the valleys of a concave R0 lie."""
    size, random, seen = len(problem.costs), np.random.default_rng(0), dict[bytes, Found]()
    identity = np.eye(len(problem.system.groups))

    def height(rank: Array) -> float:
        coverage = _spent(problem, np.zeros(size), rank[:size], budget)
        if len(rank) > size:
            coverage *= rank[:size] < rank[size]
        if (key := coverage.round(9).tobytes()) not in seen:
            matrix = problem.response.operator(np.maximum(problem.left(coverage), problem.least)) @ identity
            seen[key] = Found(coverage, abs(np.linalg.eigvals(matrix)).max())
        return seen[key].r0

    by_id = np.argsort(np.argsort([str(node) for node in problem.system.patches]))
    if (
        not problem.response.monotone
    ):  # coverage may do harm, so one more entry in the order ends the spending
        by_id = np.append(by_id, size)
    moves = list(permutations(range(len(by_id)), 2))
    for _ in range(most):
        rank = min((random.permutation(len(by_id))[by_id] for _ in range(3 * size)), key=height)
        for k in random.permutation(len(moves))[:100]:
            one, other = moves[k]
            swapped = np.where(rank == one, other, np.where(rank == other, one, rank))
            moved = np.argsort(np.argsort(np.where(rank == one, other + np.sign(other - one) / 2, rank)))
            rank = min(swapped, moved, rank, key=height)
    return [found.coverage for found in sorted(seen.values(), key=lambda found: found.r0)[:most]]


def _starts(problem: Problem, budget: float, best: Array) -> Iterator[tuple[Array, int]]:
    """Even coverage; then, where there may be several valleys, others. Each with the rounds to skip."""
    yield _spent(problem, 0 * best, problem.ranks["uniform"], budget), 0
    small = max(problem.system.network.shape) <= _SMALL
    if problem.convex or (problem.response.linear and not small):
        return
    yield best, _NEARBY
    if small:
        many = isinstance(problem.response, Table) and not problem.response.linear
        yield from ((corner, _NEARBY) for corner in _corners(problem, budget, 4 if many else 1))


def _candidates(rounds: Iterator[Round], tolerance: float, patient: bool = False) -> Iterator[Round]:
    """The rounds worth checking against the true R0, until they settle, or if ``patient`` until the last.

    A round can be worse than the one before, so the last alone will not do.
    """
    still = 0
    for step in rounds:
        still = still + 1 if step.change < tolerance / 20 else 0
        settled = step.last or step.slack < tolerance / 3 or still > (0 if step.slack < 10 * tolerance else 3)
        if settled or still or (patient and step.slack < 300 * tolerance):
            yield step
        if settled and not patient:
            return


def _completed(problem: Problem, coverage: Array, budget: float) -> Found:
    """``coverage`` made to fit, and with any budget that is over given to the highest local R0."""
    coverage = problem.within(coverage * problem.useful, budget)
    crumb = budget - problem.cost(coverage) < 1e-2 * budget  # which goes to the patches under way
    more = _spent(
        problem, coverage, 1 * (coverage == 0) if crumb else problem.ranks["highest_local_r0"], budget
    )
    options = [more] if problem.response.monotone else [coverage, more]
    return min((Found(option, problem.r0(option)) for option in options), key=lambda found: found.r0)


def best_within(
    problem: Problem, budget: float, hints: Sequence[Array] = (), tolerance: float = TOLERANCE
) -> Found:
    """The coverage with the lowest R0 that was found. It is never worse than a simple rule or a hint."""
    useful, paid = problem.useful, problem.costs > 0
    if problem.response.monotone and (budget == 0 or problem.cost(useful) <= budget):
        coverage = useful * ~paid if problem.cost(useful) > budget else useful
        return Found(coverage, value := problem.r0(coverage), value)
    simple = [0 * useful, *problem.by_rule(budget).values(), *hints]
    best = min((Found(u * useful, problem.r0(u * useful)) for u in simple), key=lambda found: found.r0)
    bound = problem.r0(useful) if problem.response.monotone else np.nan
    free = (useful > 0) & (~paid | (budget > 0))
    for start, skip in _starts(problem, budget, best.coverage) if free.any() and best.r0 > 0 else ():
        rounds = Descent(problem, start, free, budget, skip).rounds()
        for step in _candidates(rounds, tolerance, patient=problem.convex):
            if problem.convex:
                bound = np.fmax(bound, lower_bound(problem, step.weights, budget))
            found = _completed(problem, step.coverage, budget)
            best = found if found.r0 <= best.r0 * (1 + 1e-13) else best
            if best.r0 <= bound * (1 + tolerance):
                return Found(best.coverage, best.r0, min(bound, best.r0))
    return Found(best.coverage, best.r0, min(bound, best.r0) if problem.convex else np.nan)


def _reaching(problem: Problem, coverage: Array, safe: Array) -> Array:
    """The coverage near ``coverage`` whose R0 is ``GOAL``: on the way to ``safe``, or else to no control."""
    if abs((now := problem.r0(coverage)) - GOAL) < (1 - GOAL) / 2:
        return coverage
    if now < GOAL:
        ends = [
            np.where((coverage == 1) | (problem.costs == 0), coverage, 0),
            coverage * (problem.costs == 0),
        ]
    else:
        ends = [np.where(coverage > 0, safe, 0), safe]
    for end in ends:
        excess = cache(lambda share, end=end: problem.r0(coverage + share * (end - coverage)) - GOAL)
        for far in (1e-3, 1.0):
            if (excess(far) > 0) != (now > GOAL):
                found = coverage + brentq(excess, 0, far, xtol=1e-10, rtol=1e-7) * (end - coverage)
                return found if problem.r0(found) < 1 else coverage if now < 1 else end
    return ends[-1]


def cheapest(problem: Problem, safe: Array) -> Array:
    """The least costly coverage found with an R0 under 1, given one, ``safe``, that has it."""
    best, skip = _reaching(problem, safe, safe), 0
    start, small = best, max(problem.system.network.shape) <= _SMALL
    for _ in range(6):
        if problem.cost(best) == 0:
            break
        rounds = Descent(problem, start, problem.useful > 0, None, skip).rounds()
        for step in _candidates(rounds, TOLERANCE):
            best = min(best, _reaching(problem, step.coverage, safe), key=problem.cost)
        # The same money must do no better by a simple rule, nor in another valley.
        rivals = [u * problem.useful for u in problem.by_rule(problem.cost(best)).values()]
        if small and not problem.convex:
            rivals.append(best_within(problem, problem.cost(best)).coverage)
        start, skip = min(rivals, key=problem.r0), _NEARBY
        if problem.r0(start) > problem.r0(best) - 1e-5:
            return min(best, start, key=problem.r0)
        best = _reaching(problem, start, safe)
    return best
