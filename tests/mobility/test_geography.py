import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from shapely import box

from metanet import MetanetError, MetanetWarning, assemble, mobility
from metanet.mobility.places import Places
from metanet.mobility.positions import Positions

DEGREE = 111.319490793  # kilometres along the WGS 84 equator


def split(graph, origin):
    return {target: data["weight"] / 0.1 for target, data in graph[origin].items()}


def in_proportion(**pulls):
    return pytest.approx({key: pull / sum(pulls.values()) for key, pull in pulls.items()}, rel=1e-9)


def areas(*shapes, crs=4326):
    return gpd.GeoDataFrame({"humans": 100}, list("abcdefg")[: len(shapes)], geometry=list(shapes), crs=crs)


def test_power_and_exponential_laws(line):
    assert split(mobility.gravity(line), "b") == in_proportion(a=100, c=400 / 4, d=800 / 36)
    graph = mobility.gravity(line, exponent=1, attraction=0.5)
    assert split(graph, "b") == in_proportion(a=10, c=20 / 2, d=800**0.5 / 6)
    graph = mobility.gravity(line, decay="exponential", scale=DEGREE)
    assert split(graph, "b") == in_proportion(a=100 / np.e, c=400 / np.e**2, d=800 / np.e**6)
    assert split(mobility.distance_decay(line), "b") == in_proportion(a=1, c=1 / 4, d=1 / 36)


def test_a_short_scale_does_not_cut_the_network(line):
    graph = mobility.gravity(line, decay="exponential", scale=0.01)
    assert nx.is_strongly_connected(graph)
    assert split(graph, "d")["c"] == pytest.approx(1)


def test_radiation_against_its_definition(scatter):
    patches = scatter(15)
    graph, humans = mobility.radiation(patches), patches["humans"]
    for origin, here in patches.iterrows():
        starts = np.full(15, here.longitude), np.full(15, here.latitude)
        distance = Geod(ellps="WGS84").inv(*starts, patches.longitude, patches.latitude)[2]
        pulls, m = {}, here.humans
        for target, n, radius in zip(patches.index, humans, distance, strict=True):
            if target != origin:
                s = humans[distance < radius].sum() - m
                pulls[target] = m * n / ((m + s) * (m + n + s))
        assert split(graph, origin) == in_proportion(**pulls)


def test_radiation_treats_places_at_one_distance_as_one(line):
    graph = mobility.radiation(line.assign(longitude=[0, 1, -1, 2]))
    assert split(graph, "a") == in_proportion(b=200 / (100 * 700), c=400 / (100 * 700), d=800 / (700 * 1500))


def test_coincident_points(line):
    graph = mobility.gravity(line.assign(longitude=[0, 0, 2, 4]))
    assert split(graph, "a") == in_proportion(b=200, c=400 / 4, d=800 / 16)
    assert "distance 0" in graph.graph["notes"][0]
    for build in mobility.gravity, mobility.radiation:
        assert split(build(line.assign(longitude=5)), "a") == in_proportion(b=200, c=400, d=800)


def test_bulk_distances_are_geodesic():
    rng = np.random.default_rng(1)
    patches = pd.DataFrame({"humans": 1, "latitude": rng.uniform(-89, 89, 600)})
    patches["longitude"] = rng.uniform(-180, 180, 600)
    i, j = rng.integers(600, size=(2, 5000))
    lat, lon = patches.latitude.to_numpy(), patches.longitude.to_numpy()
    exact = Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2] / 1000
    found = Positions(Places(patches)).between(i, j)
    assert found[exact < 15_000] == pytest.approx(exact[exact < 15_000], rel=1e-5)
    assert found == pytest.approx(exact, rel=2e-3)


def test_any_crs_and_columns_before_shapes():
    patches = areas(*(box(x, 1, x + 0.1, 1.1) for x in (-77, -76.8, -76.1)))
    expected = split(mobility.gravity(patches), "a")
    for crs in 3116, 3857, "+proj=utm +zone=18 +units=us-ft":
        assert split(mobility.gravity(patches.to_crs(crs)), "a") == pytest.approx(expected, rel=1e-5)
    moved = patches.assign(latitude=0, longitude=[0, 2, 1])
    assert split(mobility.gravity(moved), "a") == in_proportion(b=1, c=4)


def test_centres_lie_inside_awkward_shapes():
    horseshoe = box(0, 0, 3, 3) - box(1, 1, 2, 3) - box(0.5, 1, 2.5, 2)
    islands = shapely.MultiPolygon([box(10, 0, 11, 1), box(20, 0, 20.9, 1)])
    bow_tie = shapely.Polygon([(30, 0), (32, 1), (32, 0), (30, 1)])
    found = Positions(Places(areas(horseshoe, islands, bow_tie)))
    for shape, x, y in zip((horseshoe, islands, bow_tie), found.longitude, found.latitude, strict=True):
        assert shapely.make_valid(shape).intersects(shapely.Point(x, y))


