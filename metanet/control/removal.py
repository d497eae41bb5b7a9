"""A run in which mosquitoes are taken away on given days.

Lowering a model's abundance only thins the healthy mosquitoes, or slows their emergence. So the run stops on
each day that a removal begins, takes the same share of the healthy and the infected, and goes on.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from metanet.control.interventions import Intervention, factors, in_force
from metanet.engine.forcing import shifted
from metanet.engine.initial import Counts
from metanet.engine.integrate import integrate
from metanet.engine.request import INCIDENCE, Request
from metanet.engine.run import Run
from metanet.engine.system import System
from metanet.models.program import Array


def survivors(system: System, interventions: Sequence[Intervention]) -> dict[float, Array]:
    """For each day that a removal begins, the share of the mosquitoes that it leaves.

    A removal that takes over from another on the day that one ends takes only what it adds.
    """
    removals = [item for item in interventions if item.action == "remove_mosquitoes"]
    pairs = [(item, left) for item in removals for left in factors(system, item).values()]
    found = {}
    for day in sorted({float(item.start) for item in removals}):
        before, after = (
            np.prod([np.ones_like(pairs[0][1]), *(left for item, left in pairs if in_force(item, t))], axis=0)
            for t in (np.nextafter(day, -1), day)
        )
        found[day] = np.divide(after, before, out=np.ones_like(after), where=after < before)
    return found


def _thinned(system: System, state: Counts, left: Array) -> Counts:
    model = system.model
    adults = {model.susceptible.get("mosquitoes"), *set(model.members("mosquitoes")) & set(model.infected)}
    return {name: counts * left if name in adults else counts for name, counts in state.items()}


def run_with_removals(request: Request, left: dict[float, Array]) -> Run:
    """``request``, which keeps every state, with the mosquitoes multiplied by ``left`` on its days."""
    system, times, state = request.system, request.times, request.initial
    starts = sorted({0.0, *(day for day in left if day < request.days)})
    if not any(day in left for day in starts):
        return integrate(request)
    rows: dict[str, list[Array]] = {name: [] for name in (*state, INCIDENCE)}
    cases = np.zeros(len(system.groups))  # since the last row that was kept
    for start, end in zip(starts, [*starts[1:], np.inf], strict=True):
        wanted = times[(times >= start) & (times < end)] - start
        stops = np.unique([0, *wanted, min(end, request.days) - start])
        later = replace(system, curves=tuple((name, shifted(c, start)) for name, c in system.curves))
        imports = tuple((day - start, counts) for day, counts in request.imports if start <= day < end)
        state = _thinned(system, state, left[start]) if start in left else state
        part = integrate(replace(request, system=later, initial=state, times=stops, imports=imports))
        kept = np.isin(stops, wanted)
        for name in state:
            rows[name].append(part._values(name)[kept])
        new = part._values(INCIDENCE).copy()
        new[0 if kept[0] else 1] += cases
        rows[INCIDENCE].append(new[kept])
        state, cases = part._state(-1), new[-1] * ~kept[-1]
    return Run(request, {name: np.concatenate(parts) for name, parts in rows.items()})
