import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import MODELS, places, random_graph
from scipy import sparse
from shapely import Point

import metanet as mn


def pair(**attributes):
    return places({"coast": 900, "town": 4000}, [("town", "coast", 0.1)], **attributes)


def refused(match, graph, model="ross_macdonald", **parameters):
    with pytest.raises(mn.MetanetError, match=match):
        mn.assemble(graph, model, **parameters)


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        ({}, "have no 'weight'"),
        ({"weight": -0.1}, "have a negative"),
        ({"weight": np.nan}, "not a number"),
        ({"weight": "0,1"}, "not a number"),
        ({"weight": None}, "not a number"),
        ({"weight": np.inf}, "not a number"),
        ({"weight": 0.1, "weight_infected": -1}, "negative 'weight_infected'"),
    ],
)
def test_a_bad_edge_is_named(data, problem):
    graph = pair()
    graph.add_edge("coast", "town", **data)
    refused(rf"\('coast', 'town'\).*{problem}", graph)


def test_shares_over_one_name_the_node():
    graph = pair()
    graph.add_edge("town", "town", weight=0.95)
    refused(r"'town' add up to more than 1 \(as much as 1.05\)", graph)


def test_an_extra_layer_is_on_all_of_a_nodes_edges_or_none():
    graph = pair()
    graph.add_edge("town", "town", weight=0.9, weight_infected=1)
    refused(r"\('town', 'coast'\) have no 'weight_infected'", graph)


def test_edges_run_from_groups_to_patches():
    refused(r"\('town', 'coast'\) run the wrong way", pair(kind={"coast": "group"}))
    refused(r"'town' have kind='grupo'", pair(kind={"town": "grupo"}))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("recovery", np.nan),
        ("recovery", -1),
        ("recovery", "0.1"),
        ("p_human", 1.2),
        ("humans", np.inf),
        ("humans", None),
    ],
)
def test_a_bad_parameter_is_named_wherever_it_is_given(name, value):
    refused(rf"'{name}'.*'town'", pair(**{name: {"town": value}}))
    refused(rf"'{name}'.*'town'", pair(), **{name: {"town": value}})
    refused(rf"'{name}'", pair(), **{name: value})


def test_misspellings_suggest_the_name():
    refused("'bitting_rate'.*Did you mean 'biting_rate'", pair(), bitting_rate=0.3)
    refused("node attribute 'recovry'.*'recovery'", pair(recovry={"town": 0.2}))
    refused("'Temperatura'.*'temperature'", pair(Temperatura={"town": 20}), "dengue")
    refused("Did you mean 'malaria'", pair(), "malária")
    graph = pair()
    graph.graph["biting_rte"] = 0.3
    refused("graph attribute 'biting_rte'", graph)
    graph = pair()
    graph["town"]["coast"]["weight_infectd"] = 0
    refused("edge attribute 'weight_infectd'", graph)


def test_unknown_nodes_and_missing_values():
    refused("not in the graph: 'twon'.*'town'", pair(), recovery={"twon": 0.2})
    refused("needs 'temperature', which is missing at 'coast'", pair(temperature={"town": 20}), "dengue")
    refused("'temperature' must be.*°C", pair(), "dengue", temperature=298)
    refused("needs 'humans', which is missing at 1", nx.empty_graph([1], nx.DiGraph))
    refused("0 nodes", nx.DiGraph())
    refused("mobility.gravity", pd.DataFrame())


def test_keyword_beats_node_beats_graph_beats_default():
    graph = places(dict.fromkeys("abc", 10), recovery={"a": 0.2, "b": 0.3})
    graph.graph["recovery"] = 0.4
    found = mn.assemble(graph, "ross_macdonald", recovery={"a": 0.5}).parameters
    assert found["recovery"].tolist() == [0.5, 0.3, 0.4] and (found["biting_rate"] == 0.36065).all()


def test_vectors_and_vectors_per_human_are_one_setting():
    graph = pair(vectors={"coast": 50})
    graph.graph["vectors_per_human"] = 2
    system = mn.assemble(graph, "ross_macdonald")
    assert system.parameters["vectors"].tolist() == [50, 8000]
    assert system.replace({"vectors_per_human": 1}).parameters["vectors"].tolist() == [900, 4000]
    refused("Both.*for 'coast'", pair(vectors={"coast": 50}, vectors_per_human={"coast": 1}))
    refused("Both", pair(), vectors=1, vectors_per_human=1)


