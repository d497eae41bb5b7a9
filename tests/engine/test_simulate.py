import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import CHITNIS, MODELS, assemble_quietly, each_case, places, random_graph, system_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import metanet as mn
from metanet.engine.jacobian import Packing

SEED = {"I": {"a": 10}}


def towns(model="sir_si", **parameters):
    graph = places({"a": 5000, "b": 20_000, "empty": 0}, [("a", "b", 0.1), ("b", "a", 0.05)])
    betas = {"beta_human": 0.3, "beta_vector": 0.1} if model == "sir_si" else {}
    return mn.assemble(graph, model, **betas | parameters)


def plain_solution(run):
    """States and cumulative infections from scipy on the numpy right-hand side, from the run's first row."""
    system, pipeline = run.system, run.system.pipeline
    packing = Packing(system, [*(pipeline.compartment[name] for name in pipeline.states), pipeline.incidence])

    def rates(t, x):
        held = system.at(t)
        values = held.evaluate(dict(zip(pipeline.states, packing.unpack(x).values(), strict=False)))
        own = held.pipeline
        return packing.pack([values[symbol] for symbol in (*own.change.values(), own.incidence)])

    start, days = packing.pack([*run._state(0).values(), 0]), run.days.to_numpy(float)
    found = solve_ivp(rates, days[[0, -1]], start, "DOP853", days, rtol=1e-10, atol=1e-10, max_step=2).y.T
    return dict(
        zip([*pipeline.states, "cases"], (found[:, at] for at in packing.slices.values()), strict=True)
    )


def assert_matches_scipy(run, tolerance):
    for name, expected in plain_solution(run).items():
        found = run["incidence"].cumsum() if name == "cases" else run[name]
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * expected.max(), err_msg=name)


@each_case("I_on_day")
def test_reference_trajectories(case):
    system, expected = system_of(case), pd.DataFrame(case["expect"]["I_on_day"]).T.rename(index=int)
    found = mn.simulate(system, expected.index.max(), initial=case["initial"])["I"]
    error = found.loc[expected.index, expected.columns] - expected
    assert abs(error).max().max() < 1e-5 * expected.max().max()


@pytest.mark.parametrize("model", [*MODELS, CHITNIS], ids=[*MODELS, "chitnis"])
def test_every_model_matches_scipy(model):
    graph = places({0: 500, 1: 900}, [(0, 1, 0.2)]) if model == CHITNIS else random_graph(1, model, 6)
    system = assemble_quietly(graph, model)
    run = mn.simulate(system, 60, initial={"I": {0: 5}}, every=5, rtol=1e-9)
    assert run["incidence"].sum().sum() > 0.01
    assert_matches_scipy(run, 1e-7)
    at_end = system.evaluate(run._state(-1))
    np.testing.assert_allclose(run["force_of_infection"].iloc[-1], at_end[system.pipeline.force], rtol=1e-12)


@given(st.integers(0, 10_000), st.floats(0.1, 30))
def test_counts_are_never_negative_and_totals_hold(seed, strength):
    system = assemble_quietly(random_graph(seed, "sir_si"), "sir_si", beta_human=strength, human_mortality=0)
    run = mn.simulate(system, 200, initial={"I": {0: 1}})
    assert all((run[name] >= 0).all().all() for name in run)
    np.testing.assert_allclose((run["S"] + run["I"] + run["R"]) / system.value("humans"), 1, rtol=1e-13)
    np.testing.assert_allclose(run["Sv"] + run["Iv"], np.tile(system.value("vectors"), (201, 1)), rtol=1e-13)
    lost = run["S"].iloc[0] - run["S"].iloc[-1]
    np.testing.assert_allclose(run["incidence"].sum(), lost, rtol=1e-4, atol=1e-9)


