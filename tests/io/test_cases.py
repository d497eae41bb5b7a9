import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metanet as mn
from metanet.io.bundle import demo_cases
from metanet.io.cases import read_by_place, read_by_time
from metanet.io.dates import week_start, weeks_in

PLACES = pd.DataFrame({"name": ["Medellín", "Cali", "Pasto"]}, index=["05001", "76001", "52001"])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "casos.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "casos.csv"

    return save


def days(cases):
    return [str(day.date()) for day in cases.index]


def series(times, column="fecha", **options):
    return mn.read_cases(
        pd.DataFrame({column: pd.Series(times, dtype=object), "casos": range(1, len(times) + 1)}), **options
    )


@pytest.mark.parametrize(
    "form",
    [
        "2010/w0{}",
        "2010-W0{}",
        "2010W{}",
        "SE {}/2010",
        "2010 SE{}",
        "Semana {} de 2010",
        "20100{}",
        "2010-0{}",
        "0{}/2010",
    ],
)
def test_ways_to_write_a_week(form):
    cases = series([form.format(week) for week in (1, 2, 4)], "semana")
    assert days(cases) == ["2010-01-03", "2010-01-10", "2010-01-17", "2010-01-24"]
    np.testing.assert_array_equal(cases["casos"], [1, 2, np.nan, 3])
    assert cases.attrs["period"] == "week"


@pytest.mark.parametrize(
    "times",
    [
        ["2010-01-31", "2010-02-01"],
        ["31/01/2010", "1/2/2010"],
        ["1/31/10 12:00 AM", "2/1/10 12:00 AM"],
        ["31.01.2010", "01.02.2010"],
        ["domingo, 31 de enero de 2010", "lunes, 1º de febrero de 2010"],
        ["31-jan-10", "01-fev-10"],
        ["January 31st, 2010", "Feb. 1, 2010"],
        ["2010-01-31T00:00:00-05:00", "2010-02-01T00:00:00-05:00"],
        [40209, 40210.0],
        [20100131, 20100201],
        [datetime.date(2010, 1, 31), pd.Timestamp("2010-02-01 08:00")],
    ],
)
def test_ways_to_write_a_date(times):
    cases = series(times)
    assert (days(cases), cases.attrs["period"]) == (["2010-01-31", "2010-02-01"], "day")


@pytest.mark.parametrize(
    "times",
    [
        ["2010-02", "2010-03"],
        ["feb-10", "mar-10"],
        ["Fevereiro/2010", "Março/2010"],
        ["2010-02-28", "2010-03-31"],
        ["15/02/2010", "15/03/2010"],
    ],
)
def test_ways_to_write_a_month(times):
    cases = series(times)
    assert (days(cases), cases.attrs["period"]) == (["2010-02-01", "2010-03-01"], "month")


def test_day_or_month_first():
    both = ["01/01/2024", "01/02/2024", "01/03/2024"]
    with pytest.raises(mn.MetanetError, match="dayfirst=True"):
        series(both)
    assert series(both, dayfirst=True).attrs["period"] == "month"
    assert series(both, dayfirst=False).attrs["period"] == "day"
    assert days(series(["04/02/2024", "11/02/2024"])) == ["2024-02-04", "2024-02-11"]
    with pytest.raises(mn.MetanetError, match="no date"):
        series(["13/01/2024", "01/14/2024"])


def test_dates_half_converted_by_a_spreadsheet_are_put_back():
    times = [datetime.date(2024, 7, 1), "14/01/2024", "21/01/2024", "28/01/2024", datetime.date(2024, 4, 2)]
    cases = series(times)
    assert days(cases)[::4] == ["2024-01-07", "2024-02-04"]
    assert cases["casos"].tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "times",
    [
        ["2024-01-07", "2024-01-21", "2024-02-04"],
        ["2024-01-07", "2024-01-14", "2024-01-22", "2024-01-28"],
        ["2024-01-07"],
    ],
)
def test_an_unclear_period_is_refused(times):
    with pytest.raises(mn.MetanetError, match="period="):
        series(times)


def test_week_ending_dates():
    assert days(series(["2010-01-09", "2010-01-16"], "week ending")) == ["2010-01-03", "2010-01-10"]


def test_the_epidemiological_calendar():
    assert [year for year in range(2000, 2027) if weeks_in(year) == 53] == [2003, 2008, 2014, 2020, 2025]
    assert week_start(2015, 1) == datetime.date(2015, 1, 4)


@given(st.integers(1950, 2090), st.integers(1, 52))
def test_weeks_against_the_standard_library(year, week):
    assert week_start(year, week, iso=True) == datetime.date.fromisocalendar(year, week, 1)
    wednesday = week_start(year, week) + datetime.timedelta(3)
    assert (wednesday.isoweekday(), wednesday.year, (wednesday.timetuple().tm_yday + 6) // 7) == (
        3,
        year,
        week,
    )


def test_week_53(saved):
    def read(rows):
        return mn.read_cases(saved(f"año,semana,casos|{rows}"))

    assert read("2014,52,1|2014,53,2|2015,1,3")["casos"].tolist() == [1, 2, 3]
    np.testing.assert_array_equal(read("2014,52,1|2015,1,3")["casos"], [1, np.nan, 3])
    assert read("2010,52,1|2010,53,0|2011,1,3")["casos"].tolist() == [1, 3]
    assert days(read("2015,53,2|2016,1,3")) == ["2015-12-28", "2016-01-04"]
    with pytest.raises(mn.MetanetError, match="2010 has epidemiological weeks 1 to 52"):
        read("2010,52,1|2010,53,4")


