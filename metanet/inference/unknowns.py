"""What a fit may vary. Wherever a number could stand, a ``(low, high)`` pair means "fit this"."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion, warn
from metanet.engine.initial import Counts, read_counts
from metanet.engine.request import prevalent
from metanet.engine.system import System
from metanet.inference.alignment import aligned
from metanet.inference.observations import Observations
from metanet.models.program import Array
from metanet.network.parameters import check_names, check_range
from metanet.network.source import as_index, is_number

Kind: TypeAlias = Literal["parameters", "factors", "initial", "reporting"]
_LABELS = {"parameters": "{}", "factors": "{} factor", "initial": "initial {}", "reporting": "{}"}
_NEAR_ZERO = 1e-3  # of the upper bound: below this, a scale that starts at 0 turns from logarithmic to linear
_MOST_SEEDED = 0.2  # of a population


@dataclass(frozen=True, eq=False)
class Unknown:
    """One fitted number. The search sees it as a coordinate from 0 to 1, logarithmic unless it can be negative."""

    kind: Kind
    name: str
    place: tuple[Hashable, ...]  # empty if it holds everywhere
    low: float
    high: float
    spread: Any = 1.0  # multiplies it at each node; NaN where it does not apply
    guess: float = np.nan

    @property
    def label(self) -> str:
        return _LABELS[self.kind].format(self.name) + "".join(f"[{node}]" for node in self.place)

    @property
    def shift(self) -> float:
        if self.kind == "initial" and self.guess > 0:
            return min(self.guess, self.high)
        return 0.0 if self.low else _NEAR_ZERO * self.high

    @property
    def span(self) -> float:
        """The range of the logarithm, or 1 on a linear scale."""
        return float(np.log((self.high + self.shift) / (self.low + self.shift))) if self.low >= 0 else 1.0

    def value(self, u: float) -> float:
        if not 0 < u < 1:
            return self.low if u <= 0 else self.high
        if self.low < 0:
            return self.low + u * (self.high - self.low)
        return float(self.low + (self.low + self.shift) * np.expm1(u * self.span))

    def coordinate(self, value: float) -> float:
        above = np.clip(value, self.low, self.high) - self.low
        if self.low < 0:
            return float(above / (self.high - self.low))
        return float(min(np.log1p(above / (self.low + self.shift)) / self.span, 1))


@dataclass(frozen=True, eq=False)
class Setting:
    """A system, its initial counts and the reporting fraction of each series."""

    system: System
    counts: Counts
    reporting: Array

    def with_values(self, unknowns: list[Unknown], values: list[float]) -> "Setting":
        found: dict[str, dict[str, Any]] = {kind: {} for kind in _LABELS}
        found["initial"], found["reporting"] = dict(self.counts), {"reporting": self.reporting}
        for unknown, value in zip(unknowns, values, strict=True):
            table, here = found[unknown.kind], np.float64(value) * unknown.spread
            table[unknown.name] = np.where(np.isnan(here), table.get(unknown.name, np.nan), here)[()]
        system = self.system.override(found["parameters"], {}) if found["parameters"] else self.system
        if found["factors"]:
            factors = {
                n: system.scales.get(n, 1.0) * np.nan_to_num(f, nan=1) for n, f in found["factors"].items()
            }
            system = replace(system, scales={**system.scales, **factors})
        return Setting(system, found["initial"], found["reporting"]["reporting"])


def read_unknowns(
    system: System, data: Observations, parameters: Any, factors: Any, initial: Any, reporting: Any
) -> tuple[Setting, list[Unknown]]:
    """What is fixed, and what is to be fitted."""
    fixed, unknowns = _split(system, "parameters", parameters)
    system = system.replace(fixed) if fixed else system
    unknowns = [_checked_parameter(system, unknown) for unknown in unknowns]
    fixed, found = _split(system, "factors", factors)
    system = aligned(system.scaled(fixed).checked() if fixed else system, data.zero)
    for unknown in found:
        system.scaled({unknown.name: np.nan_to_num(unknown.high * unknown.spread, nan=1.0)}).checked()
    unknowns += [replace(unknown, guess=1.0) for unknown in found]
    fractions, fitted = _read_reporting(data, reporting)
    fixed, found = (
        ({}, _seeds(system, data, fractions)) if initial is None else _split(system, "initial", initial)
    )
    counts = {
        unknown.name: np.full(system.size(system.model.side(unknown.name)), np.nan) for unknown in found
    }
    counts |= read_counts(system, fixed, "initial")
    if not (unknowns := [*unknowns, *found, *fitted]):
        raise InputError("There is nothing to fit. Give bounds, as in parameters={'biting_rate': (0.1, 1)}.")
    return Setting(system, counts, fractions), unknowns


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list)


def _bounds(pair: Any, what: str, least: float = -np.inf) -> tuple[float, float]:
    if len(pair) != 2 or not all(map(is_number, pair)) or not -np.inf < pair[0] < pair[1] < np.inf:
        raise InputError(
            f"{what} has the bounds {pair!r:.60}. Give (low, high): two finite numbers, the lower first. "
            "One number holds it fixed."
        )
    if pair[0] < least:
        raise InputError(f"{what} has the lower bound {pair[0]:g}. It cannot be under {least:g}.")
    return float(pair[0]), float(pair[1])


def _only(size: int, position: int) -> Array:
    return np.where(np.arange(size) == position, 1.0, np.nan)


def _split(system: System, kind: Kind, given: Any) -> tuple[dict[str, Any], list[Unknown]]:
    """One argument's fixed values, and its unknowns."""
    if given is None:
        return {}, []
    if not isinstance(given, Mapping):
        example = "{'I': (1, 500)}" if kind == "initial" else "{'biting_rate': (0.1, 1)}"
        raise InputError(f"{kind} must map names to bounds or values, such as {example}, not {given!r:.60}.")
    if kind == "initial":
        read_counts(system, dict.fromkeys(given, 0), kind)
    else:
        check_names(system.model, given)
    fixed, unknowns, least = {}, [], -np.inf if kind == "parameters" else 0.0
    for name, value in given.items():
        what, side = f"{kind}[{name!r}]", system.model.side(name)
        by_node = dict(value.items()) if isinstance(value, Mapping | pd.Series) else {}
        pairs = {node: entry for node, entry in by_node.items() if _is_pair(entry)}
        for node, at in zip(pairs, system.network.locate(pairs, side, what), strict=True):
            bounds = _bounds(by_node.pop(node), f"{what}[{node!r}]", least)
            unknowns.append(Unknown(kind, name, (node,), *bounds, _only(system.size(side), at)))
        if _is_pair(value):
            unknowns.append(Unknown(kind, name, (), *_bounds(value, what, least)))
        elif by_node or not pairs:
            fixed[name] = by_node if pairs else value
    return fixed, unknowns


