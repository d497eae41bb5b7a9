import csv
import datetime
import json
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import metanet as mn
from metanet.io.writing import replacing, write_csv, write_geopackage, write_json

EARLIER = {"a.csv": "old", "b.csv": "old", "stale.png": "old", "mine.txt": "mine"}


def contents(folder):
    return {file.name: file.read_text(encoding="utf-8") for file in folder.iterdir()}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def replace(folder):
    with replacing(folder, obsolete=["stale.png"]) as stage:
        fill(stage, dict.fromkeys(["a.csv", "b.csv", "c.csv"], "new"))


def test_results_are_replaced_and_other_files_kept(tmp_path):
    fill(tmp_path, EARLIER)
    replace(tmp_path)
    assert contents(tmp_path) == {"a.csv": "new", "b.csv": "new", "c.csv": "new", "mine.txt": "mine"}


@pytest.mark.parametrize("failing", range(6))
@pytest.mark.parametrize(
    ("fault", "raised"), [(PermissionError, mn.MetanetError), (KeyboardInterrupt, KeyboardInterrupt)]
)
def test_a_failure_at_any_move_leaves_earlier_results_whole(tmp_path, monkeypatch, failing, fault, raised):
    fill(tmp_path, EARLIER)
    calls, move = iter(range(100)), Path.replace

    def locked(source, destination):
        if next(calls) == failing:
            raise fault
        return move(source, destination)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(raised):
        replace(tmp_path)
    assert contents(tmp_path) == EARLIER


def test_a_failure_while_writing_leaves_nothing_behind(tmp_path):
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "new" / "deep") as stage:
        fill(stage, {"a.csv": str(1 / 0)})
    assert not list(tmp_path.iterdir())
    fill(tmp_path, {"file": "mine"})
    with pytest.raises(mn.MetanetError, match="Cannot write"):
        replace(tmp_path / "file")
    assert contents(tmp_path) == {"file": "mine"}


def test_csv_keeps_text_as_text(tmp_path):
    names = ["Nariño", "=1+1", "@a", "-a", "a;=b", "-3"]
    table = pd.DataFrame({"name": names, "=x": -1.5}, index=pd.Index([f"0{k}" for k in range(6)], name="id"))
    write_csv(table, file := tmp_path / "t.csv")
    assert file.read_bytes().startswith(b"\xef\xbb\xbfid,name,'=x\r\n00,Nari\xc3\xb1o,-1.5\r\n")
    rows = list(csv.reader(file.read_text(encoding="utf-8-sig").splitlines()))
    assert [row[1] for row in rows[2:]] == ["'=1+1", "'@a", "'-a", "a;'=b", "-3"]
    assert mn.read_table(file)["name"].tolist()[:4] == names[:4] == table["name"].tolist()[:4]


def test_geopackage_with_clashing_columns(tmp_path):
    table = gpd.GeoDataFrame(
        {"name": ["Ñ"], "NAME": ["b"], "fid": ["x"]}, geometry=[shapely.Point(1, 2)], crs=4326
    )
    write_geopackage(table.set_axis(pd.Index(["05"], name="id")), tmp_path / "nodes.gpkg")
    back = gpd.read_file(tmp_path / "nodes.gpkg", layer="nodes")
    assert back.iloc[0].tolist() == ["05", "Ñ", "b", "x", shapely.Point(1, 2)]


def test_json_is_strict(tmp_path):
    write_json(
        {"a": np.array([np.nan, 1]), 2: (np.int64(3), np.inf, pd.NA, np.True_), "s": pd.Series({"ñ": 1})},
        tmp_path / "s.json",
    )
    assert json.loads((tmp_path / "s.json").read_bytes()) == {
        "a": [None, 1],
        "2": [3, None, None, True],
        "s": {"ñ": 1},
    }


def round_trip(graph, folder):
    mn.write_graph(graph, folder / "red 1.graphml")
    back = mn.read_graph(folder / "red 1.graphml")
    assert type(back) is type(graph)
    assert back.graph == graph.graph
    assert list(back.nodes(data=True)) == list(graph.nodes(data=True))
    assert list(back.edges(data=True)) == list(graph.edges(data=True))
    return back


def test_graphs_round_trip(tmp_path):
    graph = nx.DiGraph(
        crs="EPSG:4326", id=3, system=pyproj.CRS(3116), mobility={"away": {1: 0.1}, "k": [(1, None)]}
    )
    graph.add_node(
        1, humans=np.int64(5), geometry=shapely.Point(0.1 + 0.2, 1 / 3).buffer(1e-7), name=" Ã© <&>\r\n"
    )
    graph.add_node(
        "1", humans=2.5, name="", metanet="x", wet=np.True_, note=None, day=datetime.date(2010, 1, 3)
    )
    graph.add_edge(("a", 2), 1, weight=0.1, weight_infected=np.float32(0.5), id="e", key=1)
    graph.add_edge(1, 1, weight=1)
    back = round_trip(graph, tmp_path)
    assert [type(back.nodes[1]["humans"]), type(back.nodes["1"]["wet"])] == [int, bool]
    graph.nodes[1]["humans"] = np.nan
    mn.write_graph(graph, tmp_path / "g.graphml")
    assert np.isnan(mn.read_graph(tmp_path / "g.graphml").nodes[1]["humans"])
    assert nx.read_graphml(tmp_path / "g.graphml").number_of_edges() == 2


PLAIN = st.integers() | st.text() | st.floats(allow_nan=False) | st.booleans()


@given(
    st.dictionaries(PLAIN | st.tuples(PLAIN), st.dictionaries(st.text(), PLAIN | st.lists(PLAIN)), max_size=4)
)
def test_any_ids_and_attributes_round_trip(tmp_path_factory, nodes):
    graph = nx.Graph()
    graph.add_nodes_from(nodes.items())
    round_trip(graph, tmp_path_factory.mktemp("graph"))


def test_graphml_from_elsewhere_and_bad_graphml(tmp_path):
    graph = nx.DiGraph([("a", "b", {})], edge_default={"weight": 0.5})
    graph.add_edge("b", "a", weight=0.25)
    nx.write_graphml(graph, file := tmp_path / "g.graphml")
    assert [weight for _, _, weight in mn.read_graph(file).edges(data="weight")] == [0.5, 0.25]
    with pytest.raises(mn.MetanetError, match="'f' of node 'a'"):
        graph.nodes["a"]["f"] = len
        mn.write_graph(graph, file)
    assert len(mn.read_graph(file)) == 2
    file.write_bytes(file.read_bytes()[:300])
    with pytest.raises(mn.MetanetError, match="not valid GraphML"):
        mn.read_graph(file)
