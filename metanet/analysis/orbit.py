"""The disease-free state under seasons, which repeats with them and may lag behind."""

from contextlib import suppress

import numpy as np

from metanet._errors import ConvergenceError
from metanet.engine.initial import Counts
from metanet.engine.integrate import integrate
from metanet.engine.request import Request
from metanet.engine.system import System
from metanet.models.program import Array, evaluate, needed

_RTOL = 1e-10
_EXTINCT = 1e-7  # of its best season's size: a population that stays below this all year is gone


class Orbit:
    """``start`` is the state on day 0, and ``moving`` names the compartments that change over the cycle.

    ``days`` samples the cycle finely enough to see every condition.
    """

    def __init__(self, system: System, period: float, days: Array) -> None:
        self.system, self.period, self.start = system, period, dict(system.disease_free)
        self.moving = [name for name in system.pipeline.states if name not in system.model.infected]
        rates = [
            table[name] for table in (system.pipeline.change, system.pipeline.start) for name in self.moving
        ]
        self.steps = needed(system.pipeline.steps, rates)
        if all(self._rests(day) for day in days if self.moving):
            self.moving = []
            return
        best = self._best(days[:: max(1, len(days) // 24)])
        # Mosquitoes that could not last under day 0's conditions may still last through the year.
        self.start = {name: np.where(self.start[name] > 0, self.start[name], best[name]) for name in best}
        self._settle(best)

    def _rests(self, day: float) -> bool:
        """Whether day 0's state is also the one at rest under the conditions of ``day``."""
        system, pipeline = self.system, self.system.pipeline
        known = system.inputs_on(day) | {pipeline.compartment[n]: self.start[n] for n in pipeline.states}
        ends = [(flow.source, flow.target) for flow in system.model.flows]
        pairs = [
            (pair, s) for pair, s in zip(ends, pipeline.flows, strict=True) if set(pair) & set(self.moving)
        ]
        values = evaluate(self.steps, known, system.layers)
        for name in self.moving:
            traffic = sum(abs(values[symbol]) for pair, symbol in pairs if name in pair)
            revived = (self.start[name] == 0) & (values[pipeline.start[name]] > 0)
            if np.any(abs(values[pipeline.change[name]]) > 1e-11 * traffic) or np.any(revived):
                return False
        return True

    def _best(self, days: Array) -> Counts:
        """The most of each compartment that any day's conditions would sustain."""
        model = self.system.model
        best = {n: self.start[n] + np.zeros(self.system.size(model.side(n))) for n in self.start}
        for day in days:
            with suppress(ConvergenceError):  # growth without limit for a while is no fault
                state = self.system.at(day).disease_free
                best = {name: np.maximum(best[name], state[name]) for name in best}
        return best

    def at(self, days: Array, start: Counts | None = None) -> Counts:
        """Each moving compartment on ``days``, which rise from 0, shaped (days, nodes)."""
        if not self.moving:
            return {}
        run = integrate(Request(self.system, start or self.start, days, tuple(self.moving), (), _RTOL))
        return {name: run._values(name) for name in self.moving}

    def _settle(self, best: Counts) -> None:
        """Run year after year, and every third leap to where each count's changes are heading (Aitken)."""
        days = np.linspace(0, self.period * np.ceil(300 / self.period), 25)
        history = [self.start]
        for _ in range(240):
            path, before = self.at(days, history[-1]), history[-1]
            gone = {name: path[name].max(axis=0) < _EXTINCT * best[name] for name in path}
            self.start = before | {name: np.where(gone[name], 0.0, path[name][-1]) for name in path}
            if all(np.allclose(self.start[n], before[n], rtol=1e-8, atol=1e-12 * best[n]) for n in path):
                return
            history.append(self.start)
            if len(history) == 4:
                history = [self.start | {n: _leap(*[state[n] for state in history[1:]]) for n in path}]
        raise ConvergenceError(
            f"Without infection, the populations of {self.system.model.name} never come to repeat with the seasons, "
            "so there is no periodic R0. Check that births and deaths balance over the cycle."
        )


def _leap(first: Array, second: Array, third: Array) -> Array:
    before, after = second - first, third - second
    ratio = np.divide(after, before, out=np.zeros(len(after)), where=abs(before) > 1e-8 * third)
    ratio = np.where((ratio > 0) & (ratio < 1), ratio, 0)
    return np.clip(third + after * ratio / (1 - ratio), third / 30, third * 30)
