"""Properties that hold for every model on any graph."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import CHITNIS, MODELS, random_graph
from hypothesis import given, settings
from hypothesis import strategies as st

import metanet as mn
from metanet.engine.jacobian import Packing

every_model = pytest.mark.parametrize("model", MODELS)
with_chitnis = pytest.mark.parametrize("model", [*MODELS, pytest.param(CHITNIS, id="chitnis")])
seeds = given(seed=st.integers(0, 10_000))
few = settings(max_examples=5)


def numerical_jacobian(system, state):
    """By central differences of the right-hand side alone, so it shares no derivative with the engine."""
    pipeline = system.pipeline
    packing = Packing(system, [pipeline.compartment[name] for name in pipeline.states])
    x = packing.pack([state[name] for name in pipeline.states])

    def rates(x):
        values = system.evaluate(dict(zip(pipeline.states, packing.unpack(x).values(), strict=True)))
        return packing.pack([values[symbol] for symbol in pipeline.change.values()])

    return np.array([(rates(x + h) - rates(x - h)) / (2 * h.sum()) for h in np.diag(1e-3 + 1e-6 * x)]).T


@every_model
@seeds
def test_relabelling_and_reordering_change_nothing(model, seed):
    graph = random_graph(seed, model)
    shuffled = nx.DiGraph()
    shuffled.add_nodes_from(
        (("n", k), graph.nodes[k]) for k in np.random.default_rng(seed).permutation(len(graph)).tolist()
    )
    shuffled.add_edges_from(
        (("n", u), ("n", v), data) for u, v, data in reversed(list(graph.edges(data=True)))
    )
    before, after = mn.risk(mn.assemble(graph, model)), mn.risk(mn.assemble(shuffled, model))
    assert list(after.index) == list(shuffled)
    after.index = pd.Index([k for _, k in after.index], name="id")
    pd.testing.assert_frame_equal(after.sort_index(), before, rtol=1e-9, atol=1e-12)


@every_model
@seeds
def test_splitting_a_group_in_halves_leaves_r0_alone(model, seed):
    graph = random_graph(seed, model)
    by_group = {name for name in graph.nodes[0] if mn.load_model(model).side(name) == "group"}
    split = graph.copy()
    split.nodes[0]["humans"] /= 2
    split.add_node("twin", kind="group", home=0, **{name: split.nodes[0][name] for name in by_group})
    split.add_edges_from(("twin", patch, data) for patch, data in graph[0].items())
    assert mn.r0(mn.assemble(split, model)) == pytest.approx(mn.r0(mn.assemble(graph, model)), rel=1e-10)


@with_chitnis
@seeds
def test_the_disease_free_state_is_stable_exactly_below_one(model, seed):
    system = mn.assemble(random_graph(seed, model), model)
    factor = np.random.default_rng(seed).uniform(0.7, 1.4) / mn.r0(system, per_generation=True)
    system = system.scaled(dict.fromkeys(system.model.with_role("biting"), factor))
    rest, r0 = mn.equilibrium(system, disease_free=True), mn.r0(system)
    assert rest.stable == (r0 < 1) == (mn.growth(system).rate < 0)
    if np.all(system.parameters.get("vectors", pd.Series([1])).dropna() > 0):
        leading = np.linalg.eigvals(numerical_jacobian(system, system.disease_free)).real.max()
        assert rest.eigenvalue.real == pytest.approx(leading, rel=1e-4, abs=1e-8)


@with_chitnis
@seeds
@few
def test_the_endemic_state_is_at_rest_with_the_right_eigenvalue(model, seed):
    system = mn.assemble(random_graph(seed, model), model)
    while mn.r0(system) < 1.1:
        system = system.scaled(dict.fromkeys(system.model.with_role("biting"), 1.5))
    found = mn.equilibrium(system)
    state = {name: found[name].to_numpy() for name in system.pipeline.states}
    assert found.endemic and found.residual < 1e-8
    if np.all(system.parameters.get("vectors", pd.Series([1])).dropna() > 0):
        leading = np.linalg.eigvals(numerical_jacobian(system, state)).real.max()
        assert found.eigenvalue.real == pytest.approx(leading, rel=1e-3)


@with_chitnis
@pytest.mark.parametrize("per_generation", [False, True])
@seeds
@few
def test_elasticities_by_node_match_finite_differences(model, per_generation, seed):
    system = mn.assemble(random_graph(seed, model), model)
    table, rng = (
        mn.sensitivity(system, by_node=True, per_generation=per_generation),
        np.random.default_rng(seed),
    )
    assert table.sum().to_numpy() == pytest.approx(
        mn.sensitivity(system, per_generation=per_generation).to_numpy()
    )
    for name in table:
        node = rng.choice(table[name].dropna().index)
        up, down = (
            mn.r0(system.scaled({name: {node: np.exp(h)}}), per_generation=per_generation)
            for h in (1e-5, -1e-5)
        )
        assert table.loc[node, name] == pytest.approx(np.log(up / down) / 2e-5, abs=2e-6), name


@with_chitnis
@seeds
@few
def test_edge_slopes_match_finite_differences(model, seed):
    graph = random_graph(seed, model, size=5)
    for _, _, data in graph.edges(data=True):  # hold the mosquitoes still while people move
        data.setdefault("weight_vector", data["weight"])

    def r0_after(source, home, destination, time):
        moved = graph.copy()
        for layer in {"weight", "weight_infected"} & moved[source][home].keys():
            moved[source][home][layer] -= time
            moved[source][destination][layer] += time
        return mn.r0(mn.assemble(moved, model))

    for (source, destination), row in (
        mn.sensitivity(mn.assemble(graph, model), by_edge=True).head(3).iterrows()
    ):
        up, down = (r0_after(source, int(row["home"]), destination, time) for time in (1e-6, -1e-6))
        assert row["slope"] == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-6 * up)


@every_model
@seeds
@few
def test_r0_lies_within_its_bounds_and_shares_sum_to_one(model, seed):
    system = mn.assemble(random_graph(seed, model), model)
    low, high = mn.r0_bounds(system)
    assert low * (1 - 1e-12) <= mn.r0(system) <= high * (1 + 1e-12)
    assert mn.risk(system)["r0_share"].sum() == pytest.approx(1)


@pytest.mark.parametrize("model", ["ross_macdonald", "multigroup_malaria", "aedes_life_cycle"])
def test_iterative_solvers_match_dense_algebra(model):
    for seed in range(4):
        system = mn.assemble(random_graph(seed, model, size=150), model)
        assert mn.r0(system) == pytest.approx(
            np.linalg.eigvals(mn.risk_matrix(system).toarray()).real.max(), rel=1e-9
        )
