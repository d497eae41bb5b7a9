"""The result of one simulation."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metanet._errors import InputError, UnknownKeyError, count, listing, suggestion
from metanet.engine.initial import Counts
from metanet.engine.parallel import cores
from metanet.engine.request import (
    FORCE,
    INCIDENCE,
    Request,
    prevalent,
    require_memory,
    side_of,
)
from metanet.engine.results import ByNode
from metanet.models.program import Array, Values, evaluate, needed
from metanet.network.source import is_number

ARRIVED = 1 - 1e-9  # a count this near a threshold has reached it
_SHARED_FROM = 2**21  # numbers
_CACHED = 2**15  # numbers that stay in the processor's cache between passes


class Digest(NamedTuple):
    """What is known of each group however little was stored."""

    peak: Array
    peak_day: Array
    cases: Array
    arrival: Array


def day_index(times: Array) -> pd.Index:
    step = times[1] if len(times) > 1 else np.float64(1)
    if step.is_integer() and times[-1] == step * (len(times) - 1):
        return pd.RangeIndex(0, int(times[-1]) + 1, int(step), name="day")
    whole = times.astype(np.int64)
    return pd.Index(whole if (whole == times).all() else times, name="day")


def check_threshold(threshold: float, keep: tuple[str, ...]) -> None:
    if not is_number(threshold) or not 0 < threshold < np.inf:
        raise InputError(f"threshold must be a positive number of infections, not {threshold!r:.60}.")
    if threshold != 1 and INCIDENCE not in keep:
        raise InputError("A threshold other than 1 needs the incidence. Add 'incidence' to keep.")


def introduced(request: Request, counts: Counts) -> Array:
    """The infected people among ``counts``, by group."""
    system = request.system
    found = sum(counts[name] for name in system.model.carriers("humans") if name in counts)
    return found * (system.value("humans") > 0)


class Run(ByNode):
    """One simulation. ``run["I"]`` is a DataFrame with a row for each day and a column for each node.

    Besides the compartments, ``run["incidence"]`` is the new human infections since the row before, and
    ``run["force_of_infection"]`` is the daily rate at which a susceptible is infected.

    Public: ``system``, ``days``, ``keys``, ``summary``, ``arrival``, ``to_frame``, ``to_geoframe`` and
    ``to_graph``.
    """

    def __init__(self, request: Request, arrays: Mapping[str, Array], digest: Digest | None = None) -> None:
        """``arrays`` are shaped (rows, nodes), and hold ``request.stored``; a remainder is derived if absent.

        Without a ``digest`` they must also hold the incidence and the model's ``prevalent`` compartments.
        """
        self.system, self._request, self._arrays = request.system, request, dict(arrays)
        self._digest = self._digested() if digest is None else digest
        for name in arrays.keys() - {*request.stored, *request.keep}:
            del self._arrays[name]
        self._frames: dict[str, pd.DataFrame] = {}

    def __repr__(self) -> str:
        size = f"{count(len(self.system.network.nodes), 'node')}, {self._request.days:g} days"
        cases = f"{self._digest.cases.sum():,.0f} new infections"
        return f"<Run {self.system.model.name}: {size}, {cases}; holds {', '.join(self) or 'a summary'}>"

    @cached_property
    def days(self) -> pd.Index:
        """The day of each row."""
        return day_index(self._request.times)

    def keys(self) -> list[str]:
        """The names that ``run[name]`` takes."""
        keep = self._request.keep
        whole = FORCE not in keep and self._arrays.keys() >= set(self.system.pipeline.states)
        return [*keep, FORCE] if whole else list(keep)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, name: str) -> pd.DataFrame:
        if not isinstance(name, str) or (name not in self._request.keep and name not in self.keys()):
            if name in (*self.system.model.compartments, INCIDENCE, FORCE):
                raise UnknownKeyError(f"This run kept only {listing(self)}. Add {name!r} to keep.")
            raise UnknownKeyError(f"A run has no {name!r}.{suggestion(name, self)}")
        if name not in self._frames:
            nodes = self.system.network.ids(side_of(self.system.model, name))
            self._frames[name] = pd.DataFrame(self._values(name), self.days, nodes, copy=False)
        return self._frames[name].copy(deep=False)

    def summary(self) -> pd.DataFrame:
        """By group: the ``peak`` of ``I`` and its ``peak_day``, new ``cases``, and their ``attack_rate``.

        The peak is the highest row; in a model with no ``I`` it counts all infected people. The attack rate
        is cases per resident, so reinfection can take it past 1.
        """
        peak, day, cases, _ = self._digest
        columns = {"peak": peak, "peak_day": np.where(peak > 0, day, np.nan), "cases": cases}
        humans = self.system.value("humans")
        columns["attack_rate"] = cases / np.where(humans > 0, humans, np.nan)
        return pd.DataFrame(columns, index=self.system.groups)

    def arrival(self, threshold: float = 1) -> pd.Series:
        """The first row's day by which each group has had ``threshold`` infections; NaN if it never has.

        Those infected at the start and imported cases count.
        """
        check_threshold(threshold, self._request.keep)
        days = self._digest.arrival if threshold == 1 else self._arrival(threshold)
        return pd.Series(days, index=self.system.groups, name="arrival", copy=True)

    def to_frame(self) -> pd.DataFrame:
        """A row for each day and node, with the columns ``day``, ``id`` and all that was kept."""
        network, rows = self.system.network, len(self.days)
        require_memory(rows * len(network.nodes) * (3 + len(self._request.keep)))
        columns: dict[str, Any] = {
            "day": self.days.repeat(len(network.nodes)),
            "id": network.nodes.take(np.tile(np.arange(len(network.nodes)), rows)),
        }
        for name in self._request.keep:
            spread = np.full((rows, len(network.nodes)), np.nan)
            spread[:, network.positions(side_of(self.system.model, name))] = self._values(name)
            columns[name] = spread.ravel()
        return pd.DataFrame(columns, copy=False)

    def _by_node(self) -> pd.DataFrame:
        return self.summary()

    def _state(self, row: int) -> Counts:
        """Each of the pipeline's states at a row, as ``system.at(day).evaluate`` takes them."""
        states = self.system.pipeline.states
        if absent := [name for name in states if name not in self._arrays]:
            raise InputError(f"This needs the whole state, and the run lacks {listing(absent)}. Omit keep.")
        return {name: self._arrays[name][row].astype(float) for name in states}

    def _values(self, name: str) -> Array:
        """Any name's values, shaped (rows, nodes)."""
        if name not in self._arrays:
            require_memory(len(self._request.times) * len(self.system.network.nodes))
            self._arrays[name] = self._force() if name == FORCE else self._remainder(name)
        return self._arrays[name]

    def _stretches(self) -> Iterator[tuple[slice, Values]]:
        """Short runs of rows over which the parameters hold still, with the constants there."""
        system, times = self.system, self._request.times
        firsts: Any = range(len(times)) if system.waves else [0]
        if system.curves:
            firsts = np.union1d(
                firsts, np.searchsorted(times, system.breaks(np.nextafter(times[-1], np.inf)))
            )
        most = max(1, _CACHED // len(system.network.nodes))
        for first, end in zip(firsts, [*firsts[1:], len(times)], strict=True):
            constants = system.constants_on(times[first]) if first else system.constants
            for start in range(first, end, most):
                yield slice(start, min(start + most, end)), constants

    def _remainder(self, name: str) -> Array:
        model = self.system.model
        others = [self._arrays[n] for n in model.members(model.compartments[name].species) if n != name]
        values = np.empty((len(self._request.times), self.system.size(model.side(name))))
        symbol = self.system.pipeline.total[name]
        stretches = [(rows, constants[symbol]) for rows, constants in self._stretches()]

        def fill(share: list[tuple[slice, Any]]) -> None:
            for rows, left in share:
                part = values[rows]
                for other in others:
                    left = np.subtract(left, other[rows], out=part)
                if not others or part.min() < 0:
                    np.maximum(left, 0, out=part)

        if values.size < _SHARED_FROM:
            fill(stretches)
        else:  # most of the time goes on first touching the memory, which threads can share
            most = -(-len(stretches) // cores())
            with ThreadPoolExecutor(cores()) as pool:
                list(pool.map(fill, [stretches[k : k + most] for k in range(0, len(stretches), most)]))
        return values

    def _force(self) -> Array:
        pipeline = self.system.pipeline
        model, steps = self.system.model, needed(pipeline.dynamic, [pipeline.force])
        at_risk = {f.source for f in model.flows if f.infection and f.source in model.members("humans")}
        values = np.empty((len(self.days), len(self.system.groups)))
        for rows, constants in self._stretches():
            known = {symbol: np.reshape(value, (-1, 1)) for symbol, value in constants.items()}
            for name in self._arrays.keys() & pipeline.compartment.keys():
                known[pipeline.compartment[name]] = self._arrays[name][rows].T.astype(float)
            for symbol in [pipeline.compartment[str(name)] for name in at_risk]:
                # The rate on a susceptible is defined even where none is left.
                present = evaluate(needed(steps, [symbol]), known, self.system.layers)[symbol]
                known[symbol] = np.maximum(present, 1e-100)
            values[rows] = np.transpose(evaluate(steps, known, self.system.layers)[pipeline.force])
        return values

    def _arrival(self, threshold: float) -> Array:
        request = self._request
        total = np.cumsum(self._arrays[INCIDENCE], axis=0, dtype=float)
        for day, counts in ((0.0, request.initial), *request.imports):
            total[np.searchsorted(request.times, day) :] += introduced(request, counts)
        reached = total >= threshold * ARRIVED
        return np.where(reached.any(axis=0), request.times[reached.argmax(axis=0)], np.nan)

    def _digested(self) -> Digest:
        height = np.sum([self._arrays[name] for name in prevalent(self.system.model)], axis=0)
        peak_day = self._request.times[height.argmax(axis=0)]
        return Digest(height.max(axis=0), peak_day, self._arrays[INCIDENCE].sum(axis=0), self._arrival(1))
