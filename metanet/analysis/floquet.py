"""The divisor of new infections at which the leading Floquet multiplier is 1 (Wang and Zhao 2008).

A *sweep* carries a vector of infected counts through one cycle by Runge-Kutta steps. Arnoldi's method finds
the leading multiplier from a few sweeps, the secant method the divisor, and the steps are halved until the
answer holds still. The steps are fixed in advance, so that a sweep is exactly linear.
"""

from itertools import pairwise

import numpy as np

from metanet._errors import ConvergenceError, MetanetError, warn
from metanet._progress import Advance, progress
from metanet.analysis.cycle import Cycle
from metanet.analysis.generation import SelfSustaining
from metanet.analysis.reproduction import r0
from metanet.engine.system import System
from metanet.models.program import Array

_TOLERANCE = 1e-7  # on the log of R0, for given steps
_SETTLED = 2e-5  # its change as the steps are halved; a fifteenth of that is left where all is smooth
_BASIS = 40
_MOST_STEPS = 2_000_000


def threshold(system: System, period: float) -> float:
    guess, cycle = _guess(system, period), Cycle(system, period)
    if (cycle.labels < 0).all():
        return 0.0
    with progress(None, "Periodic R0") as advance:
        solver = _Solver(cycle, advance)
        found = solver.root(np.log(guess), 1e-6)
        for _ in range(6):
            solver.fineness *= 2
            before, found = found, solver.root(found, _TOLERANCE)
            if abs(found - before) < _SETTLED:
                break
    if abs(found - before) > 1e-4:
        warn(f"Conditions change so abruptly that the periodic R0 is only good to {abs(found - before):.2%}.")
    return float(np.exp(found))


def _guess(system: System, period: float) -> float:
    """The mean R0 of a few moments. A fault that all of them share is the system's own."""
    found, faults = [], []
    for day in period * (np.arange(6) + 0.4) / 6:
        try:
            found.append(r0(system.at(day)))
        except MetanetError as fault:
            faults.append(fault)
    if not found:
        raise faults[0]
    return float(np.mean(found)) or 1.0


