"""Moving individuals between the compartments of one node during a leap, at fixed hazards.

A few infected individuals move one by one, so each stays in each compartment for an exactly exponential
time. A crowd moves by binomial draws. Either way the arrivals may move again within the same leap, and
nobody leaves who is not there.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from metanet.engine.stochastic.draws import binomial, compiled, inlined, uniform, wait
from metanet.models.program import Array

# As numpy's integers, which numba does not compile a version for each of.
NEITHER, HEALTHY, INFECTED = np.arange(-1, 2)
FEW = 50  # up to this many infected in a compartment move one by one
RARE = 1.5  # so does any compartment in which no more moves than this are expected


class Scheme(NamedTuple):
    """A model's flows as tables. The compartment after the last is outside the population."""

    source: Array  # by flow; flows are sorted by source
    target: Array
    infection: Array
    counted: Array  # whether the flow is a new human case
    width: Array  # how many nodes have the flow
    first: Array  # by compartment, its first flow
    size: Array  # by compartment, how many nodes have it
    infected: Array
    species: Array  # the first compartment of each species, and then the outside
    remainder: Array  # by species, the compartment that holds the rest of its total, or -1
    total: Array  # by species, the row of the values that holds that total


class State(NamedTuple):
    """Arrays by compartment (or flow) and node."""

    number: Array  # a remainder is negative while its total is below the other compartments
    cases: Array  # by node, since the last record
    hazard: Array  # by flow: for each individual at the source, or in all where that is outside
    spent: Array  # by flow: the hazard of infection that this leap has already drawn from
    level: Array  # the counts at which hazards are taken; in a leap, their means over it
    drift: Array
    outflow: Array
    arrived: Array  # those who arrived during the leap, and may yet move again
    time_left: Array  # and the sum of the time that they have for it


@inlined
def send(scheme: Scheme, state: State, flow: int, node: int, number: int, left: float, step: float) -> None:
    """Move ``number`` along a flow, on average ``left`` days before the end of a leap of ``step`` days."""
    source, target = scheme.source[flow], scheme.target[flow]
    state.number[source, node] -= number
    state.number[target, node] += number
    state.arrived[target, node] += number
    state.time_left[target, node] += number * left
    if scheme.infection[flow] or scheme.infected[source]:
        state.level[source, node] -= number * left / step
        state.level[target, node] += number * left / step
    if scheme.counted[flow]:
        state.cases[node] += number


@inlined
def drain(
    scheme: Scheme, state: State, rng: Array, source: int, node: int, number: int, left: float, step: float
) -> None:
    """Give ``number`` individuals ``left`` days in which to leave their compartment."""
    first, last, hazard = scheme.first[source], scheme.first[source + 1] - 1, 0.0
    for flow in range(first, last + 1):
        hazard += state.hazard[flow, node]
    if number <= 0 or hazard <= 0:
        return
    if number * hazard * left <= RARE or (number <= FEW and scheme.infected[source]):
        for waiting in range(number, 0, -1):
            left -= wait(rng, waiting * hazard, left)
            if left <= 0:
                return
            flow, point = first, hazard * uniform(rng) if last > first else 0.0
            while flow < last and point >= state.hazard[flow, node]:
                point -= state.hazard[flow, node]
                flow += 1
            send(scheme, state, flow, node, numba.int64(1), left, step)
        return
    chance = -math.expm1(-hazard * left)
    leaving = binomial(rng, number, chance)
    left = left / chance - 1 / hazard if chance > 1e-5 else left / 2  # the mean over those who leave
    for flow in range(first, last + 1):
        own = state.hazard[flow, node]
        if leaving > 0 and own > 0:
            taking = leaving if flow == last or own >= hazard else binomial(rng, leaving, own / hazard)
            send(scheme, state, flow, node, taking, left, step)
            leaving -= taking
        hazard -= own


@compiled
def move_node(
    scheme: Scheme, state: State, rng: Array, species: int, node: int, step: float, stock: int
) -> None:
    """Move those who began the leap as ``stock`` (infected, healthy or neither), then the arrivals.

    While the infected move, arrivals among the healthy wait: their hazard of infection is not yet known.
    """
    first, end = scheme.species[species], scheme.species[species + 1]
    for source in range(first, end):
        number = state.number[source, node] - state.arrived[source, node]
        if number > 0 and scheme.infected[source] == stock:
            drain(scheme, state, rng, source, node, number, step, step)
    moving = True
    while moving:
        moving = False
        for source in range(first, end):
            number = state.arrived[source, node]
            if number > 0 and (stock != INFECTED or scheme.infected[source]):
                left, moving = state.time_left[source, node] / number, True
                state.arrived[source, node], state.time_left[source, node] = 0, 0.0
                drain(scheme, state, rng, source, node, min(number, state.number[source, node]), left, step)
