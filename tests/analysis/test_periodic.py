import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import CHITNIS, MODELS, assemble_quietly, places, random_graph
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import metanet as mn

LENGTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
PEOPLE = np.array([1000.0, 3000, 500])
SHARES = np.array([[0.8, 0.2, 0], [0.05, 0.9, 0.05], [0, 0.3, 0.7]])
UNIT = {"biting_rate": 0.1, "p_human": 1, "p_vector": 1, "recovery": 0.1, "vector_mortality": 0.1}


def graph_of(shares=SHARES):
    edges = [(int(i), int(j), shares[i, j]) for i, j in zip(*np.nonzero(shares), strict=True)]
    return places(dict(enumerate(PEOPLE)), edges)


def by_month(rows, **options):
    return mn.timetable(pd.DataFrame(rows, index=range(1, 13)), monthly=True, **options)


def linearised(divisor, vectors, shares=SHARES, biting=0.1):
    """Ross-Macdonald with the rates of UNIT, written out."""
    present, eye = shares.T @ PEOPLE, np.eye(3)
    to_people = PEOPLE[:, None] * shares * biting / present / divisor
    return np.block([[-0.1 * eye, to_people], [(vectors * biting / present)[:, None] * shares.T, -0.1 * eye]])


def root(monodromy, near):
    def growth(divisor):
        return np.log(abs(np.linalg.eigvals(monodromy(divisor))).max())

    return brentq(growth, near / 1.1, near * 1.1, xtol=1e-10)


def stepwise(matrix, lengths=LENGTHS):
    return lambda r: np.linalg.multi_dot([expm(matrix(r, k) * n) for k, n in enumerate(lengths)][::-1])


def smooth(matrix, size):
    def monodromy(r):
        def rates(t, x):
            return (matrix(r, t) @ x.reshape(size, size)).ravel()

        end = solve_ivp(rates, (0, 365), np.eye(size).ravel(), "DOP853", rtol=1e-9, atol=1e-20).y[:, -1]
        return end.reshape(size, size)

    return monodromy


def test_bacaer_2007():
    swing = 0.94 / 1.06
    mean = 4 * 1.2 / 7 / (1 + swing)
    rates = {
        "vector_incubation": 1 / 7,
        "vector_mortality": 1 / 30,
        "human_incubation": 1 / 4,
        "recovery": 1 / 7,
    }
    rates |= {"biting_rate": 1 / 4, "p_human": 1, "p_vector": 1, "human_mortality": 0}
    system = mn.assemble(places({0: 1000}), "dengue", vectors_per_human=mean, **rates)
    seasonal = system.replace({"vectors_per_human": mn.seasonal(mean, mean * swing, period=360)})
    assert mn.r0(system) == pytest.approx(3.867568, abs=1e-6)
    assert mn.periodic_r0(seasonal) == pytest.approx(3.389147, abs=5e-6)


@pytest.mark.parametrize("model", [*MODELS, CHITNIS], ids=str)
def test_a_table_that_changes_nothing_gives_r0(model):
    system = assemble_quietly(random_graph(1, model, 5), model)
    flat = system.replace(
        {system.model.with_role("biting")[0]: mn.timetable({0: 1}, period=60, relative=True)}
    )
    assert mn.periodic_r0(system) == mn.r0(system)
    assert mn.periodic_r0(flat) == pytest.approx(mn.r0(system), rel=1e-6)
    months = mn.monthly_r0(flat)
    assert months.r0.to_numpy() == pytest.approx(mn.r0(system), rel=1e-9)
    for column in ("r0_local", "risk_caused"):
        np.testing.assert_allclose(getattr(months, column)[7], mn.risk(system)[column], rtol=1e-9)


ONE_WAY = np.array([[0.7, 0.3, 0], [0, 0.7, 0.3], [0, 0, 1]])
WEAK = np.eye(3) * (1 - 3e-7) + 1e-7


@pytest.mark.parametrize(
    "shares", [SHARES, np.eye(3), ONE_WAY, WEAK], ids=["linked", "apart", "one way", "weak"]
)
@pytest.mark.parametrize("idle", [0, 0.6])
def test_monthly_steps_against_matrix_exponentials(shares, idle):
    rng = np.random.default_rng(3)
    vectors = PEOPLE * rng.uniform(0.5, 4, (12, 3)) * (rng.random((12, 3)) >= idle)
    found = mn.periodic_r0(mn.assemble(graph_of(shares), "ross_macdonald", vectors=by_month(vectors), **UNIT))
    assert found == pytest.approx(
        root(stepwise(lambda r, k: linearised(r, vectors[k], shares)), found), rel=1e-5
    )


