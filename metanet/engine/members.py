"""Running one block of an ensemble's members: side by side where they can be, and otherwise one by one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from metanet._errors import MetanetError
from metanet.engine.initial import Counts, initial_state, read_counts, seeded
from metanet.engine.integrate import OutOfStep, conserve, digest, drive, integrate
from metanet.engine.kernels import stepper
from metanet.engine.kernels.machine import Machine
from metanet.engine.kernels.packs import LANES
from metanet.engine.request import FORCE, Request
from metanet.engine.run import Digest, Run
from metanet.engine.system import System
from metanet.models.program import Array, Values, evaluate
from metanet.network.source import is_number

MOST_SIDE_BY_SIDE = 2000  # nodes; past this, several members at once overflow the processor's cache
_FEWEST_SIDE_BY_SIDE = 3


class Member(NamedTuple):
    parameters: Mapping[str, Any]
    initial: Any  # as the user gave it; None for the ensemble's own
    seed: np.random.SeedSequence | None


@dataclass(frozen=True, eq=False)
class Plan:
    """What the members share."""

    request: Request  # of the system as given, with no initial state
    counts: Counts
    extract: Callable[[Run], Any] | None  # what to return of each run; None for all that it stored

    def system_of(self, member: Member) -> System:
        return self.request.system.replace(member.parameters) if member.parameters else self.request.system

    def request_of(self, member: Member) -> Request:
        system = self.system_of(member)
        counts = self.counts if member.initial is None else read_counts(system, member.initial, "initial")
        return replace(self.request, system=system, initial=initial_state(system, counts))


class Outcome(NamedTuple):
    digest: Digest
    humans: Any
    result: Any  # the stored tables, or what the plan extracts


class _Batch(NamedTuple):
    """Members that differ only in values by node, which are shaped (nodes, members) or broadcast to it."""

    system: System  # any one of them
    initial: Counts
    constants_on: Callable[[float], Values]


def totals(run: Run) -> dict[str, Array]:
    return {name: run._values(name).sum(axis=1) for name in run._request.keep if name != FORCE}


def block_size(system: System) -> int:
    """Members in one task. It depends on the system alone, so the workers cannot change a result."""
    nodes = len(system.nodes)
    return 4 * LANES if nodes <= 256 else LANES if nodes <= MOST_SIDE_BY_SIDE else 1


def run_block(plan: Plan, members: list[Member]) -> list[Outcome | str]:
    """Each member's outcome, or the reason that it has none."""
    done: dict[int, Outcome | str] = {}
    if len(members) >= _FEWEST_SIDE_BY_SIDE and members[0].seed is None:
        for numbers, batch in _batches(plan, members):
            with suppress(OutOfStep):
                done.update(zip(numbers, _together(plan, [members[k] for k in numbers], batch), strict=True))
    return [done.get(k) or _alone(plan, member) for k, member in enumerate(members)]


def _alone(plan: Plan, member: Member) -> Outcome | str:
    try:
        if member.seed is None:
            run = integrate(plan.request_of(member), threaded=False)
        else:
            from metanet.engine.stochastic import run_stochastic

            run = run_stochastic(plan.request_of(member), member.seed)
    except MetanetError as error:
        return str(error)
    return Outcome(
        run._digest, run.system.value("humans"), plan.extract(run) if plan.extract else run._arrays
    )


def _together(plan: Plan, members: list[Member], batch: _Batch) -> Iterator[Outcome]:
    machine = Machine(replace(plan.request, system=batch.system), len(members))
    drive(machine, batch.initial, batch.constants_on)
    pipeline, constants, digests = batch.system.pipeline, batch.constants_on(0.0), digest(machine)
    for k, (member, tables) in enumerate(zip(members, machine.tables, strict=True)):
        if machine.clock[stepper.EXHAUSTED]:
            conserve(batch.system, {s: _of(constants[s], k) for s in pipeline.total.values()}, tables)
        own, result = Digest(*[values[:, k] for values in digests]), tables
        if plan.extract is not None:
            result = plan.extract(Run(plan.request_of(member), tables, own))
        yield Outcome(own, _of(constants[pipeline.parameter["humans"]], k), result)


def _of(values: Any, member: Any) -> Any:
    """One member's values, or a slice of members', from values that may be the same for all."""
    if not np.ndim(values):
        return values
    return values[:, member] if values.shape[1] > 1 else values if isinstance(member, slice) else values[:, 0]


