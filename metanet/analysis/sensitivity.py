"""Exact derivatives of R0, from its Perron vectors and one backward pass through the pipeline.

Divide new infections by R0, and ``F - V`` has the eigenvalue 0, with left and right vectors ``y`` and ``x``.
The relative change of R0 is then the change of ``y (F - V) x`` over ``y F x``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, warn
from metanet.analysis.generation import Generations
from metanet.analysis.reproduction import radius_per_generation
from metanet.engine.jacobian import Jacobian
from metanet.engine.linear import linear_solver
from metanet.engine.steady import LEAST_SHIFT
from metanet.engine.system import System
from metanet.models.model import SPECIES, Flow, Species
from metanet.models.pipeline import HOME
from metanet.models.program import Array, Values, evaluate, pull_back
from metanet.network.parameters import RIVALS


def sensitivity(
    system: System, *, by_node: bool = False, by_edge: bool = False, per_generation: bool = False
) -> pd.Series | pd.DataFrame:
    """The elasticity of R0 to each parameter: its percent change for a 1% rise, everywhere at once.

    ``by_node=True`` splits each elasticity among the nodes. ``by_edge=True`` gives instead, for each edge
    away from home, the ``slope`` of R0 as the time of the sick and the healthy alike moves from ``home`` to
    that destination, and its ``elasticity``. A group with no home gives up time where it spends most.

    >>> import networkx as nx, metanet as mn
    >>> cali = nx.DiGraph(humans=2_000_000)
    >>> cali.add_node("Cali")
    >>> sensitivity(mn.assemble(cali, "ross_macdonald"))[["biting_rate", "recovery"]].round(9).tolist()
    [2.0, -1.0]
    """
    if by_node and by_edge:
        raise InputError("Ask for by_node or for by_edge, one at a time.")
    slope = Slope(Generations(system, what="sensitivity"), per_generation)
    if slope.spectrum.leading.sum() > 1:
        return _tied(slope, detailed=by_node or by_edge)
    left, right = slope.spectrum.leading_vectors()
    if by_edge:
        return _by_edge(system, slope.r0, *slope.gradient(*slope.extended(left, right)))
    table = _by_node(system, slope.gradient(left, right)[1])
    if by_node:
        columns = [system.network.by_node(values, system.model.side(name)) for name, values in table.items()]
        return pd.DataFrame(np.array(columns).T, index=system.nodes, columns=list(table))
    return _overall(table)


class Slope:
    """R0 with its Perron vectors, and its derivatives along them."""

    def __init__(self, generations: Generations, per_generation: bool) -> None:
        self.generations, self.system, self.operator = generations, generations.system, generations.W
        self.spectrum = generations.spectrum(vectors=True)
        self.r0 = self.spectrum.radius
        if self.r0 == 0:
            raise InputError(
                "R0 is 0, so it has no elasticities. Check that some place has mosquitoes that bite."
            )
        self.divisor: dict[Species, float] = {"humans": self.r0, "mosquitoes": 1.0}
        self.divided = SPECIES if per_generation else SPECIES[:1]
        if per_generation:
            self.r0 = radius_per_generation(generations, self.r0)
            self.divisor = dict.fromkeys(SPECIES, self.r0)
            self.operator = generations.risk(divisor=self.r0)
            self.spectrum = generations.spectrum(self.operator, vectors=True)

    def extended(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The eigenvectors of the whole network, which a new edge between components needs."""
        others = ~self.spectrum.leading[self.spectrum.labels]
        if not others.any():
            return left, right
        found = []
        for operator, vector in ((self.operator.T, left), (self.operator, right)):
            matrix = operator.scaled(others, others).shifted(self.spectrum.radius)
            reached = np.concatenate([others * (operator @ vector), np.zeros(matrix.shape[0] - len(vector))])
            found.append(vector + linear_solver(matrix)(reached)[: len(vector)])
        return found[0], found[1]

    def directions(self, left: Array, right: Array) -> tuple[dict[str, Any], dict[str, Any], float]:
        """``y`` and ``x`` by infected compartment, and ``y F x`` over the infections that R0 divides."""
        generations, divisor = self.generations, self.divisor
        k = generations.blocks()
        among = generations.among_mosquitoes(k["mosquitoes", "mosquitoes"].scaled(1 / divisor["mosquitoes"]))
        u = {"humans": left, "mosquitoes": among.T @ (k["humans", "mosquitoes"].T @ left) / divisor["humans"]}
        v = {
            "humans": right,
            "mosquitoes": among @ (k["mosquitoes", "humans"] @ right) / divisor["mosquitoes"],
        }
        y, x = dict[str, Any](), dict[str, Any]()
        for species in generations.model.entry:
            x |= {name: days * v[species] for name, days in generations.dwell(species).items()}
            caused = {
                name: sum(generations.infections(s, name).T @ u[s] / divisor[s] for s in SPECIES)
                for name in generations.model.carriers(species)
            }
            y |= generations.solve_moves(species, caused, transposed=True)
        return y, x, float(sum((u[species] * v[species]).sum() for species in self.divided))

    def gradient(self, left: Array, right: Array) -> tuple[Values, Values]:
        """Every symbol's value, and the derivative of log R0 by it."""
        y, x, whole = self.directions(left, right)
        compartments = self.system.model.compartments

        def worth(flow: Flow) -> Any:
            divisor = self.divisor[compartments[str(flow.target)].species] if flow.infection else 1
            return (y.get(str(flow.target), 0.0) - y.get(str(flow.source), 0.0)) / (divisor * whole)

        return self.weighted_gradient(x, worth)

    def weighted_gradient(self, x: dict[str, Any], worth: Callable[[Flow], Any]) -> tuple[Values, Values]:
        """Every symbol's value, and the derivative by it of the flows that ``x`` causes, each at its ``worth``."""
        system, model, pipeline = self.system, self.system.model, self.system.pipeline
        steps, differential = pipeline.tangent
        moved = {
            differential[pipeline.compartment[name]]: x.get(name, np.float64(0)) for name in pipeline.states
        }
        values = evaluate(steps, {**self.generations.values, **moved}, system.layers)
        seeds: Values = {}
        for flow, symbol in zip(model.flows, pipeline.flows, strict=True):
            if symbol in differential and (flow.source in x or flow.target in x):
                seeds[differential[symbol]] = seeds.get(differential[symbol], 0.0) + worth(flow)
        gradient = pull_back([*pipeline.dynamic, *steps], values, seeds, system.layers)
        for symbol, part in self.through_rest(values, gradient).items():
            gradient[symbol] = gradient.get(symbol, 0.0) + part
        inputs = {*pipeline.given.values(), *pipeline.scale.values()}
        return values, pull_back(pipeline.static, values, gradient, system.layers, ignoring=inputs)

    def through_rest(self, values: Values, gradient: Values) -> Values:
        """The effect of the shift in the disease-free state, by the implicit function theorem."""
        system, pipeline = self.system, self.system.pipeline
        healthy = [name for name in pipeline.states if name not in system.model.infected]
        if not any(np.any(system.disease_free[name]) for name in healthy):
            return {}
        jacobian = Jacobian(system, values, healthy)
        pull = jacobian.states.pack([gradient.get(symbol, 0.0) for symbol in jacobian.states.slices])
        weights = jacobian.states.unpack(jacobian.solver(LEAST_SHIFT, transposed=True)(pull)).values()
        seeds: Values = {}
        for name, weight in zip(healthy, weights, strict=True):
            # A state that nothing moves stays at its start, which the shift picks out.
            for symbol, part in (
                (pipeline.change[name], weight),
                (pipeline.start[name], LEAST_SHIFT * weight),
            ):
                seeds[symbol] = seeds.get(symbol, 0.0) + part
        return pull_back(pipeline.dynamic, values, seeds, system.layers)


