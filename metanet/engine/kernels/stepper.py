"""The adaptive stepper. ``source`` puts a model between the two marks below, and compiles the whole file."""

from typing import Any

from metanet.engine.kernels.cache import jit
from metanet.engine.kernels.loops import accept, combine, emit, worst_error
from metanet.engine.kernels.tableau import NODES, STAGES

# The entries of `clock`.
DAY, STEP, LONGEST, LAST_ERROR, RETRYING, ROW, ATTEMPTS, EXHAUSTED = range(8)

# A count that starts from nothing is excused: on a second try if it grows this much, and always in a step
# this short.
SURGE = 4.0
SHORTEST_STRICT = 1e-7


# model: begin
@jit
def rates(work: Any, sizes: Any, masks: Any, matrices: Any, team: Any, t: float, stage: int) -> float:
    """Write each channel's slope at the trial state. Returns 1 if a remainder is nearly used up, else 0."""
    raise NotImplementedError


# model: end


def advance(
    work: Any,
    channels: Any,
    sizes: Any,
    masks: Any,
    matrices: Any,
    team: Any,
    output: Any,
    clock: Any,
    stop: float,
    rtol: float,
    attempts: int,
    fresh: bool,
) -> bool:
    """Try so many steps towards ``stop``, writing the output rows before it. False if none is short enough.

    ``fresh`` says that the state or the constants have been set since the last step. With no ``attempts``
    it writes the present state as the next row. ``sizes`` is where this thread's part of a row starts and
    ends, for groups and for patches, and then the number of members that share a pack.
    """
    times, row, t = output[0], int(clock[ROW]), clock[DAY]
    if not attempts:
        emit(work, channels, team, sizes[4], output, row, row + 1, t, 0.0)
        clock[ROW] = row + 1
    for _ in range(attempts):
        h = min(clock[STEP], clock[LONGEST])
        arrives = stop - t < 1.02 * h
        h = stop - t if arrives else min(h, (stop - t) / 2)
        for stage in range(0 if fresh else 1, STAGES):
            combine(work, channels, stage, h)
            clock[EXHAUSTED] += rates(work, sizes, masks, matrices, team, t + NODES[stage] * h, stage)
        surge = -1.0 if h < SHORTEST_STRICT else SURGE if clock[RETRYING] else 1e300
        error, fresh = h * worst_error(work, channels, team, surge) / rtol + 1e-10, False
        clock[ATTEMPTS] += 1
        if error > 1:
            clock[STEP], clock[RETRYING] = h / min(5.0, error**0.2 / 0.9), 1.0
            if clock[STEP] < 1e-14 * (t + 1):
                return False
            continue
        end, first = stop if arrives else t + h, row
        while times[row] < end:  # the last row is never before the stop
            row += 1
        emit(work, channels, team, sizes[4], output, first, row, t, h)
        accept(work, channels, h)
        if h >= min(clock[STEP], clock[LONGEST]) / 2:  # a step cut short says little about the next
            growth = 0.9 * error**-0.14 * clock[LAST_ERROR] ** 0.08
            clock[STEP], clock[LAST_ERROR] = h * min(growth, 1.0 if clock[RETRYING] else 4.0), error + 1e-4
        t = end
        clock[DAY], clock[ROW], clock[RETRYING] = t, row, 0.0
        if arrives:
            break
    return True
