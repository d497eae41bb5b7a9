import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import box

import metanet as mn
from metanet.io.guess import guess_options

NAMES = ["Medellín", "Túquerres", "Nariño"]
OPTIONS = {"id": "codigo", "name": "nombre", "population": "pob"}


def towns(**columns):
    table = {"CODIGO": ["05001", "52838", "52480"], "NOMBRE": NAMES, "POB": [300, 200, 100]} | columns
    return gpd.GeoDataFrame(table, geometry=[box(x, 1, x + 1, 2) for x in (-77, -76, -75)], crs=4326)


def check(patches):
    assert patches.index.name == "id"
    assert patches["humans"].to_dict() == {"05001": 300, "52838": 200, "52480": 100}
    assert patches["name"].tolist() == NAMES
    assert patches.crs == "EPSG:4326"
    np.testing.assert_allclose(patches.total_bounds, [-77, 1, -74, 2], atol=1e-6)


def notes(patches):
    return " ".join(patches.attrs["notes"])


@pytest.mark.parametrize("suffix", ["shp", "geojson", "gpkg"])
@pytest.mark.parametrize("crs", [4326, 3116])
def test_formats_and_systems(tmp_path, suffix, crs):
    towns().to_crs(crs).to_file(tmp_path / f"map.{suffix}")
    folder = tmp_path.rename(tmp_path.with_name(f"{tmp_path.name} año 1!"))
    patches = mn.read_patches(folder / f"map.{suffix}", **OPTIONS)
    check(patches)
    assert patches.attrs["notes"] == []


@pytest.mark.parametrize("written", ["utf-8", "cp1252"])
@pytest.mark.parametrize("claimed", [None, "UTF-8", "1252", "ISO-8859-1", "OEM 850", "nonsense"])
def test_the_cpg_is_not_trusted(tmp_path, written, claimed):
    towns(AÑO=1).to_file(tmp_path / "m.shp", encoding=written)
    (tmp_path / "m.cpg").unlink()
    if claimed:
        (tmp_path / "m.cpg").write_text(claimed, encoding="ascii")
    check(mn.read_patches(tmp_path / "m.shp", **OPTIONS, where={"año": 1}))
    assert mn.read_table(tmp_path / "m.dbf")["NOMBRE"].tolist() == NAMES


def test_a_cpg_of_another_alphabet_is_believed(tmp_path):
    towns(NOMBRE=["Москва", "Казань", "Омск"]).to_file(tmp_path / "m.shp", encoding="cp1251")
    assert mn.read_patches(tmp_path / "m.shp", **OPTIONS)["name"].iloc[0] == "Москва"


def test_missing_parts_of_a_shapefile(tmp_path):
    towns().to_file(file := tmp_path / "m.shp")
    for suffix in ("shx", "prj"):
        (tmp_path / f"m.{suffix}").unlink()
    check(patches := mn.read_patches(file, **OPTIONS))
    assert "were assumed" in notes(patches)
    assert not (tmp_path / "m.shx").exists()
    towns()[:2].to_file(tmp_path / "other.shp")
    (tmp_path / "other.dbf").replace(tmp_path / "m.dbf")
    with pytest.raises(mn.MetanetError, match=r"3 shapes, but its \.dbf has 2 rows"):
        mn.read_patches(file, **OPTIONS)
    (tmp_path / "m.dbf").unlink()
    with pytest.raises(mn.MetanetError, match=r"no m\.dbf"):
        mn.read_patches(file, **OPTIONS)


@pytest.mark.parametrize("suffix", ["shp", "geojson", "gpkg"])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    towns().to_file(file := tmp_path / f"m.{suffix}")
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    with pytest.raises(mn.MetanetError, match=f"m.{suffix}"):
        mn.read_patches(file, **OPTIONS, missing="drop")


def test_zipped_shapefile_in_a_folder(tmp_path):
    towns().to_file(tmp_path / "m.shp")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for part in tmp_path.glob("m.*"):
            archive.write(part, f"capa/M{part.suffix.upper()}")
            archive.writestr(f"__MACOSX/capa/._{part.name}", "x")
    check(mn.read_patches(tmp_path / "all.zip", **OPTIONS))


