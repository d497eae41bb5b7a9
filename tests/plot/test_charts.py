import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import places
from matplotlib.contour import ContourSet

import metanet as mn
from metanet import plot
from metanet.plot.scales import scale_for


@pytest.fixture(scope="module")
def towns():
    graph = places(
        {"a": 1000, "b": 4000, "c": 500},
        [("a", "b", 0.2), ("b", "c", 0.1)],
        vectors_per_human={"a": 4, "b": 3, "c": 0},
        name={"a": "Unión", "b": "Unión"},
    )
    return mn.assemble(graph, "ross_macdonald")


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def heading(ax):
    return ax.get_legend().get_title().get_text().replace("\n", " ")


def nullclines(ax):
    return [c.get_paths()[0].vertices.T for c in ax.collections if isinstance(c, ContourSet)]


def test_curves_are_the_total_and_the_highest_peaks(towns):
    run = mn.simulate(towns, 200, initial={"I": {"a": 10}})
    ax = plot.curves(run, top=2)
    assert keys(ax) == ["Total", "Unión (b)", "Unión (a)"]
    for line, expected in zip(ax.lines, [run["I"].sum(axis=1), run["I"]["b"], run["I"]["a"]], strict=True):
        assert np.array_equal(line.get_ydata(), expected)
    assert ax.get_ylim()[0] == 0 and ax.get_xlim() == (0, 200)


def test_incidence_is_by_the_day_however_seldom_it_was_stored(towns):
    run = mn.simulate(towns, 30, every=7, initial={"I": {"a": 10}})
    line = plot.curves(run, "incidence").lines[0]
    assert line.get_xdata().tolist() == [7, 14, 21, 28, 30]
    assert line.get_ydata() @ [7, 7, 7, 7, 2] == pytest.approx(run.summary()["cases"].sum())


def test_shares_are_of_the_right_population(towns):
    run = mn.simulate(towns, 5, initial={"I": {"a": 110}, "Iv": {"a": 400}})
    assert [line.get_ydata()[0] for line in plot.curves(run, share=True, top=1).lines] == [0.02, 0.11]
    assert plot.curves(run, "Iv", nodes="a", share=True).lines[0].get_ydata()[0] == 0.1


def test_a_rate_has_no_total(towns):
    run = mn.simulate(towns, 5, initial={"I": {"a": 10}})
    assert "Total" not in keys(plot.curves(run, "force_of_infection"))
    with pytest.raises(mn.MetanetError, match="no total"):
        plot.trajectories({"one": run}, "force_of_infection")


def test_a_family_is_told_apart_by_what_varies(cali):
    runs = mn.ensemble(cali, {"biting_rate": [1.5, 0.5, 1.0], "recovery": [0.1] * 3}, 20, initial={"I": 10})
    ax = plot.trajectories(runs, lang="es")
    assert (heading(ax), keys(ax)) == ("Tasa de picadura", ["1,5", "0,5", "1"])
    assert np.argsort([sum(line.get_color()) for line in ax.lines]).tolist() == [0, 2, 1]
    assert np.array_equal(ax.lines[1].get_ydata(), runs[1]["I"]["Cali"])
    ax = plot.trajectories(mn.ensemble(cali, 2, 20, initial=[{"Iv": 5}, {"Iv": 2000}]))
    assert (heading(ax), keys(ax)) == ("Infectious mosquitoes on day 0", ["5", "2,000"])


def test_bands_are_the_ensembles_quantiles(towns):
    runs = mn.ensemble(towns, {"biting_rate": np.linspace(0.2, 0.6, 9)}, 40, initial={"I": {"a": 10}})
    ax, last = plot.ensemble(runs, node="b"), [run["I"]["b"][40] for run in runs]
    assert keys(ax) == ["Median", "25% to 75%", "5% to 95%"]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(np.median(last))
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert tops == pytest.approx(np.quantile(last, [0.95, 0.75]))


def test_nullclines_and_equilibria_match_their_closed_forms(cali):
    ax = plot.phase_plane(cali, share=True)
    to_vector, to_human = 0.36065 * 0.08058, 0.36065 * 0.22687 * 1.59691
    (m, h), (m2, h2) = nullclines(ax)
    assert m == pytest.approx(to_vector * h / (to_vector * h + 1 / 30), abs=1e-6)
    assert h2 == pytest.approx(to_human * m2 / (to_human * m2 + 0.1), abs=1e-6)
    dots = {line.get_markerfacecolor() == "white": line.get_xydata()[0] for line in ax.lines}
    assert dots[False] == pytest.approx([0.05689, 0.06919], abs=1e-5) and not dots[True].any()


def test_a_remainder_can_be_an_axis():
    system = mn.assemble(places({0: 1000}), "aedes_life_cycle", human_mortality=0.02)
    ax, r0 = plot.phase_plane(system, "S", "I", share=True), 0.6 * 0.6 * 0.5 / (1 / 7 + 0.02)
    (s, i), (threshold, _) = nullclines(ax)
    assert 0.02 * (1 - s) == pytest.approx(0.18 * s * i, abs=1e-7)
    assert threshold == pytest.approx(1 / r0)


