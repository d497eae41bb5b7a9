import pytest

import metanet as mn
from metanet.io.guess import guess_options

NATION, NARINO = "colombia/co_2018_MGN_MPIO_POLITICO.geojson", "colombia/narino_mgn2018.shp"
TOPO = "colombia/colombia_2018_simplified.topojson"
DANE, OLD, URBAN = (
    "colombia/dane_population_2018_2035.xlsx",
    "colombia/ProyeccionMunicipios2005_2020.xls",
    "colombia/proyeccionesMunicipios2017.csv",
)


@pytest.mark.parametrize(
    ("path", "table", "key", "places", "people"),
    [
        (NARINO, DANE, "MPIO_CCNCT", 64, 1_630_592),
        (NATION, DANE, "MPIO_CCNCT", 1122, 48_258_494),
        (NARINO, OLD, "MPIO_CCNCT", 64, 1_809_301),
        (NARINO, URBAN, "MPIO_CCNCT", 64, 892_269),
        (TOPO, URBAN, "MPIO_CCNCT", 1122, 37_816_924),
        ("colombia/narino_municipios.geojson", None, "MPIO_CDPMP", 64, 1_335_521),
        ("bundle/narino_localities.csv", None, "dane_code", 64, 1_630_592),
        ("commuting/NY_counties_2011.geojson", None, "tile_id", 62, 19_498_514),
        ("commuting/herault.gpkg", None, "id", 342, 1_188_973),
    ],
)
def test_guessed_options_give_the_published_totals(real_data, path, table, key, places, people):
    table = table and real_data / table
    options = guess_options(real_data / path, table).options
    patches = mn.read_patches(real_data / path, table=table, **options)
    assert (options["id"], len(patches), patches["humans"].sum()) == (key, places, people)
    assert patches.is_valid.all()


def test_a_published_shapefile(real_data):
    file = real_data / "colombia/colmunic.shp"
    patches = mn.read_patches(file, id="DANECODE", population="TP1998")
    assert (len(patches), patches["humans"].sum()) == (1068, 40_541_272)
    assert guess_options(file).options["id"] == "DANECODE"


@pytest.mark.parametrize(
    ("path", "table", "options", "message"),
    [
        (
            "colombia/narino_subregiones.geojson",
            None,
            {"id": "subregion"},
            "narino_subregiones.geojson holds lines",
        ),
        (NATION, None, {"id": "MPIO_CCDGO"}, "unique, such as 'MPIO_CCNCT'"),
        (TOPO, None, {"id": "DPTO_CCDGO"}, "layer="),
        (NARINO, DANE, {"table_id": "COD_MUNICIPIO", "population": "Total"}, "GEOGRÁFICA=Total"),
        (NARINO, OLD, {"table_id": "DPMP", "population": "2018"}, "'TOTAL 2018', 'CABECERA 2018'"),
    ],
)
def test_refusals(real_data, path, table, options, message):
    with pytest.raises(mn.MetanetError, match=message):
        mn.read_patches(real_data / path, table=table and real_data / table, **{"id": "MPIO_CCNCT"} | options)


@pytest.mark.parametrize(
    ("name", "shape", "gaps", "first"),
    [
        ("Tumaco.csv", (626, 1), 0, 33),
        ("dengue_weekly_cali_medellin.csv", (678, 2), 4, 7),
        ("malaria_yearly_2007_2015.csv", (9, 967), 0, 5),
    ],
)
def test_case_series(real_data, name, shape, gaps, first):
    cases = mn.read_cases(real_data / "colombia" / name)
    assert (cases.shape, cases.isna().sum().sum(), cases.iloc[0, 0]) == (shape, gaps, first)
