"""One random run: whole individuals, and the days on which the compiled loop must stop."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from metanet._errors import InputError, MetanetError, ModelError, listing, warn
from metanet._progress import Advance, progress
from metanet.engine.initial import Counts
from metanet.engine.parallel import stop_if_abandoned
from metanet.engine.request import INCIDENCE, Request, prevalent, require_memory, row_size, side_of
from metanet.engine.run import Run
from metanet.engine.stochastic.draws import generator
from metanet.engine.stochastic.moves import State
from metanet.engine.stochastic.process import process_of, stepper
from metanet.engine.stochastic.stepping import BAD_RATE, MOST, TOO_MANY, Course
from metanet.engine.system import System
from metanet.models.program import Array, Side
from metanet.network.network import Network

EXACT_WORK = 2000  # a run goes event by event while events a day times nodes are at most this
_SLICES = 200  # a smooth curve is held still for at most this part of its period
_WORK = 2_000_000  # numbers updated between two looks for Ctrl-C
_SIDES: tuple[Side, Side] = ("group", "patch")


def run_stochastic(request: Request, seed: int | np.random.SeedSequence | None) -> Run:
    """One path of the jump process in which each flow moves one individual at a time."""
    with progress(request.days, "Simulating") as advance:
        return _Path(request, seed).follow(advance)


def whole(values: Any) -> Array:
    """The nearest whole numbers, halves going up."""
    if not np.all(values < MOST):
        raise InputError(
            f"A random run counts individuals, up to {MOST:.0e} in a node. Leave out stochastic=True."
        )
    return np.floor(values + 0.5).astype(np.int64)


def _whole_start(request: Request) -> Counts:
    """Every compartment on day 0. The susceptibles make up each population's rounded total."""
    system, model = request.system, request.system.model
    start = {name: whole(values) for name, values in request.initial.items()}
    totals = {name: system.full(system.constants, symbol) for name, symbol in system.pipeline.total.items()}
    for species, susceptible in model.susceptible.items():
        members = model.members(species)
        if susceptible not in totals and species not in model.entry:
            continue
        total = totals[susceptible] if susceptible in totals else sum(request.initial[n] for n in members)
        start[susceptible] = whole(total) - sum(start[name] for name in members if name != susceptible)
        if (excess := start[susceptible] < 0).any():
            ids = listing(system.network.ids(model.side(susceptible))[excess])
            raise InputError(f"Once rounded, the counts at {ids} exceed the population. Give whole numbers.")
    return start


def _warn_of_fractions(request: Request) -> None:
    infected = request.system.model.infected
    for counts in (request.initial, *(counts for _, counts in request.imports)):
        if names := [n for n in infected if n in counts and (abs(counts[n] - whole(counts[n])) > 1e-9).any()]:
            warn(
                f"A random run has whole individuals, so the counts given for {listing(names)} were rounded."
            )
            return


def _stops(request: Request, jumps: Array) -> Array:
    """Whole days are among them, so that storing fewer rows does not change the path."""
    period = min((wave.period for wave in request.system.waves.values()), default=_SLICES)
    parts = int(np.ceil(_SLICES / period))
    require_memory(4 * request.days * parts, ", or give the seasonal curve a longer period")
    return np.unique(np.concatenate([np.arange(request.days * parts) / parts, request.times, jumps]))


def _orders(network: Network) -> dict[Side, Array]:
    """The nodes by id, so that a seed's path does not depend on the graph's order."""
    if "by id" not in network.cache:
        ids = {side: np.array([str(node) for node in network.ids(side)]) for side in _SIDES}
        network.cache["by id"] = {side: np.argsort(ids[side], kind="stable") for side in _SIDES}
    return network.cache["by id"]


def _sorted_layer(system: System, name: str, onto: Side) -> csr_array:
    layer, cache, order = system.layers[name], system.network.cache, _orders(system.network)
    known = cache.get(("by id", name, onto))
    if known is None or known[0] is not layer:  # `travel` changes a layer under the same name
        matrix = layer[order["group"]][:, order["patch"]]
        known = cache["by id", name, onto] = (
            layer,
            csr_array(matrix.T if onto == "patch" else matrix).sorted_indices(),
        )
    return known[1]


