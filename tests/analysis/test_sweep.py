import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import CHITNIS, MODELS, assemble_quietly, places, random_graph

import metanet as mn

HUMANS, VECTORS = {"a": 1000, "b": 3000}, {"a": 3000, "b": 1500}


def pair(edges=(), **parameters):
    return mn.assemble(places(HUMANS, edges, vectors=VECTORS), "ross_macdonald", **parameters)


def test_one_axis_and_its_crossing():
    system, rates = pair(), [0.5, 0.1, 0.3]
    found = mn.sweep(system, {"biting_rate": rates})
    slope = mn.r0(system) / 0.36065**2
    assert found.r0.index.name == "biting_rate" and found.r0.index.tolist() == rates
    np.testing.assert_allclose(found.r0, slope * np.square(rates))
    np.testing.assert_allclose(found.contour["biting_rate"], [slope**-0.5], rtol=1e-8)
    assert list(found.to_frame()) == ["biting_rate", "r0"]
    assert repr(found).startswith("<Sweep of biting_rate (3): R0 from")


def test_a_contour_over_two_axes():
    system = pair()
    found = mn.sweep(system, {"biting_rate": np.linspace(0.1, 0.5, 7), "recovery": np.linspace(0.05, 0.3, 5)})
    line = found.contour
    assert found.r0.shape == (7, 5) and found.r0.columns.name == "recovery"
    assert len(line) >= 5 and (line["line"] == 0).all()
    np.testing.assert_allclose(
        mn.r0(system) * (line["biting_rate"] / 0.36065) ** 2 * 0.1 / line["recovery"], 1
    )
    assert mn.sweep(system, {"biting_rate": [0.01, 0.02], "recovery": [1, 2]}).contour.empty
    assert len(mn.sweep(system, {"biting_rate": [0.3], "recovery": [0.01, 2]}).contour) == 1


def test_temperature_crosses_one_twice():
    system = mn.assemble(places({0: 1e4}), "dengue", temperature=25)
    ends = mn.sweep(system, {"temperature": range(5, 45, 3)}).contour["temperature"]
    assert [mn.r0(system.replace({"temperature": t})) for t in ends] == pytest.approx([1, 1])


def test_shares_match_graphs_built_with_them():
    shares = [0, 0.25, 1]
    found = mn.sweep(pair([("a", "b", 0.1)]), {("a", "b"): shares, ("b", "a"): shares}, risk=True)
    assert found.r0.index.name == "share[a -> b]"
    for there in shares:
        for back in shares:
            system = pair([("a", "b", there), ("b", "a", back)])
            assert found.r0.loc[there, back] == pytest.approx(mn.r0(system), rel=1e-10)
            pd.testing.assert_frame_equal(
                found.risk.loc[there].loc[back], mn.risk(system), check_dtype=False, check_names=False
            )
    assert list(found.to_frame())[:4] == ["share[a -> b]", "share[b -> a]", "r0", "id"]


def test_a_share_moves_the_sick_only_where_they_travel_like_the_healthy():
    def system(there, back):
        graph = places(HUMANS, [("b", "a", back)], vectors=VECTORS)
        graph.add_edge("a", "b", weight=there, weight_infected=0.05)
        return mn.assemble(graph, "multigroup_malaria")

    found = mn.sweep(system(0.1, 0), {("a", "b"): [0.4], ("b", "a"): [0.2]})
    assert found.r0.iloc[0, 0] == pytest.approx(mn.r0(system(0.4, 0.2)), rel=1e-10)


def test_a_patch_left_to_the_infectious_is_refused():
    graph = places({"a": 100})
    graph.add_node("clinic", kind="patch", vectors=50)
    graph.add_edge("a", "clinic", weight=0.1, weight_infected=0.5)
    with pytest.raises(mn.MetanetError, match=r"clinic\] = 0: Only the infectious visit 'clinic',"):
        mn.sweep(mn.assemble(graph, "ross_macdonald"), {("a", "clinic"): [0.2, 0.1, 0]})


