"""What every builder promises."""

import json

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from metanet import MetanetError, mobility

NAMES = (
    "gravity radiation distance_decay nearest contiguity fully_mixed star ring small_world scale_free random"
)
BUILDERS = [getattr(mobility, name) for name in NAMES.split()]
every_builder = pytest.mark.parametrize("build", BUILDERS)


def grid(humans):
    cells = [shapely.box(k % 3, k // 3, k % 3 + 1, k // 3 + 1) for k in range(len(humans))]
    return gpd.GeoDataFrame(
        {"humans": humans}, [f"z{k}" for k in range(len(humans))], geometry=cells, crs=4326
    )


def weights(graph):
    return {(a, b): weight for a, b, weight in graph.edges(data="weight")}


@every_builder
@given(humans=st.lists(st.integers(1, 10**7), min_size=2, max_size=12), away=st.sampled_from([0.01, 0.3, 1]))
def test_time_away_is_spent_elsewhere_whatever_the_row_order(build, humans, away):
    patches = grid(humans)
    graph, shuffled = build(patches, away=away), build(patches.iloc[::-1], away=away)
    assert list(graph) == list(patches.index) == list(shuffled)[::-1]
    assert weights(graph) == weights(shuffled)
    assert min(weights(graph).values()) > 0
    assert nx.number_of_selfloops(graph) == 0
    for _, total in graph.out_degree(weight="weight"):
        assert total == pytest.approx(away, rel=1e-12)
        assert total <= 1


@every_builder
def test_columns_become_plain_attributes(build):
    patches = grid([5, 6, 7]).assign(rain=[1.5, np.nan, 2], name=["Túquerres", "B", None])
    patches["cases"] = pd.array([1, None, 3], dtype="Int64")
    patches.attrs["notes"] = ["Read with care."]
    graph = build(patches.rename_geometry("shape"))
    assert type(graph) is nx.DiGraph
    blanks = {"cases": np.nan, "rain": np.nan}
    assert graph.nodes["z1"] == {"humans": 6, "name": "B", "geometry": patches.geometry["z1"], **blanks}
    assert [type(graph.nodes["z0"][key]) for key in ("humans", "rain", "cases")] == [int, float, int]
    assert set(graph.graph) == {"crs", "mobility", "notes"}
    assert graph.graph["crs"] == "EPSG:4326"
    assert graph.graph["notes"][0] == "Read with care."
    assert patches.attrs["notes"] == ["Read with care."]
    recorded = json.loads(json.dumps(graph.graph["mobility"]))
    assert (
        recorded.items() >= {"method": build.__name__, "measured": False, "dropped": 0, "away": 0.1}.items()
    )


@every_builder
def test_one_place_empty_places_and_no_travel(build):
    assert list(build(grid([9])).edges) == []
    assert list(build(grid([9, 8, 7]), away=0).edges) == []
    for humans in [0, 5, 0, 7], [0, 0, 0]:
        assert all(0 < weight <= 0.1 for weight in weights(build(grid(humans))).values())


def test_the_graph_is_the_one_that_networkx_would_build(scatter):
    graph = mobility.nearest(scatter(20))
    rebuilt = nx.DiGraph(list(graph.edges(data=True)))
    assert graph.succ == rebuilt.succ
    assert all(graph.pred[node] == rebuilt.pred[node] for node in rebuilt)
    assert all(graph.succ[a][b] is graph.pred[b][a] for a, b in graph.edges)


@pytest.mark.parametrize("ids", [[3, 1, 2], [(0, 1), (1, 1), (0, 0)], ["NA", 5, 2.5]])
def test_ids_are_any_hashable(ids):
    graph = mobility.fully_mixed(pd.DataFrame({"humans": [1, 1, 3]}, pd.Index(ids, tupleize_cols=False)))
    assert list(graph) == ids
    assert graph[ids[0]][ids[2]]["weight"] == pytest.approx(0.075)


def test_away_by_place(line):
    wanted = {"d": 0.4, "c": 0, "b": 0.2, "a": 0.1}
    for away in wanted, pd.Series(wanted), "out":
        graph = mobility.gravity(line.assign(out=pd.Series(wanted)), away=away)
        assert dict(graph.out_degree(weight="weight")) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="humans"), {}, "no column 'humans'"),
        (lambda t: t.assign(humans=[1, -1, np.nan, 4]), {}, "'b', 'c'"),
        (lambda t: t.assign(humans=["1.234", 1, 2, 3]), {}, "text.*'a'"),
        (lambda t: t.set_axis(list("aabc")), {}, "repeats the ids 'a'"),
        (lambda t: t.iloc[:0], {}, "no rows"),
        (lambda t: "map.shp", {}, "read_patches"),
        (lambda t: t[["humans"]], {}, "No position"),
        (lambda t: t.assign(latitude=[0, 0, 95, 0]), {}, "degrees for 'c'"),
        (lambda t: t, {"away": 10}, "at most 1"),
        (lambda t: t, {"away": np.nan}, "away"),
        (lambda t: t, {"away": {"a": 0.1}}, "'b', 'c', 'd'"),
        (lambda t: t, {"away": {"x": 0.1}}, "unknown places: 'x'"),
        (lambda t: t, {"decay": "exponental"}, "Did you mean 'exponential'"),
        (lambda t: t, {"decay": "exponential"}, "needs scale"),
        (lambda t: t, {"scale": 5}, "scale belongs"),
        (lambda t: t, {"exponent": -2}, "exponent"),
        (lambda t: t, {"links": 0}, "links"),
    ],
)
def test_bad_input_is_named(line, change, options, message):
    with pytest.raises(MetanetError, match=message):
        mobility.gravity(change(line), **options)
