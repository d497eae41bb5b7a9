"""Outbreaks under several sets of interventions, beside the outbreak under none."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, MetanetError, count, listing, warn
from metanet._progress import progress
from metanet.analysis.outbreaks import outbreak
from metanet.analysis.periodic import periodic_r0
from metanet.analysis.seasons import common_period
from metanet.control.interventions import Intervention, held, scheduled
from metanet.control.removal import run_with_removals, survivors
from metanet.control.response import CAUTION
from metanet.engine.request import count_rows, require_memory, row_size
from metanet.engine.results import ByNode
from metanet.engine.run import Run
from metanet.engine.simulate import simulate
from metanet.engine.system import System, require_system

BASELINE = "baseline"


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(ByNode):
    """What ``scenarios`` found. The run with no intervention is named ``"baseline"``, and comes first.

    - ``summary``: by scenario, the new infections (``cases``), those ``averted`` and their share of the
      baseline's (``averted_share``), the ``peak`` of infectious people in the whole network and its
      ``peak_day``, and ``r0`` while the interventions are in force (the lowest, if they change).
    - ``averted``: cases averted, group by scenario. It is negative where a scenario adds cases.
    - ``runs``: each scenario's ``Run``.
    - ``notes``: how to read these, in plain sentences.
    """

    system: System
    summary: pd.DataFrame
    averted: pd.DataFrame
    runs: dict[Hashable, Run]
    notes: list[str]

    def __repr__(self) -> str:
        best, cases = self.summary["averted"].iloc[1:], self.summary["cases"].iloc[0]
        return (
            f"<Scenarios: {count(len(best), 'scenario')} beside a baseline of {cases:,.0f} cases; "
            f"{best.idxmax()!r} averts the most, {best.max():,.0f}>"
        )

    def to_frame(self) -> pd.DataFrame:
        """By group, the baseline's ``cases``, and ``averted_<name>`` for each scenario."""
        cases = self.runs[BASELINE].summary()[["cases"]]
        return cases.assign(**{f"averted_{name}": column.to_numpy() for name, column in self.averted.items()})


def scenarios(
    system: System,
    interventions: Mapping[Any, Intervention | Iterable[Intervention]],
    days: float = 365,
    *,
    initial: Mapping[str, Any] | None = None,
    imports: Mapping[float, Mapping[str, Any]] | None = None,
) -> Scenarios:
    """Run one outbreak with no intervention, and again under each named list of ``interventions``.

    ``days``, ``initial`` and ``imports`` are as in ``simulate``. Every run starts from the same state.

    >>> import networkx as nx, metanet as mn
    >>> graph = nx.DiGraph()
    >>> graph.add_node("town", humans=4000)
    >>> nets = {"nets": [mn.Intervention("reduce_bites", 0.5, start=30)]}
    >>> found = scenarios(mn.assemble(graph, "ross_macdonald"), nets, initial={"I": {"town": 10}})
    >>> found.summary["r0"].round(3).tolist()
    [1.139, 0.285]
    """
    require_system(system)
    chosen = {BASELINE: [], **_read(interventions)}
    require_memory(
        len(chosen) * count_rows(days, 1) * row_size(system, system.pipeline.states), " in simulate"
    )
    systems = {name: _scheduled(system, name, items) for name, items in chosen.items()}
    runs: dict[Hashable, Run] = {BASELINE: simulate(system, days, initial=initial, imports=imports)}
    request = runs[BASELINE]._request
    seeds = [request.initial, *(counts for _, counts in request.imports)]
    if not any(np.any(counts.get(name, 0)) for counts in seeds for name in system.model.infected):
        raise InputError("Nobody is infected, so no case can be averted. Give initial={'I': {place: 10}}.")
    if late := [name for name, items in chosen.items() if any(item.start >= days for item in items)]:
        warn(
            f"An intervention of {listing(late)} starts on or after the last day, {days:g}, so it does nothing."
        )
    steady, note = _steady(system)
    rows = []
    with progress(len(chosen), "Scenarios") as advance:
        for name, items in chosen.items():
            if name != BASELINE:
                runs[name] = run_with_removals(
                    replace(request, system=systems[name]), survivors(system, items)
                )
            rows.append({**outbreak(runs[name]), "r0": _lowest_r0(steady, items, days)})
            advance()
    return _result(system, runs, pd.DataFrame(rows), note)


def _read(given: Any) -> dict[Hashable, list[Intervention]]:
    if not isinstance(given, Mapping) or not given:
        raise InputError("Give the scenarios by name, such as {'nets': [Intervention('reduce_bites', 0.3)]}.")
    if BASELINE in given:
        raise InputError(f"The run with no intervention is always there, as {BASELINE!r}. Use another name.")
    found = {name: list(items) if isinstance(items, Iterable) else [items] for name, items in given.items()}
    for name, items in found.items():
        if not all(isinstance(item, Intervention) for item in items):
            raise InputError(
                f"The scenario {name!r} must be a list of Intervention, not {given[name]!r:.60}."
            )
    return found


def _scheduled(system: System, name: Hashable, items: Sequence[Intervention]) -> System:
    try:
        return scheduled(system, items)
    except MetanetError as error:
        raise type(error)(f"In the scenario {name!r}: {error}") from None


def _steady(system: System) -> tuple[System, str]:
    """The system whose R0 the summary gives, and what that R0 is."""
    try:
        common_period(system)
    except InputError:
        return system.at(0.0), "the R0 of day 0's conditions"
    return system, "the periodic R0" if system.curves else "the R0"


def _lowest_r0(system: System, items: Sequence[Intervention], days: float) -> float:
    changes = {day for item in items for day in (item.start, item.end) if day is not None and day < days}
    variants = [held(system, items, day) for day in changes]
    return min(map(periodic_r0, [variant for variant in variants if variant is not system] or [system]))


def _result(system: System, runs: dict[Hashable, Run], table: pd.DataFrame, meaning: str) -> Scenarios:
    names = pd.Index(list(runs), name="scenario", tupleize_cols=False)
    cases = np.array([run.summary()["cases"] for run in runs.values()])
    averted = pd.DataFrame((cases[0] - cases[1:]).T, system.groups, names[1:])
    summary, whole = table.set_axis(names), table["cases"].iloc[0]
    summary.insert(1, "averted", whole - summary["cases"])
    summary.insert(2, "averted_share", summary["averted"] / (whole or np.nan))
    notes = [
        f"Cases are new infections up to day {runs[BASELINE].days[-1]:g}, reported or not. Some of those "
        "averted may only be delayed past that day.",
        f"Each scenario has {meaning} with its interventions kept on; the lowest, if they come and go. "
        + CAUTION,
    ]
    return Scenarios(system, summary, averted, runs, notes)
