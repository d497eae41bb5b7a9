"""What all pictures promise."""

import ast
import inspect
import io
import re
import string
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from cases import MODELS
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.axes import Axes
from matplotlib.text import Text

import metanet as mn
from metanet import plot
from metanet.plot.canvas import Numbers, figure
from metanet.plot.glossary import NAMES, SPANISH
from metanet.plot.words import Words

ODD = r"_a $\b{$"  # hidden from a legend, and an error as mathtext
PANELS = {"compare": 2, "compare_map": 2, "fit": 2, "risk_map": 2, "scenarios": 2}


@pytest.fixture(scope="module")
def results(cali):
    columns = {"name": [ODD, "B", "C"], "humans": [900, 2000, 500], "vectors_per_human": [5, 1, 2.5]}
    patches = gpd.GeoDataFrame(
        columns, list("abc"), geometry=[shapely.box(k, 0, k + 1, 1) for k in range(3)], crs=4326
    )
    graphs = {ODD: mn.mobility.gravity(patches), "star": mn.mobility.star(patches)}
    system, start = mn.assemble(graphs[ODD], "ross_macdonald"), {"I": {"a": 10}}
    run = mn.simulate(system, 70, initial=start, every=7)
    weekly = (
        run["incidence"]["a"].iloc[1:].round().set_axis(pd.date_range("2010-11-07", periods=10, freq="7D"))
    )
    comparison, plan = mn.compare(graphs, "ross_macdonald", days=20), mn.plan(system, 0.2)
    return {
        "choropleth": (patches, pd.Series({"a": 1.5, "b": 0}, name=ODD)),
        "compare": (comparison,),
        "compare_map": (comparison,),
        "curves": (run,),
        "ensemble": (mn.ensemble(system, {"biting_rate": [0.3, 0.4]}, 20, initial=start),),
        "fit": (mn.fit(system, weekly, {"biting_rate": (0.1, 1)}, initial=start, starts=1),),
        "flow_map": (system,),
        "phase_plane": (cali,),
        "plan": (plan,),
        "plan_map": (plan,),
        "r0_map": (system,),
        "risk_map": (system,),
        "risk_matrix": (system,),
        "scenarios": (mn.scenarios(system, {ODD: mn.Intervention("reduce_bites", 0.3)}, 30, initial=start),),
        "sensitivity": (mn.sensitivity(system).rename({"recovery": ODD}),),
        "sweep": (mn.sweep(system, {("a", "b"): [0, 0.5], "biting_rate": [0.1, 0.5]}),),
        "trajectories": ({ODD: run, "B": run},),
    }


def texts(sheet):
    return [text.get_text() for text in sheet.findobj(Text) if text.get_visible() and text.get_text()]