def test_a_missing_or_wrong_system(tmp_path):
    towns().to_crs(3116).to_file(file := tmp_path / "m.shp")
    (tmp_path / "m.prj").unlink()
    with pytest.raises(mn.MetanetError, match="crs="):
        mn.read_patches(file, **OPTIONS)
    check(mn.read_patches(file, **OPTIONS, crs="EPSG:3116"))
    mislabelled = towns().set_crs(3116, allow_override=True)
    with pytest.raises(mn.MetanetError, match="look like degrees"):
        mn.read_patches(mislabelled, **OPTIONS)
    check(mn.read_patches(mislabelled, **OPTIONS, crs=4326))


def test_layers(tmp_path):
    file = tmp_path / "m.gpkg"
    towns().to_file(file, layer="2018")
    towns().set_geometry(towns().boundary).to_file(file, layer="limits")
    check(mn.read_patches(file, **OPTIONS))
    towns(POB=1).to_file(file, layer="2005")
    with pytest.raises(mn.MetanetError, match="layer="):
        mn.read_patches(file, **OPTIONS)
    check(mn.read_patches(file, **OPTIONS, layer=2018))
    with pytest.raises(mn.MetanetError, match="holds lines"):
        mn.read_patches(file, **OPTIONS, layer="limits")


def test_geojson_in_a_code_page_with_feature_ids_or_a_bad_feature(tmp_path):
    content = json.loads(towns().set_axis([7, 8, 9]).to_json())
    for feature in content["features"]:
        feature["id"] = int(feature["id"])
    (file := tmp_path / "m.json").write_text(json.dumps(content, ensure_ascii=False), encoding="cp1252")
    assert mn.read_patches(file, id="id", name="nombre")["name"].to_dict() == dict(
        zip("789", NAMES, strict=True)
    )
    content["features"][1]["type"] = "feature"
    file.write_text(json.dumps(content), encoding="utf-8")
    with pytest.raises(mn.MetanetError, match="Only 2 of the 3"):
        mn.read_patches(file, **OPTIONS)


def test_invalid_and_empty_shapes():
    frame = towns()
    frame.loc[0, "geometry"] = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    frame.loc[1, "geometry"] = shapely.Polygon()
    with pytest.raises(mn.MetanetError, match="no shape or position for '52838'"):
        mn.read_patches(frame, **OPTIONS)
    patches = mn.read_patches(frame, **OPTIONS, missing="drop")
    assert shapely.area(patches.geometry.to_numpy()).tolist() == [2, 1]
    assert "'05001' was repaired" in notes(patches)


def test_the_date_line():
    split = shapely.MultiPolygon([box(179, -17, 180, -16), box(-180, -17, -179, -16)])
    frame = towns().set_geometry([box(177, -17, 178, -16), split, box(-179, -17, -178, -16)], crs=4326)
    for source in (frame, frame.to_crs(3460)):
        shapes = mn.read_patches(source, **OPTIONS).geometry.to_numpy()
        np.testing.assert_allclose(shapely.get_x(shapely.centroid(shapes)), [177.5, 180, 181.5], atol=1e-4)


def test_a_table_of_coordinates(tmp_path):
    text = "codigo;nombre;pob;Latitud;Longitud\n1;Pasto;392.930;1,214;-77,281\n2;Lima;900;12°3'S;77°1'30\"O\n"
    (file := tmp_path / "p.csv").write_text(text, encoding="utf-8")
    patches = mn.read_patches(file, **OPTIONS)
    np.testing.assert_allclose(
        shapely.get_coordinates(patches.geometry), [[-77.281, 1.214], [-77.025, -12.05]]
    )
    assert patches["humans"].tolist() == [392930, 900]
    with pytest.raises(mn.MetanetError, match="swapped"):
        mn.read_patches(pd.DataFrame({"id": [1], "lat": [-99.1], "lon": [19.4]}), id="id")


def pieces(**columns):
    return towns(
        **{"CODIGO": ["1", "1", "2"], "NOMBRE": ["Isla", "Isla", "Costa"], "Shape_Area": [1, 2, 3]} | columns
    )


@pytest.mark.parametrize("people", [[300, 300, 100], [0, 300, 100], [None, 300, 100]])
def test_pieces_with_one_figure_count_it_once(people):
    patches = mn.read_patches(pieces(POB=people), **OPTIONS)
    assert patches["humans"].tolist() == [300, 100]
    assert patches.geometry["1"].equals(box(-77, 1, -75, 2))
    assert "counted once" in notes(patches)


