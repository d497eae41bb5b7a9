import numpy as np
import pytest
from cases import places

import metanet as mn

VERTICAL = {
    "humans": {"S": {}, "I": {"infected": True}},
    "mosquitoes": {"Sv": {"remainder": "vectors"}, "Iv": {"infected": True}},
    "parameters": {"vectors": 300, "bite": 0.1, "direct": 0.03, "inherited": 0.4},
    "flows": [
        {"from": "S", "to": "I", "rate": "S * exposure((bite * Iv + direct * present(I)) / present(S + I))"},
        {"from": "I", "to": "S", "rate": "0.1 * I"},
        {"from": "Sv", "to": "Iv", "rate": "Sv * bite * present(I) / present(S + I) + inherited * 0.2 * Iv"},
        {"from": "Iv", "to": "Sv", "rate": "0.2 * Iv"},
    ],
}


def test_direct_and_vertical_transmission_closed_forms():
    system = mn.assemble(places({"a": 100}), VERTICAL)
    hh, hv, vh, vv = 0.3, 0.5, 3.0, 0.4
    assert mn.next_generation_matrix(system).toarray() == pytest.approx(np.array([[hh, hv], [vh, vv]]))
    assert mn.r0(system) == pytest.approx(hh + hv * vh / (1 - vv))
    root = (hh + vv + np.sqrt((hh - vv) ** 2 + 4 * hv * vh)) / 2
    assert mn.r0(system, per_generation=True) == pytest.approx(root)
    assert mn.sensitivity(system)["inherited"] == pytest.approx(hv * vh * vv / (1 - vv) ** 2 / mn.r0(system))
    expected = vv * (root - hh) / (2 * root - hh - vv) / root
    assert mn.sensitivity(system, per_generation=True)["inherited"] == pytest.approx(expected)


def test_shares_count_every_kind_of_infection_in_a_patch():
    system = mn.assemble(places({"a": 100, "b": 250}, [("a", "b", 0.3)]), VERTICAL)
    total = mn.sensitivity(system, by_node=True)[["bite", "direct", "inherited"]].sum(axis=1)
    assert mn.risk(system)["r0_share"].to_numpy() == pytest.approx((total / total.sum()).to_numpy())


def test_mosquitoes_that_sustain_the_infection_alone_are_refused():
    with pytest.raises(mn.MetanetError, match=r"'a' mosquitoes sustain the infection alone"):
        mn.r0(mn.assemble(places({"a": 100}), VERTICAL, inherited=1.2))


def test_mosquitoes_that_infect_other_groups_of_mosquitoes():
    flows = [
        {"from": "S", "to": "I", "rate": "S * exposure(0.001 * present(Iv))"},
        {"from": "Sv", "to": "Iv", "rate": "Sv * exposure(0.001 * present(I) + 0.0002 * present(Iv))"},
    ]
    model = {**VERTICAL, "mosquitoes_on": "group", "flows": flows + VERTICAL["flows"][1::2]}
    graph = places({"a": 100, "b": 250})
    graph.add_edge("a", "b", weight=0.3, weight_vector=0.1)
    system = mn.assemble(graph, model)
    k = mn.next_generation_matrix(system).toarray()
    assert mn.risk_matrix(system).toarray() == pytest.approx(
        k[:2, 2:] @ np.linalg.inv(np.eye(2) - k[2:, 2:]) @ k[2:, :2]
    )


def test_the_abundance_that_was_given_is_the_one_held_fixed():
    by_count = mn.sensitivity(mn.assemble(places({"a": 100}), "ross_macdonald", vectors=500))
    by_density = mn.sensitivity(mn.assemble(places({"a": 100}), "ross_macdonald", vectors_per_human=5))
    assert by_count[["humans", "vectors"]].tolist() == pytest.approx([-1, 1])
    assert by_density[["humans", "vectors_per_human"]].tolist() == pytest.approx([0, 1])
    assert "vectors_per_human" not in by_count and "vectors" not in by_density


def test_traits_given_directly_need_no_temperature():
    traits = {
        "biting_rate": 0.3,
        "p_human": 0.5,
        "p_vector": 0.5,
        "vector_incubation": 0.1,
        "vector_mortality": 0.1,
    }
    system = mn.assemble(places({"a": 100}), "malaria", **traits)
    assert mn.r0(system) == pytest.approx(0.2 * 0.09 * 0.25 * 0.5 * 30 / 0.1)
    found = mn.sensitivity(system)
    assert (
        found["vector_mortality"] == pytest.approx(-1.5)
        and found.notna().all()
        and "temperature" not in found
    )


def test_ties_are_reported():
    system = mn.assemble(places({"a": 100, "b": 100}), "ross_macdonald")
    with pytest.warns(mn.MetanetWarning, match="repeated"):
        assert mn.sensitivity(system)["biting_rate"] == pytest.approx(2)
    with pytest.raises(mn.MetanetError, match=r"repeated.*undefined"):
        mn.sensitivity(system, by_node=True)
    uneven = mn.assemble(places({"a": 100, "b": 100}), "sir_si", recovery={"a": 0.1, "b": 0.15})
    with pytest.warns(mn.MetanetWarning, match="'recovery'.* differ"):
        found = mn.sensitivity(uneven.replace({"human_mortality": {"a": 0.1, "b": 0.05}}))
    assert np.isnan(found["recovery"]) and found["beta_human"] == pytest.approx(1)


def test_zero_r0_has_no_elasticities():
    with pytest.raises(mn.MetanetError, match="R0 is 0"):
        mn.sensitivity(mn.assemble(places({"a": 100}), "ross_macdonald", vectors=0))


def test_slope_of_an_unused_edge_into_another_component():
    def system(share):
        graph = places({"a": 100, "b": 300}, vectors={"a": 900, "b": 200})
        graph.add_edge("a", "b", weight=share, weight_infected=share)
        graph.add_edge("b", "a", weight=0, weight_infected=0.4)
        return mn.assemble(graph, "ross_macdonald")

    slope = mn.sensitivity(system(0), by_edge=True).loc[("a", "b"), "slope"]
    assert slope == pytest.approx((mn.r0(system(1e-7)) - mn.r0(system(0))) / 1e-7, rel=1e-5)
