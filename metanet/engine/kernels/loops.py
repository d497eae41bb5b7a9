"""The stepper's passes over memory. They are the same for every model, and so are compiled only once.

Every vector is a row of the table ``work``. In a single run a pack holds neighbouring nodes; in an ensemble
it holds one node of several members. Only ``carry`` and ``copy_out`` can tell the difference.
A channel is a state, or, after the last state, the incidence. Each thread has its own table of
``channels``, which gives it a share of the nodes, and a ``team``: the gate that all share, and its number.
"""

from typing import Any

from numba import types

from metanet.engine.kernels.cache import jit
from metanet.engine.kernels.packs import (
    LANES,
    SLICE,
    absolute,
    if_less,
    larger,
    largest,
    load,
    load_one,
    load_slice,
    pack,
    publish,
    published,
    store,
    zero_like,
)
from metanet.engine.kernels.tableau import COUPLING, DENSE, ERROR, STAGES

_LOW = 2**32 - 1
BATCH = 8  # output rows interpolated in one pass
EXTINCT = 1e-280  # smaller counts become 0, before arithmetic on them turns slow

# The first rows of `work`. PENDING is the infections since the last output row; AWAITED, those that arrival
# takes; and USUAL_FLOOR is a single pack.
USUAL_FLOOR, PENDING, CASES, AWAITED, ARRIVAL, PEAK, PEAK_DAY, SCRATCH = range(8)
HEIGHT = SCRATCH + BATCH
FIRST_BLOCK = HEIGHT + BATCH

# Then comes a block of rows for each channel. A count's error is relative to the count plus its FLOOR.
STATE, TRIAL, FLOOR, SLOPES = range(4)
BLOCK = SLOPES + STAGES

# The columns of `channels`: its first row, its side and that side's number of nodes, where it starts in the
# output (-1 if it is not kept), whether it counts towards the peak, and this thread's part of a row.
BASE, SIDE, NODES, OFFSET, PREVALENT, FROM, TO = range(7)

give_way = types.ExternalFunction("metanet_give_way", types.int32())  # to another thread; see `linking`


@jit
def meet(team: Any) -> None:
    """Wait until every thread has come this far."""
    gate, me = team
    if len(gate) > 1:
        count, spins = load_one(gate, me, 0) + 1, 0
        publish(gate, me, 0, count)
        for other in range(len(gate)):
            while published(gate, other, 0) < count:
                spins += 1
                if spins > 100_000:
                    give_way()


