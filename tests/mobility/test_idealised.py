import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

from metanet import MetanetError, mobility
from metanet.mobility.idealised import draw_destinations


def test_isolated_mixed_and_star(line):
    assert mobility.isolated(line).number_of_edges() == 0
    assert mobility.fully_mixed(line, away=0.14)["a"]["d"]["weight"] == pytest.approx(0.08)
    graph = mobility.star(line, away=0.3)
    assert dict(graph["a"]) == {"d": {"weight": 0.3}}
    assert graph["d"]["a"]["weight"] == pytest.approx(0.1)
    assert set(mobility.star(line, hub="b")["a"]) == {"b"}


def test_ring_follows_the_ids(scatter):
    patches = scatter(12).sample(frac=1, random_state=0)
    assert set(mobility.ring(patches)["p0"]) == {"p1", "p11"}
    assert set(mobility.ring(patches, neighbours=4)["p10"]) == {"p8", "p9", "p11", "p0"}
    assert set(mobility.small_world(patches, rewiring=0).edges) == set(
        mobility.ring(patches, neighbours=4).edges
    )


@pytest.mark.parametrize("build", [mobility.small_world, mobility.scale_free, mobility.random])
def test_seeds(scatter, build):
    first, again, other = (set(build(scatter(60), seed=seed).edges) for seed in (1, 1, 2))
    assert first == again != other


def test_the_shapes_of_random_networks(scatter):
    patches = scatter(300)
    world, lattice = mobility.small_world(patches), mobility.ring(patches, neighbours=4)
    assert nx.average_shortest_path_length(world) < nx.average_shortest_path_length(lattice) / 3
    assert nx.average_clustering(world) > 0.3 > 0.05 > nx.average_clustering(mobility.random(patches))
    degrees = pd.Series(dict(mobility.scale_free(patches).out_degree))
    assert degrees.max() > 5 * degrees.mean()
    assert degrees.idxmax() in patches["humans"].nlargest(15)
    assert {degree for _, degree in mobility.random(patches, neighbours=3).out_degree} == {3}


@pytest.mark.parametrize("count", [2, 30])
def test_destinations_are_distinct_and_uniform(count):
    drawn = draw_destinations(np.full(5000, 7), np.full(5000, count), 41, np.random.default_rng(0))
    assert (np.diff(np.sort(drawn.reshape(-1, count))) > 0).all()
    visits = np.bincount(drawn)
    assert (len(visits), visits[7]) == (41, 0)
    assert chisquare(np.delete(visits, 7)).pvalue > 0.001


def test_from_topology(line):
    roads = nx.MultiDiGraph(
        [("a", "b", {"n": 1}), ("a", "b", {"n": 2}), ("a", "c", {"n": 1}), ("a", "a", {})]
    )
    assert mobility.from_topology(line, roads)["a"]["b"]["weight"] == pytest.approx(0.05)
    graph = mobility.from_topology(line, roads, weight="n")
    assert graph["a"]["b"]["weight"] == pytest.approx(0.075)
    assert "'b', 'c', 'd'" in graph.graph["notes"][0]
    assert set(mobility.from_topology(line.iloc[::-1], nx.star_graph(3))["d"]) == {"a", "b", "c"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: mobility.star(t, hub="x"), "hub 'x'"),
        (lambda t: mobility.ring(t, neighbours=3), "even"),
        (lambda t: mobility.random(t, seed=-1), "seed"),
        (lambda t: mobility.from_topology(t, nx.path_graph(3)), "not places"),
        (lambda t: mobility.from_topology(t, nx.path_graph("ab"), weight="n"), "'n'.*'a', 'b'"),
        (lambda t: mobility.fully_mixed(pd.DataFrame({"humans": [1] * 5000})), "limit"),
    ],
)
def test_bad_options(line, call, message):
    with pytest.raises(MetanetError, match=message):
        call(line)