def test_a_season_of_three_days():
    biting = mn.timetable({100: 0.5, 103: 0}, period=365)
    system = mn.assemble(graph_of(), "ross_macdonald", vectors_per_human=1, **UNIT | {"biting_rate": biting})
    found = mn.periodic_r0(system)
    exact = stepwise(lambda r, k: linearised(r, PEOPLE, biting=[0.5, 0][k]), [3, 362])
    assert found == pytest.approx(root(exact, found), rel=2e-5)


def test_no_month_transmits_alone_but_the_year_does():
    halves = {
        "p_human": mn.timetable({0: 1, 10: 0}, period=20),
        "p_vector": mn.timetable({0: 0, 10: 1}, period=20),
    }
    system = mn.assemble(places({0: 100}), "ross_macdonald", vectors_per_human=5, **UNIT | halves)
    exact = stepwise(lambda r, k: np.array([[-0.1, 0.1 * (1 - k) / r], [0.5 * k, -0.1]]), [10, 10])
    assert mn.r0(system.at(0)) == mn.r0(system.at(10)) == 0
    assert mn.periodic_r0(system) == pytest.approx(root(exact, mn.periodic_r0(system)), rel=1e-5)


def test_equal_places_that_infect_each_other_one_way():
    """Their multipliers are one repeated root, which rounding would scatter."""
    graph = nx.DiGraph(humans=1000)
    graph.add_nodes_from(range(30))
    for k in range(30):
        graph.add_edge(k, k, weight=1, weight_infected=0.7)
        graph.add_edge(k, k + 1, weight=0, weight_infected=0.3)
    season = {"vectors": mn.seasonal(1, 0.5, relative=True)}
    chain = mn.assemble(graph, "ross_macdonald").scaled({"vectors": {30: 0.1}}).replace(season)
    alone = mn.assemble(places({0: 1000}), "ross_macdonald", **season)
    assert mn.periodic_r0(chain) == pytest.approx(0.7 * mn.periodic_r0(alone), rel=1e-5)


def test_the_highest_of_many_near_ties():
    density = dict(enumerate(np.linspace(2, 2.002, 60)))
    graph = places(dict.fromkeys(density, 1000), vectors_per_human=density)
    season = mn.seasonal(1, 0.5, relative=True)
    both = [mn.assemble(g, "ross_macdonald", biting_rate=season) for g in (graph, graph.subgraph([59]))]
    assert mn.periodic_r0(both[0]) == pytest.approx(mn.periodic_r0(both[1]), rel=1e-5)


def test_too_cold_all_year_is_exactly_zero():
    assert mn.periodic_r0(mn.assemble(graph_of(), "malaria", temperature=mn.seasonal(11, 2))) == 0


def test_seasonal_travel():
    vectors = PEOPLE * [4, 0.2, 1]
    travel = mn.seasonal(1, 1, peak=50)
    system = mn.assemble(graph_of(), "ross_macdonald", vectors=vectors, travel=travel, **UNIT)

    def matrix(r, t):
        level = 1 + np.cos(2 * np.pi * (t - 50) / 365)
        return linearised(r, vectors, level * SHARES + (1 - level) * np.eye(3))

    found = mn.periodic_r0(system)
    assert found == pytest.approx(root(smooth(matrix, 6), found), rel=1e-5)


@pytest.mark.parametrize("mortality", [0.05, 0.001])
def test_mosquitoes_lag_their_recruitment(mortality):
    speed, mean = 2 * np.pi / 365, 100 * mortality
    values = {"biting_rate": 0.2, "recovery": 0.1, "human_mortality": 0, "vector_mortality": mortality}
    system = mn.assemble(
        places({0: 100}), "sir_si_recruitment", recruitment=mn.seasonal(mean, 0.9 * mean), **values
    )

    def matrix(r, t):
        vectors = 100 + (0.9 * mean * np.exp(1j * speed * t) / (mortality + 1j * speed)).real
        return np.array([[-0.1, 0.2 / r], [0.2 * vectors / 100, -mortality]])

    found = mn.periodic_r0(system)
    assert found == pytest.approx(root(smooth(matrix, 2), found), rel=1e-5)


@pytest.mark.parametrize(("cold_days", "lasts"), [(60, True), (340, False)])
def test_a_life_cycle_must_last_the_year(cold_days, lasts):
    """The sex ratio is a half whenever there are mosquitoes, and on day 0 they could not persist."""
    steady = mn.assemble(places({0: 1000}), "aedes_life_cycle")
    system = steady.replace({"eggs": mn.timetable({0: 0.05, cold_days: 4}, period=365)})
    expected = lasts * mn.r0(steady) * (365 - cold_days) / 365
    assert mn.periodic_r0(system) == pytest.approx(expected, rel=1e-5)


