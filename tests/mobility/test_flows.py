import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from metanet import MetanetError, MetanetWarning, mobility

TOWNS = pd.DataFrame(
    {"humans": [30_000, 6000, 3000], "name": ["Medellín", "Abejorral", "Abriaquí"]},
    ["05001", "05002", "05004"],
)
EXPECTED = {("05001", "05002"): 0.05 / 3, ("05001", "05004"): 0.01 / 3, ("05002", "05001"): 0.2 / 3}
LONG = "origin,destination,flow\n5001,5002,1500\n5001,5004,300\n5002,5001,1200\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (file := tmp_path / "viajes año.csv").write_text(text, encoding=encoding)
        return file

    return save


def weights(graph):
    return {(a, b): weight for a, b, weight in graph.edges(data="weight")}


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        *(
            LONG.replace("origin,destination", ends)
            for ends in ("de,a", "CODMUNRES,CODMUNTRAB", "MPIO_ORI,MPIO_DES")
        ),
        "destino,x,n\n5002,5001,1500\n5004,5001,300\n5001,5002,1200",
        ",anio,origen,destino,x\n0,2020,5001,5002,1500\n1,2020,5001,5004,300\n2,2020,5002,5001,1200",
        ",X05001,X05002,X05004\n5001,0,1500,300\n5002,1200,0,0\n5004,0,0,0",
        "flow,destination,origin\n1200,5001.0,5002.0\n9000,05001,05001\n300,5004,5001\n1500,5002,5001\n0,5001,5004",
        "Viajes\n\nOrigen;Destino;Personas\nMEDELLIN;Abejorral;1.500\nMedellín;abriaqui;300\nAbejorral;5001;1.200",
        "Año,cod_origen,nombre_origen,cod_destino,km,viajes\n2018,5001,M,5002,9,1500\n2018,5001,M,5004,8,300\n"
        "2018,5002,A,5001,9,1200",
        ",5001,5002,5004\n5001,9000,1500,300\n5002,1200,0,0\n5004,0,0,77",
        "código;nombre;5004;5002;5001;Total\n5002;A;0;0;1.200;1.200\n5001;M;300;1.500;0;1.800\nTotal;;300;1.500;1.200;3.000",
        "5002,5001,5004,origin\n1500,0,300,5001\n0,1200,0,5002",
        "destino/origen,5001,5002\n5001,,1200\n5002,1500,\n5004,300,",
        "id;5001;5002;5004\n5001;0,94;0,05;0,01\n5002;0,2;0,8;0\n5004;0;0;1",
        "from,to,share\n5001,5002,0.05\n5001,5004,0.01\n5002,5001,0.2",
        "from,to,share\n5001,5002,5%\n5001,5004,1%\n5002,5001,20%",
    ],
)
def test_every_form_gives_one_network(saved, text):
    graph = mobility.from_flows(TOWNS, saved(text, "cp1252"))
    assert weights(graph) == pytest.approx(EXPECTED)
    assert graph.graph["mobility"]["measured"] is True
    assert "no travellers from '05004'" in graph.graph["notes"][-1]


def test_frames():
    long = pd.DataFrame({"a": [5001, 5001, 5002], "b": [5002, 5004, 5001], "n": [1500, 300, 1200]})
    assert weights(mobility.from_flows(TOWNS, long, origin="a", destination="b")) == pytest.approx(EXPECTED)
    matrix = long.pivot_table(index="a", columns="b", values="n", aggfunc="sum", margins=True)
    assert weights(mobility.from_flows(TOWNS, matrix)) == pytest.approx(EXPECTED)
    square = pd.DataFrame([[0, 30], [10, 0]])
    assert weights(
        mobility.from_flows(pd.DataFrame({"humans": [100, 100]}), square, stay=1)
    ) == pytest.approx({(0, 1): 0.3, (1, 0): 0.1})


