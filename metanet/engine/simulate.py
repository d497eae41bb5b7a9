"""One run of a system through time."""

from collections.abc import Iterable, Mapping
from typing import Any

from metanet._errors import InputError
from metanet.engine.initial import initial_state, read_counts, read_imports
from metanet.engine.request import (
    INCIDENCE,
    RTOL,
    Request,
    check_rtol,
    check_seed,
    count_rows,
    output_times,
    prevalent,
    read_keep,
    require_memory,
    row_size,
    stored,
)
from metanet.engine.run import Run
from metanet.engine.system import System, require_system


def simulate(
    system: System,
    days: float = 365,
    *,
    initial: Mapping[str, Any] | None = None,
    keep: Iterable[str] | None = None,
    every: float = 1,
    parameters: Mapping[str, Any] | None = None,
    imports: Mapping[float, Mapping[str, Any]] | None = None,
    rtol: float = RTOL,
    stochastic: bool = False,
    seed: int | None = None,
) -> Run:
    """Follow an outbreak from day 0 to ``days``.

    The run starts from the disease-free state. ``initial`` gives counts by compartment and node, which are
    taken from the susceptibles, and ``imports={day: counts}`` does the same on later days. There is a row
    for ``every`` so many days and for the last, holding the names in ``keep`` (by default, everything).
    ``parameters`` replaces values for this run. ``rtol`` bounds each step's relative error in every count.
    With ``stochastic=True`` the run is random, in whole individuals, and ``seed`` makes it repeatable.

    >>> import networkx as nx
    >>> import metanet as mn
    >>> graph = nx.DiGraph()
    >>> graph.add_node("town", humans=4000)
    >>> run = simulate(mn.assemble(graph, "ross_macdonald"), 100, initial={"I": {"town": 10}})
    >>> run["I"].shape
    (101, 1)
    """
    require_system(system)
    check_seed(stochastic, seed)
    if parameters is not None:
        if not isinstance(parameters, Mapping):
            raise InputError("parameters must map names to values, such as {'recovery': 0.2}.")
        system = system.replace(parameters)
    names = read_keep(system.model, keep)
    # A random run finds its summary from these two afterwards, whatever is kept.
    held = stored(system, (*names, INCIDENCE, *prevalent(system.model)) if stochastic else names)
    require_memory(count_rows(days, every) * (1 + row_size(system, held)))
    start = initial_state(system, read_counts(system, initial, "initial"))
    later = read_imports(system, imports, days)
    request = Request(system, start, output_times(days, every), names, later, check_rtol(rtol))
    if stochastic:
        from metanet.engine.stochastic import run_stochastic

        return run_stochastic(request, seed)
    from metanet.engine.integrate import integrate

    return integrate(request)
