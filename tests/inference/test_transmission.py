import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import CASES, assemble_quietly, places, random_graph, system_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import metanet as mn
from metanet.analysis.roles import abundance, with_role
from metanet.inference import bounded
from metanet.models.loading import from_text

pytestmark = pytest.mark.filterwarnings("error")
MODELS = ["ross_macdonald", "sir_si", "sir_si_recruitment", "dengue", "malaria", "multigroup_malaria_density"]
RING = [("a", "b", 0.1), ("b", "c", 0.05), ("c", "a", 0.02), ("c", "b", 0.08), ("b", "a", 0.03)]
PEOPLE = {"a": 20_000, "b": 50_000, "c": 8000}


def yearly(system):
    return 365 * mn.equilibrium(system).incidence


def ring(model="ross_macdonald", **parameters):
    return mn.assemble(places(PEOPLE, RING), model, **parameters)


def assert_recovered(system, values, reporting=1.0):
    name = abundance(system)
    true = system.replace({name: values})
    result = mn.infer_transmission(system, yearly(true) * reporting, reporting=reporting)
    np.testing.assert_allclose(result.system.value(name), true.value(name), rtol=1e-4)
    np.testing.assert_allclose(yearly(result.system), yearly(true), rtol=1e-6)
    assert result.unreachable.empty
    return result


def test_one_place_matches_the_closed_form():
    a, b, c, r, g, humans, cases = 0.3, 0.2, 0.1, 0.1, 0.05, 1e5, 2e5
    rates = {"biting_rate": a, "p_human": b, "p_vector": c, "recovery": r, "vector_mortality": g}
    result = mn.infer_transmission(mn.assemble(places({0: humans}), "ross_macdonald", **rates), {0: cases})
    x = cases / 365 / r / humans
    expected = r * x / (1 - x) * (a * c * x + g) / (a * a * b * c * x)
    assert result.to_frame().loc[0, "abundance_per_human"] == pytest.approx(expected, rel=1e-9)
    assert "was inferred from reported cases" in " ".join(result.system.notes)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10_000))
