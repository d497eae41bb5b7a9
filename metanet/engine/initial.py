"""Where a run starts, and the cases imported into it."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion
from metanet.engine.system import System
from metanet.models.model import Model, Species
from metanet.models.program import Array, Side
from metanet.network.parameters import by_position
from metanet.network.source import is_number

Counts: TypeAlias = dict[str, Array]  # by compartment, then by group or patch on the last axis
Imports: TypeAlias = tuple[tuple[float, Counts], ...]
_ROUNDING = 1e-9


def read_counts(system: System, given: Any, what: str) -> Counts:
    """``{compartment: {node: count}}`` as checked arrays, with NaN at the nodes left out."""
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame):
        given = {name: column.dropna() for name, column in given.items()}
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must be counts by compartment and node, such as {{'I': {{node: 10}}}}.")
    model, counts = system.model, {}
    for name, value in given.items():
        if name not in model.compartments:
            hint = suggestion(name, model.compartments)
            raise InputError(f"{what} names {name!r}, which is not a compartment of {model.name}.{hint}")
        side, label = model.side(name), f"{what}[{name!r}]"
        if (values := _few(system, side, value)) is not None:
            counts[name] = values
            continue
        values = np.full(system.size(side), by_position(system.network, side, value, label))
        if (wrong := (values < 0) | (values == np.inf)).any():
            raise InputError(
                f"{label} is {values[wrong][0]:g} at {listing(system.network.ids(side)[wrong])}. "
                "A count is finite and not negative."
            )
        counts[name] = values
    return counts


def _few(system: System, side: Side, value: Any) -> Array | None:
    """A short cut for the usual seed, a few sound counts in a dict, since a fit reads one for every run."""
    if type(value) is not dict or len(value) > 4:
        return None
    ids, values = system.network.ids(side), np.full(system.size(side), np.nan)
    for node, number in value.items():
        if type(number) not in (int, float) or not 0 <= number < 1e300 or node not in ids:
            return None
        values[ids.get_loc(node)] = number
    return values


def read_imports(system: System, imports: Any, days: float) -> Imports:
    """``{day: {compartment: {node: count}}}`` in order of day, with 0 at the nodes left out."""
    if imports is None:
        return ()
    if not isinstance(imports, Mapping):
        raise InputError("imports must map days to counts, such as {30: {'I': {node: 1}}}.")
    found = []
    for day, given in imports.items():
        if not is_number(day) or not 0 <= day <= days:
            raise InputError(f"imports has the day {day!r}. Give a number from 0 to days ({days:g}).")
        counts = read_counts(system, given, f"imports[{day!r}]")
        for name in counts:
            species = system.model.compartments[name].species
            if name not in _drawn(system.model, species):
                raise InputError(
                    f"imports[{day!r}] names {name!r}, but an import moves susceptibles to another "
                    f"compartment. Choose one such as {listing(system.model.infected)}."
                )
        found.append((float(day), {name: np.nan_to_num(values) for name, values in counts.items()}))
    return tuple(sorted(found, key=lambda item: item[0]))


@lru_cache(maxsize=256)
def _drawn(model: Model, species: Species) -> list[str]:
    """The compartments that are filled from the susceptibles: not larvae, say, or breeding sites."""
    susceptible = model.susceptible.get(species)
    if susceptible is None:
        return []
    reached = {susceptible}
    if species == "humans" or model.compartments[susceptible].total is not None:
        reached.update(model.members(species))
    for _ in model.compartments if species in model.entry else ():
        reached |= {flow.target for flow in model.flows if flow.source in reached and flow.target}
        reached.update(model.infected)
    return [name for name in model.members(species) if name in reached and name != susceptible]


def _with_remainders(model: Model, state: Mapping[str, Any], totals: Mapping[str, Any]) -> Counts:
    whole = dict(state)
    for name, total in totals.items():
        others = [other for other in model.members(model.compartments[name].species) if other != name]
        whole[name] = np.maximum(total - sum(state[other] for other in others), 0.0)
    return whole


def initial_state(system: System, counts: Counts) -> Counts:
    """Each of the pipeline's states on day 0: the disease-free state, with ``counts`` put in."""
    totals = {name: system.constants[symbol] for name, symbol in system.pipeline.total.items()}
    return seeded(system, system.disease_free, totals, counts)


