import numpy as np
import pandas as pd
import pytest
from cases import places
from scipy import sparse

import metanet as mn
from metanet.analysis import endemic, stability
from metanet.engine import linear
from metanet.engine.jacobian import Jacobian


def with_r0(model, r0, graph=None, **parameters):
    system = mn.assemble(graph or places({"a": 1e5}), model, **parameters)
    return system.scaled({"vectors": r0 / mn.r0(system)})


def scattered(size, model="sir_si", seed=0, **parameters):
    rng = np.random.default_rng(seed)
    rows, offsets = np.repeat(np.arange(size), 3), np.tile([1, 2, -1], size)
    moves = sparse.csr_array((rng.uniform(0, 0.05, 3 * size), (rows, (rows + offsets) % size)))
    table = pd.DataFrame(
        {"humans": rng.lognormal(9, 1, size), "vectors_per_human": rng.lognormal(0.5, 0.5, size)}
    )
    return mn.assemble((moves, table), model, **parameters)


@pytest.mark.parametrize("r0", [1 + 1e-7, 1.0001, 1.5, 300])
def test_ross_macdonald_closed_form(r0):
    found = mn.equilibrium(with_r0("ross_macdonald", r0))
    infected = 1e5 * (r0 - 1) / (r0 + 0.36065 * 0.08058 * 30)
    assert found["I"]["a"] == pytest.approx(infected, rel=1e-6)
    assert found.incidence["a"] == pytest.approx(0.1 * infected, rel=1e-6)
    assert found.force_of_infection["a"] == pytest.approx(0.1 * infected / (1e5 - infected), rel=1e-6)
    assert found.endemic and found.stable


@pytest.mark.parametrize("r0", [1 + 1e-7, 1.001, 2, 50])
def test_lifelong_immunity_closed_form(r0):
    found, mu = mn.equilibrium(with_r0("sir_si", r0)), 3.714e-5
    assert found["I"]["a"] == pytest.approx(
        1e5 * (r0 - 1) / (r0 * (0.1 + mu) / mu + 0.0357 / 0.0645), rel=1e-6
    )
    assert sum(found[name]["a"] for name in "SIR") == pytest.approx(1e5, rel=1e-14)
    assert found.stable


@pytest.mark.parametrize("model", ["ross_macdonald", "sir_si"])
@pytest.mark.parametrize("r0", [0, 0.5, 1 - 1e-7, 1])
def test_no_endemic_state_up_to_the_threshold(model, r0):
    found = mn.equilibrium(with_r0(model, r0))
    assert not found.endemic and found["S"]["a"] == 1e5 and found["I"]["a"] == 0
    assert found.stable or r0 == 1


def test_without_births_an_outbreak_leaves_no_endemic_state():
    with pytest.warns(mn.MetanetWarning, match="no endemic state was found"):
        found = mn.equilibrium(with_r0("sir_si", 3, human_mortality=0))
    assert not found.endemic and not found.stable
    assert mn.equilibrium(with_r0("sir_si", 0.5, human_mortality=0)).stable


@pytest.mark.parametrize("model", ["ross_macdonald", "sir_si"])
def test_only_some_parts_are_endemic(model):
    graph = places(
        {"hot": 5000, "visitor": 800, "marginal": 3000, "cool": 2000, "empty": 0}, [("visitor", "hot", 0.1)]
    )
    system = mn.assemble(graph, model, vectors_per_human=1)
    wanted = pd.Series({"hot": 4, "visitor": 0, "marginal": 1.0001, "cool": 0.999, "empty": 1})
    found = mn.equilibrium(system.replace({"vectors_per_human": wanted / mn.risk(system)["r0_local"]["hot"]}))
    assert (found["I"] > 0).to_dict() == {
        "hot": True,
        "visitor": True,
        "marginal": True,
        "cool": False,
        "empty": False,
    }
    alone = mn.equilibrium(with_r0(model, 1.0001, places({"a": 3000})))
    assert found["I"]["marginal"] == pytest.approx(alone["I"]["a"], rel=1e-6)
    assert found.stable and found.to_frame().notna().all(axis=None)


def test_a_search_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(endemic, "_NEWTON_STEPS", 0)
    with pytest.raises(mn.MetanetError, match="did not converge"):
        mn.equilibrium(with_r0("sir_si", 2))


def dense_leading(found):
    jacobian = Jacobian(found.system, found._values)
    values = np.linalg.eigvals(jacobian @ np.eye(jacobian.states.size))
    return values[np.argmax(values.real)]


@pytest.mark.parametrize(
    ("model", "parameters"), [("sir_si", {}), ("ross_macdonald", {}), ("dengue", {"temperature": 24})]
)
def test_the_sparse_eigenvalue_search_matches_dense_algebra(model, parameters, monkeypatch):
    monkeypatch.setattr(stability, "_DENSE_UP_TO", 10)
    found = mn.equilibrium(scattered(120, model, **parameters))
    assert found.eigenvalue.real == pytest.approx(dense_leading(found).real, rel=1e-3)


