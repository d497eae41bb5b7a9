"""The two halves of an endemic state, each with the other held still.

Given the force of infection, every group's compartments settle on their own. Given those, so do every node's
mosquitoes, and the force that they exert is nearly proportional to their abundance. Neither half has a
threshold, which is what makes the endemic state so sensitive to abundance.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse import csr_array

from metanet._errors import ModelError
from metanet.engine.steady import LEAST_SHIFT
from metanet.engine.system import System
from metanet.models.model import Species
from metanet.models.program import Array, Step, Values, evaluate, following, local_slopes, needed

_RELENTLESS = 1.0  # infections a day for each susceptible


class Half:
    """One species' states, and the steps that give their rates of change."""

    def __init__(self, system: System, species: Species, steps: Sequence[Step], extra: sympy.Symbol) -> None:
        pipeline, members = system.pipeline, system.model.members(species)
        self.names = [name for name in pipeline.states if name in members]
        self.symbols = [pipeline.compartment[name] for name in self.names]
        self.changes = [pipeline.change[name] for name in self.names]
        self.size = system.size(system.model.side(members[0])) if members else 0
        self.steps = needed(steps, [*self.changes, extra])

    def follow(self, slopes: dict[sympy.Symbol, Values], push: Sequence[Any]) -> Array:
        """How far each state moves before it undoes a ``push`` on the rates of change, as (states, nodes)."""
        blocks = np.tile(LEAST_SHIFT * np.eye(len(self.names)), (self.size, 1, 1))
        right = np.zeros((self.size, len(self.names), 1))
        for i, change in enumerate(self.changes):
            right[:, i, 0] = push[i]
            for j, symbol in enumerate(self.symbols):
                blocks[:, i, j] -= slopes.get(change, {}).get(symbol, 0.0)
        return np.linalg.solve(blocks, right)[:, :, 0].T

    def settle(self, system: System, known: Values) -> Values:
        """``known`` with this species at rest, by Newton's method from the disease-free state."""
        x = np.array([np.broadcast_to(system.disease_free[name], self.size) for name in self.names], float)
        for _ in range(40 if self.names else 0):
            values = evaluate(self.steps, known | dict(zip(self.symbols, x, strict=True)), system.layers)
            slopes = local_slopes(self.steps, values, self.symbols)
            move = self.follow(slopes, [values[change] for change in self.changes])
            x = np.maximum(x + move, 0)
            if (abs(move) <= 1e-8 * x + 1e-200).all():
                break
        return known | dict(zip(self.symbols, x, strict=True))


class Response:
    """How people answer to a force of infection, and how that force answers to the abundance ``name``."""

    def __init__(self, system: System, name: str) -> None:
        model, pipeline = system.model, system.pipeline
        if model.members("mosquitoes") and model.side(name) != model.declared.mosquitoes_on:
            raise ModelError(
                f"In {model.name}, the abundance {name!r} goes by {model.side(name)} and the mosquitoes do not. "
                f'Declare it with on = "{model.declared.mosquitoes_on}".'
            )
        self.system, self.name, self.lever = system, name, pipeline.parameter[name]
        self.at_risk = {  # of each flow that infects people
            symbol: pipeline.compartment[flow.source or model.susceptible["humans"]]
            for flow, symbol in zip(model.flows, pipeline.flows, strict=True)
            if flow.infection and flow.target == model.entry["humans"]
        }
        self.rate = {symbol: sympy.Symbol(f"f{symbol}") for symbol in self.at_risk}
        self.relative: Values = dict.fromkeys(self.at_risk, 1.0)  # each flow's rate, over the force
        forced = [
            Step(s.target, s.side, self.rate[s.target] * self.at_risk[s.target])
            if s.target in self.rate
            else s
            for s in pipeline.dynamic
        ]
        self.people = Half(system, "humans", forced, pipeline.incidence)
        self.mosquitoes = Half(system, "mosquitoes", pipeline.dynamic, self.lever)
        moving = following(pipeline.steps, [self.lever, *self.mosquitoes.symbols])
        self.steps = needed(moving, [pipeline.force, *self.mosquitoes.changes])
        self.state = {pipeline.compartment[n]: system.disease_free[n] for n in pipeline.states}

    def _people(self, force: Any) -> tuple[Values, Array]:
        rates = {self.rate[flow]: force * relative for flow, relative in self.relative.items()}
        known = self.people.settle(self.system, self.system.constants | self.state | rates)
        values = evaluate(self.people.steps, known, self.system.layers)
        return known, self.system.full(values, self.system.pipeline.incidence)

    def ceiling(self) -> Array:
        """The most infections a day that each group can keep up. ``1 / incidence`` is linear in ``1 / force``."""
        lower, higher = self._people(_RELENTLESS)[1], self._people(10 * _RELENTLESS)[1]
        gap = np.maximum(10 * lower - higher, 1e-6 * lower)
        return np.divide(9 * lower * higher, gap, out=np.zeros(len(gap)), where=gap > 0)

    def incidence(self, force: Array) -> Array:
        """Settle the people under ``force``, and give each group's infections a day."""
        known, incidence = self._people(force)
        self.state |= {symbol: known[symbol] for symbol in self.people.symbols}
        return incidence

    def force(self, abundance: Array) -> tuple[Array, csr_array]:
        """Settle the mosquitoes among the people as they are. Gives the force, and its slope to abundance."""
        system = self.system = replace(self.system, given={**self.system.given, self.name: abundance})
        known = self.mosquitoes.settle(system, system.constants | self.state)
        self.state |= {symbol: known[symbol] for symbol in self.mosquitoes.symbols}
        values = evaluate(system.pipeline.dynamic, known, system.layers)
        force = system.full(values, system.pipeline.force)
        for flow, at_risk in self.at_risk.items() if len(self.at_risk) > 1 else ():
            even = force * values[at_risk]
            self.relative[flow] = np.divide(values[flow], even, out=np.ones(len(even)), where=even > 0)
        return force, self._slope(values)

    def _slope(self, values: Values) -> csr_array:
        system, half = self.system, self.mosquitoes
        slopes = local_slopes(self.steps, values, [self.lever, *half.symbols])
        direction: Values = {self.lever: 1.0}
        if half.names:
            push = [slopes.get(change, {}).get(self.lever, 0.0) for change in half.changes]
            direction.update(zip(half.symbols, half.follow(slopes, push), strict=True))
        products = {step.target: step for step in self.steps if step.layer}
        columns = system.size(system.model.side(self.name))

        def matrix(symbol: sympy.Symbol) -> csr_array:
            rows = system.size(system.pipeline.side[symbol])
            total = csr_array((rows, columns))
            for leaf, slope in slopes.get(symbol, {}).items():
                part = sparse.diags_array(np.broadcast_to(slope * direction.get(leaf, 1.0), rows))
                if step := products.get(leaf):
                    part = part @ step.matrix(system.layers) @ matrix(step.expression)
                total = total + part
            return csr_array(total)

        return matrix(system.pipeline.force)