def test_a_split_population_is_added_only_when_asked():
    for parts in (None, "same"):
        with pytest.raises(mn.MetanetError, match="parts='sum'"):
            mn.read_patches(pieces(), **OPTIONS, parts=parts)
    assert mn.read_patches(pieces(), **OPTIONS, parts="sum")["humans"].tolist() == [500, 100]


@pytest.mark.parametrize(
    "columns", [{"NOMBRE": NAMES}, {"DPTO": [5, 52, 52]}, {"DPTO": ["Cauca", "Meta", "Meta"]}]
)
def test_different_places_with_one_id_are_not_merged(columns):
    with pytest.raises(mn.MetanetError, match="seem to be different places"):
        mn.read_patches(pieces(POB=7, **columns), id="codigo", population="pob")


def test_a_covariate_that_differs_between_pieces_is_not_taken_from_the_first():
    frame = pieces(POB=7, T=[20.5, 25.5, 22.5])
    with pytest.raises(mn.MetanetError, match="'T'"):
        mn.read_patches(frame, **OPTIONS, columns={"temperature": "T"})
    np.testing.assert_array_equal(mn.read_patches(frame, **OPTIONS)["T"], [np.nan, 22.5])


CENSUS = pd.DataFrame(
    {
        "Cód": [52480.0, 5001.0, 52838.0, 99.0],
        "Mpio": ["NARINO", "medellin", "Túquerres (1)", "Otro"],
        "Total": ["100", "300", "200", "x"],
        "TEMP": ["20,5", "22", "10", ""],
    }
)


@pytest.mark.parametrize("key", ["cod", "mpio"])
def test_joins_by_code_and_by_name(key):
    options = OPTIONS | {"population": "total", "table": CENSUS, "table_id": key}
    patches = mn.read_patches(towns(vectors=["1", "2", "3"]), **options, columns={"temperature": "temp"})
    check(patches)
    assert patches["temperature"].tolist() == [22, 10, 20.5]
    assert patches["vectors"].tolist() == [1, 2, 3]
    assert "match no place were left out (1)" in notes(patches)


def test_namesakes_are_joined_only_with_their_department():
    frame = towns(NOMBRE=["La Unión", "La Unión", "Pasto"], DPTO=["ANTIOQUIA", "NARIÑO", "NARIÑO"])
    table = pd.DataFrame(
        {"dep": ["Nariño", "Nariño", "Antioquia"], "mun": ["Pasto", "La Unión", "La Unión"], "n": [1, 2, 3]}
    )
    options = OPTIONS | {"population": "n", "table": table}
    with pytest.raises(mn.MetanetError, match="more than one place"):
        mn.read_patches(frame, **options, table_id="mun")
    patches = mn.read_patches(frame, **options, table_id=["dep", "mun"], match_on=["dpto", "nombre"])
    assert patches["humans"].tolist() == [3, 2, 1]


def test_a_code_in_two_columns_that_lost_their_zeros():
    table = pd.DataFrame({"ENT": [9, 9, 15], "MUN": [2, 17, 1], "n": [1, 2, 3]})
    frame = towns(CODIGO=["09002", "09017", "15001"])
    patches = mn.read_patches(frame, id="codigo", table=table, table_id=["ent", "mun"], population="n")
    assert patches["humans"].tolist() == [1, 2, 3]


def test_places_with_no_row():
    table = pd.DataFrame({"codigo": [5001, 52883, 52480], "n": [3, 2, None]})
    options = {"id": "codigo", "table": table, "population": "n"}
    with pytest.raises(mn.MetanetError, match=r"'52838' \(near '52883'\).*no figure in 'n' for '52480'"):
        mn.read_patches(towns(), **options)
    assert mn.read_patches(towns(), **options, missing="zero")["humans"].tolist() == [3, 0, 0]
    assert mn.read_patches(towns(), **options, missing="drop").index.tolist() == ["05001"]


def test_repeated_rows_suggest_the_filter_and_where_reaches_both_files():
    rows = [
        (code, year, area, n * (year - 2000))
        for code in (5001, 52838, 52480)
        for year in (2018, 2019)
        for area, n in (("Cabecera", code), ("Resto", 2 * code), ("Total", 3 * code))
    ]
    options = {
        "id": "codigo",
        "table": pd.DataFrame(rows, columns=["codigo", "AÑO", "ÁREA", "n"]),
        "population": "n",
    }
    with pytest.raises(mn.MetanetError, match=r"where=\{'AÑO': 2018, 'ÁREA': 'Total'\}"):
        mn.read_patches(towns(), **options)
    frame = towns(DPTO=["05", "52", "52"], AÑO=2018)
    patches = mn.read_patches(frame, **options, where={"dpto": 5, "ano": 2019, "area": "total"})
    assert patches["humans"].to_dict() == {"05001": 3 * 5001 * 19}
    assert guess_options(frame, options["table"]).options["where"] == {"AÑO": 2018, "ÁREA": "Total"}


