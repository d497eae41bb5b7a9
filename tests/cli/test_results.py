"""Each command gives what the library gives."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import metanet as mn
from metanet.study.comparison import _against_chance

MALARIA = '--model malaria --set "temperature=Temp. media"'


def malaria(towns, graph=None):
    return mn.assemble(graph or mn.mobility.gravity(towns), "malaria", temperature=towns["Temp. media"])


def test_risk_writes_the_promised_files(metanet, towns):
    done = metanet("risk TOWNS --set biting_rate=0,3")
    system = mn.assemble(mn.mobility.gravity(towns, away=0.1), "ross_macdonald", biting_rate=0.3)
    summary, nodes, risk = metanet.record(), metanet.table("results/nodes.csv"), mn.risk(system)
    assert set(metanet.files()) == {
        "nodes.csv",
        "nodes.gpkg",
        "summary.json",
        "r0.png",
        "risk.png",
        "flows.png",
    }
    assert summary["r0"] == pytest.approx(mn.r0(system), rel=1e-12)
    assert summary["r0_per_generation"] == pytest.approx(summary["r0"] ** 0.5)
    facts = [summary[key] for key in ("format", "irreducible", "components", "nodes", "humans", "version")]
    assert facts == [1, True, 1, 6, 151_600, mn.__version__]
    assert list(nodes.columns) == ["name", "humans", *risk.columns]
    np.testing.assert_allclose(nodes[risk.columns], risk.loc[nodes.index], rtol=1e-12)
    layer = gpd.read_file("results/nodes.gpkg").set_index("id")
    assert layer["name"]["01001"] == "Puerto Ébano"
    assert layer.geometry["01004"].equals(towns.geometry["01004"])
    assert done.out.startswith(f"R0 is {mn.r0(system):.3g}:")
    assert not done.err


def test_every_assumption_is_stated(metanet):
    said, assumed = metanet("risk TOWNS --set biting_rate=0.3").out, metanet.record()["assumptions"]
    assert all(note in said for note in assumed["notes"])
    for fact in (
        "ross_macdonald",
        "gravity",
        "away = 0.1",
        "biting_rate is 0.3",
        "recovery = 0.1",
        "is assumed",
    ):
        assert fact in said
    assert assumed["abundance"] == "assumed"
    assert assumed["parameters"]["p_human"] == {"origin": "default", "value": 0.22687}
    assert str(Path.cwd().parent) not in Path("results/summary.json").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "build"),
    [
        ("--mobility radiation --away 1/5", lambda p: mn.mobility.radiation(p, away=0.2)),
        ("--flows commuters.csv", lambda p: mn.mobility.from_flows(p, "commuters.csv", 1 / 3)),
        ("--flows commuters.csv --stay 0,5", lambda p: mn.mobility.from_flows(p, "commuters.csv", 0.5)),
        ("--distances hours.csv", lambda p: mn.mobility.gravity(p, distances="hours.csv")),
        ("--mobility star --option mobility.hub=penas", lambda p: mn.mobility.star(p, hub="01006")),
    ],
)
def test_mobility_flags(metanet, towns, flags, build):
    metanet(f"risk TOWNS {MALARIA} {flags}")
    assert metanet.record()["r0"] == pytest.approx(mn.r0(malaria(towns, build(towns))), rel=1e-10)


def test_simulate_starts_where_it_is_told(metanet, towns):
    metanet(f'simulate TOWNS {MALARIA} --days 40 --initial "la ceiba=7"')
    run = mn.simulate(malaria(towns), 40, initial={"I": {"01002": 7}})
    written = (
        metanet.table("results/simulation.csv").reset_index().pivot(index="day", columns="id", values="I")
    )
    np.testing.assert_allclose(written, run["I"], rtol=1e-9)
    assert metanet.record("results/simulation.json")["cases"] == pytest.approx(
        run["incidence"].to_numpy().sum()
    )


def test_simulate_says_where_it_chose_to_start(metanet):
    assert "starts with 10 in Puerto Ébano" in metanet(f"simulate TOWNS {MALARIA} --days 5").out
    first = metanet.table("results/simulation.csv").query("day == 0")["I"]
    assert first[first > 0].to_dict() == {"01001": 10}


def test_workers_do_not_change_a_result(metanet):
    pytest.importorskip("distributed")
    command = 'risk TOWNS --option "uncertainty.ranges.recovery=[0.05, 0.2]" --option uncertainty.samples=20'
    metanet(command)
    metanet(f"{command} --workers 1 --out cluster")
    assert metanet.files()["uncertainty.csv"] == metanet.files("cluster")["uncertainty.csv"]


def test_compare_holds_time_away_at_the_observed(metanet, towns):
    done = metanet(
        f"compare TOWNS {MALARIA} --flows commuters.csv --mobility star,ring --option compare.rewirings=0"
    )
    table = metanet.table("results/comparison.csv").set_index("structure")
    assert list(table.index) == ["observed", "star", "ring"]
    np.testing.assert_allclose(table["away"], table["away"].iloc[0])
    assert table["r0"]["observed"] == pytest.approx(
        mn.r0(malaria(towns, mn.mobility.from_flows(towns, "commuters.csv")))
    )
    assert "differ in time away" not in done.err
    assert "rewired" not in done.out


def test_compare_says_what_the_rewired_networks_show():
    null = pd.DataFrame(
        {"low": [1, 1, np.nan], "outside": [False, True, False]}, ["ring", "star", "isolated"]
    )
    assert _against_chance(null) == ["R0 is outside the interval of randomly rewired networks under star."]
    assert "none of them" in _against_chance(null.drop("star"))[0]


def test_calibration_reaches_every_command(metanet, towns):
    flags = f"TOWNS {MALARIA} --cases yearly.csv --option calibration.cases.where.year=2019 --reporting 0.1"
    cases = pd.read_csv("yearly.csv", dtype={"code": str}).query("year == 2019").set_index("code")["cases"]
    system = mn.infer_transmission(malaria(towns), cases, reporting=0.1).system
    said = metanet(f"risk {flags}").out
    assert "was inferred from reported cases" in said
    assert "Local R0 is what the inferred mosquitoes would give if nobody travelled" in said
    metanet(f"plan {flags} --budget 0.1 --target 01001")
    metanet(f"compare {flags} --mobility gravity --option compare.rewirings=0")
    assert "out of date" not in metanet(f"fit {flags}").out
    assert metanet.record()["assumptions"]["abundance"] == "inferred"
    assert metanet.record()["r0"] == pytest.approx(mn.r0(system))
    assert metanet.record("results/comparison.json")["structures"]["gravity"]["r0"] == pytest.approx(
        mn.r0(system)
    )
    planned = metanet.record("results/plan.json")
    assert planned["plan"]["r0"] == pytest.approx(mn.plan(system, 0.1).r0, rel=1e-4)
    assert planned["target"]["number"] == pytest.approx(mn.target(system, ["01001"]).number)


def test_fit_recovers_a_parameter_from_a_total(metanet, towns):
    system = malaria(towns).replace({"vectors_per_human": 0.5})
    weekly = mn.simulate(system, 84, every=7, initial={"I": 100})["incidence"].sum(axis=1).iloc[1:] / 2
    pd.DataFrame(
        {"fecha": pd.date_range("2021-01-03", periods=12, freq="7D"), "casos": weekly.round(5)}
    ).to_csv("total.csv", index=False)
    options = "--option fit.initial.I=100 --option fit.starts=1 --reporting 0.5"
    metanet(f"fit TOWNS {MALARIA} --series total.csv --fit vectors_per_human=0,1:2 {options}")
    estimates = metanet.record("results/fit.json")["fit"]["estimates"]
    assert estimates["vectors_per_human"]["estimate"] == pytest.approx(0.5, rel=1e-3)


def test_seasons_give_the_periodic_r0_and_the_worst_month(metanet, towns):
    done = metanet('risk TOWNS --set "vectors={mean=1, amplitude=0.5, peak=195, relative=true}"')
    wave = mn.seasonal(1, 0.5, peak=195, relative=True)
    system, summary = (
        mn.assemble(mn.mobility.gravity(towns), "ross_macdonald", vectors=wave),
        metanet.record(),
    )
    assert summary["periodic_r0"] == pytest.approx(mn.periodic_r0(system))
    assert summary["day"] == 196
    assert summary["r0"] == pytest.approx(mn.r0(system.at(196)))
    assert done.out.startswith("The periodic R0")
    assert len(metanet.table("results/months.csv")) == 12 * 6


def test_the_format_1_study_runs(metanet):
    for command in ("risk", "simulate", "compare", "fit", "plan"):
        assert "out of date" not in metanet(command).out
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    assert [name for name in metanet.files() if f"`{name}`" not in manual] == []
    outbreak = metanet.table("results/outbreak.csv")
    assert outbreak["outbreak_probability"].between(0, 1).all()
    assert outbreak["runs_arrival"]["01001:adults"] == 0
    assert len(metanet.table("results/comparison.csv")) == 8
    assert metanet.table("results/scenarios.csv")["averted"].iloc[1] > 0
    assert len(metanet.table("results/sweep.csv")) == 3 * 2 * 18


def test_the_demo_leaves_a_study_that_gives_the_same(drawing):
    done, files = drawing("demo --lang es --out demo"), drawing.files("demo")
    system = mn.assemble(mn.mobility.gravity(mn.demo_patches()), "malaria")
    summary = drawing.record("demo/summary.json")
    assert summary["r0"] == pytest.approx(mn.r0(system), rel=1e-9)
    assert (summary["nodes"], summary["humans"]) == (64, 1_630_592)
    assert all(files[f"{name}.png"].startswith(b"\x89PNG") for name in ("r0", "risk", "flows", "curves"))
    assert b'lang="es"' in files["report.html"]
    assert "derived from elevation" in done.out
    assert not done.err

    study = Path("demo/study.toml")
    study.write_text(
        study.read_text(encoding="utf-8").replace("#vectors_per_human", "vectors_per_human"), "utf-8"
    )
    edited = drawing.files("demo")
    assert "changes of yours" in drawing("demo --out demo", 2).err
    assert drawing.files("demo") == edited
    assert "out of date: report.html" in drawing("risk demo/study.toml").out
    assert drawing.record("demo/summary.json")["r0"] == pytest.approx(10 * mn.r0(system))


def test_real_files_give_their_totals(metanet, real_data):
    folder = real_data.as_posix() + "/colombia"
    metanet(
        f'risk "{folder}/narino_mgn2018.shp" --id MPIO_CCNCT --name MPIO_CNMBR --population Total --table '
        f'"{folder}/dane_population_2018_2035.xlsx" --table-id COD_MUNICIPIO --where AÑO=2018 --where '
        '"ÁREA GEOGRÁFICA=Total" --model ross_macdonald --mobility gravity --away 0.1 --set biting_rate=0.3'
    )
    assert (metanet.record()["nodes"], metanet.record()["humans"]) == (64, 1_630_592)


def test_an_ensemble_runs_on_a_scheduler(metanet):
    distributed = pytest.importorskip("distributed")
    command = f"simulate TOWNS {MALARIA} --days 20 --runs 4 --option uncertainty.ranges.recovery=[0.02,0.05]"
    metanet(command)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        metanet(f"{command} --scheduler {cluster.scheduler_address} --out cluster")
        assert cluster.scheduler.n_tasks > 0
    assert metanet.files()["runs.csv"] == metanet.files("cluster")["runs.csv"]
    assert metanet.table("results/runs.csv")["cases"].nunique() == 4
