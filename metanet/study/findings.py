"""Every analysis that a study can ask for, each run once, when it is first needed."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import metanet as mn
from metanet._errors import InputError, count, warn
from metanet.engine.curves import Timetable
from metanet.engine.request import INCIDENCE, prevalent
from metanet.engine.system import System
from metanet.network.parameters import RIVALS
from metanet.study import seeding, series, structures
from metanet.study.blame import under
from metanet.study.schema import Axis, Compare, Plan
from metanet.study.study import Study


class Findings(ExitStack):
    """A result is ``None`` if the study does not define it. ``notes`` gathers what the analyses assume."""

    def __init__(self, study: Study, workers: int | None = None, scheduler: str | None = None) -> None:
        super().__init__()
        self.study, self.settings, self.system = study, study.settings, study.system
        self.cluster = {"workers": workers, "scheduler": scheduler}
        self.notes: list[str] = []

    @cached_property
    def executor(self) -> Any:
        from metanet.engine.parallel import open_executor

        return self.enter_context(open_executor(**self.cluster))  # type: ignore[arg-type]

    # R0 and risk

    @cached_property
    def monthly(self) -> Any:
        """Only where values follow a season or a calendar: a step on some day has no months."""
        curves = [curve for _, curve in self.system.curves]
        if not any(c.period or (isinstance(c, Timetable) and self.study.curves.start) for c in curves):
            return None
        return mn.monthly_r0(self.system)

    @cached_property
    def periodic_r0(self) -> float | None:
        if not self.system.curves:
            return None  # before a slow import
        from metanet.analysis.seasons import common_period

        try:
            period = common_period(self.system)
        except InputError:
            self.notes.append("There is no periodic R0, because the values do not repeat with one period.")
            return None
        return None if period is None else mn.periodic_r0(self.system)

    @cached_property
    def day(self) -> float:
        """The moment at which analyses that need constant values are made."""
        if not self.system.curves:
            return 0.0
        day, why = 0.0, ""
        if self.monthly is not None:
            from metanet.analysis.seasons import months

            labels, edges = months(self.system)
            at = labels.get_loc(worst := self.monthly.r0.idxmax())
            day, why = float((edges[at] + edges[at + 1]) // 2), f", in month {worst}, when R0 is highest"
        self.notes.append(f"Values vary in time. Where one moment is needed, it is day {day:g}{why}.")
        return day

    @cached_property
    def frozen(self) -> System:
        return self.system.at(self.day)

    @cached_property
    def risk(self) -> pd.DataFrame:
        return mn.risk(self.frozen)

    @cached_property
    def r0(self) -> float:
        return mn.r0(self.frozen)

    @cached_property
    def connectivity(self) -> Any:
        return mn.connectivity(self.frozen)

    def _sampled(self, function: Any, **changes: Any) -> Any:
        entry = self.settings.uncertainty
        assert entry is not None
        options = entry.options("ranges", "sobol") | changes
        with under("uncertainty"):
            self._guard_calibration([name for name in entry.ranges if name not in self._relative])
            return function(self.frozen, entry.ranges, executor=self.executor, **options)

    @property
    def _relative(self) -> list[str]:
        entry = self.settings.uncertainty
        return (
            []
            if not entry or not entry.relative
            else list(entry.ranges if entry.relative is True else entry.relative)
        )

    def _guard_calibration(self, names: list[str]) -> None:
        inferred = self.system.inferred
        for name in (inferred | (set(RIVALS) if inferred.intersection(RIVALS) else set())).intersection(
            names
        ):
            warn(
                f"Values of {name!r} replace the abundance inferred from cases, so those results are not calibrated."
            )

    def _note_ranges(self) -> None:
        ranges = self.settings.uncertainty.ranges  # type: ignore[union-attr]
        shown = [
            f"{n} {'times ' * (n in self._relative)}{low:g} to {high:g}" for n, (low, high) in ranges.items()
        ]
        self.notes.append(f"Uncertain values are independent, and uniform: {'; '.join(shown)}.")

    @cached_property
    def uncertainty(self) -> Any:
        if self.settings.uncertainty is None:
            return None
        self._note_ranges()
        return self._sampled(mn.uncertainty)

    @cached_property
    def sobol(self) -> pd.DataFrame | None:
        return (
            self._sampled(mn.sobol) if self.settings.uncertainty and self.settings.uncertainty.sobol else None
        )

    @cached_property
    def sweep(self) -> Any:
        if (entry := self.settings.sweep) is None:
            return None
        with under("sweep"):
            axes = dict(map(self._axis, entry.axes))
            if len(axes) < len(entry.axes):
                raise InputError("Both axes are the same. Keep one of them.")
            self._guard_calibration([key for key in axes if isinstance(key, str)])
            return mn.sweep(self.frozen, axes, risk=entry.risk, executor=self.executor)

    def _axis(self, axis: Axis) -> tuple[Any, Any]:
        values = axis.values if axis.range is None else np.linspace(axis.range[0], axis.range[1], axis.points)
        nodes = [self.study.nodes.ids([label])[0] for label in (axis.place, axis.destination) if label]
        return ((axis.parameter or "weight", *nodes) if nodes else axis.parameter), values

    @cached_property
    def comparison(self) -> Any:
        entry, frozen = self.settings.compare or Compare.model_validate({}), self.frozen
        graphs = structures.graphs(self.study, entry, self.notes)
        values = {}
        if frozen is not self.study.assumed:  # what calibration and time have made of the graph's own values
            changed = {*frozen.inferred, *dict(self.system.curves)}
            if changed.intersection(RIVALS) and set(RIVALS) <= frozen.model.parameters.keys():
                changed.add("vectors")
                changed.discard("vectors_per_human")
            values = {name: frozen.parameters[name].dropna() for name in changed}
        initial = seeding.initial(self.study, self.notes) or seeding.first_cases(
            self.study, self.risk, self.notes
        )
        outbreak: Any = {"initial": initial, "days": self.settings.simulation.days}
        if self.system.curves or self.settings.simulation.imports:
            self.notes.append(
                f"The outbreaks compared keep the values of day {self.day:g}, and have no imports."
            )
        with under("compare"):
            found = mn.compare(
                graphs, frozen.model, parameters=values, **outbreak, **entry.options("structures")
            )
        self.notes += found.notes
        return found

    # Outbreaks

    @cached_property
    def outbreak(self) -> dict[str, Any]:
        """``days``, ``initial`` and ``imports``, as ``simulate`` takes them."""
        initial, imports = seeding.initial(self.study, self.notes), seeding.imports(self.study, self.notes)
        if not initial and not imports:
            initial = seeding.first_cases(self.study, self.risk, self.notes)
        return {"days": self.settings.simulation.days, "initial": initial, "imports": imports}

    @property
    def kept(self) -> list[str]:
        model = self.system.model
        chosen = self.settings.simulation.keep or model.members("humans")
        return list(dict.fromkeys([*chosen, *prevalent(model), INCIDENCE]))

    @cached_property
    def run(self) -> Any:
        """The run of the equations; or the random one, if the study asks for just one."""
        entry = self.settings.simulation
        luck: Any = {"stochastic": True, "seed": entry.seed} if entry.stochastic and entry.runs == 1 else {}
        self.notes += [f"The run is random, with seed {entry.seed}."] if luck else []
        with under("simulation"):
            return mn.simulate(self.system, **self.outbreak, keep=self.kept, every=entry.every, **luck)

    @cached_property
    def ensemble(self) -> Any:
        entry, uncertain = self.settings.simulation, self.settings.uncertainty is not None
        with under("simulation"):
            if not entry.stochastic and not uncertain and {"runs", "seed"} & entry.model_fields_set:
                raise InputError(
                    "Every run would be the same. Add stochastic=True, or leave out runs= and seed=."
                )
            if entry.runs == 1 or not (entry.stochastic or uncertain):
                return None
            samples = self._members(entry.runs) if uncertain else entry.runs
            luck: Any = {"stochastic": True, "seed": entry.seed} if entry.stochastic else {}
            differ = ["by chance"] * entry.stochastic + ["in their uncertain values"] * uncertain
            self.notes.append(
                f"The {count(entry.runs, 'run')} differ {' and '.join(differ)} (seed {entry.seed}). The single "
                "curves are those of the equations, with the study's own values."
            )
            options: Any = {
                "keep": [*prevalent(self.system.model), INCIDENCE],
                "every": entry.every,
                "store": False,
            }
            return mn.ensemble(
                self.system, samples, **self.outbreak, **options, **luck, executor=self.executor
            )

    def _members(self, runs: int) -> Any:
        self._note_ranges()
        drawn = self._sampled(mn.uncertainty, samples=runs, seed=self.settings.simulation.seed)
        if not self.system.curves:
            return drawn.samples
        rows = drawn.draws.drop(columns="r0").to_dict("records")
        for name in set(dict(self.system.curves)).intersection(rows[0]).difference(self._relative):
            raise InputError(
                f"{name!r} varies in time, and its range would replace that. List it in `relative`."
            )
        # A factor must follow the season, so it cannot become the values of one day.
        return [
            row | {name: mn.timetable({0: row[name]}, relative=True) for name in self._relative}
            for row in rows
        ]

    @cached_property
    def outbreak_probability(self) -> pd.Series:
        return mn.outbreak_probability(self.frozen)

    @cached_property
    def fit(self) -> Any:
        return None if self.settings.fit is None else series.fitted(self.study, self.settings.fit, self.notes)

    # Control

    @cached_property
    def scenarios(self) -> Any:
        if not self.settings.scenarios:
            return None
        chosen: dict[str, list[Any]] = {name: [] for name in self.settings.scenarios}
        for name, entries in self.settings.scenarios.items():
            with under(f"scenarios.{name}"):
                for entry in entries:
                    places = entry.places and self.study.nodes.ids(entry.places)
                    chosen[name].append(mn.Intervention(**entry.options("places"), places=places))
        outbreak = self.outbreak
        with under("scenarios"):
            found = mn.scenarios(self.system, chosen, **outbreak)
        self.notes += found.notes
        return found

    @property
    def _plan_entry(self) -> Plan:
        return self.settings.plan or Plan.model_validate({})

    @cached_property
    def target(self) -> Any:
        if (entry := self.settings.target) is None:
            return None
        efficacy = self._plan_entry.efficacy if entry.efficacy is None else entry.efficacy
        with under("target"):
            found = mn.target(self.frozen, self.study.nodes.ids(entry.places), efficacy=efficacy)
        self.notes += found.notes[1:]
        return found

    @cached_property
    def plan(self) -> Any:
        entry = self._plan_entry
        with under("plan"):
            costs = None if entry.costs is None else self.study.region.everywhere(entry.costs)
            if costs is None and (entry.budget or 0) > 1:
                warn(
                    f"A budget is a share of the population, so {entry.budget:g} covers everyone. For 20%, give 0.2."
                )
            found = mn.plan(self.frozen, entry.budget, efficacy=entry.efficacy, costs=costs)
        self.notes += found.notes[1:]
        return found