def _by_node(system: System, gradient: Values) -> dict[str, Array]:
    table = {}
    for name, symbol in system.pipeline.parameter.items():
        value = system.value(name)
        if name in RIVALS and set(RIVALS) <= system.given.keys():  # only the one that was given
            value = np.where(np.isnan(system.given["vectors"]) == (name == "vectors"), np.nan, value)
        if name != "travel" and not np.isnan(value).all():
            table[name] = value * gradient.get(symbol, 0.0) + 0.0
    return table


def _overall(table: dict[str, Array]) -> pd.Series:
    return pd.Series([np.nansum(values) for values in table.values()], index=list(table), name="elasticity")


def _tied(slope: Slope, detailed: bool) -> pd.Series:
    """Tied components have an overall elasticity only where all of theirs agree."""
    spectrum, system = slope.spectrum, slope.system
    firsts = np.unique(spectrum.labels, return_index=True)[1][spectrum.leading]
    tie = (
        f"The leading eigenvalue is repeated: {len(firsts):,} components (those of {listing(system.groups[firsts])}) "
        f"are tied at R0 = {slope.r0:.6g}"
    )
    left, right = spectrum.leading_vectors()
    linked = (left * (slope.operator @ right)).sum() > spectrum.radius * len(firsts) * (1 + 1e-8)
    if detailed or linked:
        what = "by node or edge" if detailed else "where one of them infects another"
        raise InputError(f"{tie}, so sensitivities {what} are undefined. Analyse each component on its own.")
    first, second = (
        _overall(_by_node(system, slope.gradient(*spectrum.leading_vectors(weights))[1]))
        for weights in np.exp(np.random.default_rng(0).normal(0, 2, (2, len(spectrum.radii))))
    )
    differs = abs(first - second) > 1e-8
    verdict = (
        f"The elasticities to {listing(first.index[differs])} differ among them, so they are undefined (NaN)."
    )
    warn(
        f"{tie}. {verdict if differs.any() else 'These elasticities hold for each; by node they are undefined.'}"
    )
    return first.mask(differs)


def _by_edge(system: System, r0: float, values: Values, gradient: Values) -> pd.DataFrame:
    network, weight = system.network, system.layers["weight"]
    entries = weight.tocoo()
    rows, columns = np.append(entries.row, network.idle[0]), np.append(entries.col, network.idle[1])
    home = np.where(network.home >= 0, network.home, weight.argmax(axis=1))
    edges = np.unique(rows.astype(np.int64) * weight.shape[1] + columns)
    rows, columns = np.divmod(edges, weight.shape[1])
    rows, columns = rows[columns != home[rows]], columns[columns != home[rows]]
    slope = np.zeros(len(rows))
    for step in [*system.pipeline.steps, *system.pipeline.tangent[0]]:
        people = step.layer not in (None, HOME) and not str(step.layer).startswith("weight_vector")
        if people and step.target in gradient:
            pair = gradient[step.target], values[step.expression]
            sides = pair if step.side == "group" else pair[::-1]
            by_group, by_patch = map(np.broadcast_to, sides, weight.shape)
            slope += by_group[rows] * (by_patch[columns] - by_patch[home[rows]])
    share = weight[rows, columns] if len(rows) else np.zeros(0)
    index = pd.MultiIndex.from_arrays(
        [system.groups[rows], system.patches[columns]], names=["source", "destination"]
    )
    table = {
        "home": system.patches[home[rows]],
        "weight": share,
        "slope": r0 * slope,
        "elasticity": share * slope,
    }
    return pd.DataFrame(table, index=index)
