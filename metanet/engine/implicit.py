"""The fallback for stiff systems: an L-stable implicit Runge-Kutta method on the sparse Jacobian.

It is the five-stage SDIRK pair of order 4(3) in Hairer and Wanner (1996), Solving Ordinary Differential
Equations II, table 6.5 of chapter IV. It lands on every output row, because interpolation is poor in stiff
components.
"""

from collections.abc import Callable

import numpy as np

from metanet._errors import ConvergenceError, listing
from metanet.engine.jacobian import Jacobian, Packing
from metanet.engine.kernels import loops, stepper
from metanet.engine.kernels.machine import Machine
from metanet.engine.parallel import stop_if_abandoned
from metanet.models.pipeline import TIME
from metanet.models.program import Array, Values, evaluate, following, needed, quietly

GAMMA = 1 / 4
COUPLING = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
NODES = COUPLING.sum(axis=1)
ERROR = COUPLING[-1] - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]
_HUGE = 1e30  # individuals
_MOST_ATTEMPTS = 5000  # within one day, or one row if that is shorter


def integrate_stiff(machine: Machine, stop: float, advance: Callable[[float], None]) -> None:
    """Take a single run's machine to ``stop``, writing the rows before it."""
    times, method = machine.request.times, _Stepper(machine)
    machine.forget_slopes()
    while (day := machine.day) < stop:
        row = times[int(machine.clock[stepper.ROW])]
        if row <= day:
            machine.record()
            continue
        with quietly():
            infections = method.reach(day, min(row, stop))
        machine.put(loops.PENDING, "group", machine.get(loops.PENDING, "group") + infections)
        machine.write(loops.STATE, method.named(method.x))
        machine.clock[stepper.DAY] = min(row, stop)
        advance(machine.day - day)
    machine.write(loops.FLOOR, method.named(method.floor))
    machine.clock[[stepper.STEP, stepper.EXHAUSTED]] = method.h, 1


