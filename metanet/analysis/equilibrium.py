"""The disease-free and endemic states, and their stability."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import ConvergenceError, UnknownKeyError, listing, suggestion, warn
from metanet.analysis.endemic import NEGLIGIBLE, Search, high_prevalence, reinfected
from metanet.analysis.generation import Generations
from metanet.analysis.growth import growth_rate
from metanet.analysis.spectrum import Spectrum
from metanet.analysis.stability import leading_eigenvalue
from metanet.engine.jacobian import Jacobian
from metanet.engine.results import ByNode
from metanet.engine.steady import imbalance, populations, settle
from metanet.engine.system import System, require_constant
from metanet.models.program import Array

_LARGEST_RESIDUAL = 1e-8
_LOWER_PREVALENCES = (3e-2, 1e-3, 3e-5, 1e-6, 1e-8)


class Equilibrium(ByNode):
    """A steady state. ``["I"]`` is a compartment by node.

    ``endemic`` says whether anyone is infected, ``incidence`` is new infections a day by group, and
    ``force_of_infection`` is the same for each susceptible. ``residual`` is the largest net rate of change,
    as a share of the flows through that compartment. ``stable`` says whether ``eigenvalue``, the rightmost
    of the Jacobian's apart from conserved totals, has a negative real part.
    """

    def __init__(self, system: System, state: Mapping[str, Any]) -> None:
        self.system, self._state, self._values = system, state, system.evaluate(state)
        pipeline = system.pipeline
        self._symbols = {
            **pipeline.compartment,
            "incidence": pipeline.incidence,
            "force_of_infection": pipeline.force,
        }
        self.endemic = any(np.any(state[name]) for name in system.model.infected)
        self._size = populations(system, self._values, pipeline.states)
        self._x = np.concatenate([system.full(self._values, self._symbols[name]) for name in pipeline.states])
        # A trace of infection is held to an absolute error, not a relative one.
        weight = self._x / (self._x + 1e9 * NEGLIGIBLE * self._size + 1e-300)
        self.residual = float(np.max(weight * imbalance(system, self._values, pipeline.states)))

    def __repr__(self) -> str:
        if not self.endemic:
            return "<Equilibrium: disease-free>"
        return f"<Equilibrium: endemic, {self.incidence.sum():,.4g} new infections a day>"

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self._symbols:
            raise UnknownKeyError(f"The equilibrium has no {name!r}.{suggestion(name, self._symbols)}")
        symbol = self._symbols[name]
        ids = self.system.network.ids(self.system.pipeline.side[symbol])
        return pd.Series(self.system.full(self._values, symbol), index=ids, name=name, copy=True)

    @property
    def incidence(self) -> pd.Series:
        return self["incidence"]

    @property
    def force_of_infection(self) -> pd.Series:
        return self["force_of_infection"]

    @cached_property
    def eigenvalue(self) -> complex:
        system, states = self.system, self.system.pipeline.states
        if self.endemic:
            scale = np.maximum(self._x, 1e-8 * self._size) + (self._size == 0)
            return leading_eigenvalue(Jacobian(system, self._values), self._size > 0, scale)
        # With no infection the Jacobian is block triangular, and the infected block is F - V.
        found = [complex(growth_rate(Generations(system)))]
        if healthy := [name for name in states if name not in system.model.infected]:
            size = populations(system, self._values, healthy)
            found.append(
                leading_eigenvalue(Jacobian(system, self._values, healthy), size > 0, size + (size == 0))
            )
        return max(found, key=lambda value: value.real)

    @property
    def stable(self) -> bool:
        return self.eigenvalue.real < 0

    def to_frame(self) -> pd.DataFrame:
        network, sides = self.system.network, self.system.pipeline.side
        columns = {name: network.by_node(self._values[s], sides[s]) for name, s in self._symbols.items()}
        return pd.DataFrame(columns, index=self.system.nodes)


def equilibrium(system: System, *, disease_free: bool = False) -> Equilibrium:
    """The endemic state, or the disease-free one if there is none or ``disease_free=True``.

    The search comes down from high prevalence, so it also finds an endemic state that persists with R0
    under 1. It raises an error rather than return a state that it cannot verify.

    >>> import networkx as nx, metanet as mn
    >>> cali = nx.DiGraph(humans=100_000)
    >>> cali.add_node("Cali")
    >>> state = equilibrium(mn.assemble(cali, "ross_macdonald"))
    >>> round(float(state["I"]["Cali"])), state.stable
    (6919, True)
    """
    require_constant(system, "An equilibrium")
    if disease_free:
        return Equilibrium(system, system.disease_free)
    start = high_prevalence(system)
    # Settling first is slower, but it follows the dynamics.
    found = _search(system, start) or _search(system, settle(system, start, system.pipeline.states)[0])
    missed = np.ones(len(system.groups), bool) if found is None else _invadable(found)
    # Where the sick crowd a small patch, high prevalence dilutes its bites and the search falls through.
    for share in _LOWER_PREVALENCES:
        if not missed.any():
            break
        known = system.disease_free if found is None else found._state
        if again := _search(system, reinfected(system, known, missed, share)):
            found, missed = again, _invadable(again)
    if found is None:
        raise ConvergenceError(
            f"The search for an equilibrium of {system.model.name} did not converge. The model may have none, or "
            "its rates may span too many orders of magnitude. Use simulate to see what it does."
        )
    if missed.any():
        warn(
            f"R0 is above 1 at {listing(system.groups[missed])}, but no endemic state was found there. If nothing "
            "replaces the susceptibles, an outbreak burns out: use simulate to see it."
        )
    return found


def _search(system: System, start: dict[str, Any]) -> Equilibrium | None:
    search = Search(system, start)
    try:
        with np.errstate(all="ignore"):
            if not search.run():
                return None
    except np.linalg.LinAlgError:
        return None
    found = _cleaned(system, search)
    return found if found.residual <= _LARGEST_RESIDUAL else None


def _invadable(found: Equilibrium) -> Array:
    """The groups that are free of infection, although it would spread among them."""
    system, entry = found.system, found.system.model.entry["humans"]
    people = populations(system, found._values, [entry])
    free = (found._state[entry] <= 100 * NEGLIGIBLE * people) & (people > 0)
    if not free.any():
        return free
    spectrum = Spectrum(Generations(system).W.scaled(free, free))
    return spectrum.radii[spectrum.labels] > 1 + 1e-7


def _cleaned(system: System, search: Search) -> Equilibrium:
    """The state found, with the traces left where infection dies out set to zero."""
    state = search.state(floor=100 * NEGLIGIBLE)
    if not any(state[name].any() for name in system.model.infected):
        return Equilibrium(system, system.disease_free)
    found = Equilibrium(system, state)
    # A real trace, far downstream of an endemic place, balances larger counts, and so has to stay.
    return found if found.residual <= _LARGEST_RESIDUAL else Equilibrium(system, search.state(floor=0))