def test_recovery_alone_is_exponential_down_to_tiny_counts():
    run = mn.simulate(towns(beta_human=0, human_mortality=0), 3000, initial=SEED, every=100)
    np.testing.assert_allclose(run["I"]["a"], 10 * np.exp(-0.1 * run.days), rtol=3e-3)
    assert (run["incidence"] == 0).all().all()


@pytest.mark.parametrize(("people", "cases"), [(8e6, 1), (150, 1), (1e4, 1e-9), (1, 1e-4)])
def test_accuracy_does_not_depend_on_scale(people, cases):
    system = mn.assemble(places({0: people}), "sir_si", beta_human=0.3, beta_vector=0.1)
    found, exact = (mn.simulate(system, initial={"I": cases}, **o)["I"] for o in ({}, {"rtol": 1e-12}))
    np.testing.assert_allclose(found, exact, rtol=3e-4)
    assert exact.max().item() > 0.1 * people


def test_a_second_epidemic_rises_from_a_deep_trough_on_time():
    """In logarithms the trough is no difficulty. A faster, endemic place runs beside it."""
    mu, gamma, delta, beta = 1e-4, 0.2, 0.3, 0.5

    def rates(t, y):
        s, v = y[0], np.exp(y[2])
        ratio = np.exp(y[2] - y[1])
        return [mu * (1 - s) - beta * s * v, beta * s * ratio - gamma - mu, beta * (1 - v) / ratio - delta]

    days = np.arange(0, 12_001, 10)
    exact = solve_ivp(
        rates, (0, days[-1]), [1 - 1e-5, *np.log([1e-5] * 2)], "LSODA", days, rtol=1e-11, atol=1e-12
    )
    shared = {"beta_human": beta, "beta_vector": beta, "recovery": gamma, "vectors_per_human": 1}
    varied = {"human_mortality": {0: mu, 1: 0.01}, "vector_mortality": {0: delta, 1: 0.05}}
    system = mn.assemble(places({0: 1e6, 1: 1e6}), "sir_si", **shared, **varied)
    found = mn.simulate(system, days[-1], initial={"I": 10, "Iv": 10}, every=10)["I"][0] / 1e6
    assert found.min() < 1e-60 and found.loc[3000:].max() > 1e-3
    np.testing.assert_allclose(np.log(found), exact.y[1], atol=0.02)


def test_incidence_is_smooth_in_a_parameter():
    betas = 0.3 + 1e-7 * np.arange(5)
    runs = [mn.simulate(towns(), 70, initial=SEED, parameters={"beta_human": b}, rtol=1e-9) for b in betas]
    slopes = np.diff([run["incidence"].loc[30, "a"] for run in runs])
    np.testing.assert_allclose(slopes, slopes[0], rtol=1e-4)


def test_rows_and_keep():
    whole = mn.simulate(towns(), 30, initial=SEED)
    weekly = mn.simulate(towns(), 30, initial=SEED, every=7, keep=["S", "incidence"])
    assert list(weekly.days) == [0, 7, 14, 21, 28, 30] and weekly.days.dtype.kind == "i"
    assert (whole["I"].index.name, list(whole["I"].columns)) == ("day", ["a", "b", "empty"])
    pd.testing.assert_frame_equal(weekly["S"], whole["S"].loc[weekly.days])
    pd.testing.assert_frame_equal(weekly["incidence"].cumsum(), whole["incidence"].cumsum().loc[weekly.days])
    assert list(mn.simulate(towns(), 0.35, every=0.1).days) == [0, 0.1, 0.2, 0.3, 0.35]
    assert mn.simulate(towns(), 0, initial=SEED)["I"].to_numpy().tolist() == [[10, 0, 0]]
    with pytest.raises(mn.MetanetError, match="Add 'I' to keep"):
        weekly["I"]
    with pytest.raises(KeyError, match="Did you mean 'Iv'"):
        whole["iv"]


