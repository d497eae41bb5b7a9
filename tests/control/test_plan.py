import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import assemble_quietly, places, random_graph
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import metanet as mn
from metanet.control.problem import Problem
from metanet.control.response import Exact, Table

UNIT = {"biting_rate": 0.1, "p_human": 1, "p_vector": 1, "recovery": 0.1, "vector_mortality": 0.1}
WITH_ABUNDANCE = [
    "ross_macdonald",
    "sir_si",
    "sir_si_recruitment",
    "multigroup_malaria_density",
    "dengue",
    "malaria",
]


def variant(factor):
    """Ross-Macdonald, with infections multiplied by a function of the mosquitoes' density ``m``."""
    source = '"S * ' if "exposure" in factor else '"Sv * '
    text = mn.load_model("ross_macdonald").text.replace(source, f"{source}({factor}) * ")
    declared = tomllib.loads(text)
    declared["definitions"]["m"] = "vectors / w"
    return mn.load_model(declared)


SHAPES = {
    "linear": (mn.load_model("ross_macdonald"), lambda m, shares: 1),
    "convex": (variant("m"), lambda m, shares: m),
    "saturating": (variant("3 / (1 + m)"), lambda m, shares: 3 / (1 + m)),
    "humped": (variant("9 / (1 + m)**2"), lambda m, shares: 9 / (1 + m) ** 2),
}


def apart(densities, people=None, model="ross_macdonald"):
    """Places with no travel, whose local R0 is their density."""
    graph = places(dict(enumerate(people or [1000] * len(densities))))
    return mn.assemble(graph, model, vectors_per_human=np.array(densities, float), **UNIT)


def network(seed, shape):
    """A random system, its costs, and R0 as a dense function of the share of mosquitoes left."""
    rng, (model, factor) = np.random.default_rng(seed), SHAPES[shape]
    size = int(rng.integers(2, 7))
    people = rng.lognormal(8, 1, size)
    vectors = people * rng.lognormal(0.6, 0.6, size) * (rng.random(size) > 0.1)
    links = (rng.random((size, size)) < rng.choice([0.15, 0.4, 1])) & ~np.eye(size, dtype=bool)
    away = links * rng.random((2, size, size)) * rng.choice([0.02, 0.3, 1]) / size
    healthy, sick = (layer + np.diag(1 - layer.sum(axis=1)) for layer in away[[0, seed % 2]])
    graph = places(dict(enumerate(people)), vectors=dict(enumerate(vectors)))
    for i, j in np.argwhere(healthy).tolist():
        graph.add_edge(i, j, weight=healthy[i, j], weight_infected=sick[i, j])
    present = healthy.T @ people

    def r0(left):
        m = vectors * left / present
        return abs(
            np.linalg.eigvals(people[:, None] * healthy * (m * factor(m, healthy) / present) @ sick.T)
        ).max()

    costs = people / people.sum() if seed % 3 else rng.random(size) * (rng.random(size) > 0.2)
    return mn.assemble(graph, model, **UNIT), costs, r0


def optimiser(r0, costs, budget, starts=3):
    rng, best = np.random.default_rng(0), np.inf
    limit = {"type": "ineq", "fun": lambda u: budget - costs @ u}
    for start in rng.random((starts, len(costs))) ** 3:
        found = minimize(r0, start, method="SLSQP", bounds=[(0, 1)] * len(costs), constraints=limit).x.clip(
            0, 1
        )
        best = min(best, r0(found * min(1, budget / (costs @ found or 1))))
    return best


