"""The compiled loop: exact events while they are few, and leaps as long as the state allows."""

import math
from typing import Any, NamedTuple

from metanet.engine.stochastic.draws import compiled, inlined, spliced, uniform, wait
from metanet.engine.stochastic.leap import FORCING, INFECTIONS, TRANSITIONS, leap
from metanet.engine.stochastic.moves import Scheme, State
from metanet.models.program import Array

PAUSED, ARRIVED, BAD_RATE, TOO_MANY = range(4)
MOST = 2.0**53  # the largest count that a float holds exactly


class Course(NamedTuple):
    stops: Array  # the times that no leap crosses; the last is repeated
    row: Array  # by stop, its row of the output, or -1
    kept: Array  # the compartments to record; the cases so far follow them
    column: Array  # where each recorded number goes in its row
    output: Array
    exact_below: float  # events a day


@compiled
def refill(update: Any, inputs: Any, scheme: Scheme, state: State, time: float) -> None:
    """Set what varies smoothly to its value at ``time``, and each remainder to the rest of its total."""
    update(FORCING, time, state.level, state.hazard, inputs)
    for species in range(len(scheme.remainder)):
        rest = scheme.remainder[species]
        for node in range(scheme.size[rest] if rest >= 0 else 0):
            missing = math.floor(inputs[0][scheme.total[species], node] + 0.5)
            for row in range(scheme.species[species], scheme.species[species + 1]):
                missing -= state.number[row, node]
            state.number[rest, node] += missing


@inlined
def _rate(scheme: Scheme, state: State, flow: int, node: int) -> float:
    source = scheme.source[flow]
    return state.hazard[flow, node] * (1.0 if source == len(scheme.size) else state.level[source, node])


@compiled
def _take_rates(update: Any, inputs: Any, scheme: Scheme, state: State) -> float:
    """Bring the hazards up to date. Returns the events a day, or NaN if a rate is negative."""
    for row in range(len(scheme.size)):
        for node in range(scheme.size[row]):
            state.level[row, node] = max(state.number[row, node], 0)
    update(TRANSITIONS, 0.0, state.level, state.hazard, inputs)
    update(INFECTIONS, 0.0, state.level, state.hazard, inputs)
    total, negative = 0.0, False
    for flow in range(len(scheme.source)):
        for node in range(scheme.width[flow]):
            rate = _rate(scheme, state, flow, node)
            total += rate
            negative |= rate < -1e-9
    return math.nan if negative else total


@compiled
def _fire(scheme: Scheme, state: State, point: float) -> None:
    """One event: that of the flow and node at ``point`` along the summed rates."""
    total = 0.0
    for flow in range(len(scheme.source)):
        for node in range(scheme.width[flow]):
            total += _rate(scheme, state, flow, node)
            if total > point:
                state.number[scheme.source[flow], node] -= 1
                state.number[scheme.target[flow], node] += 1
                state.cases[node] += scheme.counted[flow]
                return


@compiled
def _pace(scheme: Scheme, state: State) -> float:
    """The leaps a day that the state needs, or infinity if a count is too large. Sets ``drift``.

    A count ``x`` may change by about ``x ** 0.75`` in a leap. The error of a leap is the square of that
    share, so it shrinks with the population as chance does, and the mean tends to the deterministic run.
    """
    for row in range(len(scheme.size)):
        for node in range(scheme.size[row]):
            state.drift[row, node] = state.outflow[row, node] = 0.0
    for flow in range(len(scheme.source)):
        source, target = scheme.source[flow], scheme.target[flow]
        for node in range(scheme.width[flow]):
            rate = _rate(scheme, state, flow, node)
            state.outflow[source, node] += rate
            state.drift[source, node] -= rate
            state.drift[target, node] += rate
    pace, turnover, infected = 0.0, 0.0, 1.0
    for row in range(len(scheme.size)):
        for node in range(scheme.size[row]):
            level = float(abs(state.number[row, node]))  # a remainder below zero has that far to go
            drift, outflow = state.drift[row, node], state.outflow[row, node]
            if level > MOST:
                return math.inf
            scale = math.sqrt(level * math.sqrt(level))
            pace = max(pace, abs(drift) / (scale + 3), outflow / (min(0.4 * level, 6 * scale) + 0.6))
            if scheme.infected[row]:
                turnover += drift + 2 * outflow
                infected += level
    return max(pace, 4 * turnover / infected)


@spliced
def advance(
    update: Any,
    inputs: Any,
    scheme: Scheme,
    state: State,
    rng: Array,
    time: float,
    end: float,
    exact_below: float,
    work: int,
) -> tuple[int, float, int]:
    """Go towards ``end`` in at most ``work`` moves. Returns a status, the time and the rest."""
    while time < end:
        if work <= 0:
            return PAUSED, time, work
        work -= 1
        total = _take_rates(update, inputs, scheme, state)
        if not total < math.inf:
            return BAD_RATE, time, work
        if total <= exact_below:
            time += wait(rng, total, end - time)
            if time < end:
                _fire(scheme, state, uniform(rng) * total)
            continue
        leaps = (end - time) * _pace(scheme, state)
        if not leaps < 1e12:
            return TOO_MANY, time, work
        step = (end - time) / max(math.ceil(leaps), 1)
        leap(update, inputs, scheme, state, rng, step)
        time = time + step if leaps > 1 else end
        work -= 4
    return ARRIVED, end, work


@spliced
def traverse(
    update: Any,
    inputs: Any,
    scheme: Scheme,
    state: State,
    rng: Array,
    course: Course,
    stop: int,
    last: int,
    time: float,
    work: int,
) -> tuple[int, int, float]:
    """Record each stop before ``last`` and go on to the next. Pausing changes no draw."""
    while stop < last:
        start, end = course.stops[stop], course.stops[stop + 1]
        if time == start and course.row[stop] >= 0:
            refill(update, inputs, scheme, state, start)
            _record(scheme, state, course, course.row[stop])
        refill(update, inputs, scheme, state, (start + end) / 2)
        status, time, work = advance(update, inputs, scheme, state, rng, time, end, course.exact_below, work)
        if status != ARRIVED:
            return status, stop, time
        stop += 1
    return ARRIVED, stop, time


@compiled
def _record(scheme: Scheme, state: State, course: Course, row: int) -> None:
    column = 0
    for kept in course.kept:
        for node in range(scheme.size[kept]):
            course.output[row, course.column[column]] = max(state.number[kept, node], 0)
            column += 1
    for node in range(scheme.size[0]):
        course.output[row, course.column[column + node]] = state.cases[node]
