"""Random runs against exact distributions and the deterministic limit."""

import _thread
import threading
from collections import defaultdict
from itertools import pairwise

import networkx as nx
import numba
import numpy as np
import pandas as pd
import pytest
from cases import CHITNIS, MODELS, assemble_quietly, places, random_graph
from scipy import stats
from scipy.integrate import solve_ivp

import metanet as mn
from metanet.engine.initial import initial_state, read_counts
from metanet.engine.stochastic import draws, runner

SIR = {
    "format": 1,
    "name": "sir",
    "flows": [
        {"from": "S", "to": "I", "rate": "S * exposure(beta * present(I) / present(S + I + R))"},
        {"from": "I", "to": "R", "rate": "recovery * I"},
    ],
    "humans": {"S": {}, "I": {"infected": True}, "R": {}},
    "parameters": {"beta": 0.4, "recovery": 0.2},
}


def towns(number, humans, model, **parameters):
    """Unconnected and alike, so that one run is so many independent ones."""
    return mn.assemble(places(dict.fromkeys(range(number), humans)), model, **parameters)


def random_run(system, days, seed=1, **options):
    return mn.simulate(system, days, stochastic=True, seed=seed, **options)


@pytest.fixture(params=["exact", "leaping"])
def method(request, monkeypatch):
    monkeypatch.setattr(runner, "EXACT_WORK", 1e30 if request.param == "exact" else 0)


def fit(sample, distribution, bins=30):
    edges = np.unique(distribution.ppf(np.linspace(0, 1, bins + 1)[1:-1]))
    edges = edges[distribution.sf(edges) > 0]
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    return stats.chisquare(seen, len(sample) * np.diff([0, *distribution.cdf(edges), 1])).pvalue


@numba.njit
def many(rng, n, p):
    return np.array([draws.binomial(rng, n, p) if n else draws.poisson(rng, p) for _ in range(200_000)])


@pytest.mark.parametrize(
    ("n", "p"),
    [(3, 0.4), (500, 0.05), (61, 0.5), (400, 0.9), (10**6, 1e-4), (10**13, 0.3), (10**13, 1e-12)]
    + [(0, mean) for mean in (0.7, 29.0, 30.0, 1e4, 1e9)],
)
def test_draws_follow_their_distribution(n, p):
    assert fit(many(draws.generator(5), n, p), stats.binom(n, p) if n else stats.poisson(p)) > 1e-3


def test_the_generator_is_xoshiro():
    first = numba.njit(lambda rng: [draws.uniform(rng) for _ in range(4)])(np.array([1, 2, 3, 4], np.uint64))
    words = [41943041, 58720359, 3588806011781223, 3591011842654386]  # xoshiro256++ from this state
    assert first == [((word >> 12) + 0.5) / 2**52 for word in words]


def final_sizes(people, r0):
    """The exact distribution of new cases in an SIR outbreak from one, by its jump chain."""
    chance, found = defaultdict(float, {(people - 1, 1): 1.0}), np.zeros(people)
    for s in range(people - 1, -1, -1):
        infecting = r0 * s / (r0 * s + people)
        for i in range(people - s, 0, -1):
            chance[s - 1, i + 1] += chance[s, i] * infecting
            chance[s, i - 1] += chance[s, i] * (1 - infecting)
        found[people - 1 - s] = chance[s, 0]
    return found


def test_final_size_in_a_household_is_exact():
    system = towns(20, 12, SIR)  # few enough events for every one to be simulated
    cases = mn.ensemble(system, 400, 150, initial={"I": 1}, stochastic=True, seed=1, keep=[]).cases
    seen = np.bincount(cases.to_numpy(int).ravel(), minlength=12)
    assert stats.chisquare(seen, seen.sum() * final_sizes(12, 2.0)).pvalue > 1e-3


def test_final_size_in_leaps(monkeypatch):
    monkeypatch.setattr(runner, "EXACT_WORK", 0)
    cases = random_run(towns(20_000, 40, SIR), 160, initial={"I": 1}, keep=[], every=160).summary()["cases"]
    assert stats.chisquare(np.bincount(cases, minlength=40), 20_000 * final_sizes(40, 2.0)).pvalue > 1e-3


def test_leaps_leave_the_chance_of_dying_out_exact(monkeypatch):
    """With rates of about one a day, a case lives for only a few leaps."""
    monkeypatch.setattr(runner, "EXACT_WORK", 0)
    number = 30_000
    run = random_run(towns(number, 10**6, SIR, beta=1.25, recovery=1), 8, initial={"I": 1}, every=8)
    cases, over = run["incidence"].iloc[-1], run["I"].iloc[-1] == 0
    assert stats.binomtest(int((cases == 0).sum()), number, 1 / 2.25).pvalue > 1e-3
    growth = np.exp(0.25 * 8)  # Kendall's birth and death process
    assert stats.binomtest(int(over.sum()), number, (growth - 1) / (1.25 * growth - 1)).pvalue > 1e-3