def test_the_date_line():
    cut = shapely.MultiPolygon([box(179, -1, 180, 1), box(-180, -1, -179, 1)])
    patches = areas(cut, box(177, -1, 179, 1), box(-179, -1, -173, 1))
    assert split(mobility.gravity(patches), "a") == in_proportion(b=4, c=1)
    assert set(mobility.contiguity(patches, islands="report")["a"]) == {"b", "c"}
    halves = areas(box(179, 0, 180, 1), box(-180, 0, -179, 1))
    assert mobility.contiguity(halves, islands="report").number_of_edges() == 2


def test_a_missing_crs_or_shape():
    with pytest.warns(MetanetWarning, match="longitude and latitude"):
        mobility.gravity(areas(box(0, 0, 1, 1), box(1, 0, 2, 1), crs=None))
    with pytest.raises(MetanetError, match="set_crs"):
        mobility.gravity(areas(box(0, 0, 1e5, 1e5), box(1e5, 0, 2e5, 1e5), crs=None))
    with pytest.raises(MetanetError, match=r"No position.*'b', 'c'"):
        mobility.gravity(areas(box(0, 0, 1, 1), None, shapely.Polygon()))


def test_nearest(line):
    assert list(mobility.nearest(line, neighbours=1).edges) == [
        ("a", "b"),
        ("b", "a"),
        ("c", "b"),
        ("d", "c"),
    ]
    assert split(mobility.nearest(line, neighbours=9), "a") == in_proportion(b=1, c=1, d=1)
    apart = mobility.nearest(line.assign(longitude=[0, 1, 8, 9]), neighbours=1)
    assert "'c', 'd'" in apart.graph["notes"][0]


def test_contiguity_bridges_slivers_but_not_straits():
    shapes = box(0, 0, 5000, 5000), box(5020, 900, 9000, 4000), box(9900, 0, 15000, 5000)
    for patches in areas(*shapes, crs=3857), areas(*shapes, crs=3857).to_crs(4326):
        with pytest.warns(MetanetWarning, match="islands.*'c'"):
            assert set(mobility.contiguity(patches, islands="report").edges) == {("a", "b"), ("b", "a")}
        assert set(mobility.contiguity(patches, tolerance=1, islands="report")["b"]) == {"a", "c"}
    blocks = areas(*(box(x, 0, x + 10, 10) for x in (0, 10, 20)), crs=3857)
    assert set(mobility.contiguity(blocks)["a"]) == {"b"}


def test_archipelagos_are_attached():
    graph = mobility.contiguity(areas(*(box(x, 0, x + 1, 1) for x in (0, 1, 2, 10, 12))))
    assert {"".join(sorted(edge)) for edge in graph.edges} == {"ab", "bc", "cd", "de"}
    assert "'d to c'" in graph.graph["notes"][0]


def test_contiguity_refuses_points(line):
    with pytest.raises(MetanetError, match="use nearest"):
        mobility.contiguity(line)


def test_colombia_has_two_islands(real_data):
    patches = gpd.read_file(real_data / "colombia" / "co_2018_MGN_MPIO_POLITICO.geojson")
    with pytest.warns(MetanetWarning):
        graph = mobility.contiguity(patches.set_index("MPIO_CCNCT").assign(humans=1), islands="report")
    assert sorted(nx.isolates(graph)) == ["88001", "88564"]


def test_a_blank_parameter_is_refused_rather_than_defaulted():
    patches = pd.DataFrame({"humans": [10, 20], "vectors": [5, np.nan]}, index=["a", "b"])
    with pytest.raises(MetanetError, match="'vectors' is not a number at 'b'"):
        assemble(mobility.fully_mixed(patches), "ross_macdonald")


def test_the_graph_is_the_one_that_networkx_would_build():
    towns = pd.DataFrame({"humans": [50, 100, 400], "latitude": 0, "longitude": [0, 1, 2]})
    graph = mobility.gravity(towns)
    assert sorted(graph.in_edges(data="weight")) == sorted(graph.out_edges(data="weight"))
    assert all(graph.pred[b][a] is graph.succ[a][b] for a, b in graph.edges)
    graph.remove_node(0)
    assert sorted(graph.in_edges) == sorted(graph.edges) == [(1, 2), (2, 1)]


def test_columns_that_contradict_the_shapes_give_way():
    shapes = [box(x, 1, x + 1, 2) for x in (-77, -76, -73)]
    towns = gpd.GeoDataFrame({"humans": [50, 100, 400]}, geometry=shapes, crs=4326)
    with pytest.warns(MetanetWarning, match="far from the shapes of 0, 1,"):
        graph = mobility.gravity(towns.assign(latitude=[0, -75.5, 1.5], longitude=[0, 1.5, -72.5]))
    np.testing.assert_allclose(nx.to_numpy_array(graph), nx.to_numpy_array(mobility.gravity(towns)))
