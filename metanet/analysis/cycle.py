"""The infection linearised about the disease-free state, at each moment of a cycle of seasons.

The right-hand side is a short program over *slots*: the infected compartments, and what goes into and comes out
of each sparse product. Only pointwise coefficients change in time, so no matrix is ever formed.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from metanet.analysis.orbit import Orbit
from metanet.analysis.seasons import stretches
from metanet.engine.system import System
from metanet.models.pipeline import TIME
from metanet.models.program import Array, Values, evaluate, following, local_slopes, needed

_STORED = 40_000_000  # coefficients kept for later sweeps; the rest are worked out again


class Term(NamedTuple):
    """``target += coefficient * source``. A compartment's slot as a target is its rate of change."""

    target: int
    source: int
    divided: bool  # a new infection of people


Moment: TypeAlias = dict[Term, Any]


class Cycle:
    """``edges`` are the days between which nothing jumps. A moment is named by its stretch and its day."""

    def __init__(self, system: System, period: float) -> None:
        self.system, self.period, pipeline = system, period, system.pipeline
        self.edges = stretches(system, period)
        self.shortest = min((wave.period for wave in system.waves.values()), default=np.inf)
        samples = [
            (k, day) for k in range(len(self.edges) - 1) for day in self.days(k, self.shortest / 360)[:-1]
        ]
        self.orbit = Orbit(system, period, np.array([day for _, day in samples]))
        self.smooth = bool(system.waves or self.orbit.moving)  # coefficients change within a stretch
        self.infected = [pipeline.compartment[name] for name in system.model.infected]
        self.products = [step for step in following(pipeline.per_case, self.infected) if step.layer]
        symbols = [*self.infected, *(s for step in self.products for s in (step.expression, step.target))]
        self.sizes = [system.size(pipeline.side[symbol]) for symbol in symbols]
        self.slot = {symbol: k for k, symbol in enumerate(self.infected)}
        self.slot |= {step.target: len(self.infected) + 2 * k + 1 for k, step in enumerate(self.products)}
        ends = np.cumsum([0, *self.sizes])
        self.spans = list(map(slice, ends, ends[1:]))
        self.size = int(ends[len(self.infected)])
        self.steps = needed(pipeline.steps, pipeline.flows)
        changing = following(self.steps, [TIME, *(pipeline.compartment[name] for name in self.orbit.moving)])
        self.changing = {step.target for step in changing}
        self._still: tuple[int, Values] = (-1, {})
        self._healthy: dict[float, dict[str, Array]] = {}
        self._moments: dict[tuple[int, float], Moment] = {}
        self._stored = 0
        self._cut(samples)

    def days(self, stretch: int, longest: float) -> Array:
        """Even steps across a stretch; a power of two of them, so that finer ones reuse these moments."""
        start, end = self.edges[stretch : stretch + 2]
        steps = 2 ** max(0, int(np.ceil(np.log2(max((end - start) / longest, 1)))))
        return np.append(start + (end - start) * (np.arange(steps) / steps), end)

    def prepare(self, days: Iterable[float]) -> None:
        """Find the disease-free state on all of ``days`` in one run."""
        wanted = np.unique([0.0, *days])
        if self.orbit.moving and not self._healthy.keys() >= set(wanted):
            path = self.orbit.at(np.union1d(wanted, self.period))
            self._healthy = {
                day: {name: rows[k] for name, rows in path.items()} for k, day in enumerate(wanted)
            }

    def _values(self, stretch: int, day: float) -> Values:
        system, symbols = self.system, self.system.pipeline.compartment
        state: Values = {symbols[n]: x for n, x in (self.orbit.start | self._healthy.get(day, {})).items()}
        state |= dict.fromkeys(self.infected, np.float64(0))
        if self._still[0] != stretch:
            inputs = system.inputs_on(self.edges[stretch : stretch + 2].mean())
            values = evaluate(self.steps, inputs | state, system.layers)
            self._still = stretch, {s: value for s, value in values.items() if s not in self.changing}
        inside = np.clip(
            day, self.edges[stretch] + 1e-8, self.edges[stretch + 1] - 1e-8
        )  # this side of a jump
        return evaluate(self.steps, self._still[1] | state | {TIME: inside}, system.layers)

    def _coefficients(self, stretch: int, day: float) -> Moment:
        model, pipeline, slot = self.system.model, self.system.pipeline, self.slot
        slopes = local_slopes(pipeline.per_case, self._values(stretch, day), self.infected)
        found: Moment = {}
        for step in self.products:
            for leaf, slope in slopes[step.expression].items():
                found[Term(slot[step.target] - 1, slot[leaf], False)] = slope
        for flow, symbol in zip(model.flows, pipeline.flows, strict=True):
            divided = flow.infection and flow.target == model.entry["humans"]
            for name, sign in ((flow.target, 1), (flow.source, -1)):
                for leaf, slope in slopes.get(symbol, {}).items() if name in model.infected else ():
                    term = Term(slot[pipeline.compartment[str(name)]], slot[leaf], divided)
                    found[term] = found.get(term, 0.0) + sign * slope
        return found

    def _cut(self, samples: list[tuple[int, float]]) -> None:
        """Keep only the links on a cycle of infection, over the seasons as a whole.

        The others leave the multipliers as they are, but would make equal ones impossible to compute well.
        """
        self.prepare(day for _, day in samples)
        used: dict[Term, Any] = {}
        for sample in samples:
            for term, coefficient in self._coefficients(*sample).items():
                used[term] = used.get(term, np.zeros(self.sizes[term.target], bool)) | (coefficient != 0)
        matrices = [step.matrix(self.system.layers).tocoo() for step in self.products]
        starts = [span.start for span in self.spans]
        outputs = [self.slot[step.target] for step in self.products]
        links = [
            (np.flatnonzero(on) + starts[t.target], np.flatnonzero(on) + starts[t.source])
            for t, on in used.items()
        ]
        links += [(m.row + starts[k], m.col + starts[k - 1]) for m, k in zip(matrices, outputs, strict=True)]
        rows, columns = np.concatenate([np.zeros((2, 0), int), *links], axis=1)
        graph = csr_array((np.ones(len(rows)), (rows, columns)), (self.spans[-1].stop,) * 2)
        labels = connected_components(graph, connection="strong")[1]
        label = [labels[span] for span in self.spans]
        inside = {term: on & (label[term.target] == label[term.source]) for term, on in used.items()}
        cyclic = [label[term.target][on] for term, on in inside.items() if term.divided]
        alive = np.isin(labels, np.concatenate([np.zeros(0, int), *cyclic]))
        self.masks = {term: on & alive[self.spans[term.target]] for term, on in inside.items()}
        self.masks = {term: on for term, on in self.masks.items() if on.any()}
        self.labels = np.where(alive, labels, -1)[: self.size]
        self.matrices = {
            k: _kept(m, (label[k][m.row] == label[k - 1][m.col]) & alive[self.spans[k]][m.row])
            for m, k in zip(matrices, outputs, strict=True)
        }

    def moment(self, stretch: int, day: float) -> Moment:
        """The coefficients on a day that has been prepared, ordered so that each slot is whole before its use."""
        key = stretch, day if self.smooth else self.edges[stretch]
        if key in self._moments:
            return self._moments[key]
        found, states = self._coefficients(*key), len(self.infected)
        moment = {
            term: found[term] if self.masks[term].all() else found[term] * self.masks[term]
            for term in sorted(
                found.keys() & self.masks.keys(), key=lambda term: (term.target < states, term)
            )
        }
        if self._stored < _STORED:
            self._moments[key] = moment
            self._stored += sum(np.size(value) + 30 for value in moment.values())
        return moment

    def rates(self, moment: Moment, x: Array, divisor: float) -> Array:
        """``(F - V) x``, with the new infections of people divided by ``divisor``."""
        states, change = len(self.infected), np.zeros(self.size)
        slots = {k: x[self.spans[k]] for k in range(states)}
        for (target, source, divided), coefficient in moment.items():
            if source not in slots:
                if source - 1 not in slots:
                    continue
                slots[source] = self.matrices[source] @ slots[source - 1]
            part = coefficient * slots[source]
            if target >= states:
                slots[target] = slots[target] + part if target in slots else part
            else:
                change[self.spans[target]] += part / divisor if divided else part
        return change

    def leaving(self, moment: Moment) -> Array:
        """The diagonal of ``V``."""
        found = np.zeros(self.size)
        for k in range(len(self.infected)):
            found[self.spans[k]] = -moment.get(Term(k, k, False), 0.0)
        return found


def _kept(matrix: Any, keep: Array) -> Any:
    kept = csr_array((matrix.data[keep], (matrix.row[keep], matrix.col[keep])), matrix.shape)
    return kept.toarray() if np.prod(matrix.shape) <= 6400 else kept