def test_one_case_in_a_city_with_millions_of_mosquitoes_born_a_day():
    system = towns(4000, 10**6, "sir_si_recruitment", recruitment=10**6, biting_rate=0.07)
    run = random_run(system, 150, initial={"I": 1}, keep=["I", "Iv"], every=150)
    lasting = (run["I"] + run["Iv"]).iloc[-1] > 0
    mosquitoes, people = 0.07 * 8 / (1 / 7 + 4.57e-5), 0.07 * 8  # infected by one of the other
    expected = (mosquitoes * people - 1) / (people * (mosquitoes + 1))
    assert stats.binomtest(int(lasting.sum()), 4000, expected).pvalue > 1e-3


def test_a_run_agrees_with_the_branching_process_on_a_network():
    humans = {(copy, k): [4e5, 1e5, 2e5][k] for copy in range(2400) for k in range(3)}
    edges = [((c, a), (c, b), w) for c in range(2400) for a, b, w in [(0, 1, 0.1), (2, 0, 0.3), (2, 1, 0.1)]]
    graph = places(humans, edges, temperature={node: [20, 29, 12][node[1]] for node in humans})
    system = mn.assemble(graph, "dengue", vectors_per_human=2)
    run = random_run(system, 120, initial={"I": {(c, c % 3): 1 for c in range(2400)}}, keep=[], every=120)
    large = run.summary()["cases"].to_numpy().reshape(2400, 3).sum(axis=1) > 20
    for k, expected in enumerate(mn.outbreak_probability(system).iloc[:3]):
        assert stats.binomtest(int(large[k::3].sum()), 800, expected).pvalue > 1e-3


def test_the_mean_approaches_the_deterministic_run():
    errors = []
    for people in (1e3, 1e5, 1e7, 1e9):
        graph = places({"a": people, "b": 2 * people}, [("a", "b", 0.1)])
        system, start = mn.assemble(graph, "dengue", temperature=29), {"I": {"a": people / 1000}}
        exact = mn.simulate(system, 200, initial=start)["I"]
        mean = sum(random_run(system, 200, seed, initial=start)["I"] for seed in range(12)) / 12
        errors.append(abs(mean - exact).max().max() / exact.max().max())
    assert all(later < earlier / 3 for earlier, later in pairwise(errors))
    assert errors[-1] < 5e-4


def by_scipy(system, initial, days):
    """Every compartment and the daily incidence, with no second kernel to compile."""
    pipeline, start = system.pipeline, initial_state(system, read_counts(system, initial, "initial"))
    rates = [*(pipeline.change[name] for name in pipeline.states), pipeline.incidence]
    first = [*(start[name] for name in pipeline.states), np.zeros(len(system.groups))]
    cuts = np.cumsum([len(part) for part in first])[:-1]

    def evaluated(y):
        return system.evaluate(dict(zip(pipeline.states, np.split(y, cuts), strict=False)))

    def change(_, y):
        values = evaluated(y)
        return np.concatenate([system.full(values, symbol) for symbol in rates])

    rows = solve_ivp(change, (0, days), np.concatenate(first), t_eval=range(days + 1), rtol=1e-7).y.T
    path = [evaluated(row) for row in rows]
    found = {
        n: np.array([system.full(values, s) for values in path]) for n, s in pipeline.compartment.items()
    }
    return found | {"incidence": np.diff(rows[:, cuts[-1] :], axis=0, prepend=0)}


@pytest.mark.parametrize("model", [*MODELS, CHITNIS], ids=[*MODELS, "chitnis"])
def test_every_model_follows_its_equations_in_whole_counts(model):
    system = assemble_quietly(random_graph(4, model, 4), model)
    sizes = {"humans", "recruitment", "Lambda", "other_capacity", "max_tanks", "max_tyres", "max_gutters"}
    crowding = {"mu_2h", "mu_2v", *(["transmission"] if "density" in system.model.name else [])}
    factors = dict.fromkeys(sizes, 1e6) | dict.fromkeys(crowding, 1e-6)
    table = system.parameters
    system = system.replace(
        {name: table[name].dropna() * by for name, by in factors.items() if name in table}
    )
    start = {"I": {0: 10**7}}
    run, exact = random_run(system, 60, initial=start), by_scipy(system, start, 60)
    for name in [*system.model.compartments, "incidence"]:
        assert (run[name].dtypes == np.int64).all() and (run[name] >= 0).all().all()
        top = exact[name].max()
        np.testing.assert_allclose(run[name], exact[name], atol=1e-3 * top + 6 * top**0.5)


def test_totals_are_conserved_and_incidence_adds_up(method):
    graph = places({"a": 300.5, "b": 40.4, "empty": 0}, [("a", "b", 0.2), ("a", "empty", 0.1)])
    system = mn.assemble(graph, "dengue", temperature=29, human_mortality=0, vectors_per_human=2)
    run = random_run(system, 200, initial={"I": {"a": 5}}, imports={30.5: {"E": {"a": 0, "b": 1}}})
    assert (sum(run[name] for name in "SEIR") == [301, 40, 0]).all().all()
    assert (sum(run[name] for name in ("Sv", "Ev", "Iv")) == np.round(system.value("vectors"))).all().all()
    assert (run["incidence"]["a"].cumsum() == 296 - run["S"]["a"]).all()
    assert run.summary()["cases"]["a"] > 50