@pytest.mark.parametrize("model", [*MODELS, CHITNIS], ids=[*MODELS, "chitnis"])
def test_every_model_matches_one_system_at_a_time(model):
    system = assemble_quietly(random_graph(7, model, 6), model)
    name = system.model.with_role("biting")[0]
    usual, sizes = system.value(name).mean(), [500, 4000]
    found = mn.sweep(system, {name: [0, usual / 2], ("humans", 0): sizes}, risk=True)
    for value in found.r0.index:
        for size in sizes:
            one = system.replace({name: value, "humans": {0: size}})
            assert found.r0.loc[value, size] == pytest.approx(mn.r0(one), rel=1e-8)
            ours, expected = found.risk.loc[value].loc[size], mn.risk(one)
            np.testing.assert_allclose(ours.astype(float), expected.astype(float), rtol=1e-7, atol=1e-12)


def test_travel_and_a_node_beside_everywhere():
    system = pair([("a", "b", 0.2), ("b", "a", 0.1)])
    assert mn.sweep(system, {"travel": [0, 2]}).r0[2] == pytest.approx(
        mn.r0(pair([("a", "b", 0.4), ("b", "a", 0.2)]))
    )
    found = mn.sweep(system, {("recovery", "a"): [0.5], "recovery": [0.2]})
    assert found.r0.iloc[0, 0] == pytest.approx(mn.r0(system.replace({"recovery": {"a": 0.5, "b": 0.2}})))


def test_tuple_ids_on_a_network_too_large_for_dense_blocks():
    graph = nx.DiGraph(nx.grid_2d_graph(8, 8), humans=1000)
    nx.set_edge_attributes(graph, 0.05, "weight")
    found = mn.sweep(
        mn.assemble(graph, "sir_si"), {((0, 0), (7, 7)): [0, 0.5], ("vectors", (7, 7)): [2e4]}, risk=True
    )
    graph.add_edge((0, 0), (7, 7), weight=0.5)
    expected = mn.risk(mn.assemble(graph, "sir_si", vectors={(7, 7): 2e4}))
    np.testing.assert_allclose(found.risk.loc[0.5].astype(float), expected, atol=1e-8)


def test_shares_beyond_the_day_are_missing():
    system = mn.assemble(places(dict.fromkeys("abc", 100)), "sir_si")
    with pytest.warns(mn.MetanetWarning, match="more time than is spent at home"):
        found = mn.sweep(system, {("a", "b"): [0.3, 0.6], ("a", "c"): [0.4, 0.7]})
    assert found.r0.isna().to_numpy().tolist() == [[False, False], [False, True]]


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({}, "one or two axes"),
        ({"bitting_rate": [1]}, "Did you mean 'biting_rate'"),
        ({("vectros", "a"): [1]}, "neither a parameter nor a node. Did you mean 'vectors'"),
        ({("vectors", "z"): [1]}, "not in the graph: 'z'"),
        ({("a", "z"): [1]}, "not in the graph: 'z'"),
        ({("a", "a"): [0.5]}, "time at home"),
        ({("a", "b"): [1.5]}, "from 0 to 1"),
        ({("a", "b"): [0.1], ("weight", "a", "b"): [0.2]}, "Both axes"),
        ({3: [1]}, "An axis is"),
        ({"recovery": 0.1}, "list of finite numbers"),
        ({"recovery": [0.1, "x"]}, "list of finite numbers"),
        ({"recovery": [0.1, 0.1]}, "repeats 0.1"),
        ({"recovery": [0.1, 0]}, "With recovery = 0: At 'a', 'b', those"),
        ({"p_human": [0.5, 2]}, "from 0 to 1"),
        ({"vectors": [1], "vectors_per_human": [1]}, "Keep one"),
    ],
)
def test_bad_axes(axes, message):
    with pytest.raises(mn.MetanetError, match=message):
        mn.sweep(pair(), axes)


def test_risk_must_be_asked_for():
    with pytest.raises(mn.MetanetError, match="risk=True"):
        _ = mn.sweep(pair(), {"recovery": [0.1]}).risk
