"""Each way to give a value reaches the system as it would from Python."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import metanet as mn
from metanet.study import seeding
from metanet.study.findings import Findings
from metanet.study.loading import load_settings
from metanet.study.provenance import fingerprint
from metanet.study.study import Study

FIXTURES = Path(__file__).parents[1] / "fixtures"
TOWNS = "id,name,lat,lon,humans,Recovery,kind\na,Ébano,1,-77,1000,0.2,port\nb,Ceiba,2,-77,3000,0.4,farm\n"
STRATA = "[strata.young]\nshare = 0.25\n[strata.old]\nshare = 0.75\n"


@pytest.fixture
def study(tmp_path):
    def make(text="", top="", **files):
        for name, content in {"towns": TOWNS, **files}.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        path = tmp_path / "s.toml"
        path.write_text(
            f"format = 1\n{top}\n[places]\nmap = 'towns.csv'\nid = 'id'\n{text}", encoding="utf-8"
        )
        return Study(load_settings(path), path)

    return make


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("", [0.2, 0.4]),
        ("recovery = '1/8'", [0.125, 0.125]),
        ("recovery = 'lat'", [1, 2]),
        ("recovery = { ebano = 0.3 }", [0.3, 0.4]),
        ("recovery = { file = 'own.csv' }", [0.2, 0.7]),
        ("recovery = { mean = 2, amplitude = 1, relative = true }", [0.6, 1.2]),
        ("recovery = { mean = 'lat', amplitude = { b = 0.5 } }", [1, 2.5]),
    ],
)
@pytest.mark.parametrize("strata", ["", STRATA])
def test_values_by_place(study, given, expected, strata):
    made = study(f"{strata}[parameters]\n{given}", own="town;rate\nCEIBA;0,7\n")
    np.testing.assert_allclose(made.system.value("recovery"), expected * (2 if strata else 1))


def test_a_stratums_own_value_wins(study):
    made = study(f"{STRATA}parameters = {{ recovery = 0.9 }}\n[parameters]\nrecovery = 0.1")
    assert made.system.parameters["recovery"].dropna().to_dict() == {
        "a:young": 0.1,
        "b:young": 0.1,
        "a:old": 0.9,
        "b:old": 0.9,
    }


def test_identical_strata_leave_r0_alone_and_share_the_cases(study):
    split = study(f"{STRATA}[simulation]\ninitial = {{ Ceiba = 8, 'a:old' = 1 }}")
    assert mn.r0(split.system) == pytest.approx(mn.r0(study().system))
    assert seeding.initial(split, [])["I"].to_dict() == {"b:young": 2, "b:old": 6, "a:old": 1}


def test_timetables_share_one_calendar(study):
    made = study(
        "[parameters]\nrecovery = { timetable = { 2020-03-01 = 0.5, 40 = 'usual' } }\n"
        "p_human = { timetable = 'p.csv' }\n"
        "[simulation]\nimports = { 2020-02-11 = { a = 1 } }",
        p="date,a,b\n2020-02-01,0.1,0.2\n2020-03-01,0.3,\n2020-04-01,0.5,0.6\n",
    )
    assert [made.system.at(day).value("recovery")[0] for day in (28, 29, 39, 40)] == [0.2, 0.5, 0.5, 0.2]
    assert [list(made.system.at(day).value("p_human")) for day in (28, 29, 60)] == [
        [0.1, 0.2],
        [0.3, 0.2],
        [0.5, 0.6],
    ]
    assert list(seeding.imports(made, [])) == [10]


def test_a_table_with_no_places_holds_everywhere_only_if_it_is_named(study):
    months = "".join(f"{month},{month / 100}\n" for month in range(1, 13))
    text = "[parameters]\np_human = { timetable = 'p.csv' }"
    made = study(text, top="start = 2021-03-01", p=f"month,p_human\n{months}")
    assert list(made.system.at(31).value("p_human")) == [0.04, 0.04]
    with pytest.raises(mn.MetanetError, match="Seiba"):
        study(text, p=f"month,Seiba\n{months}")


def test_calibration_takes_the_mean_of_the_years(study):
    cases = "id,year,cases\na,2018,1\na,2019,100\na,2020,200\nb,2019,300\n"
    made = study("[calibration]\ncases = 'c.csv'\nyears = [2019, 2020]\nreporting = 0.5", c=cases)
    np.testing.assert_allclose(mn.equilibrium(made.system).incidence * 365, [300, 600], rtol=1e-4)


def test_an_uncertain_factor_keeps_the_season(study):
    made = study(
        "[parameters]\nrecovery = { timetable = { 10 = 0.5 } }\n"
        "[uncertainty]\nranges = { recovery = [2, 2] }\nrelative = true"
    )
    member = made.system.replace(Findings(made)._members(2)[0])
    assert [member.at(day).value("recovery")[0] for day in (0, 10)] == [0.4, 1]


def test_the_fingerprint_follows_the_system_and_not_the_spelling(study):
    same = ["", "[mobility]\naway = 0.1", "[parameters]\nrecovery = { a = 0.2 }", "[simulation]\ndays = 5"]
    other = [
        "[mobility]\naway = 0.2",
        "[parameters]\np_human = 0.2",
        "[parameters]\ntravel = { timetable = { 9 = 0 } }",
    ]
    assert len({fingerprint(study(text)) for text in same}) == 1
    assert len({fingerprint(study(text)) for text in ["", *other]}) == 4


def test_the_format_1_study_means_what_it_did(tmp_path):
    path = shutil.copytree(FIXTURES, tmp_path / "copy") / "study.toml"
    system = Study(load_settings(path), path).assumed
    values = system.at(100).parameters
    assert values["humans"].sum() == pytest.approx(151_600)
    assert values["humans"]["01001:children"] == 12_600
    assert values["recovery"][["01001:children", "01002:children", "01002:adults"]].tolist() == [
        0.05,
        0.06,
        1 / 15,
    ]
    assert values["temperature"][["01001", "01005"]].tolist() == [27.5, 20]
    assert values["p_human"]["01001"] == pytest.approx(0.35)
    assert values["vectors"]["01001"] == pytest.approx(2 * 42_000 * 1.3)
    assert [system.at(day).value("travel")[0] for day in (29, 30, 59, 60, 395)] == [1, 0.5, 0.5, 1, 0.5]