class _Solver:
    def __init__(self, cycle: Cycle, advance: Advance) -> None:
        self.cycle, self.advance, self.fineness = cycle, advance, 1
        self.alive = cycle.labels >= 0
        self.vector = 1.0 * self.alive
        self.slope = 0.0  # of the log multiplier by the log divisor; 0 until measured
        self.meshed_for = np.inf
        self.longest: list[float] = []

    def _speed(self, stretch: int, day: float, divisor: float) -> float:
        """A bound on how fast anything changes: the quickest leaving, and the quickest cycle of gains."""
        moment, x, gain = self.cycle.moment(stretch, day), 1.0 * self.alive, 0.0
        leaving = self.cycle.leaving(moment)
        for k in range(16):
            x = self.cycle.rates(moment, x, divisor) + leaving * x
            if (size := abs(x).max()) < 1e-200:
                return float(leaving.max())
            x, gain = x / size, gain + np.log(size) * (k >= 4) / 12
        return float(max(leaving.max() + np.exp(gain), 3 * np.exp(gain)))

    def _mesh(self, divisor: float) -> list[Array]:
        """Each stretch's steps, with their midpoints. They only ever shorten, and not for a small change."""
        cycle = self.cycle
        if divisor < self.meshed_for:
            self.meshed_for = divisor / 1.5
            days = [cycle.days(k, cycle.shortest / 16) for k in range(len(cycle.edges) - 1)]
            cycle.prepare(np.concatenate(days))
            speeds = [max(self._speed(k, t, self.meshed_for) for t in ts) for k, ts in enumerate(days)]
            self.longest = [
                min(2.6 / (speed or 1e-9), cycle.shortest / 16, cycle.period / 16) for speed in speeds
            ]
        if self.fineness * (np.diff(cycle.edges) / self.longest).sum() > _MOST_STEPS:
            raise ConvergenceError(
                f"Some rate is too fast to follow through {cycle.period:g} days for the periodic R0. "
                "Check for extreme values, or merge stages that last only moments."
            )
        counts = [len(cycle.days(k, step)) - 1 for k, step in enumerate(self.longest)]
        widths = np.diff(cycle.edges) / counts / (2 * self.fineness)
        mesh = [cycle.days(k, width * (1 + 1e-9)) for k, width in enumerate(widths)]
        cycle.prepare(np.concatenate(mesh))
        return mesh

    def _sweep(self, x: Array, divisor: float, mesh: list[Array]) -> tuple[Array, float]:
        """``x`` a cycle later, as a vector and the log of a factor on it."""
        rates, moment, grown = self.cycle.rates, self.cycle.moment, 0.0
        for stretch, days in enumerate(mesh):
            end, h = moment(stretch, days[0]), days[2] - days[0]
            for half, whole in zip(days[1::2].tolist(), days[2::2].tolist(), strict=True):
                start, middle, end = end, moment(stretch, half), moment(stretch, whole)
                a = rates(start, x, divisor)
                b = rates(middle, x + h / 2 * a, divisor)
                c = rates(middle, x + h / 2 * b, divisor)
                x = x + h / 6 * (a + 2 * (b + c) + rates(end, x + h * c, divisor))
                if not 1e-30 < (size := abs(x).max()) < 1e30:
                    x, grown = x / (size or 1), grown + np.log(size or 1)
        self.advance()
        return x, grown

    def growth(self, level: float, tolerance: float) -> float:
        """The log of the leading multiplier when the divisor is ``exp(level)``."""
        divisor = float(np.exp(level))
        mesh = self._mesh(divisor)
        for _ in range(30):
            found, settled = self._arnoldi(divisor, mesh, tolerance)
            if settled:
                return found
        raise ConvergenceError("The periodic R0 did not settle. Check for extreme values.")

    def _arnoldi(self, divisor: float, mesh: list[Array], tolerance: float) -> tuple[float, bool]:
        """In units of the last vector, so that a place that it all but left out is not overlooked."""
        labels, largest = self.cycle.labels + 1, np.zeros(self.cycle.labels.max() + 2)
        np.maximum.at(largest, labels, self.vector)
        unit = self.vector / np.where(largest > 0, largest, 1)[labels] + 1e-6
        basis, hessenberg = [self.alive / self.alive.sum() ** 0.5], np.zeros((_BASIS + 1, _BASIS))
        for k in range(_BASIS):
            image, grown = self._sweep(basis[k] * unit, divisor, mesh)
            if k == 0:
                offset = grown + np.log(abs(image / unit).max())
            image = image / unit * np.exp(min(grown - offset, 300))
            for _ in range(2):
                for j, vector in enumerate(basis):
                    hessenberg[j, k] += (overlap := (vector * image).sum())
                    image = image - overlap * vector
            hessenberg[k + 1, k] = length = (image**2).sum() ** 0.5
            roots, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
            root, weights = roots[top := np.argmax(roots.real)].real, vectors[:, top]
            # Far from the answer, a rough multiplier points the way just as well.
            found = offset + np.log(root) if root > 0 else np.nan
            settled = length * abs(weights[-1]) <= root * np.clip(1e-3 * abs(found), tolerance, 1e-2)
            if settled or length < 1e-13:
                break
            basis.append(image / length)
        self.vector = abs(sum(w * vector for w, vector in zip(weights, basis, strict=False))) * unit
        # A root that is tiny beside the first image is lost in rounding: start again from the better vector.
        return found, bool(settled and root > 1e-7)

    def root(self, level: float, tolerance: float) -> float:
        """The log divisor at which nothing grows. Growth falls with it, along a convex curve."""
        low, high, first = -np.inf, np.inf, level
        tried: list[tuple[float, float]] = []
        while len(tried) < 80 and abs(level - first) < 60:
            tried.append((level, growth := self.growth(level, tolerance * min(-self.slope or 0.1, 10))))
            low, high = (level, high) if growth > 0 else (low, level)
            for (a, at_a), (b, at_b) in pairwise(tried[-2:]):
                self.slope = (
                    min((at_b - at_a) / (b - a), -1e-12) if abs(b - a) > 100 * tolerance else self.slope
                )
            step = (
                float(np.clip(-growth / self.slope, -1.5, 1.5)) if self.slope else np.copysign(0.05, growth)
            )
            # The secant's error is the product of the last two distances.
            error = abs(step) * (min(1, 10 * abs(level - tried[-2][0])) if len(tried) > 1 else 0.02)
            if self.slope and min(error, high - low) < tolerance:
                return level + step
            level = level + step if low < level + step < high else (low + high) / 2
        if high == np.inf:
            raise SelfSustaining(
                "Over the seasons the infection lasts without new cases in people, so there is no R0 from human "
                "to human. Lower the transmission among mosquitoes, and let every infected compartment empty."
            )
        raise ConvergenceError("The periodic R0 did not settle. Check for extreme values.")
