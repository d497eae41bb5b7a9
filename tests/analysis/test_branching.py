import numpy as np
import pytest
from cases import CHITNIS, MODELS, assemble_quietly, places, random_graph
from hypothesis import given
from hypothesis import strategies as st

import metanet as mn
from metanet.analysis import branching
from metanet.engine.jacobian import Packing

CRITICAL = 0.1 / 30 / (0.36065**2 * 0.22687 * 0.08058)  # vectors per human at which R0 is 1
PEOPLE = 0.36065 * 0.22687 * 30  # infected by one mosquito


def town(r0):
    return mn.assemble(places({"town": 1e5}), "ross_macdonald", vectors_per_human=r0 * CRITICAL)


@pytest.mark.parametrize("r0", [1 + 1e-8, 1 + 1e-5, 1.01, 2, 1e4])
def test_bartletts_closed_form(r0):
    assert mn.outbreak_probability(town(r0))["town"] == pytest.approx(
        (r0 - 1) / (r0 + PEOPLE), rel=1e-6, abs=0
    )
    from_mosquito = mn.outbreak_probability(town(r0), compartment="Iv")["town"]
    assert from_mosquito == pytest.approx((r0 - 1) / (r0 + r0 / PEOPLE), rel=1e-6, abs=0)


@pytest.mark.parametrize("r0", [0, 0.5, 1 - 1e-9, 1])
def test_no_outbreak_up_to_the_threshold(r0):
    assert mn.outbreak_probability(town(r0))["town"] == 0


def test_a_latent_case_may_die_first():
    system = mn.assemble(
        places({0: 1e4}), "dengue", temperature=28, human_mortality=0.05, human_incubation=0.2
    )
    latent, infectious = (mn.outbreak_probability(system, compartment=name)[0] for name in "EI")
    assert latent == pytest.approx(0.8 * infectious) and mn.outbreak_probability(system)[0] == infectious > 0


def test_only_places_that_reach_a_growing_part_can_start_one():
    graph = places(dict.fromkeys(["hot", "cold", "critical", "mild"], 1e4), [("cold", "hot", 0.01)])
    levels = {"hot": 3 * CRITICAL, "cold": 0, "critical": CRITICAL, "mild": CRITICAL / 2}
    system = mn.assemble(graph, "ross_macdonald", vectors_per_human=levels)
    chance = mn.outbreak_probability(system)
    assert chance["hot"] > chance["cold"] > 0 and chance["critical"] == chance["mild"] == 0
    assert (mn.outbreak_probability(system, compartment="Iv")[["critical", "mild"]] == 0).all()


def test_a_large_ring_just_above_the_threshold():
    size = 3000
    graph = places(dict.fromkeys(range(size), 1e4), [(k, (k + 1) % size, 0.2) for k in range(size)])
    chance = mn.outbreak_probability(
        mn.assemble(graph, "ross_macdonald", vectors_per_human=1.0001 * CRITICAL)
    )
    np.testing.assert_allclose(chance, 0.0001 / (1.0001 + PEOPLE), rtol=1e-6)


def test_a_large_well_mixed_network_needs_no_factorisation(monkeypatch):
    """Beside it stands a town whose own R0 is only just above 1."""
    size, rng = 2100, np.random.default_rng(0)
    trips = [(k, int(j), 0.1) for _ in range(3) for k, j in enumerate(rng.permutation(size)) if j != k]
    graph = places(dict.fromkeys(range(size + 1), 1e4), trips)
    levels = np.append(rng.uniform(0.7, 1.3, size), 0) * CRITICAL
    levels *= 1.001 / mn.r0(mn.assemble(graph, "ross_macdonald", vectors_per_human=levels))
    levels[-1] = (1 + 1e-7) * CRITICAL
    system = mn.assemble(graph, "ross_macdonald", vectors_per_human=levels)
    monkeypatch.delattr(branching, "factorise")
    person, time = mn.outbreak_probability(system).to_numpy(), system.layers["weight"]
    present = time.T @ system.value("humans")
    rate = PEOPLE * (time.T @ (1e4 * person)) / present
    rate = time @ (0.36065 * 0.08058 / 0.1 * 1e4 * levels / present * rate / (1 + rate))
    np.testing.assert_allclose(person, rate / (1 + rate), rtol=1e-10)
    assert person[:-1].mean() > 1e-5 and person[-1] == pytest.approx(1e-7 / (1 + PEOPLE), rel=1e-5, abs=0)


