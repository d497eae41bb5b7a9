"""Threads that share one large run, for as long as the clock shows that they help.

Each takes a range of the nodes and does the same arithmetic on them, so the result is the same to the last
bit with any number. They wait for each other many times a step, which on a busy machine is slower than
working alone. So the two ways are timed against each other as the run goes.
"""

import multiprocessing
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from time import perf_counter
from typing import TypeAlias

import numba
import numpy as np

from metanet.engine.kernels.layout import aligned
from metanet.engine.kernels.packs import LANES
from metanet.engine.parallel import cores
from metanet.models.program import Array

Work: TypeAlias = Callable[[int, Array, int], bool]  # (thread, gate, attempts) to whether it is moving

NODES_A_THREAD = 2000  # with fewer, waiting costs more than sharing saves
_MOST = 8  # past this, memory is the limit
_PATIENCE = 20  # after losing a second together, work alone for this many
_PAGE = 512  # numbers


def team_size(nodes: int) -> int:
    """1 in a worker thread or process, whose siblings already use the other processors."""
    if nodes < 2 * NODES_A_THREAD or threading.current_thread() is not threading.main_thread():
        return 1
    most = min(cores(), numba.config.NUMBA_NUM_THREADS, _MOST)  # type: ignore[attr-defined]
    return 1 if multiprocessing.parent_process() else min(most, nodes // NODES_A_THREAD)


def new_gate(threads: int) -> Array:
    """A cache line for each thread: how many times it has come to the gate, and a value that it shows."""
    return aligned(threads, LANES)


class Team:
    def __init__(self, size: int, pool: ThreadPoolExecutor | None) -> None:
        self.size, self.pool = size, pool
        self.alone = np.inf  # seconds that a step takes on one thread
        self.resume, self.trusted = 0.0, 2  # when to try together next, and for how many steps

    def prepare(self, out: Array) -> None:
        """Have the system hand over the output's memory now, to all threads at once."""
        if self.pool is not None:
            pages = np.array_split(out.reshape(-1)[::_PAGE], self.size + out.size // 2**22)
            list(self.pool.map(lambda part: part.fill(0), pages))

    def run(self, work: Work, attempts: int, steps: Callable[[], float]) -> bool:
        """Do up to so many ``attempts`` of the work. ``steps`` counts those made so far."""
        if self.pool is None:
            return work(0, new_gate(1), attempts)
        began, before = perf_counter(), steps()
        if self.alone == np.inf or began < self.resume:
            moving = work(0, new_gate(1), min(attempts, 4))
            self.alone = (perf_counter() - began) / (steps() - before)
            return moving
        attempts = min(2 * attempts, self.trusted)
        moving = self._together(self.pool, work, attempts)
        if (lost := perf_counter() - began - (steps() - before) * self.alone) > 0:
            self.resume, self.trusted = perf_counter() + _PATIENCE * lost, 2
        else:
            self.trusted = 2 * attempts
        return moving

    def _together(self, pool: ThreadPoolExecutor, work: Work, attempts: int) -> bool:
        gate = new_gate(self.size)

        def share(thread: int) -> bool:
            try:
                return work(thread, gate, attempts)
            finally:
                gate[thread, 0] = np.inf  # nobody waits for a thread that has left

        try:
            others = [pool.submit(share, thread) for thread in range(1, self.size)]
            moving = share(0)
            wait(others)
        except BaseException:  # Ctrl-C may come before some thread has started
            gate[:, 0] = np.inf
            raise
        return all([moving, *[other.result() for other in others]])


@contextmanager
def team_of(size: int) -> Iterator[Team]:
    if size == 1:
        yield Team(1, None)
        return
    pool = ThreadPoolExecutor(size, "metanet")
    try:
        yield Team(size, pool)
    finally:
        pool.shutdown(cancel_futures=True)