def test_a_bare_patch_counts_mosquitoes_per_person_present():
    graph = pair()
    graph.add_node("mine", kind="patch")
    graph.add_edge("town", "mine", weight=0.25)
    assert mn.assemble(graph, "sir_si").parameters["vectors"].tolist() == [2700, 12000, 3000]


def test_strata_take_group_parameters_from_their_home():
    graph = nx.DiGraph()
    graph.add_node("town", kind="patch", recovery=0.5, vectors=800)
    graph.add_nodes_from(
        [("young", {"humans": 30}), ("old", {"humans": 10, "recovery": 0.2})], kind="group", home="town"
    )
    graph.add_edges_from([("young", "town"), ("old", "town")], weight=1)
    found = mn.assemble(graph, "multigroup_malaria").parameters.loc[["young", "old"]]
    assert found["recovery"].tolist() == [0.5, 0.2] and found["vectors"].tolist() == pytest.approx([600, 200])


def test_a_parameter_on_the_wrong_kind_of_node_is_not_ignored_silently():
    graph = pair(kind={"town": "group"}, biting_rate={"town": 0.9})
    graph["town"]["coast"]["weight"] = 1
    with pytest.warns(mn.MetanetWarning, match="'biting_rate' goes by patch.*'town'"):
        mn.assemble(graph, "ross_macdonald")


def test_time_outside_is_allowed_and_reported():
    graph = pair()
    graph.add_edge("town", "town", weight=0.6)
    with pytest.warns(mn.MetanetWarning, match="'town' add up to less than 1.*0.3"):
        system = mn.assemble(graph, "ross_macdonald")
    assert any("outside the study area" in note for note in system.notes)


