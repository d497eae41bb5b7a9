import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metanet as mn
from metanet.io import limits
from metanet.io.columns import find_column
from metanet.io.ids import match_ids, near_matches
from metanet.io.numbers import as_counts, as_numbers
from metanet.io.tables import load_table

HEAD = "código,nombre,población,temp\n"
BODY = "05001,Medellín,2427129,22.5\n52835,Túquerres,44729,10.25\n27001,Nariño,930,27\n"
CLEAN = {
    "código": ["05001", "52835", "27001"],
    "nombre": ["Medellín", "Túquerres", "Nariño"],
    "población": [2427129, 44729, 930],
    "temp": [22.5, 10.25, 27.0],
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="año 1.csv"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return tmp_path / name

    return save


def workbook(path, sheets, merge=(), hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.filterwarnings("ignore:.*was read as")
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman"],
)
def test_encodings(saved, encoding):
    assert mn.read_table(saved(HEAD + BODY, encoding)).to_dict("list") == CLEAN


def test_mixed_and_twice_saved_encodings(saved):
    mixed = (HEAD + BODY).encode().replace("ú".encode(), b"\xfa")
    twice = (HEAD + BODY).encode().decode("cp1252").encode()
    assert mn.read_table(saved(mixed)).to_dict("list") == CLEAN
    assert mn.read_table(saved(twice)).to_dict("list") == CLEAN


def test_another_alphabet_needs_its_encoding(saved):
    file = saved("id,name\n1,Москва\n2,Казань\n", "cp1251")
    with pytest.raises(mn.MetanetError, match="encoding="):
        mn.read_table(file)
    assert mn.read_table(file, encoding="cp1251")["name"].tolist() == ["Москва", "Казань"]


SPANISH = (
    "código;nombre;población;temp\n05001;Medellín;2.427.129;22,5\n52835;Túquerres;44.729;10,25\n"
    "27001;Nariño;930;27\n"
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        SPANISH,
        "sep=;\n" + SPANISH,
        SPANISH.replace(";", "\t").replace("\n", "\r\n"),
        (HEAD + BODY).replace(",", "|").replace("\n", "\r"),
        (HEAD + BODY).replace(",", " "),
        (HEAD + BODY).replace(",", " , "),
        (HEAD + BODY).replace("\n", ",,\n"),
        HEAD + BODY.replace("2427129", '"2,427,129"').replace("44729", '"44,729"'),
        HEAD + BODY.replace("2427129", "2\u00a0427\u00a0129").replace("05001", '="05001"'),
        "Proyecciones, por municipio\n\nFuente:,DANE\n,,,\n" + HEAD + BODY,
        "Censo,2018,DANE,v2\n\n" + HEAD + BODY,
        "Lugar,Lugar,Datos,Datos\n" + HEAD + BODY,
        HEAD + ",,(hab),(°C)\n" + BODY,
        HEAD + "#adm2+code,#adm2+name,#population,#indicator\n" + BODY,
        HEAD + BODY.replace("\n52835", "\n\n" + HEAD + "52835"),
        HEAD + BODY + "Total,,2472788,\n",
        HEAD + "00000,Total nacional,2472788,20\n" + BODY,
        HEAD + BODY + "\nFuente: DANE, censo de 2018, cuadro 3, p. 4, 2019\n(1) Incluye Guachené\n",
        HEAD + BODY + "Las cifras pueden cambiar sin aviso\n\x1a",
    ],
)
def test_saved_forms_equal_the_clean_one(saved, text):
    assert mn.read_table(saved(text)).to_dict("list") == CLEAN


def test_last_rows_without_figures_are_not_footnotes(saved):
    table = mn.read_table(saved("name,cases\nCali,3\nPasto,4\nSan Gil,\nTumaco,NA\n"))
    assert table["name"].tolist() == ["Cali", "Pasto", "San Gil", "Tumaco"]


def test_headers_of_numbers_and_with_a_blank_corner(saved):
    assert list(mn.read_table(saved(",1,2\n1,0,5\n2,7,0\n")).columns) == ["column 1", "1", "2"]
    assert list(mn.read_table(saved("Title\nname,2018,2019\nCali,2010,2011\nPasto,1,2\n")).columns) == [
        "name",
        "2018",
        "2019",
    ]
    assert mn.read_table(saved(",cases\nCali,3\nPasto,4\n"))["cases"].tolist() == [3, 4]


def test_total_as_a_category_is_data(saved):
    rows = "".join(
        f"{code},{area},{n}\n" for code in "AB" for area, n in (("Urban", 1), ("Rural", 2), ("Total", 3))
    )
    file = saved("id,area,n\n" + rows)
    assert len(mn.read_table(file)) == 6
    assert mn.read_table(file, where={"AREA": "total"})["id"].tolist() == ["A", "B"]
    assert len(mn.read_table(file, where={"id": "A"})) == 3
    coverage = "".join(f"{k},5,{'Total' if k == 3 else 'Parcial'}\n" for k in range(1, 9))
    assert len(mn.read_table(saved("id,n,cobertura\n" + coverage))) == 8