def vocabulary(phrases):
    return {
        word.lower() for phrase in phrases for word in re.findall(r"[^\W\d]{3,}", re.sub("{.*?}", "", phrase))
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", plot.__all__)
def test_in_spanish_no_english_word_or_decimal_point_is_left(name, results):
    settings = dict(matplotlib.rcParams)
    sheet = figure(getattr(plot, name), *results[name], lang="es")
    sheet.savefig(io.BytesIO(), dpi=40)
    shown = texts(sheet)
    spanish = vocabulary([*SPANISH.values(), *(es for _, es in NAMES.values()), "nov dic ene div"])
    assert shown and vocabulary(shown) <= spanish
    assert not [text for text in shown if re.search(r"(?<![\d.])0\.\d|\.\d{1,2}(?!\d)", text)]
    assert name in ("ensemble", "phase_plane", "plan") or any(ODD in text for text in shown)
    assert dict(matplotlib.rcParams) == settings and not plt.get_fignums()


@pytest.mark.parametrize("name", plot.__all__)
def test_axes_are_accepted_and_returned(name, results):
    function, panels = getattr(plot, name), PANELS.get(name, 1)
    options = inspect.signature(function).parameters
    assert [(options[n].kind, options[n].default) for n in ("ax", "lang")] == [
        (inspect.Parameter.KEYWORD_ONLY, default) for default in (None, "en")
    ]
    sheet, axes = plt.subplots(1, panels, figsize=(8, 4))
    found = function(*results[name], ax=axes)
    assert found is axes if isinstance(axes, Axes) else (found == axes).all()
    assert sheet.get_size_inches().tolist() == [8, 4] and len(plt.get_fignums()) == 1
    with pytest.raises(mn.MetanetError):
        function(None, *results[name][1:])


def test_too_few_axes_are_explained(results):
    with pytest.raises(mn.MetanetError, match=r"plt.subplots\(1, 2\)"):
        plot.risk_map(*results["risk_map"], ax=plt.subplots()[1])


def test_a_comparison_shows_its_own_numbers(results):
    (found,) = results["compare"]
    away, null = plot.compare(found)
    assert np.array_equal(away.lines[1].get_ydata(), found.r0_by_away["star"])
    assert null.lines[1].get_xdata().tolist() == found.null.loc["star", ["low", "high"]].tolist()
    assert plot.compare_map(found)[1].get_title() == f"Star\nR₀ = {found.summary['r0']['star']:.3g}"


def test_a_plan_is_drawn_beside_the_rules(results):
    (found,) = results["plan"]
    lines = plot.plan(found).lines
    assert np.array_equal([line.get_ydata() for line in lines[:4]], found.curve.T)
    assert lines[4].get_xydata().tolist() == [[0.2, found.r0]]


def test_scenarios_show_cases_and_the_share_averted(results):
    (found,) = results["scenarios"]
    curves, bars = plot.scenarios(found)
    assert [line.get_ydata().max() for line in curves.lines] == pytest.approx(found.summary["peak"].tolist())
    assert [bar.get_width() for bar in bars.patches] == found.summary["cases"].tolist()
    assert bars.texts[1].get_text().endswith(f"{100 * found.summary['averted_share'][ODD]:.3g}% fewer")


def test_a_fit_shows_data_fit_band_and_force(results):
    (found,) = results["fit"]
    (above, below), table = plot.fit(found, lang="es"), found.to_frame()
    drawn = [line.get_ydata() for line in (*above.lines, *below.lines)]
    assert np.array_equal(drawn, table[["fitted", "observed", "force_of_infection"]].T)
    assert above.collections[0].get_paths()[0].vertices[:, 1].max() == table["high"].max()
    assert "1 Ene\n2011" in [label.get_text() for label in below.get_xticklabels()]


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_saving(suffix, start, results, tmp_path):
    figure(plot.r0_map, *results["r0_map"]).savefig(path := tmp_path / f"año 1.{suffix}", dpi=40)
    assert path.read_bytes().startswith(start)


def test_a_map_needs_neither_pyplot_nor_the_compiler():
    code = (
        "import io, sys, metanet as mn; from metanet.plot.canvas import figure;"
        "figure(mn.plot.choropleth, mn.demo_patches(), 'humans').savefig(io.BytesIO(), dpi=40);"
        "print('matplotlib.pyplot' in sys.modules, 'numba' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "False"]


def test_the_glossary_has_every_phrase_and_no_other():
    files = [path for path in Path(plot.__file__).parent.glob("*.py") if path.name != "glossary.py"]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    calls = [
        node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("words")
    ]
    asked = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}
    assert asked <= set(SPANISH) <= {node.value for node in nodes if isinstance(node, ast.Constant)}
    for pair in SPANISH.items():
        english, spanish = ({part[1] for part in string.Formatter().parse(text)} - {None} for text in pair)
        assert english == spanish
    for model in map(mn.load_model, MODELS):
        assert {*model.parameters, *model.compartments} <= set(NAMES)


@pytest.mark.parametrize(
    ("value", "english", "spanish"),
    [
        (1630592, "1,630,592", "1.630.592"),
        (-0.12345, "−0.123", "−0,123"),
        (2.5e-7, "2.5×10⁻⁷", "2,5×10⁻⁷"),
        (100, "100", "100"),
        (-0.0, "0", "0"),
    ],
)
def test_numbers(value, english, spanish):
    assert (Words("en").number(value), Words("es").number(value)) == (english, spanish)


def test_an_r0_beside_one_is_not_rounded_to_it():
    assert [Words("en").r0(value) for value in (0.99996, 1.0004, 1.0)] == ["0.99996", "1.0004", "1"]


@given(st.integers(-1000, 1000), st.sampled_from([1, 2, 2.5, 5]), st.integers(-12, 12))
def test_ticks_never_repeat(first, step, power):
    labels = Numbers(Words("es")).format_ticks((first + np.arange(5)) * step * 10.0**power)
    assert len(set(labels)) == 5
