"""A model on a network, with checked parameter values: what every analysis takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import sympy
from scipy.sparse import csr_array

from metanet._errors import InputError, count, listing
from metanet.engine import forcing
from metanet.engine.bounds import check_values
from metanet.engine.curves import Timetable, Wave
from metanet.engine.results import ByNode
from metanet.models.lowering import lower
from metanet.models.model import Model
from metanet.models.pipeline import HOME, HOMELESS, TIME, USUAL, Pipeline, Variant
from metanet.models.program import Array, Side, Values, evaluate
from metanet.network.network import ROUNDING, Network, parent_layer
from metanet.network.parameters import RIVALS, check_names, overlay, read_value


@dataclass(frozen=True, eq=False, repr=False)
class System(ByNode):
    """A model on a network. Make one with ``assemble``; it never changes.

    Public: ``model``, ``nodes``, ``groups``, ``patches``, ``parameters``, ``notes``, ``replace``, ``at``,
    ``to_frame``, ``to_geoframe`` and ``to_graph``.
    """

    model: Model
    network: Network
    given: Mapping[str, Any]  # a scalar or an array by node; NaN where the default holds
    scales: Mapping[str, Any] = field(default_factory=dict)  # factors on values, derived ones too
    curves: tuple[tuple[str, Wave | Timetable], ...] = ()
    inferred: frozenset[str] = frozenset()  # the parameters that came from reported cases

    def __repr__(self) -> str:
        (groups, patches), nodes = self.network.shape, len(self.nodes)
        size = f"{count(groups, 'group')}, {count(patches, 'patch', 'patches')}"
        size = count(nodes, "place") if groups == patches == nodes else size
        varying = f"; {', '.join(dict(self.curves))} varying in time" if self.curves else ""
        return f"<System {self.model.name}: {size}, {self.value('humans').sum():,.0f} people{varying}>"

    def __dir__(self) -> list[str]:
        facts = ["model", "nodes", "groups", "patches", "parameters", "notes"]
        return [*facts, "replace", "at", "to_frame", "to_geoframe", "to_graph"]

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @property
    def nodes(self) -> pd.Index:
        """Every node's id, in the graph's order."""
        return self.network.nodes.copy()  # a table shares its index, whose name can be changed

    @property
    def groups(self) -> pd.Index:
        """The ids of the groups and places, in the graph's order."""
        return self.network.ids("group")

    @property
    def patches(self) -> pd.Index:
        """The ids of the patches and places, in the graph's order."""
        return self.network.ids("patch")

    @property
    def parameters(self) -> pd.DataFrame:
        """The value of each parameter at each node (on day 0); missing where it does not apply."""
        table = {n: self.network.by_node(self.value(n), self.model.side(n)) for n in self.model.parameters}
        if set(RIVALS) <= table.keys():
            direct = self.network.by_node(self.given["vectors"], self.model.side("vectors"))
            table["vectors_per_human"][~np.isnan(direct)] = np.nan
        return pd.DataFrame(table, index=self.nodes)

    @property
    def notes(self) -> list[str]:
        """What the results rest on, in plain sentences."""
        from metanet.engine.notes import notes

        return notes(self)

    def to_frame(self) -> pd.DataFrame:
        """``parameters``, less those that no node uses."""
        table = self.parameters.dropna(axis="columns", how="all")
        if "vectors_per_human" in table:  # with both, a graph written from this would not assemble
            table["vectors"] = table["vectors"].where(table["vectors_per_human"].isna())
        return table.dropna(axis="columns", how="all")

    def _network(self) -> Network:
        return self.network

    def replace(self, parameters: Mapping[str, Any]) -> "System":
        """A copy with other parameter values, given as to ``assemble``."""
        return self.override(*read_parameters(self.model, self.network, parameters)).checked()

    def at(self, day: float) -> "System":
        """A copy in which whatever varies in time is held at its value on ``day``."""
        if not self.curves:
            return self
        given, scales = self._stepwise(day)
        for name, wave in self.waves.items():
            if wave.relative:
                scales[name] = scales.get(name, 1.0) * forcing.height(wave, day)
            else:
                given = overlay(self.model, self.network, given, {name: forcing.height(wave, day)})
        return replace(self, given=given, scales=scales, curves=())

    def override(self, fixed: Mapping[str, Any], timed: Mapping[str, Wave | Timetable]) -> "System":
        """Apply values that ``read_value`` has checked, and curves. The result still needs ``checked``."""
        whole = {name for name, values in fixed.items() if not np.isnan(values).any()}
        whole |= {name for name, curve in timed.items() if not curve.relative}
        if set(RIVALS) <= whole:
            raise InputError("Both 'vectors' and 'vectors_per_human' are given. Keep one of them.")
        whole |= set(RIVALS) if whole.intersection(RIVALS) else set()
        curves = [(name, curve) for name, curve in self.curves if curve.relative or name not in whole]
        curves = [(n, c if c.relative or n not in fixed else forcing.without(c, fixed[n])) for n, c in curves]
        for name, curve in timed.items():
            if name == "vectors_per_human" and curve.relative and "vectors" in self.given:
                # The two are one setting, so the factor must also reach mosquitoes given as a count.
                counted = not np.isnan(fixed.get("vectors", self.given["vectors"])).all()
                name = "vectors" if counted or "vectors" in {*timed, *dict(curves)} else name
            curves.append((name, forcing.bind(self.model, self.network, name, curve)))
        forcing.check_calendar(curves)
        waves = [name for name, curve in curves if isinstance(curve, Wave)]
        if twice := {name for name in waves if waves.count(name) > 1}:
            raise InputError(
                f"{listing(twice)} already has a seasonal curve. Start from a system without one."
            )
        means = {name: c.mean for name, c in curves if isinstance(c, Wave) and not c.relative}
        given = overlay(self.model, self.network, self.given, {**means, **fixed})
        return replace(self, given=given, curves=tuple(curves), inferred=self.inferred - whole)

    def scaled(self, factors: Mapping[str, Any]) -> "System":
        """A copy with each named parameter multiplied by a number, a mapping by node or an array."""
        check_names(self.model, factors)
        scales = dict(self.scales)
        for name, factor in factors.items():
            scales[name] = scales.get(name, 1.0) * forcing.read_factor(self.model, self.network, name, factor)
        return replace(self, scales=scales)

    def checked(self) -> "System":
        """Itself, once every value that the model needs is there and within its bounds at all times."""
        horizon = max((max(c.days) + 1 for _, c in self.curves if isinstance(c, Timetable)), default=0)
        days = [0.0, *self.breaks(horizon)]
        days += [day for wave in self.waves.values() for day in forcing.turning_days(wave)]
        for day in days:
            check_values(self.at(day))
        return self

    @cached_property
    def waves(self) -> dict[str, Wave]:
        return {name: curve for name, curve in self.curves if isinstance(curve, Wave)}

    def breaks(self, days: float) -> Array:
        """The times in (0, days) at which a value jumps. ``constants_on`` holds between two of them."""
        found = [forcing.changes(curve, days) for _, curve in self.curves if isinstance(curve, Timetable)]
        return np.unique(np.concatenate(found)) if found else np.zeros(0)

    def _stepwise(self, day: float) -> tuple[dict[str, Any], dict[str, Any]]:
        given, scales = dict(self.given), dict(self.scales)
        for name, curve in self.curves:
            if isinstance(curve, Timetable) and curve.relative:
                scales[name] = scales.get(name, 1.0) * forcing.level(curve, day)
            elif isinstance(curve, Timetable):
                given = overlay(self.model, self.network, given, {name: forcing.level(curve, day)})
        return given, scales

    @cached_property
    def variant(self) -> Variant:
        aliases, layers = dict[str, str](), self.network.layers
        for name in sorted(layers):
            parent = parent_layer(name)
            if parent and name != "weight_vector" and layers[name] is layers[parent]:
                aliases[name] = aliases.get(parent, parent)
        waves = tuple(sorted((name, wave.relative) for name, wave in self.waves.items()))
        return Variant(tuple(aliases.items()), waves, "travel" in dict(self.curves))

    @cached_property
    def pipeline(self) -> Pipeline:
        return lower(self.model, self.variant)

    @cached_property
    def layers(self) -> dict[str, csr_array]:
        """The matrix behind each layer name in the pipeline, with a constant ``travel`` folded in."""
        network, aliases = self.network, dict(self.variant.aliases)
        layers = {name: layer for name, layer in network.layers.items() if name not in aliases}
        travel = np.nan_to_num(self.given["travel"], nan=1.0) * self.scales.get("travel", 1.0)
        if not self.variant.travelling and np.any(travel != 1):
            human = [name for name in layers if not name.startswith("weight_vector")]
            layers |= {name: network.with_travel(layers[name], travel) for name in human}
        return {**layers, HOME: network.at_home, USUAL: network.layers["weight"]}

    def inputs_on(self, day: float) -> Values:
        """The pipeline's inputs on ``day``, other than the state."""
        pipeline, (given, scales) = self.pipeline, self._stepwise(day)
        inputs: Values = {TIME: np.float64(day), HOMELESS: self.network.homeless}
        for name in self.model.parameters:
            inputs[pipeline.given[name]] = given[name]
            inputs[pipeline.scale[name]] = scales.get(name, np.float64(1))
        for name, wave in self.waves.items():
            parts = wave.mean, wave.amplitude, wave.peak, np.float64(2 * np.pi / wave.period)
            inputs.update(zip(pipeline.wave[name], parts, strict=True))
        return inputs

    def constants_on(self, day: float) -> Values:
        """The value on ``day`` of every symbol that does not depend on the state."""
        return evaluate(self.pipeline.static, self.inputs_on(day), self.layers)

    @cached_property
    def constants(self) -> Values:
        return self.constants_on(0.0)

    @cached_property
    def disease_free(self) -> dict[str, Any]:
        """Each state with no infection, as a scalar or an array; for the parameters of day 0."""
        from metanet.engine.disease_free import disease_free_state

        return disease_free_state(self.at(0.0))

    def evaluate(self, state: Mapping[str, Any]) -> Values:
        """Every symbol's value at ``state`` (on day 0)."""
        known = {self.pipeline.compartment[name]: state[name] for name in self.pipeline.states}
        return evaluate(self.pipeline.dynamic, {**self.constants, **known}, self.layers)

    def size(self, side: Side) -> int:
        return self.network.shape[side == "patch"]

    def full(self, values: Values, symbol: sympy.Symbol) -> Array:
        """A symbol's value as a read-only array by node."""
        return np.broadcast_to(values[symbol], self.size(self.pipeline.side[symbol]))

    def value(self, name: str) -> Array:
        """A parameter's value (on day 0) by group or by patch."""
        return self.full(self.constants, self.pipeline.parameter[name])

    @cached_property
    def outside(self) -> pd.Series:
        """The share of time outside the study area, for the groups that spend any there."""
        share = 1 - self.network.layers["weight"].sum(axis=1)
        return pd.Series(share, index=self.groups)[share > ROUNDING]


def read_parameters(
    model: Model, network: Network, parameters: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Wave | Timetable]]:
    """The fixed values, checked and laid out by node, and those that vary in time."""
    if not isinstance(parameters, Mapping | pd.Series | pd.DataFrame):
        raise InputError("Parameters must map names to values, such as {'recovery': 0.2}.")
    given = {str(name): value for name, value in parameters.items()}
    check_names(model, given)
    timed = {name: value for name, value in given.items() if isinstance(value, Wave | Timetable)}
    return {n: read_value(model, network, n, value) for n, value in given.items() if n not in timed}, timed


def require_system(system: object) -> None:
    if not isinstance(system, System):
        raise InputError(
            f"Expected a System, not {type(system).__name__}. Make one with assemble(graph, model)."
        )


def require_constant(system: System, what: str) -> None:
    require_system(system)
    if system.curves:
        raise InputError(
            f"{what} needs constant parameters, and {listing(dict(system.curves))} varies in time. "
            "Take one moment with system.at(day), or use periodic_r0 for the R0 of a whole season."
        )
