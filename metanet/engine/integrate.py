"""The deterministic run: the compiled stepper, taken from one change or importation to the next."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from metanet._progress import progress
from metanet.engine.implicit import integrate_stiff
from metanet.engine.initial import Counts, imported
from metanet.engine.kernels import loops, stepper
from metanet.engine.kernels.machine import Machine
from metanet.engine.kernels.team import Team, team_of, team_size
from metanet.engine.parallel import stop_if_abandoned
from metanet.engine.request import Request
from metanet.engine.run import ARRIVED, Digest, Run, introduced
from metanet.engine.system import System
from metanet.models.program import Array, Values, following

FLOOR = 0.01  # of one individual: until a count first passes this, its error is relative to this
_WINDOW = 400  # steps over which the pace of a run is judged
_SLOW = 0.02  # days a step; no rate under 100 a day holds the stepper to this


class OutOfStep(Exception):
    """One of the members that run side by side is stiff or has blown up."""


def integrate(request: Request, *, threaded: bool = True) -> Run:
    system, machine = request.system, Machine(request)
    threads = team_size(len(system.network.nodes)) if threaded else 1
    drive(
        machine, request.initial, lambda day: system.constants_on(day) if day else system.constants, threads
    )
    if machine.clock[stepper.EXHAUSTED]:
        conserve(system, system.constants, machine.tables[0])
    return Run(request, machine.tables[0], digest(machine))


def digest(machine: Machine) -> Digest:
    peak, day, cases, arrival = (
        machine.get(row, "group") for row in (loops.PEAK, loops.PEAK_DAY, loops.CASES, loops.ARRIVAL)
    )
    return Digest(peak, day, cases, np.where(arrival < np.inf, arrival, np.nan))


def drive(
    machine: Machine, initial: Counts, constants_on: Callable[[float], Values], threads: int = 1
) -> None:
    """Fill the machine's tables. Values are shaped as the machine takes them."""
    request = machine.request
    system, imports = request.system, dict(request.imports)
    changes = {0.0, *(system.breaks(np.nextafter(request.days, np.inf)).tolist() if system.curves else ())}
    stops = sorted({*changes, *imports, request.days})
    machine.write(loops.STATE, initial)
    machine.set_floor(FLOOR * _seed_size(request, initial))
    awaited = ARRIVED - sum(initial[name] for name in system.model.carriers("humans"))
    with progress(request.days, "Simulating") as advance, team_of(threads) as team:
        team.prepare(machine.output[-1])
        for day, stop in zip(stops, [*stops[1:], None], strict=True):
            if day in changes:
                constants = constants_on(day)
                machine.set_constants(constants)
            if day in imports:
                _import(machine, imports[day], constants_on(day) if system.waves else constants)
                awaited = awaited - _shaped(machine, introduced(request, imports[day]))
            if day in imports or not day:
                machine.put(loops.AWAITED, "group", awaited)
            if stop is not None:
                _cross(machine, team, stop, advance)
    machine.record()


def _shaped(machine: Machine, values: Array) -> Array:
    """Values by node that all members share."""
    return values if machine.members is None else values[:, None]


def _seed_size(request: Request, initial: Counts) -> Any:
    """One individual, or less for a run that starts from a trace of infection."""
    infected = request.system.model.infected
    size = reduce(np.maximum, [initial[name].max(axis=0, keepdims=True) for name in infected])
    if size.min() >= 1:
        return np.ones_like(size)
    for _, counts in request.imports:
        size = np.where(size > 0, size, max([0, *[counts[n].max() for n in infected if n in counts]]))
    return np.where(size > 0, np.clip(size, 1e-250, 1), 1)


def _import(machine: Machine, counts: Counts, constants: Values) -> None:
    system = machine.request.system
    totals = {name: constants[symbol] for name, symbol in system.pipeline.total.items()}
    shaped = {name: _shaped(machine, values) for name, values in counts.items()}
    state = imported(system.model, machine.read(loops.STATE), totals, shaped)
    machine.write(loops.STATE, state)


def _cross(machine: Machine, team: Team, stop: float, advance: Callable[[float], None]) -> None:
    """Reach ``stop``, by the implicit method if explicit steps stall or would take longer."""
    since, counted = machine.day, machine.clock[stepper.ATTEMPTS]
    while (day := machine.day) < stop:
        stop_if_abandoned()
        moving = machine.advance(stop, team)
        advance(machine.day - day)
        if (steps := machine.clock[stepper.ATTEMPTS] - counted) >= _WINDOW and machine.day < stop:
            moving = moving and not _crawling(machine, (machine.day - since) / steps, stop)
            since, counted = machine.day, machine.clock[stepper.ATTEMPTS]
        if not moving and machine.members is not None:
            raise OutOfStep
        if not moving:
            integrate_stiff(machine, stop, advance)


def _crawling(machine: Machine, step: float, stop: float) -> bool:
    """Whether steps this short would take longer than the alternative. Costs are in about nanoseconds."""
    if step > _SLOW or machine.members is not None:
        return step <= _SLOW and stop - machine.day > 25 * _WINDOW * step
    rows = np.searchsorted(machine.request.times, stop) - machine.clock[stepper.ROW]
    implicit = (rows + 200) * (4e6 + 150 * machine.cost)
    return bool((stop - machine.day) * machine.cost > implicit * step)


def conserve(system: System, constants: Values, tables: dict[str, Array]) -> None:
    """Where a fixed total has no remainder left, take back what the steps' error put above it."""
    model, pipeline = system.model, system.pipeline
    curved = [pipeline.parameter[name] for name, _ in system.curves]
    varying = {step.target for step in following(pipeline.steps, curved)} if curved else set()
    for name, total in pipeline.total.items():
        members = [tables[n] for n in model.members(model.compartments[name].species) if n in tables]
        if total in varying or not members:
            continue
        most = max(1, 2**15 // members[0].shape[1])
        for rows in (slice(first, first + most) for first in range(0, len(members[0]), most)):
            filled = sum(values[rows] for values in members)
            if np.any(over := filled > constants[total]):
                share = np.divide(constants[total], filled, out=np.ones(over.shape), where=over)
                for values in members:
                    values[rows] *= share