def test_weeks_with_no_year():
    assert days(series(["SE 52", "SE 1", "SE 2"], year=2010)) == ["2010-12-26", "2011-01-02", "2011-01-09"]
    with pytest.warns(mn.MetanetWarning, match="year="):
        assert len(series([1, 2, 60], "week")) == 60


@pytest.mark.parametrize(
    "text",
    [
        "semana,MEDELLIN,Cali,Total|2010/w01,1,3,4|2010/w02,2,,2",
        "semana,76001,5001|2010/w02,NA,2|2010/w01,3,1",
        "ano;semana;cod_mpio;temp;casos|2010;1;5001;20,5;1|2010;2;5001;21;2|2010;1;76001;25;3",
        "fecha,municipio,n|2010-01-03,Cali,3|2010-01-03,Medellín,1|2010-01-10,medellin,2|2010-01-10,Buga,9",
        "Municipio,2010/w01,2010/w02,Total|05001 Medellín,1,2,3|76001 Cali,3,,3|Total,4,2,6",
        "año,mpio,SE 1,SE 2|2010,5001,1,2|2010,76001,3,",
    ],
)
def test_layouts(saved, text):
    cases = mn.read_cases(saved(text), places=PLACES)
    assert (days(cases), list(cases.columns)) == (["2010-01-03", "2010-01-10"], ["05001", "76001"])
    np.testing.assert_array_equal(cases, [[1, 3], [2, np.nan]])


@pytest.mark.parametrize(
    "text",
    [
        "mes,2010,2011|enero,,2|diciembre,1,",
        "año,ene,dic|2010,,1|2011,2,",
        "year,month,cases|2010,12,1|2011,1,2",
    ],
)
def test_years_against_months(saved, text):
    cases = mn.read_cases(saved(text)).dropna()
    assert (days(cases), cases.iloc[:, 0].tolist()) == (["2010-12-01", "2011-01-01"], [1, 2])


def test_a_place_named_like_a_unit_of_time_is_kept(saved):
    cases = mn.read_cases(saved("data,Gonçalves Dias,Codó|2010-01-01,1,2|2010-01-02,3,4"))
    assert list(cases.columns) == ["Gonçalves Dias", "Codó"]


def test_strata_are_not_added_or_taken_for_places(saved):
    file = saved(
        "semana,sexo,casos|2010/w01,F,1|2010/w01,M,2|2010/w01,Total,3|2010/w02,F,2|2010/w02,M,2|"
        "2010/w02,Total,4"
    )
    with pytest.raises(mn.MetanetError, match=r"where=\{'sexo': 'Total'\}"):
        mn.read_cases(file)
    assert mn.read_cases(file, where={"sexo": "total"})["casos"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fecha,casos|2010-01-01,1|2010-01-02,-1", "negative"),
        ("fecha,casos|2010-01-01,1|2010-01-02,2|ayer,1", "row 4 has 'ayer'"),
        ("fecha,casos|2010-01-01,1|2010-01-02,2|2010-02-30,1", "2010-02-30"),
        ("fecha,casos|2010-01-01,1|2010-01-02,2|2010-01-02,1", "more than one row"),
        ("a,b|x,1|y,2", "date="),
        ("fecha,municipio,a,b|2010-01-01,Cali,1,2|2010-01-01,Buga,1,2", "cases="),
        ("fecha,municipio,casos|2010-01-01,,1|2010-01-01,,2|2010-01-02,,2", "more than one row"),
    ],
)
def test_bad_series_are_refused(saved, text, message):
    with pytest.raises(mn.MetanetError, match=message):
        mn.read_cases(saved(text))


def test_a_series_can_be_read_again():
    cases = demo_cases()
    assert (cases.shape, cases["cali"].iloc[0], days(cases)[0]) == ((52, 2), 257, "2010-01-03")
    pd.testing.assert_frame_equal(mn.read_cases(cases), cases)
    assert mn.read_cases(pd.Series([1, 2], pd.date_range("2010-01-01", periods=2))).iloc[:, 0].tolist() == [
        1,
        2,
    ]


def test_one_number_for_each_place(saved):
    file = saved("DANE,year,population,cases|5001,2010,900,33|5001,2011,910,20|52001,2010,400,0|99,2010,1,1")
    np.testing.assert_array_equal(read_by_place(file, PLACES, where={"year": 2010}), [33, np.nan, 0])
    with pytest.raises(mn.MetanetError, match=r"where=\{'year': 2010\}"):
        read_by_place(file, PLACES)
    np.testing.assert_array_equal(read_by_place(pd.Series({"cali": 2.5}), PLACES), [np.nan, 2.5, np.nan])


@pytest.mark.parametrize(
    "months",
    [range(1, 13), ["ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sep", "oct", "nov", "dic"]],
)
def test_a_table_by_place_and_month(months):
    wide = pd.DataFrame([["Cali", *range(-2, 10)], ["Pasto", *range(12)]], columns=["municipio", *months])
    for table in (wide, wide.melt("municipio", var_name="mes", value_name="t")):
        result = read_by_time(table, PLACES)
        assert result.index.tolist() == list(range(1, 13))
        assert result.to_dict("list") == {"76001": list(range(-2, 10)), "52001": list(range(12))}


@pytest.mark.parametrize("form", ["24-01-{}", "Jan {}", "{}-ene"])
def test_a_day_is_not_taken_for_a_short_year(form):
    with pytest.raises(mn.MetanetError, match="four digits"):
        series([form.format(day) for day in range(13, 20)])


def test_months_across_with_codes_under_any_heading(saved):
    months = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
    table = saved(f"town,{months}\n05001{',21.5' * 12}\n76001{',24.5' * 12}\n")
    assert read_by_time(table, PLACES).to_dict("list") == {"05001": [21.5] * 12, "76001": [24.5] * 12}