def test_summary_and_arrival_agree_with_the_tables_whatever_is_kept():
    run, bare = (mn.simulate(towns(), initial=SEED, keep=keep) for keep in (None, []))
    summary, cumulative = bare.summary(), run["incidence"].cumsum()
    np.testing.assert_allclose(summary["peak"], run["I"].max(), rtol=1e-14)
    np.testing.assert_array_equal(summary["peak_day"], [*run["I"].idxmax()[:2], np.nan])
    np.testing.assert_allclose(summary["attack_rate"], cumulative.iloc[-1] / [5000, 20_000, np.nan])
    np.testing.assert_array_equal(bare.arrival(), [0, (cumulative["b"] >= 1).idxmax(), np.nan])
    assert run.arrival(50)["a"] == (cumulative["a"] >= 40).idxmax()
    table = run.to_frame().set_index(["day", "id"])
    assert table.loc[(40, "b"), "Iv"] == run["Iv"].loc[40, "b"] and len(table) == 366 * 3
    assert run.to_graph(nx.empty_graph(["a", "b", "empty"])).nodes["a"]["peak"] == summary["peak"]["a"]


def test_a_model_without_i_peaks_in_all_its_infected():
    model = {
        "format": 1,
        "name": "stages",
        "humans": {"S": {}, "A": {"infected": True}, "B": {"infected": True}},
        "flows": [
            {"from": "S", "to": "A", "rate": "0.4 * S * exposure(present(B) / present(S + A + B))"},
            {"from": "A", "to": "B", "rate": "0.5 * A"},
            {"from": "B", "rate": "0.1 * B"},
        ],
    }
    run = mn.simulate(mn.assemble(places({0: 1000}), model), 100, initial={"A": 1})
    assert run.summary()["peak"][0] == pytest.approx((run["A"] + run["B"]).max()[0], rel=1e-13)
    assert_matches_scipy(run, 1e-4)