def test_unlabelled_triples_are_not_taken_for_a_matrix():
    with pytest.raises(MetanetError, match="origin="):
        mobility.from_flows(pd.DataFrame({"humans": [100] * 3}), pd.DataFrame([(0, 1, 5), (1, 0, 3)]))


def test_na_is_a_code(saved):
    patches = pd.DataFrame({"humans": 100}, ["NA", "ZA"])
    assert weights(mobility.from_flows(patches, saved("from,to,n\nNA,ZA,50"), stay=1)) == {("NA", "ZA"): 0.5}


def test_away_keeps_only_the_proportions(saved):
    graph = mobility.from_flows(TOWNS, saved(LONG), away=0.6)
    assert weights(graph) == pytest.approx(dict(zip(EXPECTED, [0.5, 0.1, 0.6], strict=True)))


def test_travel_off_the_map_is_time_outside(saved):
    graph = mobility.from_flows(TOWNS, saved(LONG + "5002,11001,600\n11001,5001,9000"), outside=True)
    assert weights(graph) == pytest.approx({**EXPECTED, ("05002", "05002"): 0.9})


def test_percentages_are_not_taken_for_people(saved):
    file = saved("id,5001,5002,5004\n5001,94,5,1\n5002,20,80,0\n5004,0,0,100")
    with pytest.raises(MetanetError, match="unit='percent'"):
        mobility.from_flows(TOWNS, file)
    assert weights(mobility.from_flows(TOWNS, file, unit="percent")) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "5004,5001,4000", "more people leave"),
        ("from,to,share\n5001,5002,0.5\n5001,5004,0.5", "away="),
    ],
)
def test_doubtful_totals_warn(saved, text, message):
    with pytest.warns(MetanetWarning, match=message):
        mobility.from_flows(TOWNS, saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "5004,5001,9001", "'05004' are away for more than all"),
        (LONG + "5004,Abejoral,5", "'Abejoral' .near 'Abejorral'.*outside=True"),
        (LONG + "05001,05002,5", "more than once: '05001 to 05002'"),
        (LONG + "5004,5001,-5", "negative"),
        (LONG + "5004,5001,", "rows 5 have no figure"),
        (LONG + "5004,5001,many", "'many'"),
        (LONG + ",5001,5", "rows 5 lack"),
        ("year,from,to,n\n2018,5001,5002,5\n2019,5001,5002,6", "where="),
        ("a,b,n\n5001,5002,5", "origin="),
        ("from,to,men,women\n5001,5002,5,6", "value="),
        ("from,to,n\n1,2,5", "same codes"),
        ("from,to,n\n5001,5002,0.7\n5001,5004,0.6", "more than the whole"),
        ("id,5001,5002,7\n5001,0,5,5\n5002,4,0,5", "not on the map: '7'"),
        ("id,5001,5002\n5001,0,5\n5002,x,0", "The matrix in .*'x' .first in row 3"),
        ("id,5001,5002\n5001,0,5\n05001,4,0", "more than one row"),
        ("5001,5002,1500\n5002,5001,1200", "not on the map|header"),
    ],
)
def test_bad_flows_are_named(saved, text, message):
    with pytest.raises(MetanetError, match=message):
        mobility.from_flows(TOWNS, saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "id,5004,5002,5001,9\n5001,3,1.5,0,1\n5002,2,0,1.5,1\n5004,0,2,3,1\n9,1,1,1,0",
        "id;5001;5002;5004\n5001;;;\n5002;1,5;;\n5004;3;2;",
        "origen,destino,horas\n5001,5002,1.5\n5004,5001,3\n5002,5004,2",
    ],
)
def test_travel_times(saved, text):
    graph = mobility.gravity(TOWNS, away=0.9, distances=saved(text))
    assert dict(graph["05001"]) == {
        "05002": {"weight": pytest.approx(0.8)},
        "05004": {"weight": pytest.approx(0.1)},
    }