def test_a_smooth_season_that_switches_transmission_off():
    """Transmission stops while the offspring number, 2.5 times the eggs, is under 1."""
    steady = mn.assemble(places({0: 1000}), "aedes_life_cycle")
    found = mn.periodic_r0(steady.replace({"eggs": mn.seasonal(2, 2)}))
    assert found == pytest.approx(mn.r0(steady) * np.arccos(-0.8) / np.pi, rel=1e-5)


def test_an_outbreak_repeats_when_infections_are_divided_by_it():
    """The season is cold enough to stop transmission for months, at other times in each place."""
    warmth = mn.seasonal({0: 21, 1: 19, 2: 20}, 6, peak={0: 0, 1: 60, 2: 300})
    system = mn.assemble(graph_of(), "malaria", temperature=warmth).scaled({"humans": 1e12})
    critical = system.scaled({"p_human": 1 / mn.periodic_r0(system)})
    sick = mn.simulate(critical, 20 * 365, initial={"I": {0: 1e3}}, every=365, rtol=1e-9)["I"].to_numpy()
    np.testing.assert_allclose(sick[-1] / sick[-2], 1, rtol=2e-4)


def test_periods_that_fit_together():
    weekly = mn.timetable({0: 1, 5: 0.2}, period=10, relative=True)
    system = mn.assemble(graph_of(), "ross_macdonald", vectors_per_human=1, **UNIT).replace(
        {"vectors": weekly, "biting_rate": mn.timetable({0: 0.1, 10: 0.3}, period=15)}
    )
    exact = stepwise(
        lambda r, k: linearised(r, PEOPLE * [1, 0.2][k % 2], biting=[0.1, 0.1, 0.3][k % 3]), [5] * 6
    )
    found = mn.periodic_r0(system)
    assert found == pytest.approx(root(exact, found), rel=1e-5)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"biting_rate": mn.timetable({30: 0.1})}, "'biting_rate' does not repeat"),
        (
            {"biting_rate": mn.seasonal(0.3, 0.1), "vectors": mn.seasonal(9, 1, period=360)},
            "do not fit together",
        ),
        ({"biting_rate": mn.seasonal(0.3, 0.1), "recovery": 0}, "stay infected for ever"),
    ],
)
def test_no_periodic_r0(parameters, message):
    with pytest.raises(mn.MetanetError, match=message):
        mn.periodic_r0(mn.assemble(graph_of(), "ross_macdonald", **parameters))


@pytest.mark.parametrize("start", [None, "2020-03-01", "2021-10-17"])
def test_months_are_those_of_the_calendar(start):
    warmth = np.add.outer(np.arange(12.0), [15, 18, 20])
    found = mn.monthly_r0(mn.assemble(graph_of(), "dengue", temperature=by_month(warmth, start=start)))
    assert found.r0.index.tolist() == list(range(1, 13))
    for month in (1, 3, 10):
        frozen = mn.assemble(graph_of(), "dengue", temperature=warmth[month - 1])
        assert found.r0[month] == pytest.approx(mn.r0(frozen), rel=1e-9)
        np.testing.assert_allclose(found.r0_local[month], mn.risk(frozen)["r0_local"], rtol=1e-9)
    assert found.to_frame().set_index(["month", "id"])["risk_caused"][10, 2] == found.risk_caused[10][2]
    assert found.to_graph(graph_of()).nodes[1]["r0_local_10"] == found.r0_local[10][1]


def test_a_month_takes_its_mean_conditions():
    system, speed = (
        mn.assemble(places({0: 100}), "ross_macdonald", vectors_per_human=1, **UNIT),
        2 * np.pi / 365,
    )
    wave = mn.monthly_r0(system.replace({"vectors_per_human": mn.seasonal(2, 1)}))
    assert wave.r0[2] == pytest.approx(2 + (np.sin(59 * speed) - np.sin(31 * speed)) / (28 * speed), rel=1e-9)
    pulse = mn.monthly_r0(system.replace({"vectors": mn.timetable({33: 8, 34: None}, relative=True)}))
    assert pulse.r0[[1, 2, 3]].tolist() == pytest.approx([1, 35 / 28, 1])


def test_a_table_of_several_years_keeps_every_month():
    density = pd.Series(np.arange(1.0, 19), pd.date_range("2011-07-01", periods=18, freq="MS"))
    found = mn.monthly_r0(
        mn.assemble(places({0: 9}), "ross_macdonald", vectors_per_human=mn.timetable(density), **UNIT)
    )
    assert found.r0.tolist() == pytest.approx(density.tolist())
    assert found.r0["2012-02"] == pytest.approx(8)
