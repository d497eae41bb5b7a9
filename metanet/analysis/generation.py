"""New infections ``F``, transitions ``V`` and the matrices made of them, from any model's pipeline."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy.sparse import csr_array

from metanet._errors import InputError, ModelError, listing
from metanet.analysis.chains import Chain, Operator
from metanet.analysis.spectrum import Spectrum
from metanet.engine.system import System, require_constant
from metanet.models.model import SPECIES, Species
from metanet.models.program import Array, Side, local_slopes

_MOST_MIXING_MOSQUITOES = 2000


class SelfSustaining(ModelError):
    """The mosquitoes keep the infection going without people."""


class Generations:
    """The infection linearised at the disease-free state, or among the susceptibles of another ``state``.

    ``shift`` is added to every rate of leaving, and ``divisor`` divides all new infections.
    """

    def __init__(self, system: System, state: Mapping[str, Any] | None = None, what: str = "R0") -> None:
        require_constant(system, what)
        self.system, self.model, self.pipeline = system, system.model, system.pipeline
        self.values = system.evaluate(system.disease_free if state is None else state)
        self.names = {self.pipeline.compartment[name]: name for name in self.model.infected}
        self.slopes = local_slopes(self.pipeline.per_case, self.values, self.names)
        self.new: dict[tuple[Species, str], list[Chain]] = {}  # F, by species infected and who infects
        self.moves: dict[tuple[str, str], Any] = {}  # V, which couples only the compartments of one node
        for index, (flow, symbol) in enumerate(zip(self.model.flows, self.pipeline.flows, strict=True)):
            if flow.infection:
                self._add_infection(index, symbol)
            elif flow.source in self.model.infected:
                self._add_move(index, symbol, at_rest=state is None)

    def side(self, species: Species) -> Side:
        return "group" if species == "humans" else self.model.declared.mosquitoes_on

    def size(self, species: Species) -> int:
        """The number of rows that a species has in ``K``."""
        return self.system.size(self.side(species)) if species in self.model.entry else 0

    def populated(self, species: Species) -> Array:
        symbols = [self.pipeline.compartment[name] for name in self.model.members(species)]
        return np.any([self.system.full(self.values, symbol) > 0 for symbol in symbols], axis=0)

    def _paths(self, symbol: sympy.Symbol) -> Iterator[tuple[str, Chain]]:
        size = self.system.size(self.pipeline.side[symbol])
        for leaf, slope in self.slopes.get(symbol, {}).items():
            scale = np.broadcast_to(slope, size)
            if leaf in self.names:
                yield self.names[leaf], Chain((scale,))
                continue
            step = self.pipeline.products[leaf]
            matrix = step.matrix(self.system.layers)
            for name, rest in self._paths(step.expression):
                yield name, Chain((scale, *rest.scales), (matrix, *rest.matrices), (step.layer, *rest.layers))

    def _refuse(self, index: int, problem: str) -> ModelError:
        return ModelError(
            f"{self.model.place(f'flows[{index + 1}].rate', self.model.flows[index].rate)}: {problem}"
        )

    def _add_infection(self, index: int, symbol: sympy.Symbol) -> None:
        target = self.model.compartments[str(self.model.flows[index].target)]
        for name, chain in self._paths(symbol):
            if not all(0 <= scale.min() <= scale.max() < np.inf for scale in chain.scales):
                raise self._refuse(
                    index, f"new infections must grow with {name!r}. Check signs and parameters."
                )
            exposed = target.side == "group" and chain.matrices
            site: tuple[int, Side] = (1, "patch") if exposed else (0, target.side)
            self.new.setdefault((target.species, name), []).append(replace(chain, sites=(site,)))

    def _add_move(self, index: int, symbol: sympy.Symbol, at_rest: bool) -> None:
        flow, slopes = self.model.flows[index], self.slopes.get(symbol, {})
        source = str(flow.source)
        own = self.pipeline.compartment[source]
        rate = slopes.get(own, np.float64(0))
        if not at_rest:  # the rate for each individual, which crowding makes differ from the slope
            count = self.system.full(self.values, own)
            rate = np.where(count > 1e-200, self.values[symbol] / np.maximum(count, 1e-200), rate)
        elif slopes.keys() - {own} or np.any(rate < 0):
            raise self._refuse(
                index, f"a flow out of {source!r} must be {source!r} times a rate of 0 or more."
            )
        self.moves[source, source] = self.moves.get((source, source), 0.0) + rate
        if flow.target in self.model.infected:
            self.moves[str(flow.target), source] = self.moves.get((str(flow.target), source), 0.0) - rate

    def solve_moves(
        self, species: Species, right: Mapping[str, Any], shift: float = 0.0, *, transposed: bool = False
    ) -> dict[str, Any]:
        """``(V + shift)^-1 right`` at every node at once. ``V`` is an M-matrix, so it needs no pivoting."""
        names = self.model.carriers(species)
        rows = [[self.moves.get((b, a) if transposed else (a, b), 0.0) for b in names] for a in names]
        extra = shift * self.populated(species) if shift else 0.0
        for k, name in enumerate(names):
            rows[k][k] = rows[k][k] + extra
            rows[k].append(right.get(name, 0.0))
        for k, name in enumerate(names):
            pivot = rows[k][k]
            if np.any(stuck := pivot <= 1e-15 * self.moves[name, name]):
                self._refuse_stuck(species, name, stuck)
                pivot = np.where(stuck, np.inf, pivot)
            rows[k] = [entry / pivot for entry in rows[k]]
            for other in [row for row in range(len(names)) if row != k and np.any(rows[row][k])]:
                rows[other] = [a - rows[other][k] * b for a, b in zip(rows[other], rows[k], strict=True)]
        return {name: row[-1] for name, row in zip(names, rows, strict=True)}

    def _refuse_stuck(self, species: Species, name: str, stuck: Any) -> None:
        if (stuck := stuck & self.populated(species)).any():
            ids = listing(self.system.network.ids(self.side(species))[stuck])
            raise InputError(
                f"At {ids}, those in {name!r} stay infected for ever. Give them a rate of leaving above 0."
            )

    def dwell(self, species: Species, shift: float = 0.0) -> dict[str, Any]:
        """The days that one new case spends in each infected compartment."""
        return (
            self.solve_moves(species, {self.model.entry[species]: 1.0}, shift) if self.size(species) else {}
        )

    def infections(self, species: Species, source: str) -> Operator:
        """The block of ``F``: new infections in ``species`` a day from one individual in ``source``."""
        shape = self.size(species), self.system.size(self.model.side(source))
        return Operator(shape, tuple(self.new.get((species, source), ())))

    def blocks(self, shift: float = 0.0, divisor: float = 1.0) -> dict[tuple[Species, Species], Operator]:
        """The blocks of ``K = F V^-1``, by (species infected, species infecting)."""
        found = {}
        for source in SPECIES:
            dwell = self.dwell(source, shift)
            for species in SPECIES:
                parts = [
                    self.infections(species, name).scaled(columns=dwell[name] / divisor) for name in dwell
                ]
                found[species, source] = sum(parts, Operator((self.size(species), self.size(source))))
        return found

    def among_mosquitoes(self, vertical: Operator) -> Operator:
        """``(I - K_vv)^-1``: all the mosquitoes infected, without people, from one."""
        size = vertical.shape[0]
        if not vertical.chains:
            return Operator(vertical.shape, (Chain((np.ones(size),)),))
        spectrum = Spectrum(vertical)
        if (alone := spectrum.radii[spectrum.labels] >= 1 - 1e-12).any():
            raise SelfSustaining(
                f"At {listing(self.system.network.ids(self.side('mosquitoes'))[alone])} mosquitoes sustain the "
                "infection alone, so there is no R0 from human to human. Lower the transmission among mosquitoes."
            )
        if not any(chain.matrices for chain in vertical.chains):
            return Operator(vertical.shape, (Chain((1 / (1 - vertical.row_sums()),)),))
        if size > _MOST_MIXING_MOSQUITOES:
            raise ModelError(
                f"Mosquitoes that infect those of other nodes are supported up to {_MOST_MIXING_MOSQUITOES:,} "
                "nodes. Merge nodes, or keep transmission among mosquitoes within each node."
            )
        power, total = vertical @ np.eye(size), np.eye(size)
        while power.max() > 1e-18:  # a product of non-negative terms keeps the zeros exact
            total, power = total + total @ power, power @ power
        return Operator(vertical.shape, (Chain.of(csr_array(total)),))

    def risk(self, shift: float = 0.0, divisor: float = 1.0) -> Operator:
        """``W = K_hh + K_hv (I - K_vv)^-1 K_vh``."""
        k = self.blocks(shift, divisor)
        through = k["humans", "mosquitoes"].then(self.among_mosquitoes(k["mosquitoes", "mosquitoes"]))
        return k["humans", "humans"] + through.then(k["mosquitoes", "humans"])

    @cached_property
    def W(self) -> Operator:
        return self.risk()

    @property
    def cache(self) -> dict[Hashable, Any] | None:
        """The network's store of structure, unless ``travel`` has changed the layers."""
        network = self.system.network
        return network.cache if self.system.layers["weight"] is network.layers["weight"] else None

    def spectrum(self, operator: Operator | None = None, *, vectors: bool = False) -> Spectrum:
        """The spectrum of ``W``, or of a version of it."""
        return Spectrum(self.W if operator is None else operator, self.cache, vectors=vectors)