def test_a_patch_with_mosquitoes_that_only_the_infectious_visit_is_refused():
    graph = places({"town": 100})
    graph.add_node("clinic", kind="patch", vectors=10)
    graph.add_edge("town", "clinic", weight=0, weight_infected=0.5)
    refused("Only the infectious visit 'clinic'", graph)
    assert mn.r0(mn.assemble(graph, "ross_macdonald", vectors={"clinic": 0})) == pytest.approx(
        1.1391 / 2, rel=1e-4
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.filterwarnings("error")
def test_a_place_with_no_people_changes_nothing_elsewhere(model):
    graph = random_graph(3, model, size=4)
    before = mn.risk(mn.assemble(graph, model))
    graph.add_node(99, **{**graph.nodes[0], "humans": 0})
    system = mn.assemble(graph, model)
    after = mn.risk(system)
    pd.testing.assert_frame_equal(after.drop(99), before, rtol=1e-12)
    assert after.loc[99].notna().all() and mn.equilibrium(system)["I"].notna().all()
    assert mn.sensitivity(system).notna().all()


def test_nobody_recovering_is_refused():
    with pytest.raises(mn.MetanetError, match=r"'town'.*stay infected for ever"):
        mn.r0(mn.assemble(pair(), "ross_macdonald", recovery={"town": 0}))


def test_the_graph_is_neither_changed_nor_watched():
    graph = pair()
    before = copy.deepcopy(graph)
    system = mn.assemble(graph, "sir_si")
    assert nx.utils.graphs_equal(graph, before)
    graph.nodes["town"]["humans"] = 1
    assert mn.r0(system) == mn.r0(mn.assemble(before, "sir_si")) == mn.r0(pickle.loads(pickle.dumps(system)))


def test_ids_of_any_kind_keep_their_order():
    ids = [(0, 1), "05001", 7, 2.5, frozenset("a")]
    system = mn.assemble(places(dict.fromkeys(ids, 10)), "sir_si", recovery={(0, 1): 0.5, 7: 0.25})
    assert list(mn.risk(system).index) == ids
    assert system.parameters["recovery"].tolist() == [0.5, 0.1, 0.25, 0.1, 0.1]


def test_other_forms_of_a_network_give_the_same_system():
    graph = places({"a": 900, "b": 4000}, [("a", "b", 0.2), ("b", "a", 0.2)], vectors={"a": 5000, "b": 100})
    parallel = nx.MultiDiGraph(graph)
    parallel["a"]["b"][0]["weight"] = 0.05
    parallel.add_edge("a", "b", weight=0.15)
    table = pd.DataFrame.from_dict(dict(graph.nodes(data=True)), orient="index")
    expected = mn.risk(mn.assemble(graph, "sir_si"))
    for form in (nx.Graph(graph), parallel, (sparse.coo_matrix([[0, 0.2], [0.2, 0]]), table)):
        pd.testing.assert_frame_equal(mn.risk(mn.assemble(form, "sir_si")), expected)
    refused("2 x 2 sparse matrix", (sparse.eye_array(3), table))


def test_travel_scales_time_away():
    half = places({"coast": 900, "town": 4000}, [("town", "coast", 0.05)])
    pd.testing.assert_frame_equal(
        mn.risk(mn.assemble(pair(), "sir_si", travel=0.5)), mn.risk(mn.assemble(half, "sir_si"))
    )
    refused("'town' away for more time", pair(), travel=11)


def test_results_go_back_onto_a_map_and_a_copy_of_the_graph():
    graph = pair(geometry={"coast": Point(0, 0), "town": Point(1, 1)}, name={"town": "Pasto"})
    graph.graph["crs"] = "EPSG:4326"
    system = mn.assemble(graph, "ross_macdonald")
    state = mn.equilibrium(system)
    mapped = state.to_geoframe()
    assert mapped["name"].tolist() == ["coast", "Pasto"] and mapped.crs.to_epsg() == 4326
    assert (
        mapped["I"].tolist()
        == state["I"].tolist()
        == list(dict(state.to_graph(graph).nodes(data="I")).values())
    )
    assert "I" not in graph.nodes["town"]
    assert mn.r0(mn.assemble(system.to_graph(graph), "ross_macdonald")) == mn.r0(system)


@pytest.mark.parametrize("size", [1, 3])
def test_one_population_for_the_whole_graph_serves_an_ensemble(size):
    graph = nx.empty_graph(size, nx.DiGraph)
    graph.graph["humans"] = 1e4
    system, values, start = mn.assemble(graph, "ross_macdonald"), [1, 2, 3], {"I": {0: 5}}
    runs = mn.ensemble(system, {"vectors_per_human": values}, 50, initial=start)
    for k, value in enumerate(values):
        alone = mn.simulate(system, 50, initial=start, parameters={"vectors_per_human": value})
        pd.testing.assert_frame_equal(runs[k]["I"], alone["I"], rtol=1e-4)


def test_a_misspelling_on_one_node_is_caught_beside_the_right_name_on_another():
    refused("'biting_rat' looks like", pair(biting_rate={"coast": 0.1}, biting_rat={"town": 0.9}))
    with pytest.warns(mn.MetanetWarning, match="'recovery_rate' is not used"):
        mn.assemble(pair(recovery_rate={"town": 0.5}), "ross_macdonald")


@pytest.mark.parametrize("at_home", ["identity", "stored zeros"])
def test_matrices_can_keep_the_sick_at_home(at_home):
    graph, weight = pair(), sparse.csr_array([[0, 0], [0.1, 0]])
    graph.edges["town", "coast"]["weight_infected"] = 0
    layers = {
        "weight": weight,
        "weight_infected": sparse.eye_array(2) if at_home == "identity" else 0 * weight,
    }
    table = pd.DataFrame({"humans": [900, 4000]})
    found, expected = (mn.risk_matrix(mn.assemble(g, "sir_si")).toarray() for g in [(layers, table), graph])
    assert found == pytest.approx(expected)
    refused("'sick' is not a layer", ({"weight": weight, "sick": weight}, table))
    refused("matrix of numbers", (np.full((2, 2), "0,1"), table))


def test_editing_inputs_and_results_leaves_a_system_alone():
    ids, recovery = np.array([1, 2]), np.array([0.1, 0.2])
    table = pd.DataFrame({"humans": [900, 4000]}, index=pd.Index(ids, copy=False))
    table.attrs["notes"] = ["First."]
    system = mn.assemble((sparse.eye_array(2), table), "ross_macdonald", recovery=recovery)
    ids[0], recovery[0], table.attrs["notes"][0] = 7, 9, "Edited."
    for result in (mn.risk(system), system.parameters, mn.equilibrium(system)["I"]):
        result.index.name = "municipio"
    assert system.nodes.name == system.groups.name == "id" and list(system.nodes) == [1, 2]
    assert system.notes[0] == "First." and system.parameters["recovery"].tolist() == [0.1, 0.2]


def test_odd_attributes_and_values_give_no_traceback():
    graph = pair()
    graph.graph.update(notes="From the census.", rows=iter(line for line in "ab"))
    system = mn.assemble(graph, "ross_macdonald")
    assert system.notes[0] == "From the census."
    refused("not a number at 'town'", pair(recovery={"town": np.ones(2)}))
    with pytest.raises(mn.MetanetError, match="must map names"):
        system.replace(0.3)
    with np.errstate(over="ignore"), pytest.raises(mn.MetanetError, match="too large"):
        mn.r0(system.replace({"biting_rate": 1e200}))
