import base64
import csv
import io
import json
import re
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from cases import CASES, assemble_quietly, places, random_graph, system_of
from hypothesis import given
from hypothesis import strategies as st

import metanet as mn
from metanet.inference.transmission import REASONS
from metanet.report import write_report
from metanet.report.appendix import without_folders
from metanet.report.classes import classes_for
from metanet.report.outbreak import frames_of
from metanet.report.page import render
from metanet.report.shapes import shapes_of, simplified
from metanet.report.sites import Sites
from metanet.report.tables import Column, Table
from metanet.report.wording import Wording, phrases

MODELS = sorted(path.stem for path in (Path(mn.__file__).parent / "models" / "library").glob("*.toml"))
ENGLISH = re.compile(r"\b(the|and|of|with|from|places?|cases?|day|people|risk|nan|None)\b", re.IGNORECASE)


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page.page)[1])


def pictures_of(page):
    return [base64.b64decode(code).decode() for code in re.findall(r"svg\+xml;base64,([^\"]+)", page.page)]


@pytest.fixture(scope="module")
def everything(content):
    table = pd.DataFrame(
        {"humans": [9000, 4000, 800], "vectors_per_human": [1, 4, 2], "name": ["Pasto", "Tumaco", "Iles"]},
        list("abc"),
    )
    graphs = {"star": mn.mobility.star(table), "ring": mn.mobility.ring(table)}
    system, seeded = mn.assemble(graphs["star"], "ross_macdonald"), {"I": {"b": 10}}
    run = mn.simulate(system, 70, every=7, initial=seeded)
    noisy = run["incidence"][["b"]].iloc[1:] * np.resize([0.95, 1.05], (10, 1))
    return content(
        system,
        "Estudio",
        run=run,
        bands=mn.ensemble(system, {"recovery": [0.08, 0.1, 0.12]}, days=70, initial=seeded).bands("I"),
        **{
            name: getattr(mn, name)(system)
            for name in ("equilibrium", "growth", "sensitivity", "outbreak_probability")
        },
        uncertainty=mn.uncertainty(system, {"recovery": (0.05, 0.2)}, samples=10),
        comparison=mn.compare(graphs, "ross_macdonald", days=30, rewirings=5, away_values=[0, 0.1]),
        monthly_r0=mn.monthly_r0(system),
        transmission=mn.infer_transmission(system, {"a": 600, "b": 4000, "c": 100}),
        fit=mn.fit(system, noisy, factors={"biting_rate": (0.5, 2)}, initial={"I": {"b": (1, 50)}}, starts=1),
        scenarios=mn.scenarios(
            system, {"toldillos": mn.Intervention("reduce_bites", 0.3)}, 70, initial=seeded
        ),
        target=mn.target(system, ["b"]),
        plan=mn.plan(system, 0.2),
        inputs={"municipios.shp": "0f" * 32},
    )


def test_every_result_has_its_section(read, everything):
    page = read(everything)
    assert f"{everything.run.summary()['cases'].sum():,.0f} new infections" in page["run"]
    assert "starts with 10 cases in Tumaco" in page["run"]
    assert f"Ring {everything.comparison.summary['r0']['ring']:.2f}" in page["networks"]
    assert "Biting rate +2.00%" in page["sensitivity"] and "Recovery rate −1.00%" in page["sensitivity"]
    assert f"median R₀ is {everything.uncertainty.r0['median']:.2f}" in page["uncertainty"]
    assert f"R² {everything.fit.r_squared:.3f}" in page["fit"]
    assert "Biting rate (factor)" in page["fit"] and "Infectious people on day 0: Tumaco" in page["fit"]
    assert f"averts {everything.scenarios.summary['averted'].iloc[1]:,.0f} infections" in page["scenarios"]
    assert f"This plan {everything.plan.r0:.2f}" in page["plan"]
    assert "reproduces 3 of 3 counts" in page["calibration"]
    assert (
        f"metanet {mn.__version__}" in page["appendix"] and "municipios.shp " + "0f" * 32 in page["appendix"]
    )
    assert "Biting rate [biting_rate] 0.36065 per day Model’s default" in page["appendix"]
    assert len(pictures_of(page)) == 6