def test_thousands_taken_for_decimals_are_pointed_out():
    with pytest.warns(mn.MetanetWarning, match="fractions of people"):
        mn.read_patches(towns(POB=[392.93, 9.642, 724]), **OPTIONS)


def test_patches_can_be_read_again():
    check(mn.read_patches(mn.read_patches(towns(), **OPTIONS), id="id"))


def test_the_guess_prefers_a_code_with_pieces_to_a_row_number():
    guess = guess_options(pieces(OBJECTID=[1, 2, 3], CODIGO=["5001", "5001", "5002"]))
    assert guess.options == {"id": "CODIGO", "name": "NOMBRE", "population": "POB", "parts": "sum"}
    assert guess.reasons.keys() == guess.options.keys()


def test_demo_patches():
    patches = mn.demo_patches()
    shapes = patches.geometry.to_numpy()
    assert (len(patches), patches["humans"].sum()) == (64, 1_630_592)
    assert patches.loc["52001", "temperature"] == pytest.approx(13.0025)
    assert shapely.contains_xy(shapes, patches["longitude"], patches["latitude"]).all()
    assert shapely.area(shapes).sum() == pytest.approx(shapely.union_all(shapes).area)
    assert "approximate" in notes(patches)


def test_points_with_one_id_are_not_merged():
    with pytest.raises(mn.MetanetError, match="several positions"):
        mn.read_patches(
            pd.DataFrame({"town": ["Colón", "Colón"], "lat": [1.2, 1.6], "lon": [-77.1, -77.2]}), id="town"
        )


BRAZIL = ["1100205", "3304557", "3550308"]


@pytest.mark.parametrize(
    ("codes", "text", "table_id", "population"),
    [
        (
            BRAZIL,
            "ESTIMATIVAS DA POPULAÇÃO;;;;\nUF;COD. UF;COD. MUNIC;NOME;POPULAÇÃO ESTIMADA\n"
            "RO;11;00205;Porto Velho;548.952(1)\n"
            "RJ;33;04557;Rio;6.775.561\nSP;35;50308;São Paulo;930\n;;;;\nFonte: IBGE.;;;;\nNotas:;;;;\n"
            "(1) População judicial: 494.013;;;;\n",
            ["cod uf", "cod munic"],
            "populacao estimada",
        ),
        (
            BRAZIL,
            " População Residente - Brasil\nPopulação residente por Município\nPeríodo:2021\n"
            '"Município";"População_residente"\n'
            '"110020 Porto Velho";548952\n"330455 Rio de Janeiro";6775561\n"355030 São Paulo";930\n'
            '"Total";7325443\n'
            " Fonte: Ministério da Saúde; IBGE\nNotas:\n\n"
            " Dados de 2021 sujeitos a revisão, atualizados em 2022.\n&\n",
            "municipio",
            "populacao residente",
        ),
        (
            ["010101", "150101", "150102"],
            "CUADRO Nº 01,,,\nPERÚ: POBLACIÓN,,,\nUBIGEO,DISTRITO,Población,\n,,2019,2020\n"
            "000000,PERÚ,9 000 000,9 100 000\n,,,\n"
            "010000,AMAZONAS,600 000,610 000\n10101,CHACHAPOYAS,1,548 952\n150101,LIMA 1/,2,6 775 561\n"
            "150102,ANCÓN,3,930\n1/ Cercado.,,,\n",
            "ubigeo",
            "2020",
        ),
    ],
    ids=["IBGE", "TabNet", "INEI"],
)
def test_layouts_of_other_statistics_offices(tmp_path, codes, text, table_id, population):
    (file := tmp_path / "t.csv").write_text(text, encoding="cp1252")
    patches = mn.read_patches(
        towns(CODIGO=codes), id="codigo", table=file, table_id=table_id, population=population
    )
    assert patches["humans"].tolist() == [548_952, 6_775_561, 930]