@pytest.mark.parametrize(
    ("shape", "seed"),
    [*(("linear", k) for k in range(12)), *((s, k) for s in list(SHAPES)[1:] for k in (1, 3))],
)
def test_as_good_as_a_general_optimiser(shape, seed):
    system, costs, r0 = network(seed, shape)
    budget, efficacy = costs.sum() * [0.05, 0.2, 0.4, 0.7, 0.9][seed % 5], [0.8, 1, 0.5][seed // 2 % 3]
    found = mn.plan(system, budget, efficacy=efficacy, costs=costs)
    best = optimiser(lambda u: r0(1 - efficacy * u), costs, budget)
    assert found.r0 == pytest.approx(r0(1 - efficacy * found.coverage.to_numpy()), abs=1e-7)
    assert found.r0 <= 1.001 * best + 1e-7
    assert not found.r0_bound > best * (1 + 1e-9)
    assert found.coverage.between(0, 1).all()
    assert found.cost == pytest.approx(costs @ found.coverage)
    assert (found.comparison["cost"] <= budget).all()
    assert found.r0 <= found.comparison["r0"].min() * (1 + 1e-12)


@pytest.mark.parametrize("seed", [0, 1, 4, 5])
def test_a_little_less_than_the_least_budget_fails(seed):
    system, costs, r0 = network(seed, "linear")
    found = mn.plan(system, efficacy=0.95, costs=costs)
    assert 0.9999 < r0(1 - 0.95 * found.coverage.to_numpy()) < 1
    assert optimiser(lambda u: r0(1 - 0.95 * u), costs, 0.998 * found.budget) > 1


@settings(max_examples=3)
@given(st.lists(st.floats(2, 4), min_size=1, max_size=20), st.floats(1.1, 1.9))
def test_hot_spots_apart_are_levelled(densities, level):
    needed = (1 - level / np.array([*densities, level])) / 0.8
    system = apart([*densities, 1])
    found = mn.plan(system, needed.mean())
    assert found.r0_bound <= level * (1 + 1e-9)
    assert found.r0 == pytest.approx(level, rel=2e-4)
    np.testing.assert_allclose(found.coverage, needed, atol=5e-3)
    assert mn.plan(system).budget == pytest.approx(np.mean(1 - 1 / np.array([*densities, 1])) / 0.8, rel=5e-4)


def test_an_ample_budget_reaches_the_r0_of_full_coverage():
    """One hot spot sets R0 and the others are slack, on a network too large for many starts."""
    rng = np.random.default_rng(1)
    columns = {
        "humans": rng.lognormal(9, 1.5, 120),
        "vectors_per_human": np.append(12, rng.lognormal(0, 0.5, 119)),
    }
    graph = mn.mobility.gravity(
        pd.DataFrame(columns).assign(latitude=rng.random(120), longitude=rng.random(120))
    )
    for source, destination, edge in graph.edges(data=True):
        edge["weight_infected"] = edge["weight"] * (1 if source == destination else 0.3)
    system = mn.assemble(graph, "ross_macdonald")
    assert mn.plan(system, 0.8).r0 == pytest.approx(0.2 * mn.r0(system), rel=2e-4)


def test_comparison_and_curve_by_hand():
    found = mn.plan(apart([4, 3, 1], [100, 300, 600]), 0.1)
    expected = {"plan": 2.56, "none": 4, "uniform": 3.68, "largest_population": 4, "highest_local_r0": 3}
    assert found.comparison["r0"].to_dict() == pytest.approx(expected, rel=2e-4)
    curve = found.curve
    assert curve.loc[0.1].to_dict() == found.comparison["r0"].drop("none").to_dict()
    assert curve["plan"][0.2] == pytest.approx(0.24 / 0.125, rel=2e-3)
    assert curve.iloc[[0, -1]].to_numpy() == pytest.approx(np.outer([4, 0.8], np.ones(4)))
    assert (curve["plan"].diff().dropna() <= 1e-12).all()
    assert (curve["plan"] <= curve.min(axis=1) * (1 + 1e-12)).all()
    assert found.to_frame()["cost"].sum() == pytest.approx(found.cost)


@pytest.mark.parametrize("model", WITH_ABUNDANCE)
def test_every_model_in_any_order(model):
    graph = random_graph(0, model, 5)
    backwards = nx.DiGraph()
    backwards.add_nodes_from(reversed(list(graph.nodes(data=True))))
    backwards.add_edges_from(graph.edges(data=True))
    found, again = (mn.plan(assemble_quietly(g, model), 0.3) for g in (graph, backwards))
    assert mn.r0(found.system) == found.r0 <= found.comparison["r0"].min()
    assert again.r0 == pytest.approx(found.r0, rel=2e-4)
    np.testing.assert_allclose(again.comparison.iloc[1:], found.comparison.iloc[1:], rtol=1e-9)


@pytest.mark.parametrize(("factor", "kind"), [("1", Table), ("m", Table), ("exposure(m)", Exact)])
def test_slopes_against_differences(factor, kind):
    graph = places({0: 100, 1: 300}, [(0, 1, 0.3), (1, 0, 0.1)], vectors={0: 500, 1: 200})
    problem = Problem(mn.assemble(graph, variant(factor)), 0.8, None)
    left, x, y = np.array([0.5, 0.7]), np.array([1.0, 2]), np.array([3.0, 1])

    def form(left):
        return y @ mn.risk_matrix(problem.system.scaled({"vectors": left})) @ x

    image, backward = problem.response.apply(left, x)
    assert type(problem.response) is kind
    assert y @ image == pytest.approx(form(left))
    assert backward(y)[1] == pytest.approx(
        [(form(left + h) - form(left - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    )


@pytest.mark.parametrize("model", WITH_ABUNDANCE)
def test_the_table_and_the_model_give_the_same_slopes(model):
    problem, rng = (
        Problem(assemble_quietly(random_graph(1, model, 5), model), 0.8, None),
        np.random.default_rng(0),
    )
    left, (x, y) = rng.uniform(0.2, 1, problem.reach.shape[0]), rng.random((2, len(problem.system.groups)))
    table, exact = (
        way.apply(left, x)[1](y) for way in (problem.response, Exact(problem.system, problem.name))
    )
    assert problem.response.linear
    np.testing.assert_allclose(np.concatenate(table), np.concatenate(exact), rtol=1e-8, atol=1e-14)


def test_coverage_that_would_raise_r0_is_not_bought():
    """R0 is 9 m / (1 + m)^2, so thinning helps below a density of 1 and harms far above it."""
    found = mn.plan(apart([0.9, 9, 1, 12, 10, 0.8], model=SHAPES["humped"][0]), 1, efficacy=0.9)
    assert found.r0 == pytest.approx(0.81, rel=1e-4)
    assert found.cost < 0.6


def test_mosquitoes_that_matter_beyond_their_patch():
    graph = places({0: 100, 1: 100}, [(0, 1, 0.3), (1, 0, 0.1)], vectors={0: 300, 1: 200})
    system = mn.assemble(graph, variant("exposure(m)"))
    grid = [mn.r0(system.scaled({"vectors": 1 - 0.8 * np.array([u, 1 - u])})) for u in np.linspace(0, 1, 41)]
    assert mn.plan(system, 0.5).r0 <= min(grid) * 1.0002


def test_the_ends_of_the_budget():
    system = apart([4, 2, 0, 3], [100, 100, 100, 0])
    assert mn.plan(system, 0).coverage.tolist() == [0, 0, 0, 0]
    assert mn.plan(system, 7).coverage.tolist() == [1, 1, 0, 0]
    assert mn.plan(system, 0, costs={0: 0, 1: 5, 2: 1, 3: 1}).r0 == pytest.approx(2)
    assert mn.plan(system, costs=0).budget == 0
    assert mn.plan(system, 0.5, efficacy=0).r0 == pytest.approx(4)
    assert mn.plan(system, 0.7, efficacy=1).r0 == 0
    assert mn.plan(apart([0.5, 0.9])).budget == mn.plan(apart([0, 0]), 0.3).cost == 0


def test_no_budget_is_enough():
    with pytest.warns(mn.MetanetWarning, match="No budget brings R0 under 1.* is 2, .* around 1. "):
        found = mn.plan(apart([2, 10]))
    assert np.isnan(found.budget)
    assert "More budget would lower R0 by under 0.1%" in mn.plan(apart([2, 10]), 0.8).notes[1]


def test_a_bare_patch_costs_its_people_present():
    graph = places({"a": 600, "b": 400}, [("a", "forest", 0.25), ("b", "forest", 0.1)])
    graph.nodes["forest"]["kind"] = "patch"
    costs = mn.plan(mn.assemble(graph, "ross_macdonald"), 2).to_frame()["cost"]
    assert costs.to_dict() == pytest.approx({"a": 0.6, "b": 0.4, "forest": 0.19})


def test_bare_patches_cost_1_in_all_although_some_time_is_spent_outside():
    graph = places({"crew": 1000}, [("crew", "mine", 0.6), ("crew", "river", 0.2)])
    for node, kind in {"crew": "group", "mine": "patch", "river": "patch"}.items():
        graph.nodes[node]["kind"] = kind
    with pytest.warns(mn.MetanetWarning, match="outside"):
        system = mn.assemble(graph, "ross_macdonald")
    assert mn.plan(system, 1).to_frame()["cost"].to_dict() == pytest.approx({"mine": 0.75, "river": 0.25})


FAULTS = {
    "budget must be": lambda: mn.plan(apart([2]), -1),
    "efficacy must be": lambda: mn.plan(apart([2]), efficacy=80),
    "costs lacks 1": lambda: mn.plan(apart([2, 3]), costs={0: 1}),
    "not negative": lambda: mn.plan(apart([2]), costs={0: -1}),
    "no effect on R0": lambda: mn.plan(mn.assemble(places({0: 9}), "aedes_life_cycle"), 0.2),
    "abundance has no effect": lambda: mn.target(mn.assemble(places({0: 9}), "multigroup_malaria"), [0]),
    "constant parameters": lambda: mn.plan(apart([2]).replace({"biting_rate": mn.seasonal(1, 1)})),
    "not in the graph: 5": lambda: mn.target(apart([2]), [5]),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(message):
    with pytest.raises(mn.MetanetError, match=message):
        FAULTS[message]()


@pytest.mark.parametrize("seed", range(8))
def test_target_number_against_its_matrix_formula(seed):
    system = network(seed, "linear")[0].scaled({"vectors": 0.5})
    chosen = mn.risk(system)["r0_local"].nlargest(2).index
    rest = mn.risk_matrix(system.scaled({"vectors": dict.fromkeys(chosen, 0)})).toarray()
    part, found = mn.risk_matrix(system).toarray() - rest, mn.target(system, chosen)
    remaining = abs(np.linalg.eigvals(rest)).max()
    number = (
        abs(np.linalg.eigvals(part @ np.linalg.inv(np.eye(len(rest)) - rest))).max()
        if remaining < 1
        else np.inf
    )
    assert (found.r0_remaining, found.number) == pytest.approx((remaining, number), rel=1e-8)
    assert found.sufficient == (remaining < 1)
    assert mn.r0(found.system) == pytest.approx(np.clip(1, remaining, mn.r0(system)), rel=1e-8)


def test_target_coverage_by_hand():
    system = apart([4, 2, 0.5])
    assert mn.target(system, [0, 1], efficacy=0.8).coverage == pytest.approx(0.75 / 0.8)
    weak, partial = mn.target(system, [0, 1], efficacy=0.7), mn.target(system, [0])
    assert (weak.sufficient, weak.number, mn.r0(weak.system)) == (False, pytest.approx(4), pytest.approx(1.2))
    assert (partial.sufficient, partial.number, partial.r0_remaining) == (False, np.inf, pytest.approx(2))
    assert mn.target(apart([3], model=SHAPES["convex"][0]), [0]).number == pytest.approx(3)
    assert mn.target(apart([3], model=SHAPES["saturating"][0]), [0]).coverage == pytest.approx(1 - 0.5 / 3)


def test_a_carrying_capacity_of_nothing_holds_no_mosquitoes():
    declared = tomllib.loads(mn.load_model("sir_si_recruitment").text.replace("recruitment", "room"))
    declared["flows"][4:5] = [
        {"to": "Sv", "rate": "0.25 * (Sv + Iv)"},
        {"from": "Sv", "rate": "0.25 * Sv * Sv / room"},
    ]
    declared["mosquitoes"]["Sv"]["start"] = 100
    system = mn.assemble(places({0: 1000}), declared)
    found = mn.target(system, [0])
    assert found.r0_remaining < 1e-6
    assert found.number == pytest.approx(mn.r0(system))