def seeded(system: System, rest: Mapping[str, Any], totals: Mapping[str, Any], counts: Counts) -> Counts:
    """The state ``rest`` with ``counts`` put in. Leading axes, for an ensemble's members, are kept."""
    model, before = system.model, _with_remainders(system.model, rest, totals)
    state = {name: np.where(np.isnan(values), before[name], values) for name, values in counts.items()}
    for name in system.pipeline.states:
        if name not in state:
            state[name] = before[name] + np.zeros(system.size(model.side(name)))
    for species, susceptible in model.susceptible.items():
        drawn, named = [name for name in _drawn(model, species) if name in counts], susceptible in counts
        if not drawn and not named:
            continue
        left = pool = sum((before[name] for name in drawn), before[susceptible])
        for name in drawn:
            left = left - state[name]
        fixed = ~np.isnan(counts[susceptible]) if named else np.False_
        if susceptible not in totals:
            left = np.where(fixed, state[susceptible], left)
            state[susceptible] = np.maximum(left, 0)
        elif named:
            left, drawn = left - np.where(fixed, state[susceptible], 0), [*drawn, susceptible]
        if left.min() < 0 and (excess := left < -_ROUNDING * pool).any():
            nodes, room = _where(system, susceptible, excess), np.broadcast_to(pool, left.shape)[excess][0]
            who = "people" if species == "humans" else species
            raise InputError(
                f"initial puts more in {listing(drawn)} than there are {who} at {nodes} "
                f"({room - left[excess][0]:,.8g} of {room:,.8g}). Lower the counts."
            )
        if susceptible in totals and named:
            unplaced = np.where(fixed & (left > _ROUNDING * pool), left, 0.0)
            state |= _place_the_rest(system, susceptible, state, counts, unplaced)
    return {name: state[name] for name in system.pipeline.states}


def _place_the_rest(system: System, susceptible: str, state: Counts, counts: Counts, rest: Array) -> Counts:
    """Those whom the counts leave out of a fixed total are immune, if there is just one way to be so."""
    model = system.model
    immune = [n for n in _drawn(model, model.compartments[susceptible].species) if n not in model.infected]
    free = len(immune) == 1 and np.isnan(counts.get(immune[0], np.nan))
    if (stuck := (rest > 0) & np.logical_not(free)).any():
        nodes = _where(system, susceptible, stuck)
        raise InputError(
            f"initial leaves {rest[stuck][0]:,.8g} in no compartment at {nodes}. "
            f"Leave {susceptible!r} out, as it holds whoever remains, or make the counts add up to the total."
        )
    return {immune[0]: state[immune[0]] + rest} if len(immune) == 1 else {}


def _where(system: System, compartment: str, wrong: Array) -> str:
    return listing(system.network.ids(system.model.side(compartment))[np.atleast_2d(wrong).any(axis=0)])


def imported(model: Model, state: Counts, totals: Mapping[str, Any], counts: Counts) -> Counts:
    """``state`` once ``counts`` have left the susceptibles, or all of these where they are too few."""
    after = _with_remainders(model, state, totals)
    for species, susceptible in model.susceptible.items():
        names = [name for name in counts if model.compartments[name].species == species]
        wanted = sum(counts[name] for name in names)
        moved = np.minimum(wanted, after[susceptible])
        for name in names:
            after[name] = after[name] + moved * (counts[name] / np.where(wanted > 0, wanted, 1))
        after[susceptible] = after[susceptible] - moved
    return {name: after[name] for name in state}
