"""The search for an endemic state, from high prevalence downwards.

Given the sparse products (who is present, and the hazard that each group meets), every node settles on
its own, however slowly it would in time. So the search is over the products alone: plain iteration first,
which cannot jump past the highest steady state, and then Newton's method.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from metanet.engine.jacobian import Jacobian, Packing
from metanet.engine.linear import linear_solver
from metanet.engine.steady import LEAST_SHIFT, populations
from metanet.engine.system import System
from metanet.models.program import Array, Values, evaluate

_PLAIN_STEPS, _MOST_PLAIN_STEPS, _NEWTON_STEPS = 12, 60, 100
NEGLIGIBLE = 1e-17  # of a population


def high_prevalence(system: System) -> dict[str, Any]:
    return reinfected(system, system.disease_free, np.True_, 0.99)


def reinfected(system: System, known: Mapping[str, Any], groups: Any, share: float) -> dict[str, Any]:
    """``known`` with a ``share`` of the susceptibles infected in ``groups``, and more among all mosquitoes."""
    model, state, values = system.model, dict(known), system.evaluate(known)
    for species in model.entry:
        infected = model.carriers(species)
        part = share * groups if species == "humans" else min(share**0.5, 0.99)
        healthy = [
            name
            for name in model.members(species)
            if any(f.infection and f.source == name for f in model.flows)
        ]
        for source in healthy or [model.susceptible[species]]:
            moved = part * values[system.pipeline.compartment[source]]
            state |= {name: state[name] + moved / len(infected) for name in infected}
            if source in state:
                state[source] = state[source] - moved
    return state


class Search:
    def __init__(self, system: System, start: dict[str, Any]) -> None:
        self.system, self.pipeline = system, system.pipeline
        values = system.evaluate(start)
        self.states = Packing(system, [self.pipeline.compartment[name] for name in self.pipeline.states])
        self.products = Packing(system, list(self.pipeline.products))
        self.size = populations(system, values, self.pipeline.states)
        self.x = self.states.pack([start[name] for name in self.pipeline.states])
        self.z = self.products.pack([values[symbol] for symbol in self.products.slices])

    def state(self, floor: float) -> dict[str, Array]:
        """The state reached, with zero for what is no more than ``floor`` of its population."""
        x = np.where(self.x <= floor * self.size, 0.0, self.x)
        return dict(zip(self.pipeline.states, self.states.unpack(x).values(), strict=True))

    def relax(self) -> tuple[Values, Jacobian, Any]:
        """Settle every node with the products held."""
        held = {**self.system.constants, **self.products.unpack(self.z)}
        for _ in range(40):
            values = evaluate(self.pipeline.rates, held | self.states.unpack(self.x), self.system.layers)
            jacobian = Jacobian(self.system, values)
            local = jacobian.local_inverse(LEAST_SHIFT)
            move = local @ self.states.pack([values[symbol] for symbol in self.pipeline.change.values()])
            move[self.size == 0] = 0  # rounding must not put individuals where there are none
            self.x = np.maximum(self.x + move, 0)
            if (abs(move) <= 1e-7 * self.x + NEGLIGIBLE**2 * self.size).all():
                break
        values = evaluate(self.pipeline.rates, held | self.states.unpack(self.x), self.system.layers)
        return values, jacobian, local

    def carried(self, values: Values) -> Array:
        """The products that the settled nodes give back."""
        steps, layers = self.pipeline.products.values(), self.system.layers
        return self.products.pack([s.matrix(layers) @ self.system.full(values, s.expression) for s in steps])

    def run(self) -> bool:
        """Whether the states stopped changing."""
        change, plain, layers = np.inf, _PLAIN_STEPS, self.system.network.layers
        # Unequal layers allow several steady states, and Newton's method takes an unstable one as gladly.
        patient = any(layer is not layers["weight"] for layer in layers.values())
        for step in range(_MOST_PLAIN_STEPS + _NEWTON_STEPS):
            before = self.x
            values, jacobian, local = self.relax()
            floor = NEGLIGIBLE * self.size + 1e-300
            change, last = np.max(abs(self.x - before) / (self.x + 1e9 * floor)), change
            target = self.carried(values)
            if patient and step == plain < _MOST_PLAIN_STEPS and max(change, last) > 1e-3:
                plain += 1
            # Near the threshold, rounding stops the steps from shrinking any further.
            rounding = change < 1e-8 or (abs(target - self.z) <= 2e-15 * abs(self.z) + 1e-100).all()
            if step > plain and (change < 1e-10 or (rounding and last <= change)):
                return True
            if step >= plain:
                target = self.newton(jacobian, local, target)
            if not np.isfinite(target).all() or step + 1 >= plain + _NEWTON_STEPS:
                break
            self.z = target
        return False

    def newton(self, jacobian: Jacobian, local: Any, target: Array) -> Array:
        moving = np.concatenate(
            [np.arange(0), *[np.r_[self.products.slices[s]] for s in jacobian.products.slices]]
        )
        z, stepped = self.z[moving], target.copy()
        local = local + LEAST_SHIFT * (local @ local)  # undoes the shift, which matters at the threshold
        move = linear_solver(jacobian.feedback(local))(target[moving] - z)
        least = np.where(target[moving] >= 0, 1e-4 * np.minimum(z, target[moving]), -np.inf)
        stepped[moving] = np.where(target[moving] == 0, 0.0, np.maximum(z + move, least))
        return stepped
