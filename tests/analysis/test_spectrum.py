"""R0 on the networks that break general eigensolvers."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import places
from scipy import sparse

import metanet as mn
from metanet.analysis import perron
from metanet.analysis.chains import Chain, Operator
from metanet.analysis.spectrum import Spectrum

# With these, a place on its own has an R0 of vectors_per_human.
UNIT = {"biting_rate": 1, "p_human": 0.1, "p_vector": 0.1, "recovery": 0.1, "vector_mortality": 0.1}


def unit_system(graph, **parameters):
    return mn.assemble(graph, "ross_macdonald", **UNIT, **parameters)


def sick_travel(moves, density):
    """The healthy stay at home, so W is diag(density) @ moves.T exactly."""
    table = pd.DataFrame({"humans": 100.0, "vectors_per_human": density}, index=range(moves.shape[0]))
    layers = {"weight": sparse.eye_array(moves.shape[0]), "weight_infected": sparse.csr_array(moves)}
    return unit_system((layers, table))


def ring(size):
    return sparse.csr_array((np.ones(size), (np.arange(size), np.roll(np.arange(size), -1))))


def spectrum_of(matrix, **options):
    return Spectrum(Operator(matrix.shape, (Chain.of(sparse.csr_array(matrix)),)), **options)


def test_one_node():
    system = unit_system(places({"a": 10}), vectors_per_human=2.5)
    assert mn.r0(system) == pytest.approx(2.5, rel=1e-14)
    assert mn.r0(system, per_generation=True) == pytest.approx(2.5**0.5, rel=1e-14)
    assert mn.connectivity(system).irreducible


@pytest.mark.parametrize("size", [2, 3, 40, 60, 3000])
def test_one_way_ring_has_the_geometric_mean(size):
    density = np.random.default_rng(size).lognormal(0, 0.5, size)
    system = sick_travel(ring(size), density)
    assert mn.r0(system) == pytest.approx(np.exp(np.log(density).mean()), rel=1e-9)
    assert mn.connectivity(system).irreducible
    assert mn.risk(system)["r0_share"].to_numpy() == pytest.approx(1 / size, rel=1e-5)


@pytest.mark.parametrize("size", [2, 30, 500])
def test_one_way_chain_has_its_largest_diagonal(size):
    density = np.random.default_rng(1).uniform(1, 3, size)
    moves = sparse.diags_array([np.full(size, 0.6), np.full(size - 1, 0.4)], offsets=[0, 1])
    system = sick_travel(moves, density)
    assert mn.r0(system) == pytest.approx(0.6 * density.max(), rel=1e-13)
    assert len(mn.connectivity(system).components) == size


@pytest.mark.parametrize("size", [10, 45, 80])
def test_a_chain_that_drifts_one_way_fools_no_solver(size):
    moves = sparse.diags_array([1e-6, 0.5, 0.4], offsets=[-1, 0, 1], shape=(size, size))
    exact = 0.5 + 2 * np.sqrt(0.4e-6) * np.cos(np.pi / (size + 1))
    assert mn.r0(sick_travel(moves, 1.0)) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("size", [3, 20_000])
def test_star_is_never_multiplied_out(size):
    spokes = np.arange(1, size)
    moves = sparse.csr_array((np.full(size - 1, 0.2), (spokes, 0 * spokes)), shape=(size, size))
    table = pd.DataFrame({"humans": 50.0, "vectors": np.r_[900.0, np.zeros(size - 1)]})
    system, present = unit_system((moves, table)), 50 + 10 * (size - 1)
    assert mn.r0(system) == pytest.approx(900 * (50 + 2 * (size - 1)) / present**2, rel=1e-10)
    assert mn.risk(system)["r0_share"][0] == pytest.approx(1)


def test_a_risk_matrix_too_full_to_hold_is_refused():
    size = 30_000
    moves = sparse.csr_array((np.full(size, 0.2), (np.arange(size), np.zeros(size, int))), shape=(size, size))
    moves[0, 0] = 1
    with pytest.raises(mn.MetanetError, match="too many to hold"):
        mn.risk_matrix(unit_system((moves, pd.DataFrame({"humans": np.full(size, 50.0)}))))


@pytest.mark.parametrize("size", [1, 2, 100])
def test_zero_matrix(size):
    system = unit_system(places(dict.fromkeys(range(size), 10)), vectors=0)
    table = mn.risk(system)
    assert mn.r0(system) == mn.r0(system, per_generation=True) == 0
    assert table["r0_share"].isna().all() and (table["risk_caused"] == 0).all()
    assert mn.risk_matrix(system).nnz == 0


@pytest.mark.parametrize("size", [1, 4, 70])
def test_identical_disconnected_parts_tie_and_share_equally(size):
    rng = np.random.default_rng(2)
    part = places(dict(enumerate(rng.uniform(50, 500, size))), [(k, k - 1, 0.2) for k in range(1, size)])
    nx.set_node_attributes(part, dict(enumerate(rng.uniform(1, 2, size))), "vectors_per_human")
    one, two = unit_system(part), unit_system(nx.disjoint_union(part, part))
    assert mn.connectivity(two).r0.tolist() == pytest.approx([mn.r0(one)] * 2, rel=1e-10)
    assert mn.connectivity(two).components == [list(range(size)), list(range(size, 2 * size))]
    assert mn.risk(two)["r0_share"].to_numpy() == pytest.approx(
        np.tile(mn.risk(one)["r0_share"], 2) / 2, abs=1e-8
    )


def test_tied_components_share_equally_when_one_infects_the_other():
    system = sick_travel(sparse.csr_array([[0.5, 0.5], [0, 0.5]]), 3.0)
    assert mn.risk(system)["r0_share"].tolist() == pytest.approx([0.5, 0.5])


def test_components_of_every_size_each_get_their_own_radius():
    rng = np.random.default_rng(3)
    blocks = [
        rng.random((size, size)) * (rng.random((size, size)) < 0.5) + ring(size)
        for size in (1, 60, 2, 7, 90, 7, 55)
    ]
    matrix = sparse.block_diag(blocks).toarray()
    matrix[0, 100] = matrix[65, 200] = 5  # one-way links change no radius
    order = rng.permutation(len(matrix))
    found = spectrum_of(matrix[order][:, order])
    assert sorted(found.radii) == pytest.approx(
        sorted(np.linalg.eigvals(b).real.max() for b in blocks), rel=1e-10
    )


def test_a_long_even_path_has_a_tiny_gap():
    size = 20_000
    step = sparse.diags_array([0.5, 0.5], offsets=[0, 1], shape=(size, size + 1), format="csr")
    scales = np.ones(size), np.ones(size + 1), np.ones(size)
    found = Spectrum(Operator((size, size), (Chain(scales, (step, step.T), ("weight", "weight")),)))
    assert 1 - found.radius == pytest.approx(np.sin(np.pi / (2 * size + 2)) ** 2, rel=1e-3)


def test_a_basis_too_long_to_store_is_generated_again(monkeypatch):
    rng = np.random.default_rng(4)
    graph = places(dict(enumerate(rng.uniform(50, 500, 80))), [(k, (k + 1) % 80, 0.3) for k in range(80)])
    stored = mn.risk(unit_system(graph))
    monkeypatch.setattr(perron, "_STORED_BASIS", 200)
    pd.testing.assert_frame_equal(mn.risk(unit_system(graph)), stored, check_exact=True)


def test_r0_is_the_same_on_every_call():
    rng = np.random.default_rng(5)
    moves = sparse.random_array((300, 300), density=0.02, rng=rng) / 20 + ring(300) / 10
    assert len({mn.r0(sick_travel(moves, 2.0)) for _ in range(5)}) == 1


def test_connectivity_follows_infection_not_travel():
    graph = nx.DiGraph()
    graph.add_nodes_from("abc", kind="group", humans=100)
    graph.add_nodes_from([("market", {"vectors": 500}), ("summit", {"vectors": 0})], kind="patch")
    graph.add_weighted_edges_from(
        [("a", "market", 1), ("b", "market", 0.5), ("b", "summit", 0.5), ("c", "summit", 1)]
    )
    system = unit_system(graph)
    assert mn.connectivity(system).components == [["a", "b"], ["c"]]
    assert mn.connectivity(system).r0.tolist() == pytest.approx([500 * 125 / 150**2, 0])
    table = mn.risk(system)
    assert table["r0_local"].isna().all() and table.loc["market", ["risk_caused", "component"]].isna().all()
    assert table["r0_share"].dropna().to_dict() == {"market": 1, "summit": 0}
    # The remembered components must not outlive the zeros that made them.
    assert mn.connectivity(system.replace({"vectors": {"summit": 1}})).irreducible