def by_generating_function(system):
    """Extinction by iterating every individual's next event, with rates read from the flows themselves."""
    model, pipeline = system.model, system.pipeline
    at = Packing(system, [pipeline.compartment[name] for name in model.infected])
    births, moves, leaving = np.zeros((at.size, at.size)), np.zeros((at.size, at.size)), np.zeros(at.size)
    for k in range(at.size):
        trace = at.unpack(1e-30 * np.eye(at.size)[k])
        values = system.evaluate(system.disease_free | dict(zip(model.infected, trace.values(), strict=True)))
        for flow, symbol in zip(model.flows, pipeline.flows, strict=True):
            rate = 1e30 * system.full(values, symbol)
            leaving[k] += rate.sum() if flow.source in model.infected else 0
            if flow.target in model.infected:
                (births if flow.infection else moves)[k, at.slices[pipeline.compartment[flow.target]]] += rate
    ends, dying = leaving - moves.sum(axis=1), np.zeros(at.size)
    for _ in range(200_000):
        before, dying = dying, (ends + moves @ dying) / (leaving + births @ (1 - dying))
        if abs(dying - before).max() < 1e-14:
            break
    return dict(zip(model.infected, at.unpack(1 - dying).values(), strict=True))


BRANCHING = {
    "format": 1,
    "name": "branching",
    "flows": [
        {"from": "S", "to": "E", "rate": "S * exposure((0.3 * Iv + 0.02 * present(ill)) / w)"},
        {"from": "E", "to": "ill", "rate": "0.1 * E"},
        {"from": "E", "to": "silent", "rate": "0.2 * E"},
        {"from": "silent", "to": "ill", "rate": "0.01 * silent"},
        {"from": "ill", "to": "silent", "rate": "0.05 * ill"},
        {"from": "silent", "to": "S", "rate": "recovery * silent"},
        {"from": "Sv", "to": "Iv", "rate": "Sv * 0.1 * (present(ill) + 0.3 * present(silent)) / w"},
        {"to": "Iv", "rate": "0.04 * Iv"},
        {"from": "Iv", "rate": "0.1 * Iv"},
    ],
    "humans": {"S": {}, "E": {"infected": True}, "ill": {"infected": True}, "silent": {"infected": True}},
    "mosquitoes": {"Sv": {"remainder": "vectors"}, "Iv": {"infected": True}},
    "definitions": {"w": "present(S + E + ill + silent)"},
    "parameters": {"recovery": 0.2, "vectors": 1500},
}


@given(st.integers(0, 10**6), st.sampled_from([*MODELS, CHITNIS, BRANCHING]))
def test_any_model_matches_its_generating_function(seed, model):
    system = assemble_quietly(random_graph(seed, model), model)
    for name, expected in by_generating_function(system).items():
        np.testing.assert_allclose(mn.outbreak_probability(system, compartment=name), expected, atol=1e-8)


def test_a_model_with_branches_relapse_and_vertical_transmission():
    system = mn.assemble(places({0: 2000, 1: 5000}, [(0, 1, 0.3)]), BRANCHING)
    expected = by_generating_function(system)["E"]
    assert expected.min() > 0.01
    np.testing.assert_allclose(mn.outbreak_probability(system), expected, atol=1e-10)


def test_bad_input():
    with pytest.raises(mn.MetanetError, match=r"not an infected compartment.*'I', 'Iv'"):
        mn.outbreak_probability(town(2), compartment="S")
    with pytest.raises(mn.MetanetError, match="constant parameters"):
        mn.outbreak_probability(town(2).replace({"recovery": mn.timetable({5: 0.2})}))
