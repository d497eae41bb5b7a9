"""A plan's problem: what coverage costs, the R0 that it leaves, and the simple rules for spending a budget."""

from functools import cached_property
from typing import Any

import numpy as np

from metanet._errors import InputError, listing
from metanet._options import fraction
from metanet.analysis.generation import Generations
from metanet.analysis.risk import local_r0
from metanet.analysis.roles import abundance, served
from metanet.analysis.spectrum import Spectrum
from metanet.control.reach import mosquito_reach
from metanet.control.response import LEAST, Response, Table, response, thinned
from metanet.engine.system import System
from metanet.models.program import Array
from metanet.network.parameters import by_position

RULES = ("uniform", "largest_population", "highest_local_r0")


class Problem:
    """Coverage is an array by patch."""

    def __init__(self, system: System, efficacy: Any, costs: Any) -> None:
        self.system, self.name = system, abundance(system)
        self.efficacy, self.costs = fraction(efficacy, "efficacy"), _read_costs(system, costs)
        self.reach = mosquito_reach(system.network, system.model.side(self.name))
        self.least = max(1 - self.efficacy, LEAST)
        self._recent: dict[bytes, float] = {}

    @cached_property
    def response(self) -> Response:
        return response(self.system, self.name, self.least)

    @cached_property
    def useful(self) -> Array:
        """1 in the patches whose coverage can change anything, otherwise 0."""
        return 1.0 * (self.reach.T @ self.response.matters > 0) * (self.efficacy > 0)

    @cached_property
    def convex(self) -> bool:
        """Whether R0 is the largest eigenvalue of a symmetric matrix that is linear in the coverage."""
        table = self.response
        return (
            isinstance(table, Table)
            and table.linear
            and table.whole.mirrored
            and set(table.splines) <= {(0, 1)}
        )

    def left(self, coverage: Array) -> Array:
        return np.maximum(1 - self.efficacy * (self.reach @ coverage), 0)

    def controlled(self, coverage: Array) -> System:
        return thinned(self.system, self.name, self.left(coverage))

    def spectrum(self, coverage: Array, *, vectors: bool = False) -> Spectrum:
        return Generations(self.controlled(coverage)).spectrum(vectors=vectors)

    def r0(self, coverage: Array) -> float:
        if (key := coverage.tobytes()) not in self._recent:
            self._recent = dict([*self._recent.items()][-12:]) | {key: self.spectrum(coverage).radius}
        return self._recent[key]

    def cost(self, coverage: Array) -> float:
        return float((self.costs * coverage).sum())

    def within(self, coverage: Array, budget: float) -> Array:
        """``coverage``, lowered where it is partial, or else wherever it costs, until it fits the budget."""
        paid = self.costs > 0
        partial = paid & (coverage < 1)
        for lowered in (partial, paid):
            margin = 4e-16
            while (excess := self.cost(coverage) - budget) > 0 and (
                part := self.cost(coverage * lowered)
            ) > 0:
                if lowered is partial and excess > 0.01 * part:
                    break
                coverage = np.where(lowered, coverage * max(1 - excess / part - margin, 0), coverage)
                margin *= 2  # rounding must never leave it over
        return coverage

    def filled(self, coverage: Array, rank: Array, budget: float) -> Array:
        """``coverage`` completed patch by patch, lowest ``rank`` first, until the budget ends. Ties share alike."""
        wanted = np.bincount(rank, self.costs * (1 - coverage))
        spare = budget - self.cost(coverage) - (np.cumsum(wanted) - wanted)
        share = np.clip(np.divide(spare, wanted, out=np.ones(len(wanted)), where=wanted > 0), 0, 1)[rank]
        return self.within(np.where(share == 1, 1, coverage + share * (1 - coverage)), budget)

    @cached_property
    def ranks(self) -> dict[str, Array]:
        """Each rule's order of the patches. A patch with no local R0 comes last."""
        people, local = served(self.system, "patch"), np.nan_to_num(local_r0(self.system))
        keys = np.ones(len(people)), people, local
        return {rule: _ranks(key) for rule, key in zip(RULES, keys, strict=True)}

    def by_rule(self, budget: float) -> dict[str, Array]:
        return {rule: self.filled(np.zeros(len(rank)), rank, budget) for rule, rank in self.ranks.items()}


def _ranks(values: Array) -> Array:
    """0 for the highest. Values that differ by rounding alone tie, so that the graph's order plays no part."""
    order = np.argsort(-values)
    falls = -np.diff(values[order]) > 1e-9 * values[order][:-1]
    return np.concatenate([[0], np.cumsum(falls)])[np.argsort(order)]


def _read_costs(system: System, costs: Any) -> Array:
    patches = system.patches
    if costs is None:
        network, humans = system.network, system.value("humans")
        present = (network.layers["weight"].T @ humans).sum()  # fewer than all, if some time is spent outside
        return served(system, "patch") / np.where(network.homeless, present or 1.0, humans.sum() or 1.0)
    values = np.broadcast_to(by_position(system.network, "patch", costs, "costs"), patches.shape)
    if (absent := np.isnan(values)).any():
        raise InputError(f"costs lacks {listing(patches[absent])}. Give every patch's cost of full coverage.")
    if (wrong := (values < 0) | np.isinf(values)).any():
        raise InputError(f"costs must be finite and not negative, unlike at {listing(patches[wrong])}.")
    return values