def test_the_spanish_page_is_spanish(read, everything, narino):
    for content in everything, narino:
        page = read(content, "es")
        text = page[""].partition("Notas técnicas del programa (en inglés)")[0]
        drawn = [words for svg in pictures_of(page) for words in re.findall(r">([^<]+)</text>", svg)]
        labels = re.findall(
            r'(?:alt|aria-label|placeholder|label)="([^"]*)"',
            page.page.partition("<body>")[2].partition("<script")[0],
        )
        data = data_of(page)
        scripted = [*data["words"].values(), *(m["label"] + m["meaning"] for m in data["measures"])]
        whole = (
            " ".join([text, *drawn, *labels, *scripted])
            .replace(mn.__version__, "")
            .replace("Leaflet 1.9", "")
        )
        assert drawn and not ENGLISH.findall(whole)
        assert not re.findall(r"\d\.\d{1,2}\b|\b0\.\d", whole)
    assert "Los límites son aproximados" in page["assumed"] and "a partir de la altitud" in page["assumed"]
    assert "en inglés" not in page[""]


def test_phrases_have_the_same_blanks_in_both_languages():
    for key, pair in phrases().items():
        english, spanish = ({*re.findall(r"\{(\w*)", text)} for text in pair)
        assert english == spanish, key
        assert not any(text.count("*") % 2 for text in pair), key


def test_what_ships_in_english_has_its_spanish():
    say = Wording("es")
    assert all(say.translated("caveat", note) for note in mn.demo_patches().attrs["notes"])
    assert say.table("reason").keys() == REASONS.keys()
    for model in map(mn.load_model, MODELS):
        assert say.translated("model", model.description) and say.translated("model", model.declared.source)
        assert all(say.name(name) != name for name in model.parameters)
        assert {entry.unit for entry in model.parameters.values() if entry.unit} <= {*say.table("unit"), "°C"}


def test_lists_and_figures():
    say = Wording("es")
    assert say.listed(["Pasto", "Tumaco", "Ipiales"]) == "Pasto, Tumaco e Ipiales"
    assert say.listed(["Pasto", "Hierbabuena"]) == "Pasto y Hierbabuena"
    assert [say.ratio(x) for x in (0, 1e-5, 0.004, 0.9999, 2.345001, 1234.5)] == [
        "0",
        "<0,001",
        "0,004",
        "0,9999",
        "2,35",
        "1.234",
    ]
    assert [say.percent(x)[:-2] for x in (0, 1e-6, 0.053, 0.27, 0.997, 0.99999, 1)] == [
        "0",
        "<0,1",
        "5,3",
        "27",
        "99,7",
        ">99,9",
        "100",
    ]
    assert [say.month(x) for x in (3, 14, pd.Period("2020-05", "M"))] == [
        "marzo",
        "febrero del año 2",
        "mayo de 2020",
    ]


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_each_reference_case_has_the_right_verdict(read, case):
    page, r0 = read(system_of(case)), case["expect"]["r0"]
    assert page["finding-outbreak"].startswith("Yes." if r0 > 1 else "Not from" if r0 else "No.")
    assert not re.findall(r"\bnan\b|\{|&lt;", page[""])


@pytest.mark.parametrize("model", MODELS)
def test_any_model_on_any_graph(read, model):
    for seed in range(3):
        page = read(assemble_quietly(random_graph(seed, model), model), "es")
        assert "finding-first" in page and not re.findall(r"\bnan\b|\{|&lt;", page[""])


def test_flows_are_the_rows_and_columns_of_the_risk_matrix(read, narino):
    data, matrix, at = (
        data_of(read(narino)),
        narino.risk_matrix.toarray(),
        narino.system.nodes.get_loc("52835"),
    )
    for kind, line in ("sources", matrix[at]), ("targets", matrix[:, at]):
        own, partners, rest = data[kind][at]
        order = [k for k in np.argsort(-line) if k != at]
        assert [site for site, _ in partners] == order[:5]
        expected = np.r_[line[at], line[order[:5]], line[order[5:]].sum()] / line.sum()
        assert [own, *(share for _, share in partners), rest] == pytest.approx(expected, rel=5e-3)