class _Stepper:
    def __init__(self, machine: Machine) -> None:
        self.system = system = machine.request.system
        self.rtol, pipeline = max(machine.request.rtol, 1e-11), system.pipeline
        self.packing = Packing(system, [pipeline.compartment[name] for name in pipeline.states])
        moving = following(pipeline.steps, [*self.packing.slices, TIME])
        self.steps = needed(moving, [*pipeline.flows, *pipeline.change.values(), pipeline.incidence])
        self.constants = system.constants_on(machine.day)
        for step in moving:
            self.constants.pop(step.target, None)
        self.x = self.packing.pack([*machine.read(loops.STATE).values()])
        self.floor = self.packing.pack([*machine.read(loops.FLOOR).values()])
        self.usual, self.longest = machine.work[loops.USUAL_FLOOR, 0], machine.clock[stepper.LONGEST]
        self.h = max(machine.clock[stepper.STEP], 1e-8)
        self.solve: Callable[[Array], Array] | None = None
        self.solved_for = 0.0
        self.slope = np.zeros(self.packing.size)

    def named(self, x: Array) -> dict[str, Array]:
        return dict(zip(self.system.pipeline.states, self.packing.unpack(x).values(), strict=True))

    def values(self, t: float, x: Array) -> Values:
        known = {**self.constants, **self.packing.unpack(x), TIME: np.float64(t)}
        return evaluate(self.steps, known, self.system.layers)

    def rates(self, values: Values) -> Array:
        return self.packing.pack([values[symbol] for symbol in self.system.pipeline.change.values()])

    def reach(self, t: float, end: float) -> Array:
        """Move the state from ``t`` to ``end``, and return the infections on the way."""
        infections, retrying, since, attempts = np.zeros(len(self.system.groups)), False, t, 0
        while t < end:
            stop_if_abandoned()
            since, attempts = (t, 0) if t > since + 1 else (since, attempts + 1)
            if self.h < 1e-15 * (t + 1e-3) or attempts > _MOST_ATTEMPTS or self.x.max() > _HUGE:
                raise self.failure(t)
            pieces = np.ceil((end - t) / min(self.h, self.longest) - 1e-3)
            h, stale = (end - t) / max(pieces, 1), self.solve is not None
            if (tried := self.attempt(t, h, retrying)) is None:
                self.h, self.solve, retrying = h if stale else h / 4, None, True
                continue
            error, new, slope, infected = tried
            growth = np.clip(0.9 * max(error, 1e-10) ** -0.25, 0.2, 1 if retrying else 5)
            if error > 1 or not (h < self.h and growth >= 1) or h * growth > self.h:
                self.h = h if 1 <= growth < 1.3 else h * growth  # the same step keeps the same factors
            if not (retrying := error > 1):
                t, self.slope, infections = end if pieces <= 1 else t + h, slope, infections + infected
                self.x = np.where(new < loops.EXTINCT, 0.0, new)
                self.floor[new > self.usual], self.floor[self.x == 0] = loops.EXTINCT, self.usual
        return infections

    def tolerance(self, new: Array, h: float, lenient: bool) -> Array:
        """As in the explicit stepper."""
        surging = (h < stepper.SHORTEST_STRICT) | (lenient & (abs(new) > stepper.SURGE * self.x))
        return self.rtol * (np.maximum(self.x, abs(new)) + np.where(surging, self.usual, self.floor))

    def attempt(self, t: float, h: float, lenient: bool) -> tuple[float, Array, Array, Array] | None:
        """One step's error, end state, end slope and infections; ``None`` if Newton's method fails."""
        pipeline = self.system.pipeline
        slopes, slope, infected = np.zeros((len(NODES), self.packing.size)), self.slope, np.zeros(1)
        try:
            if self.solve is None or abs(h / self.solved_for - 1) > 0.1:
                self.solve = Jacobian(self.system, self.values(t, self.x)).solver(1 / (GAMMA * h))
                self.solved_for = h
            for stage, weights in enumerate(COUPLING):
                base = self.x + h * (weights @ slopes)
                found = self.newton(t + NODES[stage] * h, h, base, base + GAMMA * h * slope, lenient)
                if found is None:
                    return None
                new, values = found
                slopes[stage] = slope = (new - base) / (GAMMA * h)
                infected = infected + h * COUPLING[-1, stage] * values[pipeline.incidence]
            # Solving once more damps the stiff components, in which the embedded method is unstable.
            error = abs(self.solve(ERROR @ slopes) / GAMMA) / self.tolerance(new, h, lenient)
        except np.linalg.LinAlgError:
            return None
        return (error.max(), new, slope, infected) if np.isfinite(error).all() else None

    def newton(self, t: float, h: float, base: Array, x: Array, lenient: bool) -> tuple[Array, Values] | None:
        """Solve ``x = base + GAMMA h f(t, x)``."""
        assert self.solve is not None
        values, last = self.values(t, x), np.inf
        for _ in range(8):
            move = self.solve(self.rates(values) - (x - base) / (GAMMA * h))
            x = x + move
            values, size = self.values(t, x), np.max(abs(move) / self.tolerance(x, h, lenient))
            if size < 0.03:
                return x, values
            if not size < last:
                break
            last = size
        return None

    def failure(self, t: float) -> ConvergenceError:
        model, rates = self.system.model, self.rates(self.values(t, self.x))
        speed = np.nan_to_num(abs(rates) / (self.x + 1), nan=np.inf, posinf=np.inf)
        growing = self.x.max() > _HUGE or (np.isfinite(rates).all() and self.x[speed.argmax()] > 1e10)
        blame = self.x if self.x.max() > _HUGE else speed
        name, wrong = next((n, w) for n, w in self.named(blame == blame.max()).items() if w.any())
        where = f"{name!r} at {listing(self.system.network.ids(model.side(name))[wrong])}"
        problem = f"{where} grows without limit" if growing else f"the rate of {where} jumps or is not finite"
        return ConvergenceError(
            f"The run of {model.name} blew up on day {t:.6g}: {problem}. "
            "Check the parameters there, and the flows into and out of that compartment."
        )