@pytest.mark.parametrize("build", [mobility.gravity, mobility.radiation, mobility.nearest])
def test_travel_times_may_be_one_way(saved, build):
    frame = pd.DataFrame([[0, 1, np.inf], [1, 0, 2], [5, 2, 0]], TOWNS.index, TOWNS.index)
    for source in frame, saved(frame.to_csv()):
        assert set(nx.non_edges(build(TOWNS, distances=source))) == {("05001", "05004")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,5001,5002\n5001,0,1\n5002,1,0", "no distances for '05004'"),
        ("from,to,km\n5001,5002,1\n5001,5004,2", "05002 to 05004"),
        ("id,5001,5002,5004\n5001,0,1,2\n5002,0,0,3\n5004,0,0,0", "half"),
        ("from,to,km\n5001,5002,-1\n5001,5004,2", "negative"),
    ],
)
def test_bad_travel_times_are_named(saved, text, message):
    with pytest.raises(MetanetError, match=message):
        mobility.gravity(TOWNS, distances=saved(text))


def test_narino_travel_hours(real_data):
    file = real_data / "colombia" / "narino_travel_hours.csv"
    hours = pd.read_csv(file, index_col=0).rename(index=str)
    graph = mobility.distance_decay(pd.DataFrame({"humans": 1}, hours.index[::-1]), distances=file)
    pull = hours.loc["52835"].drop("52835") ** -2
    assert graph["52835"]["52001"]["weight"] == pytest.approx(0.1 * pull["52001"] / pull.sum())
    assert graph.number_of_edges() == 64 * 63


@pytest.mark.parametrize("objective", ["cpc", "likelihood"])
@pytest.mark.parametrize("law", [{"decay": "power", "exponent": 1.4}, {"decay": "exponential", "scale": 90}])
def test_a_fit_recovers_the_law(scatter, law, objective):
    patches = scatter(25)
    truth = mobility.gravity(
        patches, away=pd.Series(np.linspace(0, 0.3, 25), patches.index), attraction=0.7, **law
    )
    fit = mobility.fit_gravity(patches, truth, decay=law["decay"], attraction=None, objective=objective)
    assert fit.settings == pytest.approx({**law, "attraction": 0.7})
    assert fit.cpc == pytest.approx(1)
    assert weights(fit.graph) == pytest.approx(weights(truth), rel=1e-5)


def test_flows_that_fit_no_law(line):
    for observed, message in [
        (mobility.isolated(line), "Nobody travels"),
        (mobility.nearest(line, neighbours=1), "do not determine"),
        (mobility.from_topology(line, nx.Graph(["ad", "bd", "ca"])), "do not fall"),
        (mobility.gravity(line.iloc[:3]), "only one has 'd'"),
    ]:
        with pytest.raises(MetanetError, match=message):
            mobility.fit_gravity(line, observed)


def test_cpc(line):
    little, much = mobility.gravity(line, away=0.1), mobility.gravity(line.iloc[::-1], away=0.3)
    assert mobility.cpc(little, much) == pytest.approx(1)
    assert mobility.cpc(little, much, same_outflow=False) == pytest.approx(0.5)
    assert mobility.cpc(little, mobility.isolated(line)) == 0


@pytest.mark.parametrize(
    ("shapes", "key", "flows", "fitted", "radiated"),
    [
        ("NY_counties_2011.geojson", "tile_id", "NY_commuting_flows_2011.csv", 0.59, 0.53),
        ("herault.gpkg", "id", "herault_flows.csv", 0.69, 0.33),
    ],
)
def test_real_commuters(real_data, shapes, key, flows, fitted, radiated):
    patches = gpd.read_file(real_data / "commuting" / shapes).set_index(key)
    patches["humans"] = patches["population"]
    observed = mobility.from_flows(patches, real_data / "commuting" / flows)
    assert mobility.fit_gravity(patches, observed, decay="exponential").cpc == pytest.approx(fitted, abs=0.01)
    assert mobility.cpc(observed, mobility.radiation(patches)) == pytest.approx(radiated, abs=0.01)
