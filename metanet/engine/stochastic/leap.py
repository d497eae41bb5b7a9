"""One leap: accurate to second order in large counts, and exact in the offspring of a few cases.

The infected move first. Infections are then drawn from the time that they really spent in each
compartment, not from their number when the leap began. The newly infected move on at once, and whatever
they add to the hazard is drawn too. So each case has the same distribution of offspring as in the exact
process however long the leap is, and only the offspring's timing is approximate.
"""

import math
from typing import Any

from metanet.engine.stochastic.draws import binomial, compiled, inlined, poisson, spliced, wait
from metanet.engine.stochastic.moves import HEALTHY, INFECTED, NEITHER, Scheme, State, move_node, send
from metanet.models.program import Array

FORCING, TRANSITIONS, INFECTIONS = range(3)  # the parts of a model's generated `update`


@compiled
def infect_more(scheme: Scheme, state: State, rng: Array, step: float, left: float) -> bool:
    """Draw the infections from any hazard beyond what is spent. Returns whether there were any."""
    outside, found = len(scheme.size), False
    for flow in range(len(scheme.source)):
        source, species = scheme.source[flow], int(scheme.target[flow] >= scheme.species[1])
        for node in range(scheme.width[flow] if scheme.infection[flow] else 0):
            extra = (state.hazard[flow, node] - state.spent[flow, node]) * step
            if not extra > 0:
                continue
            state.spent[flow, node] = state.hazard[flow, node]
            if source == outside:
                number = poisson(rng, extra)
            else:
                number = _those_infected(rng, state.number[source, node], extra)
            if number > 0:
                found = True
                send(scheme, state, flow, node, number, left, step)
                move_node(scheme, state, rng, species, node, step, NEITHER)
    return found


@inlined
def _those_infected(rng: Array, number: int, exposure: float) -> int:
    """A binomial draw that is quick where, as is usual, it is 0."""
    if number * exposure > 2:
        return binomial(rng, number, -math.expm1(-exposure))
    for taken in range(number):
        exposure -= wait(rng, float(number - taken), exposure)
        if exposure <= 0:
            return taken
    return max(number, 0)


@compiled
def _expect_healthy(scheme: Scheme, state: State, step: float) -> None:
    """Start ``level`` at the counts, plus half a leap of the flows that ``send`` does not track."""
    outside = len(scheme.size)
    for row in range(outside):
        for node in range(scheme.size[row]):
            state.level[row, node] = state.number[row, node]
    for flow in range(len(scheme.source)):
        source, target = scheme.source[flow], scheme.target[flow]
        if not scheme.infection[flow] and not scheme.infected[source]:
            for node in range(scheme.width[flow]):
                number = 1 if source == outside else max(state.number[source, node], 0)
                moved = state.hazard[flow, node] * number * step / 2
                state.level[source, node] -= moved
                state.level[target, node] += moved


@compiled
def _move_all(scheme: Scheme, state: State, rng: Array, step: float, stock: int) -> None:
    for species in range(len(scheme.species) - 1):
        for node in range(scheme.size[scheme.species[species]]):
            move_node(scheme, state, rng, species, node, step, stock)


@spliced
def leap(update: Any, inputs: Any, scheme: Scheme, state: State, rng: Array, step: float) -> None:
    """Advance by ``step`` days from a state whose ``hazard`` and ``drift`` are up to date."""
    outside = len(scheme.size)
    for row in range(outside):
        for node in range(scheme.size[row]):
            state.level[row, node] = state.number[row, node] + state.drift[row, node] * step / 2
    update(TRANSITIONS, 0.0, state.level, state.hazard, inputs)
    _expect_healthy(scheme, state, step)
    _move_all(scheme, state, rng, step, INFECTED)

    update(INFECTIONS, 0.0, state.level, state.hazard, inputs)
    for flow in range(len(scheme.source)):
        for node in range(scheme.width[flow] if scheme.infection[flow] else 0):
            state.spent[flow, node] = state.hazard[flow, node]
    for flow in range(scheme.first[outside], len(scheme.source)):
        for node in range(scheme.width[flow]):
            births = state.hazard[flow, node] * step
            if births > 0:
                send(scheme, state, flow, node, poisson(rng, births), step / 2, step)
    _move_all(scheme, state, rng, step, HEALTHY)

    # A second generation within a leap falls, on average, a third of it before its end. The third is put
    # at the very end, so it has no time that would go unaccounted.
    for left in (step / 3, 0.0):
        update(INFECTIONS, 0.0, state.level, state.hazard, inputs)
        if not infect_more(scheme, state, rng, step, left):
            break