def _checked_parameter(system: System, unknown: Unknown) -> Unknown:
    """The unknown with the system's own value as a guess."""
    name, ids = unknown.name, system.network.ids(system.model.side(unknown.name))
    for bound in (unknown.low, unknown.high):
        try:
            check_range(system.model, name, np.float64(bound), ids)
        except InputError as error:
            raise InputError(f"A bound of {unknown.label} is out of range: {error}") from None
    now = system.value(name) * unknown.spread
    now = now[~np.isnan(now)]
    timed = any(key == name and not curve.relative for key, curve in system.curves)
    if timed or len(np.unique(now)) > 1:
        warn(
            f"{name!r} differs {'in time' if timed else 'by place'}, and is fitted as one value instead. To keep "
            f"the differences, fit a factor on it: factors={{{name!r}: (0.2, 5)}}."
        )
    return replace(unknown, guess=float(np.median(now)) if len(now) else np.nan)


def _read_reporting(data: Observations, reporting: Any) -> tuple[Array, list[Unknown]]:
    places, by_place = data.places, isinstance(reporting, Mapping | pd.Series)
    given = dict(reporting.items()) if by_place else dict.fromkeys(places, reporting)
    if len(absent := places[as_index(given).get_indexer(places) < 0]):
        raise InputError(f"reporting has no value for {listing(absent)}.{suggestion(absent[0], given)}")
    fractions, unknowns = np.full(len(places), np.nan), []
    for at, place in enumerate(places):
        value, what = given[place], f"reporting[{place!r}]" if by_place else "reporting"
        low, high = _bounds(value, what, 0.0) if _is_pair(value) else (value, value)
        if not is_number(high) or not 0 < high <= 1:
            raise InputError(
                f"{what} is {value!r:.60}. Give the share of infections that are reported, above 0 and at most "
                "1, or (low, high) to fit it."
            )
        fractions[at] = (low + high) / 2
        if low < high and by_place:
            unknowns.append(Unknown("reporting", "reporting", (place,), low, high, _only(len(places), at)))
        elif low < high:
            unknowns = [Unknown("reporting", "reporting", (), low, high)]
    return fractions, unknowns


def _seeds(system: System, data: Observations, reporting: Array) -> list[Unknown]:
    """With no ``initial``: the infectious people and mosquitoes of each series' place on day 0."""
    return [
        unknown for at in range(len(data.places)) for unknown in _seeds_of(system, data, at, reporting[at])
    ]


def _seeds_of(system: System, data: Observations, at: int, reporting: float) -> Iterator[Unknown]:
    model, network, rest = system.model, system.network, system.at(0.0)
    members, values = data.adding[[at]].toarray()[0], rest.evaluate(rest.disease_free)
    first = np.argmax(data.seen[:, at])
    days = data.end[first] - data.begin[first]
    guess = max(np.nan_to_num(data.values[first, at]) / reporting * (7 / days if days else 1), 1)
    carriers = model.carriers("mosquitoes")[-1:]
    for name in [prevalent(model)[-1], *carriers]:
        susceptible = model.susceptible[model.compartments[name].species]
        here = members if model.side(name) == "group" else network.at_home.T @ members
        if model.side(name) == "patch" and (members.all() or not here.any()):
            here = network.layers["weight"].T @ members
        pool = rest.full(values, rest.pipeline.compartment[susceptible]) * (here > 0)
        if pool.sum() > 0:
            place = (data.places[at],) if len(data.places) > 1 else ()
            spread = np.where(pool > 0, pool / pool.sum(), np.nan)
            yield Unknown("initial", name, place, 0.0, _MOST_SEEDED * pool.sum(), spread, guess)
