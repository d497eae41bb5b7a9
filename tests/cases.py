"""The reference cases, and graphs that several test files share."""

import json
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import metanet as mn
from metanet.models.loading import shipped_models

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "cases.json").read_text(encoding="utf-8"))
MODELS = shipped_models()
CHITNIS = Path(__file__).parents[1] / "examples" / "chitnis.toml"


def each_case(field):
    chosen = [case for case in CASES if field in case["expect"]]
    return pytest.mark.parametrize("case", chosen, ids=[case["name"] for case in chosen])


def assemble_quietly(graph, model, **parameters):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The shares of", mn.MetanetWarning)
        return mn.assemble(graph, model, **parameters)


def system_of(case):
    return assemble_quietly(nx.node_link_graph(case["graph"], edges="edges"), case["model"])


def places(humans, /, edges=(), **attributes):
    """Places from ``{id: humans}``, ``(from, to, share)`` edges, and ``attribute={id: value}``."""
    graph = nx.DiGraph()
    graph.add_nodes_from((node, {"humans": people}) for node, people in humans.items())
    graph.add_weighted_edges_from(edges)
    for name, values in attributes.items():
        nx.set_node_attributes(graph, values, name)
    return graph


def random_graph(seed, model, size=None):
    """Places, groups and patches with uneven parameters and layers, and an R0 on either side of 1."""
    rng, model = np.random.default_rng(seed), mn.load_model(model)
    size = size or int(rng.integers(1, 7))
    kinds = ["place", *rng.choice(["place", "place", "group", "patch"], size - 1)]
    groups = [k for k in range(size) if kinds[k] != "patch"]
    patches = [k for k in range(size) if kinds[k] != "group"]
    graph = nx.DiGraph()
    graph.add_nodes_from((k, {} if kind == "place" else {"kind": str(kind)}) for k, kind in enumerate(kinds))
    required = {"humans": 2000, "temperature": 22, "vectors_per_human": 2, "transmission": 1e-6}
    strength = {"sir_si_recruitment": 0.15, "multigroup_malaria": 0.12}.get(model.name, 1)
    typical = mn.assemble(
        places({0: 2000}),
        model,
        **{
            n: v for n, v in required.items() if n in model.parameters and model.parameters[n].default is None
        },
    ).parameters.loc[0]
    derived = set(model.parameters) - {"humans", "temperature", "recovery", "vectors_per_human"}
    for name in model.parameters:
        if name in ("travel", "vectors") or ("temperature" in model.parameters and name in derived):
            continue
        level = typical[name] * (strength if name in model.with_role("biting") else 1)
        for node in groups if model.side(name) == "group" else patches:
            spread = 0.15 if name == "temperature" else 0.5
            value = level * np.exp(rng.uniform(-spread, spread))
            graph.nodes[node][name] = float(min(value, model.parameters[name].max or np.inf))
    extra = ["weight_infected", "weight_vector", "weight_vector_infected"]
    layers = ["weight", *extra] if rng.random() < 0.5 else ["weight"]
    for group in groups:
        visited = {
            *rng.choice(patches, min(len(patches), 2)).tolist(),
            *([group] if group in patches else []),
        }
        for layer in layers:
            for patch, share in zip(visited, rng.dirichlet(np.full(len(visited), 3)), strict=True):
                graph.add_edge(group, patch, **{layer: float(share)})
    return graph