@jit
def carry(
    work: Any, matrices: Any, lanes: int, matrix: int, start: int, stop: int, source: int, target: int
) -> None:
    """A sparse product from one row of ``work`` to another, a slice of the matrix at a time.

    Reading memory is what limits it, so the columns come in pairs, two to a word.
    """
    starts, pairs, weights = matrices
    e = load_one(starts, matrix, start // (SLICE * lanes))
    if lanes == 1:
        for k in range(start // SLICE, stop // SLICE):
            even = odd = zero_like(load_slice(weights, 0, 0))
            end = load_one(starts, matrix, k + 1)
            while e < end:
                pair = load_one(pairs, 0, e)
                even += load_slice(weights, 0, 2 * SLICE * e) * load_one(work, source, pair & _LOW)
                odd += load_slice(weights, 0, 2 * SLICE * e + SLICE) * load_one(work, source, pair >> 32)
                e += 1
            store(work, target, SLICE * k, even + odd)
        return
    for k in range(start // (SLICE * LANES), stop // (SLICE * LANES)):
        a = b = c = d = pack(0.0)
        end = load_one(starts, matrix, k + 1)
        while e < end:
            for half in range(2):
                members = load(work, source, LANES * (load_one(pairs, 0, e) >> 32 * half & _LOW))
                at = SLICE * (2 * e + half)
                a += members * load_one(weights, 0, at)
                b += members * load_one(weights, 0, at + 1)
                c += members * load_one(weights, 0, at + 2)
                d += members * load_one(weights, 0, at + 3)
            e += 1
        store(work, target, LANES * SLICE * k, a)
        store(work, target, LANES * (SLICE * k + 1), b)
        store(work, target, LANES * (SLICE * k + 2), c)
        store(work, target, LANES * (SLICE * k + 3), d)


@jit
def combine(work: Any, channels: Any, stage: int, h: float) -> None:
    """Write the state at which a stage takes its slope. No rate ever sees a negative count."""
    for s in range(len(channels) - 1):
        base = load_one(channels, s, BASE)
        for i in range(load_one(channels, s, FROM), load_one(channels, s, TO), LANES):
            slope = pack(0.0)
            for j in range(STAGES - 1):  # a fixed count, so that it is unrolled
                if j < stage:
                    slope += load_one(COUPLING, stage, j) * load(work, base + SLOPES + j, i)
            store(work, base + TRIAL, i, larger(load(work, base + STATE, i) + h * slope, 0.0))


@jit
def worst_error(work: Any, channels: Any, team: Any, surge: float) -> float:
    """The largest error in any count, for a step of one day and relative to that count.

    A count that grows by more than the factor ``surge`` is starting from nothing, where no step is short
    enough for a small relative error, so it is held to the usual floor.
    """
    worst, usual = pack(0.0), load(work, USUAL_FLOOR, 0)
    for s in range(len(channels) - 1):
        base = load_one(channels, s, BASE)
        for i in range(load_one(channels, s, FROM), load_one(channels, s, TO), LANES):
            error = pack(0.0)
            for j in range(STAGES):
                error += load_one(ERROR, 0, j) * load(work, base + SLOPES + j, i)
            old, new = load(work, base + STATE, i), load(work, base + TRIAL, i)
            size = larger(new, old) + if_less(surge * old, new, usual, load(work, base + FLOOR, i))
            ratio = absolute(error) / size
            worst = larger(worst, if_less(ratio + size, 1e200, ratio, 1e200))  # NaN and overflow are worst
    gate, me = team
    store(gate, me, 1, largest(worst))
    meet(team)
    for other in range(len(gate)):
        worst = larger(worst, load_one(gate, other, 1))
    meet(team)
    return largest(worst)


@jit
def accept(work: Any, channels: Any, h: float) -> None:
    """Move to the end of the step.

    A count that has once passed the usual floor loses it, and so is followed down into any trough.
    """
    usual, states = load(work, USUAL_FLOOR, 0), len(channels) - 1
    for s in range(states):
        base = load_one(channels, s, BASE)
        for i in range(load_one(channels, s, FROM), load_one(channels, s, TO), LANES):
            new = load(work, base + TRIAL, i)
            floor = if_less(usual, new, EXTINCT, load(work, base + FLOOR, i))
            store(work, base + FLOOR, i, if_less(new, EXTINCT, usual, floor))
            store(work, base + STATE, i, if_less(new, EXTINCT, 0.0, new))
            store(work, base + SLOPES, i, load(work, base + SLOPES + STAGES - 1, i))
    base = load_one(channels, states, BASE)
    for i in range(load_one(channels, states, FROM), load_one(channels, states, TO), LANES):
        slope = pack(0.0)
        for j in range(STAGES - 1):
            slope += load_one(COUPLING, STAGES - 1, j) * load(work, base + SLOPES + j, i)
        store(work, PENDING, i, load(work, PENDING, i) + h * slope)
        store(work, base + SLOPES, i, load(work, base + SLOPES + STAGES - 1, i))


@jit
def interpolate(work: Any, base: int, part: Any, counting: bool, times: Any, t: float, h: float) -> None:
    """A channel at ``times`` within the step, to the scratch rows. If ``counting``, its gain since the last."""
    per_day = 1.0 / h if h > 0 else 0.0
    for i in range(part[0], part[1], LANES):
        start, first = load(work, base + STATE, i), load(work, base + SLOPES, i)
        second = third = fourth = pack(0.0)
        for j in range(STAGES):
            slope = load(work, base + SLOPES + j, i)
            second += load_one(DENSE, j, 0) * slope
            third += load_one(DENSE, j, 1) * slope
            fourth += load_one(DENSE, j, 2) * slope
        if counting:
            start = load(work, PENDING, i)
        for r in range(len(times)):
            x = (times[r] - t) * per_day
            gain = (times[r] - t) * (first + x * (second + x * (third + x * fourth)))
            store(work, SCRATCH + r, i, larger(start + gain, 0.0))
            if counting:
                start = 0.0 - gain
        if counting:
            store(work, PENDING, i, start)


@jit
def watch_peak(work: Any, part: Any, times: Any, first: bool, last: bool) -> None:
    """Add the scratch rows to the outbreak's height, and after the ``last`` part look for a new peak."""
    for i in range(part[0], part[1], LANES):
        peak, day = load(work, PEAK, i), load(work, PEAK_DAY, i)
        for r in range(len(times)):
            height = load(work, SCRATCH + r, i)
            if not first:
                height += load(work, HEIGHT + r, i)
            if last:
                day, peak = if_less(peak, height, times[r], day), larger(peak, height)
            else:
                store(work, HEIGHT + r, i, height)
        store(work, PEAK, i, peak)
        store(work, PEAK_DAY, i, day)


@jit
def watch_cases(work: Any, part: Any, times: Any) -> None:
    for i in range(part[0], part[1], LANES):
        cases, awaited, arrival = load(work, CASES, i), load(work, AWAITED, i), load(work, ARRIVAL, i)
        for r in range(len(times)):
            cases += load(work, SCRATCH + r, i)
            arrival = if_less(cases, awaited, arrival, if_less(arrival, times[r], arrival, times[r]))
        store(work, CASES, i, cases)
        store(work, ARRIVAL, i, arrival)


@jit
def copy_out(
    work: Any, lanes: int, output: Any, side: int, part: Any, nodes: int, at: int, rows: int
) -> None:
    """Copy the scratch rows to each member's table, in the user's order of nodes."""
    _, places, out = output
    first, end = part[0] // lanes, part[1] // lanes if part[1] // lanes < nodes else nodes
    for r in range(rows):
        for member in range(len(out)):
            for j in range(first, end):
                slot = load_one(places, side, j)
                value = load_one(work, SCRATCH + r, slot if lanes == 1 else slot * LANES + member)
                store(out, member, at + r * nodes + j, value)


@jit
def emit(
    work: Any, channels: Any, team: Any, lanes: int, output: Any, row: int, end: int, t: float, h: float
) -> None:
    """Write the output rows from ``row`` up to ``end``, which lie in the step of length ``h`` from ``t``."""
    states, parts = len(channels) - 1, 0
    for s in range(states):
        parts += load_one(channels, s, PREVALENT)
    while row < end:
        times, added = output[0][row : row + BATCH if row + BATCH < end else end], 0
        for s in range(states + 1):
            part = load_one(channels, s, FROM), load_one(channels, s, TO)
            side, offset = load_one(channels, s, SIDE), load_one(channels, s, OFFSET)
            nodes, prevalent = load_one(channels, s, NODES), load_one(channels, s, PREVALENT)
            if offset >= 0 or prevalent or s == states:
                interpolate(work, load_one(channels, s, BASE), part, s == states, times, t, h)
            if offset >= 0:
                meet(team)
                copy_out(work, lanes, output, side, part, nodes, offset + row * nodes, len(times))
                meet(team)
            if prevalent:
                watch_peak(work, part, times, added == 0, added == parts - 1)
                added = added + prevalent
            if s == states:
                watch_cases(work, part, times)
        row += BATCH