class _Path:
    def __init__(self, request: Request, seed: Any) -> None:
        system = self.system = request.system
        self.request, self.rng = request, generator(seed)
        self.process, self.order = process_of(system.model, system.pipeline), _orders(system.network)
        self.scheme = self.process.scheme({side: system.size(side) for side in _SIDES})
        self.width = max(system.network.shape)
        self.inputs, self.state = self._inputs(), self._state()
        self.start = _whole_start(request)
        _warn_of_fractions(request)
        for name, counts in self.start.items():
            self._counts(name)[:] = counts[self.order[system.model.side(name)]]
        wanted = {*request.stored, *request.keep, *prevalent(system.model)}
        self.names = [*(name for name in system.model.compartments if name in wanted), INCIDENCE]
        self.ends = np.cumsum([0, *(row_size(system, (name,)) for name in self.names)])
        breaks = system.breaks(np.nextafter(request.days, np.inf))
        self.jumps = np.unique(np.concatenate([[0.0], breaks, [day for day, _ in request.imports]]))
        self.course = self._course()

    def _inputs(self) -> tuple[Array, ...]:
        matrices = [_sorted_layer(self.system, *key) for key in self.process.matrices]
        starts, offset = np.zeros((len(matrices), self.width + 1), np.uint64), 0
        for row, matrix in zip(starts, matrices, strict=True):
            row[: len(matrix.indptr)] = matrix.indptr.astype(np.int64) + offset
            offset += matrix.nnz
        columns = np.concatenate([np.zeros(0, np.uint32), *(m.indices.astype(np.uint32) for m in matrices)])
        entries = np.concatenate([np.zeros(0), *(matrix.data for matrix in matrices)])
        values = np.zeros((len(self.process.slots), self.width))
        return values, starts, columns, entries, np.array(self.system.network.shape, np.int64)

    def _state(self) -> State:
        rows, flows = (len(self.process.row), self.width), (len(self.process.jumps), self.width)
        return State(
            *(np.zeros(rows, np.int64), np.zeros(self.width, np.int64), np.zeros(flows), np.zeros(flows)),
            *(np.zeros(rows), np.zeros(rows), np.zeros(rows), np.zeros(rows, np.int64), np.zeros(rows)),
        )

    def _course(self) -> Course:
        times, stops = self.request.times, _stops(self.request, self.jumps)
        require_memory(len(times) * float(self.ends[-1]))
        row = np.full(len(stops), -1, np.int64)
        row[np.searchsorted(stops, times)] = np.arange(len(times))
        kept = np.array([self.process.row[name] for name in self.names[:-1]], np.int64)
        orders = [self.order[side_of(self.system.model, name)] for name in self.names]
        column = np.concatenate([first + order for first, order in zip(self.ends, orders, strict=False)])
        output = np.zeros((len(times), self.ends[-1]), np.int64)
        return Course(np.append(stops, stops[-1]), row, kept, column, output, EXACT_WORK / self.width)

    def _counts(self, name: str) -> Array:
        return self.state.number[self.process.row[name], : self.system.size(self.system.model.side(name))]

    def follow(self, advance: Advance) -> Run:
        imports, arrived = dict(self.request.imports), []
        firsts = np.searchsorted(self.course.stops, self.jumps)
        for day, (first, last) in zip(self.jumps, pairwise([*firsts, len(self.course.row)]), strict=True):
            self._set_parameters(day)
            if day in imports:
                arrived.append((float(day), self._bring_in(imports[day])))
            self._traverse(int(first), int(last), advance)
        arrays = dict(zip(self.names, np.split(self.course.output, self.ends[1:-1], axis=1), strict=True))
        for row in range(len(self.course.output) - 1, 0, -1):  # in place: the output may fill the memory
            arrays[INCIDENCE][row] -= arrays[INCIDENCE][row - 1]
        initial = {name: self.start[name] for name in self.request.initial}
        return Run(replace(self.request, initial=initial, imports=tuple(arrived)), arrays)

    def _set_parameters(self, day: float) -> None:
        system, model = self.system, self.system.model
        constants = system.constants_on(day) if day else system.constants
        for symbol, slot in self.process.slots.items():
            if symbol in constants:
                order = self.order[system.pipeline.side[symbol]]
                self.inputs[0][slot, : len(order)] = system.full(constants, symbol)[order]
        for species, rest in self.process.remainder.items():
            total = system.full(constants, system.pipeline.total[rest])[self.order[model.side(rest)]]
            self._counts(rest)[:] += whole(total) - sum(map(self._counts, model.members(species)))

    def _bring_in(self, counts: Counts) -> Counts:
        """Move susceptibles as far as there are any, and return how many."""
        model, moved = self.system.model, {}
        for name, wanted in counts.items():
            order = self.order[model.side(name)]
            pool = self._counts(model.susceptible[model.compartments[name].species])
            number = np.clip(pool, 0, whole(wanted)[order])
            pool -= number
            self._counts(name)[:] += number
            moved[name] = number[np.argsort(order)]
        return moved

    def _traverse(self, stop: int, last: int, advance: Advance) -> None:
        fixed = self.process.update, self.inputs, self.scheme, self.state, self.rng, self.course
        time, work = (
            float(self.course.stops[stop]),
            _WORK // (self.state.hazard.size + len(self.inputs[2]) + 20) + 1,
        )
        while stop < last:
            stop_if_abandoned()
            before, (status, stop, time) = time, stepper()(*fixed, stop, last, time, work)
            if status in (BAD_RATE, TOO_MANY):
                raise self._failure(status, time)
            advance(time - before)

    def _failure(self, status: int, time: float) -> MetanetError:
        model = self.system.model
        for jump, hazard in zip(self.process.jumps, self.state.hazard, strict=True):
            hazard = hazard[: self.system.size(jump.side)]
            occupied = self._counts(jump.source) > 0 if jump.source else True
            if status == BAD_RATE and (wrong := ~np.isfinite(hazard) | ((hazard < 0) & occupied)).any():
                ids = listing(self.system.network.ids(jump.side)[self.order[jump.side][wrong]])
                place = model.place(f"flows[{jump.flow + 1}].rate", model.flows[jump.flow].rate)
                return ModelError(
                    f"{place}: on day {time:.6g} this is negative or not a number at {ids}. "
                    "A random run needs a finite number of events a day: check the rate and its parameters."
                )
        return InputError(
            f"On day {time:.6g} a count or a rate is too large to follow. "
            "Check that the parameters are in days, and that no population grows without limit."
        )