def test_any_network_is_reproduced_and_recovered_unless_it_warns(model, seed):
    system = assemble_quietly(random_graph(seed, model), model)
    name = abundance(system)
    values = system.value(name) * np.random.default_rng(seed).lognormal(0, 1, len(system.value(name)))
    values *= 2 / (mn.r0(system.replace({name: values})) or 1)
    cases = yearly(system.replace({name: values}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mn.infer_transmission(system, cases)
    np.testing.assert_allclose(yearly(result.system), cases, rtol=1e-6, atol=1e-9)
    assert all("do not settle" in str(warning.message) for warning in caught)
    found = result.to_frame()["abundance"].to_numpy()[system.network.positions(system.model.side(name))]
    if not caught and (cases > 0).all():
        np.testing.assert_allclose(found[found >= 0], values[found >= 0], rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("model", ["dengue", "malaria"])
def test_temperature_sinks_and_reporting_by_place(model):
    system = ring(model, temperature={"a": 27, "b": 19, "c": 24}).scaled({"vectors": 3})
    system = system.replace({"vectors": 5})
    true = {"a": 60_000, "b": 2, "c": 0}
    reporting = pd.Series({"a": 0.2, "b": 0.9, "c": 0.5})
    cases = yearly(ring(model, temperature={"a": 27, "b": 19, "c": 24}, vectors=true)) * reporting
    table = mn.infer_transmission(system, cases[::-1], reporting=reporting).to_frame()
    np.testing.assert_allclose(table["abundance"], list(true.values()), rtol=1e-4)
    assert table["role"].tolist() == ["source", "source", "only imports"]
    assert table.loc["c", "share_imported"] == pytest.approx(1)


def test_a_reducible_network_with_an_empty_place_and_tuple_ids():
    people = {(0, 0): 1e4, (0, 1): 3e4, "island": 500, "empty": 0, 7: 900}
    system = mn.assemble(places(people, [((0, 1), (0, 0), 0.1)]), "ross_macdonald", vectors_per_human=9)
    true = {(0, 0): 3e4, (0, 1): 100, "island": 2000, "empty": 0, 7: 0}
    result = assert_recovered(system, true)
    assert result.to_frame()["role"].tolist() == ["source", "source", "source", "no cases", "no cases"]
    assert pickle.loads(pickle.dumps(result)).misfit.equals(result.misfit)


def strata(forest):
    graph = nx.DiGraph()
    graph.add_nodes_from(["town", "forest"] if forest else ["town"], kind="patch")
    graph.add_nodes_from(["young", "old"], kind="group", home="town", humans=5000)
    graph.add_edge("young", "town", weight=1)
    graph.add_weighted_edges_from(
        [("old", "town", 0.7), ("old", "forest", 0.3)] if forest else [("old", "town", 1)]
    )
    return mn.assemble(graph, "ross_macdonald", recovery={"young": 0.05, "old": 0.2})


def test_bare_groups_settle_a_patch_where_nobody_lives():
    result = assert_recovered(strata(forest=True), {"town": 9000, "forest": 30_000})
    assert result.to_frame().loc["forest", "exported"] == pytest.approx(
        result.acquired.set_index(["residence", "patch"]).loc[("old", "forest"), "cases"]
    )


def test_strata_are_counted_with_their_home():
    system = strata(forest=False)
    total = yearly(system.replace({"vectors": 40_000})).sum()
    assert mn.infer_transmission(system, {"town": total}).system.value("vectors") == pytest.approx(
        40_000, rel=1e-6
    )
    with pytest.warns(mn.MetanetWarning, match="do not settle the abundance at 'town', 'forest'"):
        result = mn.infer_transmission(strata(forest=True), {"town": total})
    assert yearly(result.system).sum() == pytest.approx(total, rel=1e-6)
    with pytest.warns(mn.MetanetWarning, match="at odds"):
        result = mn.infer_transmission(system, {"young": 100, "old": 300})
    np.testing.assert_allclose(yearly(result.system), 200, rtol=0.02)


OWN_MODEL = """
format = 1
flows = [
  { from = "S", to = "I", rate = "S * hazard + 0.01 * S * I / humans" },
  { from = "R", to = "I", rate = "0.3 * R * hazard" },
  { from = "I", to = "R", rate = "0.1 * I" },
  { from = "R", to = "S", rate = "0.004 * R" },
  { from = "Sv", to = "Iv", rate = "Sv * bites * present(I)" },
  { from = "Iv", to = "Sv", rate = "0.1 * Iv" },
]
humans = { S = { remainder = "humans" }, I = { infected = true }, R = {} }
mosquitoes = { Sv = { remainder = "vectors" }, Iv = { infected = true } }
parameters = { vectors = { default = "residents", role = "abundance" } }
definitions = { bites = "BITES", hazard = "exposure(bites * Iv)" }
"""


def test_a_model_with_reinfection_direct_spread_and_saturating_bites():
    text = OWN_MODEL.replace("BITES", "0.3 / (present(humans) + 0.05 * vectors)")
    assert_recovered(ring(from_text(text, "own")), {"a": 70_000, "b": 9000, "c": 300}, reporting=0.3)


def test_a_model_whose_mosquitoes_die_out_below_a_threshold():
    text = OWN_MODEL.replace("BITES", "0.3 / present(humans)")
    text = text.replace('remainder = "vectors"', 'remainder = "100 * sqrt(max(0, vectors - 3000))"')
    assert_recovered(ring(from_text(text, "own")), {"a": 9000, "b": 3500, "c": 3010})


def test_an_abundance_that_lowers_transmission_is_refused():
    system = ring(from_text(OWN_MODEL.replace("BITES", "0.3 / vectors"), "own"))
    with pytest.raises(mn.MetanetError, match="lowers transmission"):
        mn.infer_transmission(system, {"a": 5})


def test_many_places_take_the_sparse_path():
    rng, size = np.random.default_rng(0), 420
    away = sparse.random_array((size, size), density=0.007, rng=rng)
    away = sparse.diags_array(0.2 / np.maximum(away.sum(axis=1), 1e-9)) @ away
    time = away + sparse.diags_array(1 - away.sum(axis=1))
    table = pd.DataFrame({"humans": rng.lognormal(9, 1, size)})
    assert_recovered(
        mn.assemble((time, table), "ross_macdonald"), table["humans"] * rng.lognormal(-0.5, 1, size)
    )


def test_cases_are_acquired_in_proportion_to_time_and_infectious_bites():
    result = assert_recovered(ring(), {"a": 90_000, "b": 30_000, "c": 4000}, reporting=0.5)
    time = result.system.layers["weight"].toarray()
    shares = time * mn.equilibrium(result.system)["Iv"].to_numpy() / (time.T @ list(PEOPLE.values()))
    shares /= shares.sum(axis=1, keepdims=True)
    table = result.acquired.pivot_table("share", "residence", "patch", fill_value=0)
    np.testing.assert_allclose(table, shares, rtol=1e-9)
    np.testing.assert_allclose(result.acquired.groupby("residence")["cases"].sum(), yearly(result.system) / 2)
    np.testing.assert_allclose(result.to_frame()["share_imported"], 1 - np.diag(shares))


@pytest.mark.parametrize(
    ("model", "temperature", "cases", "reason"),
    [
        ("dengue", 27, {"a": 30, "b": 70, "c": 5000}, "turnover"),
        ("malaria", 25, {"a": 9000, "b": 9000, "c": 0}, "on their travels"),
        ("malaria", {"a": 25, "b": 25, "c": 5}, {"a": 900, "b": 900, "c": 700}, "own patch cannot transmit"),
    ],
)
def test_an_impossible_count_is_named_and_leaves_the_rest_exact(model, temperature, cases, reason):
    with pytest.warns(mn.MetanetWarning, match=f"at 'c': .*{reason}"):
        result = mn.infer_transmission(ring(model, temperature=temperature), cases)
    assert result.unreachable.index.tolist() == ["c"]
    np.testing.assert_allclose(yearly(result.system)[["a", "b"]], [cases["a"], cases["b"]], rtol=1e-6)
    assert result.misfit["c"] == pytest.approx(yearly(result.system)["c"] - cases["c"])
    assert (result.system.value("vectors") >= 0).all()


def test_a_count_on_the_unstable_branch_is_named():
    (case,) = [case for case in CASES if "persists" in case["name"]]
    with pytest.warns(mn.MetanetWarning, match="unstable"):
        mn.infer_transmission(system_of(case), {"g": 50})
    assert_recovered(system_of(case), {"p": 9000})


def test_places_that_cannot_have_cases():
    system = mn.assemble(places({"warm": 1e4, "cold": 1e4, "empty": 0}), "malaria", temperature=25)
    with pytest.warns(mn.MetanetWarning, match="'cold': no patch.*'empty': nobody"):
        result = mn.infer_transmission(
            system.replace({"temperature": {"cold": 8}}), {"warm": 50, "cold": 9, "empty": 1}
        )
    assert result.misfit.tolist() == pytest.approx([0, -9, -1], abs=1e-5)


def test_an_unknown_place_follows_its_neighbours_not_the_default():
    results = [
        mn.infer_transmission(ring(vectors_per_human=m), {"a": 400, "b": 1000, **blank})
        for m, blank in ((0.1, {}), (50, {"c": np.nan}))
    ]
    for result in results:
        np.testing.assert_allclose(
            yearly(result.system), [400, 1000, 160], rtol=1e-5
        )  # 2% a year in all three
        assert np.isnan(result.misfit["c"])
        assert result.to_frame().loc["c", "role"] == "unknown"
        assert "unknown, not zero" in " ".join(result.notes)


def test_an_unknown_place_does_not_swamp_a_quiet_neighbour():
    edges = [("hot", "gap", 0.1), ("gap", "hot", 0.1), ("quiet", "gap", 0.1)]
    system = mn.assemble(places(dict.fromkeys(["hot", "gap", "quiet"], 1e4), edges), "ross_macdonald")
    result = mn.infer_transmission(system, {"hot": 20_000, "quiet": 10})
    np.testing.assert_allclose(yearly(result.system)[["hot", "quiet"]], [20_000, 10], rtol=1e-6)
    assert result.to_frame().loc["quiet", "share_imported"] == pytest.approx(0.5, rel=1e-4)


def test_a_cold_town_informs_the_unknown_place_that_it_visits():
    system = ring("malaria", temperature={"a": 25, "b": 25, "c": 5})
    true = system.scaled({"vectors": {"a": 2, "b": 0.1}})
    result = mn.infer_transmission(system, yearly(true).drop("a"))
    np.testing.assert_allclose(result.system.value("vectors"), true.value("vectors"), rtol=1e-4)


@pytest.mark.parametrize("model", ["multigroup_malaria", "aedes_life_cycle"])
def test_models_without_an_abundance_are_refused(model):
    with pytest.raises(mn.MetanetError, match="no effect on R0"):
        mn.infer_transmission(ring(model), {"a": 5})


def test_a_declared_abundance_without_effect_is_refused():
    system = ring(from_text(OWN_MODEL.replace("BITES", "0.3 / sqrt(present(humans) * vectors)"), "own"))
    with pytest.raises(mn.MetanetError, match="has no effect on R0"):
        abundance(system)
    with pytest.raises(mn.MetanetError, match='role = "biting"'):
        with_role(system, "biting")


@pytest.mark.parametrize(
    ("cases", "reporting", "message"),
    [
        ([1, 2, 3], 1, "Series or a mapping"),
        ({"aa": 1}, 1, "Did you mean 'a'"),
        ({"a": -1}, 1, "-1 at 'a'"),
        ({"a": "12"}, 1, "finite number"),
        ({"a": np.nan}, 1, "no figure"),
        (pd.Series([1, 2], ["a", "a"]), 1, "repeats 'a'"),
        ({"a": 1}, 0, "reporting is 0"),
        ({"a": 1}, 50, "reporting is 50"),
        ({"a": 1, "b": 1}, {"a": 0.5}, "missing at 'b'"),
    ],
)
def test_bad_input(cases, reporting, message):
    with pytest.raises(mn.MetanetError, match=message):
        mn.infer_transmission(ring(), cases, reporting=reporting)


@given(st.integers(0, 10_000))
def test_bounded_least_squares_agrees_with_scipy(seed):
    from scipy.optimize import nnls

    rng = np.random.default_rng(seed)
    matrix, right = rng.random((9, 5)), rng.random(9)
    found = bounded.solve(
        sparse.csr_array(matrix), right, np.ones(5), (np.zeros(5), np.full(5, 1e9)), np.full(9, -1)
    )
    np.testing.assert_allclose(found, nnls(matrix, right)[0], atol=1e-8)


def test_a_place_without_cases_is_not_called_safe():
    system = mn.assemble(places({"coast": 9000, "free": 4000}), "ross_macdonald")
    result = mn.infer_transmission(system, {"coast": 500, "free": 0})
    assert result.to_frame()["abundance"]["free"] == 0
    assert "no transmission at 'free', so abundance there is 0" in result.notes[-1]