def test_where_can_ask_for_the_total_rows(saved):
    rows = [
        f"00{m},0000,Total del Municipio,30\n00{m},0001,Villa {m},10\n00{m},0002,Rancho {m},20\n"
        for m in (1, 2)
    ]
    file = saved("MUN,LOC,NOM_LOC,POBTOT\n" + "".join(rows))
    assert mn.read_table(file, where={"loc": 0})["POBTOT"].tolist() == [30, 30]


@pytest.mark.parametrize(
    ("text", "whole", "expected"),
    [
        ("id,n\na,1.234\nb,2.5\n", False, [1.234, 2.5]),
        ("id,n\na,1.234\nb,2.345\n", False, [1.234, 2.345]),
        ("id;n\na;1,234\nb;2,345\n", False, [1.234, 2.345]),
        ("id;n\na;1.234\nb;2.345\n", True, [1234, 2345]),
        ('id,n\na,"1,234"\nb,12\n', True, [1234, 12]),
        ("id\tn\tt\na\t1.234\t2,5\nb\t2.345\t3\n", False, [1234, 2345]),
        ("id;n\na;1.234,5\nb;−2\n", False, [1234.5, -2]),
        ("id;n\na;1,5E+03\nb;n.d.\n", False, [1500, np.nan]),
    ],
)
def test_numbers_that_the_file_settles(saved, text, whole, expected):
    np.testing.assert_array_equal(as_numbers(load_table(saved(text)), "n", whole=whole), expected)


@pytest.mark.parametrize(
    ("text", "whole", "thousands"),
    [
        ("id,n\na,1.234\nb,2.345\n", True, ","),
        ("id;n\na;1,234\nb;2,345\n", True, "."),
        ("id;n\na;1.234\nb;2.345\n", False, ","),
        ("id\tn\na\t1,234\nb\t2,345\n", False, "."),
    ],
)
def test_numbers_with_two_readings_need_the_option(saved, text, whole, thousands):
    with pytest.raises(mn.MetanetError, match=f"could be 1234 or 1.234.*decimal='{thousands}' for the first"):
        as_numbers(load_table(saved(text)), "n", whole=whole)
    assert as_numbers(load_table(saved(text), decimal=thousands), "n", whole=whole).tolist() == [1234, 2345]


def test_read_table_leaves_a_doubtful_column_as_text(saved):
    with pytest.warns(mn.MetanetWarning, match="left as text"):
        assert mn.read_table(saved("id,n\na,392.930\nb,724\n"))["n"].tolist() == ["392.930", "724"]


def test_rows_filtered_out_still_settle_the_decimal_mark(saved):
    assert mn.read_table(saved("id,n\na,1.234\nb,1.234.567\n"), where={"id": "a"})["n"].tolist() == [1234]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,5", "2.5"], "mixes"),
        (["3", "<5"], "'<5' .first in row 2"),
        ([3, -99], "negative"),
        ([9.642, "1.630.592"], "thousands for decimals"),
    ],
)
def test_bad_counts_are_named(cells, message):
    with pytest.raises(mn.MetanetError, match=message):
        as_counts(load_table(pd.DataFrame({"n": cells})), "n")


@given(st.lists(st.integers(0, 10**9), min_size=1, max_size=6), st.sampled_from([".", ",", " ", "'"]))
def test_grouped_counts_are_never_misread(numbers, separator):
    table = load_table(pd.DataFrame({"n": [f"{n:,}".replace(",", separator) for n in numbers]}))
    assert as_counts(table, "n").tolist() == numbers


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,name,n\n1,Cali,5\n2,Bogotá, D.C.,7\n3,Pasto,1\n", "more in row 3"),
        ('id,name,n\n1,"Cali,5\n2,Buga,7\n3,Pasto,1\n', "quotation mark"),
        ('id,n,name\n1,5,Tuluá\n4,5,"Cali\n2,7,Buga\n', "quotation mark"),
        ("<!DOCTYPE html><html>", "web page"),
        ("id,n\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04 cut short", "workbook"),
        (b"\xd0\xcf\x11\xe0 cut short", "workbook"),
        (bytes(range(256)) * 4, "1.csv"),
    ],
)
def test_broken_files_are_refused(saved, text, message):
    with pytest.raises(mn.MetanetError, match=message):
        mn.read_table(saved(text))


def test_repeated_columns_must_be_told_apart(saved):
    table = mn.read_table(saved(",TOTAL,,RURAL,\nid,2017,2018,2017,2018\na,10,11,3,4\nb,20,21,5,6\n"))
    assert table[find_column(table, "2018 total")].tolist() == [11, 21]
    with pytest.raises(mn.MetanetError, match="'TOTAL 2018', 'RURAL 2018'"):
        find_column(table, 2018)
    with pytest.raises(mn.MetanetError, match=re.escape("'n (1)', 'n (2)'")):
        find_column(mn.read_table(saved("id,n,n\na,1,2\nb,3,4\n")), "n")
    assert list(mn.read_table(saved("id,n,n\na,1,1\nb,3,3\n")).columns) == ["id", "n"]


