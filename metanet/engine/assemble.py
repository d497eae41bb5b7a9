"""From a graph and a model to a ``System``."""

from typing import Any

import numpy as np

from metanet._errors import InputError, ModelError, listing, warn
from metanet.engine.notes import outside_note
from metanet.engine.system import System, read_parameters
from metanet.models.loading import ModelSource, load_model
from metanet.models.program import needed
from metanet.network.build import build_network
from metanet.network.parameters import from_graph
from metanet.network.source import read_source


def assemble(graph: Any, model: ModelSource, **parameters: Any) -> System:
    """Put a model on a network, and check both.

    ``graph`` is a networkx graph of places, groups and patches whose edge weights are shares of time. A
    network too large for networkx is a pair ``(matrix, table)``: a sparse matrix of shares (or a dict of
    them by layer) and a DataFrame with a row for each node. ``model`` is a shipped model's name, a TOML
    file or a dict. A parameter comes from a keyword (a number, a mapping by node, ``seasonal`` or
    ``timetable``), else the node, else the graph's attributes, else the model's default.

    >>> import networkx as nx
    >>> graph = nx.DiGraph()
    >>> graph.add_nodes_from([("coast", {"humans": 900}), ("town", {"humans": 4000})])
    >>> graph.add_edge("town", "coast", weight=0.1)
    >>> assemble(graph, "ross_macdonald", biting_rate=0.3)
    <System ross_macdonald: 2 places, 4,900 people>
    """
    model = load_model(model)
    source = read_source(graph)
    network = build_network(source, {c.layer for c in model.compartments.values() if c.side == "group"})
    fixed, timed = read_parameters(model, network, parameters)
    system = (
        System(model, network, from_graph(model, network, source, fixed)).override(fixed, timed).checked()
    )
    frozen = system.at(0.0)
    check_linear(frozen)
    _check_carriers(frozen)
    _check_sources(frozen)
    if len(system.outside):
        warn(outside_note(system))
    return system


def check_linear(system: System) -> None:
    """Refuse a system in which a trace of infection causes more than a trace of new infections."""
    model, pipeline = system.model, system.pipeline
    rest = system.evaluate(system.disease_free)

    def traced(share: float) -> dict[Any, Any]:
        state = dict(system.disease_free)
        for name in model.infected:
            members = model.members(model.compartments[name].species)
            state[name] = share * sum(rest[pipeline.compartment[member]] for member in members)
        return system.evaluate(state)

    small, smaller = traced(1e-40), traced(1e-80)

    def persists(symbol: Any) -> Any:
        """Where it shrinks less than the trace does."""
        before, after = (system.full(values, symbol) - rest[symbol] for values in (small, smaller))
        return after > 1.5e-40 * before

    faulty = [
        s for flow, s in zip(model.flows, pipeline.flows, strict=True) if flow.infection and persists(s).any()
    ]
    if faulty:
        if all(layer is system.network.layers["weight"] for layer in system.network.layers.values()):
            index = pipeline.flows.index(faulty[0])
            model.fail(
                f"flows[{index + 1}].rate",
                "a trace of infection causes far more than a trace of new infections, so R0 is not defined. "
                "Make the rate proportional to the infected while they are few: no root or power under 1.",
                model.flows[index].rate,
            )
        terms = [step.target for step in needed(pipeline.dynamic, faulty)]
        terms = [term for term in terms if pipeline.side[term] == "patch"] or faulty
        nodes = system.network.ids(pipeline.side[terms[0]])[
            np.any([persists(term) for term in terms], axis=0)
        ]
        raise InputError(
            f"Only the infectious visit {listing(nodes)}, so a single case would draw every bite there and R0 is "
            "not defined. Let the healthy spend some time there too, or remove its mosquitoes."
        )


def _check_carriers(system: System) -> None:
    """Refuse a compartment that transmits without being marked infected: R0 would leave it out."""
    model, pipeline = system.model, system.pipeline
    for name in [name for name in pipeline.states if name not in model.infected]:
        values = system.evaluate({**system.disease_free, name: system.disease_free[name] + 1e-3})
        if any(
            flow.infection and np.any(values[s]) for flow, s in zip(model.flows, pipeline.flows, strict=True)
        ):
            raise ModelError(f"{model.origin}: {name!r} causes infections, so mark it `infected = true`.")


def _check_sources(system: System) -> None:
    """Warn of a rate that was probably written for each individual, and not for the whole compartment."""
    model, pipeline = system.model, system.pipeline
    inputs = {step.target: step.inputs for step in pipeline.steps}
    for index, (flow, symbol) in enumerate(zip(model.flows, pipeline.flows, strict=True)):
        if flow.source is None or not inputs[symbol]:
            continue
        # `(humans - I) * hazard` and infection from mother to egg count other members of the species.
        counted = model.members(model.compartments[flow.source].species) if flow.infection else [flow.source]
        if not any(pipeline.compartment[name] in inputs[symbol] for name in counted):
            warn(
                f"{model.place(f'flows[{index + 1}].rate', flow.rate)}: this does not depend on {flow.source!r}, "
                f"so it goes on when {flow.source!r} is empty. A rate is in individuals a day: if this is the "
                f"rate for each one, multiply it by {flow.source}."
            )