def test_strata_count_at_their_home(read):
    graph = nx.DiGraph()
    graph.add_nodes_from([(("town", 1), {"vectors": 9000}), (7, {"vectors": 100})], kind="patch")
    for name, home, people, away in (
        ("young", ("town", 1), 3000, 0.0),
        ("old", ("town", 1), 1000, 0.5),
        ("all", 7, 500, 0.1),
    ):
        graph.add_node(name, kind="group", home=home, humans=people)
        graph.add_weighted_edges_from([(name, home, 1 - away), (name, 7 if home != 7 else ("town", 1), away)])
    system = mn.assemble(graph, "ross_macdonald")
    page, caused = read(system), mn.risk(system)["risk_caused"]
    data = data_of(page)
    assert data["names"] == ["('town', 1)", "7"]
    assert data["measures"][0]["texts"][0] == f"{0.75 * caused['young'] + 0.25 * caused['old']:.2f}"
    assert f"old ('town', 1) 1,000 {caused['old']:.2f}" in page["groups"]
    matrix = mn.risk_matrix(system).toarray()
    assert data["targets"][0][1][0][1] == pytest.approx(
        matrix[2] @ [3, 1, 0] / (matrix @ [3, 1, 0]).sum(), rel=5e-3
    )


def test_frames_keep_every_infection(narino):
    sites = Sites(narino.system)
    frames = frames_of(narino.run, sites)
    assert frames.ends.tolist() == [*range(7, 365, 7), 365]
    assert frames.values @ (frames.ends - frames.starts) == pytest.approx(
        narino.run.summary()["cases"], abs=0.37
    )
    run = mn.simulate(narino.system, 30, initial={"I": {"52835": 10}}, keep=["I"])
    assert pytest.approx(run["I"].to_numpy(), abs=1e-3) == frames_of(run, sites).values.T
    assert frames_of(mn.simulate(narino.system, 30, keep=["Iv"]), sites) is None


@pytest.mark.parametrize(
    "options", [{"days": 0}, {"days": 1}, {"days": 9, "keep": []}, {"days": 2, "every": 0.25}]
)
def test_short_and_empty_runs(read, options):
    system = mn.assemble(places({"a": 100, "b": 0}), "ross_macdonald")
    assert (
        "10 cases in a" in read(system, run=mn.simulate(system, initial={"I": {"a": 10}}, **options))["run"]
    )


@given(
    st.lists(st.just(0.0) | st.floats(1e-9, 1e9) | st.just(np.nan), min_size=1),
    st.sampled_from(["r0", "ratio", "count", "log", "day"]),
)
def test_classes_are_ordered_and_in_the_legend(values, scale):
    values = np.sort(values)
    classes = classes_for(values, scale, Wording("en"))
    found = classes.of(values)
    assert (np.diff(found[~np.isnan(values)]) >= 0).all() and (found[np.isnan(values)] == 0).all()
    assert len(set(classes.colours)) == len(classes.labels) == len(classes.edges) + 3
    assert {classes.colours[k] for k in found} <= {colour for colour, _ in classes.legend(values)}


def test_colours_darken_steadily_and_part_at_one():
    def lightness(colour):
        return np.array([int(colour[k : k + 2], 16) for k in (1, 3, 5)]) @ [0.21, 0.72, 0.07]

    shades = [
        lightness(colour) for colour in classes_for(np.arange(1.0, 60), "count", Wording("en")).colours[2:]
    ]
    assert len(shades) == 6 and np.diff(shades).max() < -15
    assert classes_for(np.array([0.99, 1, 1.01, 3]), "r0", Wording("en")).of(
        np.array([0.99, 1, 1.01])
    ).tolist() == [3, 3, 4]


def test_simplified_neighbours_leave_no_gap():
    y = np.linspace(0, 1, 4000)
    border = np.c_[0.5 + 0.1 * np.sin(9 * y) + 0.001 * np.sin(900 * y), y]
    halves = np.array(
        [shapely.Polygon([*border, (x, 1), (x, 0)]) for x in (0, 1)] + [shapely.Point(2, 2), None]
    )
    simple = simplified(halves, 500)
    assert shapely.get_num_coordinates(simple).sum() <= 500
    assert (simple[0] | simple[1]).area == pytest.approx(1, abs=1e-12) == simple[0].area + simple[1].area


