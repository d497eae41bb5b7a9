import copy

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metanet as mn
from metanet import MetanetError, mobility

MODELS = {
    "ross_macdonald": {},
    "sir_si": {},
    "sir_si_recruitment": {},
    "multigroup_malaria": {},
    "multigroup_malaria_density": {"transmission": 1e-5},
    "aedes_life_cycle": {},
    "dengue": {"temperature": 27},
    "malaria": {"temperature": 24},
}
HALVES = {"young": 0.5, "old": 0.5}


def layered():
    """Places with their own layers and time outside the area, beside a bare group and a bare patch."""
    graph = nx.DiGraph(notes=["Made by hand."], vectors_per_human=2)
    graph.add_node("a", humans=900, vectors=2000, recovery=0.2, name="Alba")
    graph.add_node("b", humans=300, vectors_per_human=3)
    graph.add_node("c", humans=500, vectors=100)
    graph.add_node("crew", kind="group", humans=50)
    graph.add_node("mine", kind="patch")
    graph.add_edge("a", "b", weight=0.1, weight_infected=0.05, weight_vector=0.02, road="dirt")
    graph.add_edge("a", "mine", weight=0.3, weight_infected=0, weight_vector=0.01)
    graph.add_weighted_edges_from(
        [("b", "b", 0.7), ("b", "a", 0.1), ("crew", "mine", 0.8), ("crew", "b", 0.2)]
    )
    return graph


def shares(graph, node, layer="weight"):
    return {target: data[layer] for target, data in graph[node].items()}


@pytest.mark.filterwarnings("ignore:The shares of")
@pytest.mark.parametrize("model", MODELS)
def test_identical_strata_leave_r0_unchanged(scatter, model):
    for graph in mobility.gravity(scatter(6)), layered():
        split = mobility.split_groups(graph, {"young": 0.2, "adult": 0.7, "old": 0.1, "none": 0})
        before, after = (mn.r0(mn.assemble(each, model, **MODELS[model])) for each in (graph, split))
        assert before > 0
        assert after == pytest.approx(before, rel=1e-9)


def test_what_the_nodes_become():
    graph = layered()
    untouched = copy.deepcopy(graph)
    split = mobility.split_groups(graph, HALVES, parameters={"old": {"recovery": 0.05}})
    assert nx.utils.graphs_equal(graph, untouched)
    assert split.nodes["a"] == {"kind": "patch", "vectors": 2000, "recovery": 0.2, "name": "Alba"}
    common = {"kind": "group", "home": "a", "humans": 450}
    assert split.nodes["a:young"] == {**common, "name": "Alba (young)", "stratum": "young"}
    assert split.nodes["a:old"] == {**common, "name": "Alba (old)", "stratum": "old", "recovery": 0.05}
    assert shares(split, "a:old", "weight_infected") == pytest.approx({"a": 0.95, "b": 0.05, "mine": 0})
    assert shares(split, "b:old") == {"a": 0.1, "b": 0.7}
    assert shares(split, "crew") == {"b": 0.2, "mine": 0.8}


def test_each_stratum_has_its_own_travel(line):
    split = mobility.split_groups(
        mobility.ring(line),
        {"young": 0.25, "adult": 0.5, "old": 0.25},
        away={"young": 0, "adult": 0.4},
        graphs={"adult": mobility.star(line.iloc[::-1])},
    )
    assert shares(split, "b:young") == {"b": 1}
    assert shares(split, "b:adult") == pytest.approx({"b": 0.6, "d": 0.4})
    assert shares(split, "b:old") == pytest.approx({"b": 0.9, "a": 0.05, "c": 0.05})


def test_strata_of_one_place_have_the_mean_infectious_period():
    graph = mobility.isolated(pd.DataFrame({"humans": [1000]}))
    split = mobility.split_groups(
        graph, {"slow": 0.25, "usual": 0.75}, parameters={"slow": {"recovery": 0.05}}
    )
    whole, parts = (mn.r0(mn.assemble(each, "ross_macdonald")) for each in (graph, split))
    assert parts == pytest.approx(whole * (0.25 * 2 + 0.75))


def test_shares_from_columns_of_shares_or_people(line):
    line = line.assign(
        a=[0.1, 0.2, 0.3, 0.4], b=[0.9, 0.8, 0.7, 0.6], c=[10, 40, 120, 320], d=[90, 160, 280, 480]
    )
    for columns in "ab", "cd":
        split = mobility.split_groups(mobility.ring(line), dict(zip(HALVES, columns, strict=True)))
        assert [split.nodes[f"{place}:young"]["humans"] for place in "abcd"] == pytest.approx(
            [10, 40, 120, 320]
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: mobility.split_groups(g, {"young": 0.3}), "add up to 1.*'a'"),
        (lambda g: mobility.split_groups(g, {"young": "kids"}), "'kids'"),
        (lambda g: mobility.split_groups(g, [0.5, 0.5]), "shares gives"),
        (lambda g: mobility.split_groups(g, HALVES, away={"yung": 0}), "Did you mean 'young'"),
        (lambda g: mobility.split_groups(g, HALVES, away=0.1), "by stratum"),
        (lambda g: mobility.split_groups(g, HALVES, parameters={"old": {"humans": 1}}), "cannot set"),
        (lambda g: mobility.split_groups(g, HALVES, graphs={"old": g.subgraph("abc")}), "differs in 'd'"),
        (lambda g: mobility.split_groups(g, {1: 0.5, "1": 0.5}), "two nodes"),
        (lambda g: mobility.split_groups(mobility.split_groups(g, HALVES), HALVES), "only once"),
        (lambda g: mobility.with_away(g, 1.5), "at most 1"),
        (lambda g: mobility.with_away(layered(), 0.9), "'b' spend in the study area"),
        (lambda g: mobility.with_away("g.graphml", 0.1), "networkx graph"),
    ],
)
def test_bad_input_is_named(line, call, message):
    with pytest.raises(MetanetError, match=message):
        call(mobility.ring(line))


@given(first=st.floats(0.001, 1), second=st.sampled_from([0, 0.01, 0.5, 1]))
def test_with_away_equals_building_afresh(first, second):
    patches = pd.DataFrame({"humans": [5, 60, 700], "latitude": [0, 1, 5], "longitude": 0})
    changed, fresh = (
        mobility.with_away(mobility.gravity(patches, away=first), second),
        mobility.gravity(patches, away=second),
    )
    assert set(changed.edges) == set(fresh.edges)
    assert np.allclose(nx.to_numpy_array(changed), nx.to_numpy_array(fresh), rtol=1e-12, atol=0)
    assert (changed.graph, dict(changed.nodes)) == (fresh.graph, dict(fresh.nodes))


def test_with_away_on_layers_groups_and_time_outside():
    graph = mobility.with_away(layered(), 0.8)
    assert shares(graph, "a") == pytest.approx({"b": 0.2, "mine": 0.6})
    assert shares(graph, "a", "weight_infected") == pytest.approx({"b": 0.1, "mine": 0})
    assert shares(graph, "a", "weight_vector") == {"b": 0.02, "mine": 0.01}
    assert graph["a"]["b"]["road"] == "dirt"
    assert shares(graph, "b") == pytest.approx({"a": 0.8, "b": 0})
    assert shares(graph, "c") == {}
    assert shares(graph, "crew") == pytest.approx({"mine": 0.2, "b": 0.8})