def test_initial_counts_come_from_the_susceptibles():
    def first(system, initial):
        run = mn.simulate(system, 1, initial=initial)
        return {name: run[name].loc[0, "a"] for name in system.model.compartments}

    expected = {"S": 4000, "I": 10, "R": 990, "Sv": 14_900, "Iv": 100}
    assert first(towns(), {**SEED, "R": {"a": 990}, "Iv": {"a": 100}}) == expected
    assert first(towns(), {**SEED, "S": {"a": 4000}, "Iv": {"a": 100}}) == expected
    rest, changed = (first(towns("aedes_life_cycle"), start) for start in (None, {"females": {"a": 7}}))
    assert changed == {**rest, "females": 7}
    rest = first(towns("sir_si_recruitment"), None)
    assert first(towns("sir_si_recruitment"), {"Iv": {"a": 30}})["Sv"] == rest["Sv"] - 30
    assert first(towns("sir_si_recruitment"), {"Iv": {"a": 30}, "Sv": {"a": 5}})["Sv"] == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": {"I": {"a": 5001}}}, "than there are people at 'a'"),
        ({"initial": {"I": {"b": 15_000}, "R": {"b": 6000}}}, "'I', 'R' than there are people at 'b'"),
        ({"initial": {"I": 1}}, "at 'empty'"),
        ({"initial": {"Iv": {"a": 1e6}}}, "mosquitoes at 'a'"),
        ({"initial": {"S": {"a": 1}, "R": {"a": 1}}}, "4,998 in no compartment at 'a'"),
        ({"initial": {"I": {"b": -1}}}, "is -1 at 'b'"),
        ({"initial": {"I": {"b": np.nan}}}, "not a number at 'b'"),
        ({"initial": {"I": {"c": 1}}}, "not in the graph: 'c'"),
        ({"initial": {"E": {"a": 1}}}, "'E', which is not a compartment"),
        ({"initial": [10]}, "counts by compartment"),
        ({"imports": {400: SEED}}, "day 400"),
        ({"imports": {4: {"S": {"a": 1}}}}, "moves susceptibles"),
        ({"days": -1}, "days must be"),
        ({"days": "365"}, "days must be"),
        ({"every": 0}, "every must be"),
        ({"keep": ["i"]}, "Did you mean 'I'"),
        ({"parameters": {"recovry": 1}}, "Did you mean 'recovery'"),
        ({"rtol": 0}, "rtol must be"),
        ({"seed": 1}, "stochastic=True"),
        ({"days": 1e6, "every": 1e-9}, "too many for memory"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(mn.MetanetError, match=message):
        mn.simulate(towns(), **options)


def test_an_output_too_large_for_memory_is_refused():
    system = mn.assemble(places(dict.fromkeys(range(2000), 100)), "sir_si")
    with pytest.raises(mn.MetanetError, match=r"GB of memory.*keep="):
        mn.simulate(system, 1e7, every=0.2)


def test_an_import_is_a_later_start():
    early = mn.simulate(towns(), 100, initial=SEED, rtol=1e-9)
    late = mn.simulate(towns(), 1100, imports={1000: SEED}, rtol=1e-9)
    assert (late["I"].loc[:999] == 0).all().all()
    for name in ("I", "incidence"):
        np.testing.assert_allclose(late[name].loc[1000:], early[name], rtol=1e-6, atol=1e-8)
    np.testing.assert_array_equal(late.arrival(), early.arrival() + 1000)
    np.testing.assert_array_equal(late.arrival(20), early.arrival(20) + 1000)


def test_imports_are_capped_and_may_fall_on_any_day():
    system = towns(beta_human=0, human_mortality=0)
    run = mn.simulate(system, 3, imports={0: SEED, 1.5: {"I": {"b": 1e9, "empty": 4}}, 3: SEED}, rtol=1e-9)
    expected = [10 * np.exp(-0.3) + 10, 20_000 * np.exp(-0.15), 0]
    np.testing.assert_allclose(run["I"].loc[3], expected, rtol=1e-8)
    np.testing.assert_array_equal(run.arrival(), [0, 2, np.nan])


def test_a_one_day_change_is_never_stepped_over():
    system = towns(beta_human=0, human_mortality=0, recovery=mn.timetable({0: 0, 700.25: 2, 701.25: 0}))
    assert mn.simulate(system, 2000, initial=SEED, every=2000)["I"].loc[2000, "a"] == pytest.approx(
        10 * np.exp(-2), rel=1e-4
    )


def test_waves_in_parameters_and_travel_match_scipy():
    waves = {
        "temperature": mn.seasonal(25, {"a": 9, "b": 2}, peak={"a": 20, "b": 50}, period=60),
        "travel": mn.seasonal(1, 0.8, period=30),
    }
    run = mn.simulate(towns("dengue", **waves), 60, initial=SEED, every=10, rtol=1e-9)
    assert_matches_scipy(run, 1e-6)
    held = run.system.at(40)
    values = held.evaluate(run._state(4))
    np.testing.assert_allclose(run["Sv"].loc[40], values[held.pipeline.compartment["Sv"]])
    np.testing.assert_allclose(run["force_of_infection"].loc[40], values[held.pipeline.force])


def test_a_remainder_is_not_negative_when_its_total_drops():
    run = mn.simulate(towns(vectors=mn.timetable({60: 0.01}, relative=True)), 200, initial=SEED)
    before, after = (run["Sv"]["a"] + run["Iv"]["a"]).loc[[59, 200]]
    assert (before, after) == pytest.approx((15_000, 150))
    assert run["Sv"].loc[60, "a"] == 0 and (run["Sv"] >= 0).all().all()
    assert run["Iv"].loc[61, "a"] == pytest.approx(run["Iv"].loc[60, "a"] * np.exp(-0.0645), rel=1e-5)


def test_the_remainder_of_a_large_table():
    run = mn.simulate(towns(), 80, initial=SEED, every=1e-4, keep=["Sv", "Iv"])
    np.testing.assert_array_equal(run["Sv"], run.system.value("vectors") - run["Iv"])
