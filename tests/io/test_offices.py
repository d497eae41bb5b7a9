"""Tables laid out as statistics offices publish them, and as spreadsheets save them again."""

import geopandas as gpd
import pytest
from shapely import box

import metanet as mn
from metanet.io.guess import guess_options

CODES, PEOPLE = ["01001", "01002", "09002"], [948_990, 582, 432_205]
NAMES = ["Aguascalientes", "Asientos", "Cuauhtémoc"]
TOWNS = gpd.GeoDataFrame(
    {"CVEGEO": CODES, "NOMGEO": NAMES}, geometry=[box(x, 20, x + 1, 21) for x in (-102, -101, -100)], crs=4326
)
LEGEND = "Fonte: IBGE\n\nLegenda\nSímbolo;Significado\n-;Zero absoluto\n0;Zero arredondado\nX;Valor inibido\n"


def rows(pattern):
    places = zip(CODES, NAMES, PEOPLE, strict=True)
    return "".join(pattern.format(c=c, s=c[:2], m=c[2:], n=n, p=p) + "\n" for c, n, p in places)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (file := tmp_path / "censo.csv").write_text(text, encoding="cp1252")
        return file

    return save


def people(table, **options):
    return mn.read_patches(TOWNS, id="CVEGEO", name="NOMGEO", table=table, **options)["humans"].tolist()


@pytest.mark.parametrize(
    ("text", "population"),
    [
        ("Tabela 1\nCód.;Município;Ano\nCód.;Município;2022\n" + rows("{c};{n} (RO);{p}") + LEGEND, "2022"),
        ("Cód.;Município;Ano\n;;2022\n" + rows("{c};{n};{p}"), "2022"),
        ("Cód.;Município;Ano\n;;2022\n" + rows("{c};{n};{p}"), "Ano"),
        ("cod;Población;\n;2019;2020\n" + rows("{c};1;{p}"), "Población 2020"),
        ("cod,Total\n" + rows('{s} {m},"{p:,}"'), "total"),
        ("cod,Total\n" + rows("{n} (RO),{p}"), "total"),
        ("'cod','Total'\n" + rows("'{c}',{p}"), "total"),
        ('"cod,Total"\n' + rows('"{c},{p}"'), "total"),
        ("cod,Total;;\n" + rows("{c},{p};;"), "total"),
        ("cod,Total\n" + rows("{c},{p}") + "Generado en mayo, a las diez, por el INEGI\n", "total"),
    ],
)
def test_layouts(saved, text, population):
    assert people(saved(text), table_id="cod", population=population) == PEOPLE


@pytest.mark.parametrize("cells", [["1,5", "2,5", "3,5"], ["Bogotá, D.C.", "Cali, Valle", "Pasto, Nariño"]])
def test_one_column_with_commas_is_not_split(saved, cells):
    table = mn.read_table(saved("x\n" + "".join(f'"{cell}"\n' for cell in cells)))
    assert table["x"].tolist() in (cells, [1.5, 2.5, 3.5])


def test_a_total_with_a_places_code_is_that_places_row(saved):
    localities = "{s},{m},{n},0000,Total del Municipio,,{p}\n"
    localities += "{s},{m},{n},0001,{n},20 N,7\n{s},{m},{n},0002,Granja,21 N,5"
    table = saved(
        "ENT,MUN,NOM_MUN,LOC,NOM_LOC,LATITUD,POBTOT\n00,000,Total,0000,Total,,9\n" + rows(localities)
    )
    with pytest.raises(mn.MetanetError, match=r"where=\{'LOC': '0000'\}"):
        people(table, table_id=["ENT", "MUN"], population="POBTOT")
    options = guess_options(TOWNS, table).options
    assert options["table_id"] == ["ENT", "MUN"]
    assert mn.read_patches(TOWNS, table=table, **options)["humans"].tolist() == PEOPLE


def test_a_title_taken_for_the_header_is_told_by_its_row(saved):
    with pytest.raises(mn.MetanetError, match="give header=2"):
        people(saved("Censo, 2020\ncod,Total\n" + rows("{n},{p}")), table_id="cod", population="total")


def test_a_cpg_of_another_alphabet_does_not_garble_latin_names(tmp_path):
    TOWNS.to_file(tmp_path / "m.shp", encoding="cp1252")
    (tmp_path / "m.cpg").write_text("1251", encoding="ascii")
    assert mn.read_patches(tmp_path / "m.shp", id="CVEGEO", name="NOMGEO")["name"].tolist() == NAMES


def test_deleted_rows_are_noted_and_a_map_is_no_table(tmp_path):
    TOWNS.to_file(tmp_path / "m.shp")
    data = bytearray((tmp_path / "m.dbf").read_bytes())
    data[int.from_bytes(data[8:10], "little")] = ord("*")
    (tmp_path / "m.dbf").write_bytes(data)
    patches = mn.read_patches(tmp_path / "m.shp", id="CVEGEO")
    assert patches.index.tolist() == CODES[1:]
    assert "marks as deleted" in patches.attrs["notes"][0]
    with pytest.raises(mn.MetanetError, match="is a map, not a table"):
        mn.read_table(tmp_path / "m.shp")


def test_coordinates_under_longer_names(saved):
    patches = mn.read_patches(saved("cod,LAT_DEC,LON_DEC\n01,21.5,-102.25\n"), id="cod")
    assert patches.geometry["01"].coords[0] == (-102.25, 21.5)
