import networkx as nx
import numpy as np
import pandas as pd
import pytest

import metanet as mn
from metanet import mobility
from metanet.mobility import distances


def travellers(graph, patches):
    return nx.to_numpy_array(graph, patches.index) * patches[["humans"]].to_numpy()


@pytest.fixture(params=["all pairs", "likely pairs"])
def search(request, monkeypatch):
    """Runs a test again as if the map were too large to look at every pair."""
    if request.param == "likely pairs":
        monkeypatch.setattr(distances, "_ALL_PAIRS", 3000)
    return request.param


def test_small_maps_are_exact(scatter):
    graph = mobility.gravity(scatter(500))
    assert (graph.number_of_edges(), graph.graph["mobility"]["dropped"]) == (500 * 499, 0)


@pytest.mark.parametrize("build", [mobility.gravity, mobility.radiation])
def test_the_share_dropped_is_reported(scatter, search, build):
    patches = scatter(300)
    thin = build(patches, links=20)
    kept, exact = travellers(thin, patches), travellers(build(patches), patches)
    dropped = exact[kept == 0].sum() / exact.sum()
    assert thin.number_of_edges() < 21 * 300
    assert thin.graph["mobility"]["dropped"] == pytest.approx(
        dropped, rel=1e-9 if search == "all pairs" else 0.1
    )
    assert f"{thin.graph['mobility']['dropped']:.1%}" in thin.graph["notes"][0]
    assert kept.sum(axis=1) == pytest.approx(exact.sum(axis=1))


def test_places_keep_their_visitors(scatter):
    patches = scatter(300)
    kept, exact = (travellers(mobility.gravity(patches, links=links), patches) for links in (30, 300))
    assert kept.sum(axis=0) == pytest.approx(exact.sum(axis=0), rel=0.01)


@pytest.mark.parametrize("build", [mobility.gravity, mobility.radiation])
def test_r0_and_risk_barely_move(scatter, search, build):
    thin, exact = (mn.assemble(build(scatter(300), links=links), "ross_macdonald") for links in (40, 300))
    assert mn.r0(thin) == pytest.approx(mn.r0(exact), rel=0.01)
    assert (mn.risk(thin)["risk_caused"] / mn.risk(exact)["risk_caused"] - 1).abs().median() < 0.01


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (mobility.gravity, {}),
        (mobility.gravity, {"decay": "exponential", "scale": 1}),
        (mobility.radiation, {}),
    ],
)
def test_distant_clusters_stay_joined(scatter, search, build, options):
    patches = scatter(300, span=0.1)
    patches["longitude"] += 5 * (np.arange(300) % 12)
    patches.loc["p7", "humans"] = 0
    graph = build(patches, links=3, **options)
    assert graph.number_of_edges() < 5 * 300
    assert nx.is_strongly_connected(graph.subgraph(patches.index.drop("p7")))
    assert graph.out_degree("p7", weight="weight") == pytest.approx(0.1)


@pytest.mark.parametrize("build", [mobility.gravity, mobility.radiation, mobility.distance_decay])
def test_large_maps_that_are_empty_or_at_one_point(scatter, search, build):
    patches = scatter(120)
    assert build(patches.assign(humans=0), links=5).size("weight") == pytest.approx(
        12 if build is mobility.distance_decay else 0
    )
    graph = build(patches.assign(latitude=1, longitude=1), links=5)
    assert nx.is_strongly_connected(graph)
    assert graph.size("weight") == pytest.approx(12)


def test_ties_do_not_depend_on_row_order(search):
    cells = np.arange(196)
    patches = pd.DataFrame({"humans": 50, "latitude": cells // 14 / 10, "longitude": cells % 14 / 10})
    first, second = (mobility.radiation(table, links=6) for table in (patches, patches.iloc[::-1]))
    assert first.succ == second.succ
