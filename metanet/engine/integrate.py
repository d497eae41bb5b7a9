"""The deterministic run."""

import numpy as np
from scipy.integrate import solve_ivp

from metanet.engine.initial import imported
from metanet.engine.jacobian import Packing
from metanet.engine.request import INCIDENCE, Request
from metanet.engine.run import Run
from metanet.models.program import evaluate


def integrate(request: Request) -> Run:
    system, times, imports = request.system, request.times, dict(request.imports)
    p = system.pipeline
    packing = Packing(system, [*[p.compartment[n] for n in p.states], p.incidence])
    x, rows = packing.pack([*request.initial.values(), 0.0]), []
    edges = sorted({0.0, request.days, *system.breaks(request.days), *imports})
    for a, b in zip(edges, [*edges[1:], None], strict=True):
        constants = system.constants_on(a)

        def rates(t, x, constants=constants):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
            known = packing.unpack(x)
            del known[p.incidence]
            known |= system.constants_on(t) if system.waves else constants
            values = evaluate(p.dynamic, known, system.layers)
            return packing.pack([*[values[s] for s in p.change.values()], values[p.incidence]])

        if a in imports:
            *parts, cases = packing.unpack(x).values()
            totals = {n: constants[s] for n, s in p.total.items()}
            state = imported(system.model, dict(zip(p.states, parts, strict=True)), totals, imports[a])
            x = packing.pack([*state.values(), cases])
        if b is not None:
            at = [*times[(times >= a) & (times < b)], b]
            *found, x = solve_ivp(rates, (a, b), x, "DOP853", at, rtol=request.rtol / 10, atol=1e-10).y.T
            rows += found
    table = np.maximum(np.array([*rows, x]), 0)
    arrays = dict(zip([*p.states, INCIDENCE], [table[:, s] for s in packing.slices.values()], strict=True))
    arrays[INCIDENCE] = np.maximum(np.diff(arrays[INCIDENCE], axis=0, prepend=0), 0)
    return Run(request, arrays)