def test_an_endemic_state_that_oscillates_away_is_unstable(monkeypatch):
    """A long chain of immune stages acts as a delay, which destabilises SIRS."""
    stages = [f"R{k}" for k in range(30)]
    model = {
        "humans": {"S": {}, "I": {"infected": True}, **{name: {} for name in stages}},
        "parameters": {"vectors_per_human": 1},
        "flows": [
            {
                "from": "S",
                "to": "I",
                "rate": "S * exposure(vectors_per_human * present(I) / present(humans))",
            },
            {"from": "I", "to": "R0", "rate": "0.5 * I"},
            *[
                {"from": a, "to": b, "rate": f"0.5 * {a}"}
                for a, b in zip(stages, [*stages[1:], "S"], strict=True)
            ],
        ],
    }
    monkeypatch.setattr(stability, "_DENSE_UP_TO", 10)
    found = mn.equilibrium(scattered(12, model, vectors_per_human=1.5))
    assert found.endemic and not found.stable
    assert found.eigenvalue.real == pytest.approx(dense_leading(found).real, rel=1e-4)


def test_iterative_and_direct_solves_agree(monkeypatch):
    direct = mn.equilibrium(scattered(200))
    monkeypatch.setattr(linear, "_ALWAYS_DIRECT", 10)
    assert mn.equilibrium(scattered(200))["I"].to_numpy() == pytest.approx(direct["I"].to_numpy(), rel=1e-7)


@pytest.mark.parametrize("r0", [0.01, 0.8, 1.3, 40])
def test_growth_rate_closed_form(r0):
    gamma, mu = 0.1, 1 / 30
    rate = (np.sqrt((gamma - mu) ** 2 + 4 * gamma * mu * r0) - gamma - mu) / 2
    found = mn.growth(with_r0("ross_macdonald", r0))
    assert found == pytest.approx((rate, np.log(2) / rate if r0 > 1 else np.inf), rel=1e-9)


def test_without_mosquitoes_infection_fades_at_the_recovery_rate():
    assert mn.growth(with_r0("ross_macdonald", 0)).rate == pytest.approx(-0.1)


def test_effective_r_follows_the_susceptibles_and_ends_at_one():
    system = with_r0("ross_macdonald", 2)
    run = mn.simulate(system, days=3000, every=100, initial={"I": {"a": 10}})
    susceptible = run["S"]["a"] / 1e5 * run["Sv"]["a"] / system.parameters["vectors"]["a"]
    assert mn.effective_r(run).to_numpy() == pytest.approx(2 * susceptible.to_numpy(), rel=1e-9)
    assert mn.effective_r(run).iloc[-1] == pytest.approx(1, abs=1e-4)


def test_a_trace_far_downstream_of_an_endemic_place_is_kept():
    # The town's infectious are under 1e-15 of it, yet its immune, 2,700 times as many, are not.
    graph = places(
        {"coast": 1e4, "town": 1e6}, [("town", "coast", 1e-12)], vectors_per_human={"coast": 4, "town": 0}
    )
    state = mn.equilibrium(mn.assemble(graph, "sir_si"))
    hazard = 1e-12 * 0.1058 * state["Iv"]["coast"] / 1e4
    assert state["I"]["town"] == pytest.approx(1e6 * hazard / (0.1 + 3.714e-5), rel=1e-6, abs=0)
    assert state["Iv"]["town"] == 0


@pytest.mark.parametrize("shape", ["ring", "hub", "mixed"])
def test_only_a_flat_network_is_factorised_for_repeated_solves(shape):
    size, rng = 6000, np.random.default_rng(0)
    rows = np.tile(np.arange(size), 3)
    columns = {"ring": (rows + 1) % size, "hub": 0 * rows, "mixed": rng.integers(size, size=len(rows))}[shape]
    matrix = sparse.eye_array(size) - sparse.csr_array(
        (np.full(len(rows), 0.2), (rows, columns)), (size, size)
    )
    assert linear._is_flat(matrix) == (shape == "ring")
    x = rng.random(size)
    assert np.allclose(linear.linear_solver(matrix, repeated=True)(matrix @ x), x, atol=1e-8)


def test_an_endemic_state_is_found_where_the_sick_would_crowd_a_hamlet():
    graph = places({"hamlet": 10, "city": 1e7}, vectors={"hamlet": 20, "city": 0})
    graph.add_edge("city", "hamlet", weight=1e-7, weight_infected=0.5)
    system = mn.assemble(graph, "ross_macdonald")
    state = mn.equilibrium(system)
    assert mn.r0(system) > 1 and state.endemic and state.stable
    sick, infectious = state["I"], state["Iv"]["hamlet"]
    present = 10 + 1e-7 * (1e7 - sick["city"]) + 0.5 * sick["city"]
    bitten = (10 - sick["hamlet"]) * 0.36065 * 0.22687 * infectious / present
    assert bitten == pytest.approx(0.1 * sick["hamlet"])
