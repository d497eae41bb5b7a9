"""The compiled stepper's memory, as Python fills and reads it."""

from typing import Any

import numpy as np

from metanet.engine.kernels import loops, stepper
from metanet.engine.kernels.layout import aligned, layout_of
from metanet.engine.kernels.packs import LANES
from metanet.engine.kernels.source import SIDES, block, kernel_for
from metanet.engine.kernels.team import Team, new_gate
from metanet.engine.request import INCIDENCE, Request, prevalent, side_of
from metanet.models.program import Array, Side, Values, quietly

_FIRST_STEP = 0.05
_STEPS_A_WAVE = 32  # at least, so that a short season of transmission cannot be stepped over
_CHUNK = 3e7  # packs and columns handled between two returns to Python: some 50 ms


class Machine:
    """One run, or with ``members`` up to ``LANES`` runs side by side that differ only in values by node.

    Values go in and come out in the user's order, shaped (nodes,) for one run and (nodes, members) otherwise.
    """

    def __init__(self, request: Request, members: int | None = None) -> None:
        system = request.system
        self.request, self.members, self.lanes = request, members, 1 if members is None else LANES
        self.kernel = kernel_for(system.pipeline)
        self.layout = layout_of(system, self.kernel.matrices)
        self.packs = [len(self.layout.order[side]) * self.lanes // LANES for side in SIDES]
        # An odd number of cache lines keeps the rows from evicting each other.
        self.work = aligned(self.kernel.rows, (max(self.packs) | 1) * LANES)
        self.masks = np.zeros(len(self.kernel.constants), np.int64)
        self.sides = {name: system.model.side(name) for name in system.pipeline.states}
        self.clock = np.zeros(8)
        self.clock[stepper.LONGEST] = min(
            [np.inf, *[w.period / _STEPS_A_WAVE for w in system.waves.values()]]
        )
        self.clock[stepper.STEP], self.clock[stepper.LAST_ERROR] = _FIRST_STEP, 1.0
        self.work[loops.ARRIVAL] = np.inf
        self._allocate_output()
        self.cost = 6 * (
            self.layout.matrices[1].size * (2 if members is None else 8) + self.work.size / 24 + 50
        )
        self.fresh, self.shares = True, dict[tuple[int, int], tuple[Array, Array]]()

    def _allocate_output(self) -> None:
        system, times, stored = self.request.system, self.request.times, self.request.stored
        channels, spans, total, watched = [], {}, 0, prevalent(system.model)
        for k, name in enumerate((*self.sides, INCIDENCE)):
            side = SIDES.index(side_of(system.model, name))
            nodes, offset = system.network.shape[side], total if name in stored else -1
            channels.append((block(k), side, nodes, offset, name in watched))
            if name in stored:
                total += len(times) * nodes
                spans[name] = slice(offset, total)
        out = np.empty((self.members or 1, total))
        self.channels, self.output = channels, (times, self.layout.places, out)
        self.tables = [{n: row[span].reshape(len(times), -1) for n, span in spans.items()} for row in out]

    @property
    def day(self) -> float:
        return float(self.clock[stepper.DAY])

    def put(self, row: int, side: Side, values: Any) -> bool:
        """Write a row, and say whether its values differ by node."""
        order, varied = self.layout.order[side], values.ndim > 0 and len(values) > 1
        values = values[order] if varied else values
        if self.members is None:
            self.work[row, : len(order)] = values
        else:
            slots = self.work[row, : len(order) * LANES].reshape(-1, LANES)
            slots[:, : self.members] = values
            slots[:, self.members :] = slots[:, :1]  # idle lanes repeat a member, and so never slow the rest
        return varied

    def get(self, row: int, side: Side) -> Array:
        k = SIDES.index(side)
        slots = self.layout.places[k, : self.request.system.size(side)]
        if self.members is None:
            return self.work[row][slots]
        return self.work[row].reshape(-1, LANES)[slots, : self.members]

    def set_constants(self, constants: Values) -> None:
        with quietly():
            for k, step in enumerate(self.kernel.constants):
                value = constants[step.expression] if step.expression.is_Symbol else step.pointwise(constants)
                self.masks[k] = -1 if self.put(self.kernel.first_constant + k, step.side, value) else 0
        self.fresh = True

    def set_floor(self, floor: Array) -> None:
        self.put(loops.USUAL_FLOOR, "group", floor)
        self.write(loops.FLOOR, dict.fromkeys(self.sides, floor))

    def read(self, row: int) -> dict[str, Array]:
        """One row of each state's block."""
        return {name: self.get(block(k) + row, side) for k, (name, side) in enumerate(self.sides.items())}

    def write(self, row: int, values: dict[str, Array]) -> None:
        for k, (name, side) in enumerate(self.sides.items()):
            self.put(block(k) + row, side, values[name])
        self.fresh = True

    def forget_slopes(self) -> None:
        """A failed step may have left NaN in them."""
        for first, *_ in self.channels:
            self.work[first + loops.SLOPES : first + loops.BLOCK] = 0

    def advance(self, stop: float, team: Team) -> bool:
        """Step towards ``stop`` for a moment. False if no step is short enough."""
        clocks = [self.clock, *[self.clock.copy() for _ in range(team.size - 1)]]
        fresh, self.fresh = self.fresh, False

        def work(thread: int, gate: Array, attempts: int) -> bool:
            return self._call((gate, thread), clocks[thread], stop, attempts, fresh)

        moving = team.run(work, max(1, int(_CHUNK / self.cost)), lambda: self.clock[stepper.ATTEMPTS])
        self.clock[stepper.EXHAUSTED] = max(clock[stepper.EXHAUSTED] for clock in clocks)
        return moving

    def record(self) -> None:
        """Write the present state as the next output row."""
        self._call((new_gate(1), 0), self.clock, self.day, 0, False)

    def _call(self, team: tuple[Array, int], clock: Array, stop: float, attempts: int, fresh: bool) -> bool:
        tables = self.work, *self._share(team[1], len(team[0])), self.masks, self.layout.matrices
        return self.kernel.advance(
            *tables, team, self.output, clock, stop, self.request.rtol, attempts, fresh
        )

    def _share(self, thread: int, threads: int) -> tuple[Array, Array]:
        """One thread's ``channels`` and ``sizes``."""
        if (thread, threads) not in self.shares:
            parts = [[packs * k // threads * LANES for k in (thread, thread + 1)] for packs in self.packs]
            channels = np.array([(*row, *parts[row[loops.SIDE]]) for row in self.channels], np.int64)
            self.shares[thread, threads] = channels, np.array([*parts[0], *parts[1], self.lanes], np.int64)
        return self.shares[thread, threads]