def test_neighbours_across_the_date_line_stay_together():
    shapes = [shapely.box(178, -17, 180, -16), shapely.box(-180, -17, -178, -16)]
    table = gpd.GeoDataFrame({"humans": [10, 10]}, geometry=shapes, crs=4326)
    drawn = shapes_of(Sites(mn.assemble(mn.mobility.isolated(table), "ross_macdonald")))
    assert (drawn.anchors[1][0] - drawn.anchors[0][0]) * drawn.metres == pytest.approx(213_000, rel=0.01)


@pytest.mark.parametrize(("lang", "separator", "decimal"), [("en", ",", "."), ("es", ";", ",")])
def test_the_csv_holds_no_formula(lang, separator, decimal):
    names = ["Magüí", "=1+1", "@x", "a,=2", "a;+b", 'say "so"']
    table = Table("", [Column("Año", names), Column("x", np.array([-1.5, np.nan, 1234567.2, 0, 1, 2]), str)])
    saved = table.csv(lang)
    assert saved.startswith("\ufeffAño".encode())
    rows = list(csv.reader(io.StringIO(saved.decode("utf-8-sig")), delimiter=separator))
    assert (
        rows[1:4] == [["Magüí", f"-1{decimal}5"], ["'=1+1", ""], ["'@x", "1234567"]]
        and rows[6][0] == names[5]
    )
    assert not re.findall(r'[,;\n]"?[=+@]', saved.decode())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/home/ana maría/my data/pop.csv has 1/3 of /tmp/x/b.csv.", "pop.csv has 1/3 of b.csv."),
        (r"Read 'C:\Users\Ana María\pop.xlsx' and \\server\share\a.shp", "Read 'pop.xlsx' and a.shp"),
        ("Rates in 1/day, men / women and/or data/pop.csv",) * 2,
    ],
)
def test_folders_are_cut_from_notes(text, expected):
    assert without_folders(text) == expected


def test_no_absolute_path_reaches_the_page(read, narino, tmp_path):
    settings = {
        "map": {"path": tmp_path / "a.shp", "table": r"C:\Users\ana\b.xlsx", "id": None},
        "all": ["in/c.csv"],
    }
    page = read(
        replace(
            narino,
            inputs={str(tmp_path / "a.shp"): "ab"},
            settings=settings,
            notes=[f"{tmp_path / 'd.csv'} is odd."],
        )
    )
    assert (
        tmp_path.name not in page.page
        and "Users" not in page.page
        and str(Path(mn.__file__).parent) not in page.page
    )
    for kept in 'path = "a.shp"', 'table = "b.xlsx"', "in/c.csv", "a.shp ab", "d.csv is odd.":
        assert kept in page["appendix"]


def test_the_authors_notes_stand_beside_the_findings(read, narino):
    own = ["Datos: DANE.", "N: ~1/3 de los casos"]
    page = read(replace(narino, settings={"notes": own}, notes=[*own, "Skipped row 3."]), "es")
    assert page["remarks"] == " ".join(own) and own[1] in page["appendix"]
    assert page["appendix"].endswith("(en inglés) Skipped row 3.")


def test_a_network_too_large_for_its_risk_matrix(read, narino):
    page = read(replace(narino, risk_matrix=None))
    assert "One case causes most new cases" in page["finding-export"] and data_of(page)["sources"] is None


def test_counts_that_calibration_misses_are_named_with_the_reason(read):
    system = mn.assemble(places({"a": 1000, "b": 1000}), "ross_macdonald")
    with pytest.warns(mn.MetanetWarning, match="No endemic state"):
        found = mn.infer_transmission(system, {"a": 500, "b": 90_000})
    text = read(found.system, "es", transmission=found)["calibration"]
    assert (
        "1 de 2 conteos" in text and "más de los que su población podría tener" in text and "b 90.000" in text
    )


def test_the_same_content_gives_the_same_page(narino):
    assert render(narino) == render(narino)


def test_a_failure_leaves_the_earlier_report(narino, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier", encoding="utf-8")
    with pytest.raises(mn.MetanetError, match="or 'es'"):
        write_report(narino, path, "fr")
    with pytest.raises(mn.MetanetError, match="Cannot write"):
        write_report(narino, path / "inside.html")
    assert path.read_text(encoding="utf-8") == "earlier"