@pytest.mark.parametrize(
    ("model", "size", "pair", "message"),
    [
        ("sir_si", 1, (), "no pair"),
        ("sir_si", 1, ("Iv", "I"), "'Iv' and 'I' do not"),
        ("ross_macdonald", 1, ("S", "I"), "Choose from"),
        ("ross_macdonald", 2, (), "2 nodes"),
        ("ross_macdonald", 1, ("I",), "both"),
        ("ross_macdonald", 1, ("I", "V"), "no compartment 'V'"),
    ],
)
def test_a_phase_plane_that_would_mislead_is_refused(model, size, pair, message):
    with pytest.raises(mn.MetanetError, match=message):
        plot.phase_plane(mn.assemble(places(dict.fromkeys(range(size), 100)), model), *pair)


def test_a_line_sweep_marks_the_threshold(cali):
    ax = plot.sweep(mn.sweep(cali, {"biting_rate": np.geomspace(1, 0.01, 5)}))
    assert keys(ax) == [f"R₀ crosses 1 at {0.36065 / np.sqrt(mn.r0(cali)):.4g}"]
    assert ax.get_xscale() == "log" and (np.diff(ax.lines[0].get_xdata()) > 0).all()


def test_a_surface_has_its_first_axis_along_x_and_the_true_contour(cali):
    axes = {"biting_rate": np.linspace(0.2, 0.6, 7), "recovery": np.linspace(0.3, 0.05, 5)}
    ax = plot.sweep(mn.sweep(cali, axes))
    bites, recovery = ax.lines[0].get_xydata().T
    assert mn.r0(cali) * (bites / 0.36065) ** 2 * 0.1 / recovery == pytest.approx(1)
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    for point, above in ((0.55, 0.07), True), ((0.25, 0.28), False):
        column, row = ax.transData.transform(point).astype(int)
        assert (image[row, column, 0] > image[row, column, 2]) == above


def test_a_sweep_of_risk_shows_the_chosen_node(towns):
    found = mn.sweep(towns, {("a", "c"): [0.5, 0, 0.25]}, risk=True)
    ax = plot.sweep(found, "risk_caused", node="b")
    assert ax.lines[0].get_ydata()[0] == pytest.approx(mn.risk(towns)["risk_caused"]["b"])
    assert ax.get_xlabel() == "Share of time that Unión spends in c"
    with pytest.raises(mn.MetanetError, match="node="):
        plot.sweep(found, "risk_caused")


def test_impossible_shares_are_no_data_and_one_row_is_enough(towns):
    with pytest.warns(mn.MetanetWarning):
        found = mn.sweep(towns, {("a", "b"): [0, 0.3, 0.6], ("a", "c"): [0, 0.3, 0.6]})
    assert "No data" in keys(plot.sweep(found))
    ax = plot.sweep(mn.sweep(towns, {"biting_rate": [0.1, 0.5], "recovery": [0.1]}))
    assert ax.collections[0].get_array().shape == (1, 2) and len(ax.lines[0].get_xdata()) == 1


def test_elasticities_run_from_the_largest_and_undefined_is_not_zero():
    values = pd.Series({"recovery": -1, "own": np.nan, "biting_rate": 2, "humans": -1e-17}, name="elasticity")
    ax = plot.sensitivity(values)
    assert [t.get_text() for t in ax.get_yticklabels()] == ["Biting rate", "Recovery rate", "People", "own"]
    assert [t.get_text() for t in ax.texts] == ["2", "−1", "0", "undefined"]
    assert [bar.get_width() for bar in ax.patches] == [2, -1, 0, 0]


def test_elasticities_by_edge_and_by_node(towns):
    ax = plot.sensitivity(mn.sensitivity(towns, by_edge=True))
    assert {t.get_text() for t in ax.get_yticklabels()} == {"a → b", "b → c"}
    table = mn.sensitivity(towns, by_node=True)
    assert sum(bar.get_width() for bar in plot.sensitivity(table["biting_rate"]).patches) == pytest.approx(2)
    with pytest.raises(mn.MetanetError, match="one column"):
        plot.sensitivity(table)


def test_the_matrix_has_cases_in_rows_and_their_source_in_columns(towns):
    matrix = mn.risk_matrix(towns).toarray()
    for text in plot.risk_matrix(towns).texts:
        column, row = text.get_position()
        assert float(text.get_text()) == pytest.approx(matrix[row - 1, column - 1], rel=5e-3)


def test_a_large_matrix_is_drawn_in_blocks():
    size = 601
    graph = places(dict.fromkeys(range(size), 100), [(k, (7 * k + 1) % size, 0.2) for k in range(0, size, 2)])
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    system = mn.assemble(graph, "ross_macdonald")
    padded = np.pad(mn.risk_matrix(system).toarray(), (0, 2))
    blocks = padded.reshape(201, 3, 201, 3).sum(axis=(1, 3)) / ([3] * 200 + [1])
    image = plot.risk_matrix(system).images[0].get_array()
    assert np.allclose(image, scale_for(blocks, "log").colours(blocks), atol=0.02)


def test_a_matrix_too_large_to_form_is_still_drawn():
    graph = places(dict.fromkeys(range(21_000), 100), [(k, 0, 0.1) for k in range(1, 21_000)])
    assert plot.risk_matrix(mn.assemble(graph, "ross_macdonald")).images[0].get_array().shape == (300, 300, 4)