def test_column_names_ignore_case_accents_and_spacing():
    table = pd.DataFrame(columns=["ÁREA  GEOGRÁFICA", "% urbano"])
    assert find_column(table, "area_geografica") == "ÁREA  GEOGRÁFICA"
    with pytest.raises(mn.MetanetError, match="Did you mean '% urbano'"):
        find_column(table, "urbano")


def test_sheets(tmp_path):
    sheets = {
        "Notas": [["Lea esto"], ["Cifras provisionales"]],
        "2018": [["id", "n"], ["a", 1]],
        "2019": [["id", "n"], ["a", 2]],
    }
    file = workbook(tmp_path / "book.xlsx", sheets)
    with pytest.raises(mn.MetanetError, match=r"sheets '2018', '2019'\. Choose one with sheet="):
        mn.read_table(file)
    assert mn.read_table(file, sheet=2019)["n"].tolist() == mn.read_table(file, sheet=3)["n"].tolist() == [2]
    assert mn.read_table(workbook(file, sheets, hidden=["2018"]))["n"].tolist() == [2]


def test_merged_cells(tmp_path):
    rows = [
        ["dept", "id", "People", None],
        [None, None, "Men", "Women"],
        ["Cauca", "a", 1, 2],
        [None, "b", None, 4],
    ]
    file = workbook(tmp_path / "book.xlsx", {"s": rows}, merge=["A1:A2", "B1:B2", "C1:D1", "A3:A4", "C3:C4"])
    table = mn.read_table(file)
    assert list(table.columns) == ["dept", "id", "Men", "Women"]
    assert table["dept"].tolist() == ["Cauca", "Cauca"]
    assert table["Men"].sum() == 1


def test_content_decides_the_format_and_header_overrides_the_guess(saved):
    assert mn.read_table(saved(HEAD + BODY, name="export.xls")).to_dict("list") == CLEAN
    assert mn.read_table(saved("a,b\n1,2\n3,4\n"), header=2).to_dict("list") == {"1": [3], "2": [4]}


def test_a_frame_is_not_changed_and_keeps_a_named_index():
    frame = pd.DataFrame({"n": [" 1,5 ", "2"]}, index=pd.Index(["NA", "05"], name="id"))
    assert mn.read_table(frame).to_dict("list") == {"id": ["NA", "05"], "n": [1.5, 2.0]}
    assert frame["n"].tolist() == [" 1,5 ", "2"]
    assert not frame.attrs


def test_where_names_the_values_on_offer(saved):
    with pytest.raises(mn.MetanetError, match="Did you mean 'Medellín'"):
        mn.read_table(saved(HEAD + BODY), where={"nombre": "Medelin"})
    assert len(mn.read_table(saved(HEAD + BODY), where={"codigo": [5001, "27001"]})) == 2


def test_codes_and_names():
    cells = ["05001", 5001, 5001.0, "5001.0", "5.001", "5001 - Medellín", "MEDELLIN (1)", "NA", None, "50010"]
    assert match_ids(cells, ["NA", "05001"], names=["Namibia", "Medellín"]).tolist() == [1] * 7 + [0, -1, -1]
    assert match_ids(["1-11", "1.1", "1.10"], ["11-1", "1.10", "1.1"]).tolist() == [-1, 2, 1]
    with pytest.raises(mn.MetanetError, match="'la union' fits '1', '2'"):
        match_ids(["la union"], ["1", "2"], names=["La Unión", "LA UNIÓN"])
    assert (
        near_matches(["Pato", "52010", "7"], ["Pasto", "52001"])
        == "'Pato' (near 'Pasto'), '52010' (near '52001'), '7'"
    )


def test_brazilian_codes_match_without_their_check_digit():
    assert match_ids(["355030 São Paulo", 330455], ["3304557", "3550308"]).tolist() == [1, 0]
    assert match_ids([330455], ["3304551", "3550301"]).tolist() == [-1]


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS", "COLUMNS", "CELLS"])
def test_limits_on_text(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(mn.MetanetError, match="the limit is 3"):
        mn.read_table(saved(HEAD + BODY))


def test_limits_on_workbooks(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "id", 1
    book.save(file := tmp_path / "far.xlsx")
    with pytest.raises(mn.MetanetError, match="17,179,869,184 cells"):
        mn.read_table(file)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2000)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(mn.MetanetError, match="once unpacked"):
        mn.read_table(file)


def test_a_column_of_codes_keeps_na(saved):
    assert mn.read_table(saved("code,n\nNA,NA\n12,3\n"))["code"].tolist() == ["NA", "12"]