def test_a_short_pulse_is_not_stepped_over(method):
    system = towns(1, 10**4, SIR, beta=mn.timetable({0: 0, 10.3: 20, 10.31: 0}), recovery=1e-9)
    cases = sum(
        random_run(system, 20, seed, initial={"I": 500}, every=5)["incidence"][0] for seed in range(30)
    )
    expected = 10**4 / (1 + 19 * np.exp(-0.2)) - 500
    assert cases[15] == cases.sum()
    assert cases[15] / 30 == pytest.approx(expected, abs=4 * (1.2 * expected / 30) ** 0.5)


def test_imports_arrive_on_their_day_and_stop_at_the_susceptibles(method):
    system = towns(2, 50, SIR, beta=0, recovery=1e-12)
    run = random_run(system, 5, imports={0: {"I": {0: 2}}, 2.5: {"I": {1: 3}}, 5: {"I": {0: 900}}})
    assert run["I"].T.to_numpy().tolist() == [[2, 2, 2, 2, 2, 50], [0, 0, 0, 3, 3, 3]]
    assert run.arrival().tolist() == [0, 3]


def test_seasons_and_lockdowns_follow_the_equations():
    graph = places({"a": 1e9, "b": 2e9}, [("a", "b", 0.3)])
    varying = {"vectors": mn.seasonal(1, 0.9, period=30, relative=True), "travel": mn.timetable({20.5: 0.1})}
    system, start = mn.assemble(graph, "ross_macdonald", biting_rate=1, **varying), {"I": {"a": 1e7}}
    run, exact = random_run(system, 90, initial=start), mn.simulate(system, 90, initial=start)
    assert (exact["Sv"] == 0).any().any()  # the total falls below those infected
    for name in ("I", "Iv", "Sv"):
        np.testing.assert_allclose(run[name], exact[name], atol=2e-3 * exact[name].max().max())


def test_a_rate_that_turns_negative_runs_backwards(method):
    model = SIR | {"mosquitoes": {"larvae": {"start": 2000}}}
    model["flows"] = [*SIR["flows"], {"to": "larvae", "rate": "larvae * (1 - larvae / 2000)"}]
    run = random_run(towns(1, 10, model), 30, initial={"larvae": 5000})
    assert run["larvae"][0].iloc[[0, -1]].tolist() == [5000, pytest.approx(2000, abs=3)]


def test_a_negative_rate_of_infection_is_reported():
    flows = [{"from": "S", "to": "I", "rate": "S * exposure(beta) * I * (1 - I / 10.5)"}, SIR["flows"][1]]
    with pytest.raises(mn.MetanetError, match=r"flows\[1\].*negative.* at 1\."):
        random_run(towns(2, 100, SIR | {"flows": flows}), 30, initial={"I": {1: 20}})


def test_fractions_are_rounded_with_a_warning():
    system = towns(1, 100, SIR)
    with pytest.warns(mn.MetanetWarning, match="'I' were rounded"):
        assert random_run(system, 0, initial={"I": 2.5})["S"].iloc[0, 0] == 97
    with pytest.raises(mn.MetanetError, match="exceed the population"):
        random_run(system, 1, initial={"I": 50.5, "R": 49.5})
    with pytest.raises(mn.MetanetError, match="counts individuals"):
        random_run(towns(1, 1e17, SIR), 1)


def test_a_seed_alone_decides_the_path(monkeypatch):
    graph = places({"a": 5e4, "b": 300, "c": 9e3}, [("a", "b", 0.01), ("c", "a", 0.2)])
    system, start = mn.assemble(graph, SIR), {"I": {"c": 8}}
    path = random_run(system, 140, initial=start)["I"]
    assert not path.equals(random_run(system, 140, 2, initial=start)["I"])
    weekly = random_run(system, 70, initial=start, every=7, keep=["I"])["I"]
    pd.testing.assert_frame_equal(weekly, path.loc[:70:7])
    backwards = nx.DiGraph()
    backwards.add_nodes_from(list(graph.nodes(data=True))[::-1])
    backwards.add_edges_from(graph.edges(data=True))
    assert random_run(mn.assemble(backwards, SIR), 140, initial=start)["I"][list(graph)].equals(path)
    monkeypatch.setattr(runner, "_WORK", 0)  # a pause after every move
    assert random_run(system, 140, initial=start)["I"].equals(path)


def test_ctrl_c_ends_a_long_run():
    system = towns(2000, 1e6, "ross_macdonald")
    random_run(system, 1)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        random_run(system, 1e6, initial={"I": 1000}, every=1e5)
