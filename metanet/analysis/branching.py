"""The chance that one case starts an outbreak, from the model's multi-type branching process."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import LinearOperator, bicgstab

from metanet._errors import ConvergenceError, InputError, listing
from metanet.analysis.chains import Operator
from metanet.analysis.generation import Generations
from metanet.engine.linear import factorise
from metanet.engine.system import System
from metanet.models.model import SPECIES, Species
from metanet.models.program import Array

_CRITICAL = 1 + 1e-10  # R0 is known no better than this
_PLAIN_STEPS = 40  # each is far cheaper than one of Newton's
_NEWTON_STEPS = 200
_ITERATIVE = 2000  # groups
_FLOOR = 1e-5  # a smaller chance is found to the same number of decimals as this one


def outbreak_probability(system: System, *, compartment: str | None = None) -> pd.Series:
    """By group, the probability that one imported case there starts an outbreak instead of dying out.

    While cases are few, each passes through the infected compartments and infects others independently of
    the rest. This is the probability that such a line of cases never ends.
    It is exactly 0 where no part of the network with R0 above 1 can be reached.

    The case arrives in ``compartment``: by default ``I``, as in ``initial={"I": ...}``, or in a model with no
    ``I`` where new human cases begin. For an infected mosquito, name its compartment; the result is then by
    the nodes that hold mosquitoes.

    >>> import networkx as nx, metanet as mn
    >>> graph = nx.DiGraph()
    >>> graph.add_node("Cali", humans=2_000_000)
    >>> round(float(outbreak_probability(mn.assemble(graph, "ross_macdonald"))["Cali"]), 4)
    0.0387
    """
    generations = Generations(system, what="outbreak_probability")
    model = system.model
    if compartment is None:
        compartment = "I" if "I" in generations.model.carriers("humans") else model.entry["humans"]
    if not isinstance(compartment, str) or compartment not in model.infected:
        raise InputError(
            f"{compartment!r} is not an infected compartment of {model.name}. "
            f"Choose from {listing(model.infected)}."
        )
    nodes = system.network.ids(model.side(compartment))
    chance = _Lines.given(generations, _survival(generations)).lasting[compartment]
    return pd.Series(np.clip(chance, 0, 1) + np.zeros(len(nodes)), index=nodes, name="outbreak_probability")


class _Lines(Generations):
    """One generation of the process, given the chance that each new infection's own line survives.

    An individual then starts a surviving line at the rate ``g = F' survival``, so the chance ``lasting``
    that it ever does solves ``(V' + g) lasting = g``. With ``dwell`` as below, the inherited ``blocks`` and
    ``risk`` are the transposed derivative of ``lasting`` by ``survival``.
    """

    lasting: dict[str, Any]

    @classmethod
    def given(cls, generations: Generations, survival: dict[Species, Array]) -> "_Lines":
        lines = cls.__new__(cls)
        vars(lines).update(vars(generations), moves=dict(generations.moves), lasting={})
        for species in SPECIES:
            rates = {
                name: sum(generations.infections(s, name).T @ survival[s] for s in SPECIES)
                for name in generations.model.carriers(species)
            }
            for name, rate in rates.items():
                lines.moves[name, name] = lines.moves.get((name, name), 0.0) + rate
            lines.lasting |= lines.solve_moves(species, rates, transposed=True)
        return lines

    def survival(self) -> dict[Species, Array]:
        entry = self.model.entry
        return {
            s: self.lasting[entry[s]] + np.zeros(self.size(s)) if s in entry else np.zeros(0) for s in SPECIES
        }

    def dwell(self, species: Species, shift: float = 0.0) -> dict[str, Any]:
        days = super().dwell(species, shift)
        return {name: days[name] * np.maximum(1 - self.lasting[name], 0) for name in days}


def _can_survive(generations: Generations) -> dict[Species, Array]:
    """1 where a new infection has a path to a component with R0 above 1, and otherwise 0."""
    spectrum, blocks = generations.spectrum(), generations.blocks()
    growing = spectrum.radii[spectrum.labels] > _CRITICAL
    if growing.any() and not growing.all():
        paths = generations.W.lifted()  # from each group to those that infect it
        distance = dijkstra(paths, indices=np.flatnonzero(growing), unweighted=True, min_only=True)
        growing = np.isfinite(distance[: len(growing)])
    biting = blocks["humans", "mosquitoes"].then(
        generations.among_mosquitoes(blocks["mosquitoes", "mosquitoes"])
    )
    return {"humans": growing * 1.0, "mosquitoes": (biting.T @ (growing * 1.0) > 0) * 1.0}


def _survival(generations: Generations) -> dict[Species, Array]:
    """The greatest fixed point. The map is increasing and concave, so both methods fall to it from above.

    Plain steps crawl near R0 = 1. Newton's halve the distance at worst, and then double the digits.
    """
    survival = possible = _can_survive(generations)
    if not possible["humans"].any():
        return survival
    for count in range(_PLAIN_STEPS + _NEWTON_STEPS):
        lines = _Lines.given(generations, survival)
        step = {species: found - survival[species] for species, found in lines.survival().items()}
        if count >= _PLAIN_STEPS:
            step = _newton_step(lines, step, possible["humans"])
        # Never down to 0, which is a fixed point too.
        survival = {s: np.clip(survival[s] + step[s], 1e-6 * survival[s], possible[s]) for s in SPECIES}
        # A small plain step proves little, unless it is none at all.
        tolerance = 1e-9 if count >= _PLAIN_STEPS else 1e-15
        if all((abs(step[s]) <= tolerance * (survival[s] + _FLOOR)).all() for s in SPECIES):
            return survival
    raise ConvergenceError("The outbreak probability did not settle. Check for extreme parameter values.")


def _newton_step(lines: _Lines, residual: dict[Species, Array], possible: Array) -> dict[Species, Array]:
    """Solved for people first, with the mosquitoes eliminated as they are in the risk matrix."""
    blocks = lines.blocks()
    among = lines.among_mosquitoes(blocks["mosquitoes", "mosquitoes"]).T
    right = residual["humans"] + blocks["mosquitoes", "humans"].T @ (among @ residual["mosquitoes"])
    slope = lines.risk().scaled(possible, possible).T  # a part at exactly R0 = 1 is singular
    humans = _solve(slope, right * possible, lines.survival()["humans"]) * possible
    return {
        "humans": humans,
        "mosquitoes": among @ (residual["mosquitoes"] + blocks["humans", "mosquitoes"].T @ humans),
    }


def _solve(slope: Operator, right: Array, survival: Array) -> Array:
    """The ``x`` that equals ``slope x + right``.

    A large well-mixed network has no sparse factors, and Newton's method needs only a few digits of each step.
    """
    size, unit = len(right), survival + _FLOOR
    if size > _ITERATIVE and (length := np.linalg.norm(right / unit)):
        scaled, wanted = slope.scaled(1 / unit, unit), right / unit / length
        matrix = LinearOperator((size, size), lambda x: x - scaled @ x, dtype=float)
        with np.errstate(all="ignore"):
            x, _ = bicgstab(matrix, wanted, rtol=1e-6, maxiter=1000)
        if np.linalg.norm(matrix @ x - wanted) < 1e-5:
            return x * unit * length
    lifted = slope.shifted(1.0)
    return factorise(lifted)(np.pad(right, (0, lifted.shape[0] - size)))[:size]
