"""Values from a separate dense implementation, and from the literature."""

import numpy as np
import pytest
from cases import CHITNIS, each_case, places, system_of
from scipy.optimize import minimize_scalar

import metanet as mn


def assert_by_node(found, expected, **tolerance):
    assert found[list(expected)].to_numpy() == pytest.approx(list(expected.values()), **tolerance)


@each_case("r0")
def test_r0_and_risk(case):
    system, expect = system_of(case), case["expect"]
    assert mn.r0(system) == pytest.approx(expect["r0"], rel=1e-8)
    table = mn.risk(system)
    for column in {"risk_received", "risk_caused", "r0_local", "offspring_number"} & expect.keys():
        assert_by_node(table[column], expect[column], rel=1e-8)
    if "r0_share" in expect:
        assert_by_node(table["r0_share"], expect["r0_share"], abs=2e-6)


@each_case("r0")
def test_explicit_matrices_agree_with_the_operator(case):
    system, expect = system_of(case), case["expect"]
    risk = mn.risk_matrix(system).toarray()
    assert risk.sum(axis=1) == pytest.approx([expect["risk_received"][g] for g in system.groups], rel=1e-8)
    assert np.linalg.eigvals(risk).real.max() == pytest.approx(expect["r0"], rel=1e-8)
    generation = np.linalg.eigvals(mn.next_generation_matrix(system).toarray()).real.max()
    assert mn.r0(system, per_generation=True) == pytest.approx(generation, rel=1e-8)
    low, high = mn.r0_bounds(system)
    assert (low, high) == pytest.approx([f(expect["risk_caused"].values()) for f in (min, max)], rel=1e-8)


@each_case("elasticity")
def test_elasticities(case):
    assert_by_node(mn.sensitivity(system_of(case)), case["expect"]["elasticity"], abs=2e-6)


@each_case("I_endemic")
def test_endemic_state(case):
    found = mn.equilibrium(system_of(case))
    assert found.endemic and found.stable
    assert_by_node(found["I"], case["expect"]["I_endemic"], rel=1e-6)


def test_chitnis_from_a_users_file():
    system = mn.assemble(places({"village": 1000}), CHITNIS)
    assert mn.r0(system, per_generation=True) == pytest.approx(4.4402227, rel=1e-7)
    rest = mn.equilibrium(system, disease_free=True)
    assert (rest["S"].item(), rest["Sv"].item()) == pytest.approx((523.46967, 4850), rel=1e-7)
    assert not rest.stable
    endemic = mn.equilibrium(system)
    people = sum(endemic[name].item() for name in "SEIR")
    assert people == pytest.approx(490.444, abs=5e-4)
    assert endemic["I"].item() / people == pytest.approx(0.1572524, abs=5e-8)
    assert endemic.stable


def test_chitnis_elasticities_to_their_two_published_digits():
    published = {
        **{
            "Lambda": -0.10,
            "psi_h": -0.18,
            "psi_v": -0.39,
            "sigma_v": 0.80,
            "sigma_h": 0.20,
            "beta_hv": 0.50,
        },
        **{"beta_vh": 0.34, "beta_rv": 0.16, "nu_h": 0.00086, "nu_v": 0.29, "gamma": -0.30, "delta": -0.012},
        **{"rho": -0.12, "mu_1h": 0.020, "mu_2h": 0.20, "mu_1v": -0.10, "mu_2v": -0.30},
    }
    found = mn.sensitivity(mn.assemble(places({"village": 1000}), CHITNIS), per_generation=True)
    assert {name: float(f"{found[name]:.2g}") for name in published} == published


@pytest.mark.parametrize(("model", "best", "height"), [("dengue", 29.05, 4.59), ("malaria", 25.56, 13.4)])
def test_thermal_optimum(model, best, height):
    system = mn.assemble(places({"town": 1000}), model, temperature=25, vectors_per_human=1)

    def peak(measure):
        found = minimize_scalar(lambda t: -measure(system.replace({"temperature": t})), bounds=(20, 33))
        return found.x, -found.fun

    temperature, r0 = peak(mn.r0)
    assert temperature == pytest.approx(best, abs=0.005)
    assert float(f"{r0:.3g}") == height
    assert peak(lambda s: s.parameters["vectors"].item())[1] == pytest.approx(1000, rel=1e-10)


@pytest.mark.parametrize("model", ["dengue", "malaria"])
def test_cold_and_scorching_places_have_r0_exactly_zero(model):
    temperatures = {"glacier": -5, "Ipiales": 11, "Pasto": 13, "desert": 47}
    graph = places(dict.fromkeys(temperatures, 1000), temperature=temperatures)
    assert mn.risk(mn.assemble(graph, model))["r0_local"].tolist() == [0, 0, 0, 0]