def _batches(plan: Plan, members: list[Member]) -> Iterator[tuple[list[int], _Batch]]:
    whole = None
    with suppress(MetanetError):  # each member will report its own fault
        whole = _all_at_once(plan, members)
    if whole is None:
        yield from _stacked(plan, members)
        return
    system, initial, constants = whole
    for first in range(0, len(members), LANES):
        lanes = slice(first, first + LANES)
        own = {symbol: _of(values, lanes) for symbol, values in constants.items()}
        start = {name: _of(values, lanes) for name, values in initial.items()}
        yield list(range(len(members))[lanes]), _Batch(system, start, lambda _, own=own: own)  # type: ignore[misc]


def _all_at_once(plan: Plan, members: list[Member]) -> tuple[System, Counts, Values] | None:
    """The usual ensemble, a table of plain numbers, set up in one pass. ``None`` if anything is unusual."""
    names = members[0].parameters.keys()
    plain = all(m.parameters.keys() == names and all(map(is_number, m.parameters.values())) for m in members)
    if not plain or "travel" in names or plan.request.system.curves:
        return None
    system = plan.system_of(members[0])
    model, pipeline = system.model, system.pipeline
    inputs = {symbol: v[:, None] if np.ndim(v) else v for symbol, v in system.inputs_on(0.0).items()}
    for name in names:
        inputs[pipeline.given[name]] = np.array([[member.parameters[name] for member in members]], float)
    constants = evaluate(pipeline.static, inputs, system.layers)
    if not (_within_bounds(system, constants) and _at_rest(system, constants)):
        return None
    counts = plan.counts
    if members[0].initial is not None:
        each = [read_counts(system, member.initial, "initial") for member in members]
        blank = {name: np.full(system.size(model.side(name)), np.nan) for own in each for name in own}
        counts = {name: np.array([own.get(name, blank[name]) for own in each]) for name in blank}
    rest, sums = ({n: constants[s].T for n, s in table.items()} for table in (pipeline.start, pipeline.total))
    initial = {name: np.atleast_2d(values).T for name, values in seeded(system, rest, sums, counts).items()}
    return system, initial, constants


def _within_bounds(checked: System, constants: Values) -> bool:
    """Whether every member passes the checks that the first, ``checked``, has passed."""
    pipeline = checked.pipeline
    for name, entry in checked.model.parameters.items():
        most = np.finfo(float).max if entry.max is None else entry.max
        for values in (constants[pipeline.given[name]], constants[pipeline.parameter[name]]):
            if np.shape(values)[1:] > (1,):
                fine = (values >= entry.min) & (values <= most)
                if not fine.all() and not (fine | np.isnan(values) & np.isnan(values[:, :1])).all():
                    return False
    return all(np.all(constants[s] >= 0) for s in (*pipeline.start.values(), *pipeline.total.values()))


def _at_rest(system: System, constants: Values) -> bool:
    """Whether the declared start is every member's disease-free state."""
    pipeline, infected = system.pipeline, system.model.infected
    state = {pipeline.compartment[name]: constants[symbol] for name, symbol in pipeline.start.items()}
    values = evaluate(pipeline.rates, constants | state, system.layers)
    flows = [(flow, values[symbol]) for flow, symbol in zip(system.model.flows, pipeline.flows, strict=True)]
    for name, symbol in pipeline.change.items():
        traffic = sum(abs(rate) for flow, rate in flows if name in (flow.source, flow.target))
        if not np.all(traffic == 0 if name in infected else abs(values[symbol]) <= 1e-12 * traffic):
            return False
    return True


def _stacked(plan: Plan, members: list[Member]) -> Iterator[tuple[list[int], _Batch]]:
    """Members set up one by one, and grouped where they share their curves and their layers."""
    alike: dict[Any, list[tuple[int, Request]]] = {}
    for k, member in enumerate(members):
        with suppress(MetanetError):
            request = plan.request_of(member)
            travel = member.parameters.get("travel")
            alike.setdefault((request.system.curves, travel is None or id(travel)), []).append((k, request))
    for group in alike.values():
        for first in range(0, len(group) - _FEWEST_SIDE_BY_SIDE + 1, LANES):
            numbers, requests = zip(*group[first : first + LANES], strict=True)
            initial = {
                name: np.column_stack([r.initial[name] for r in requests]) for name in requests[0].initial
            }
            systems = [request.system for request in requests]
            yield list(numbers), _Batch(systems[0], initial, lambda day, s=systems: _Stack(s, day))  # type: ignore[misc]


class _Stack(dict[sympy.Symbol, Any]):
    """Several systems' constants on a day, each stacked when it is first read."""

    def __init__(self, systems: list[System], day: float) -> None:
        self.each = [system.constants_on(day) if day else system.constants for system in systems]

    def __missing__(self, symbol: sympy.Symbol) -> Array:
        self[symbol] = np.column_stack(np.broadcast_arrays(*[constants[symbol] for constants in self.each]))
        return self[symbol]
