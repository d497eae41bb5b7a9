import dataclasses
import tomllib
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from cases import CHITNIS, MODELS, assemble_quietly, places, random_graph
from scipy.integrate import solve_ivp

import metanet as mn
from metanet import Intervention
from metanet.control.interventions import ACTIONS, scheduled

PEOPLE, SHARES = np.array([1000.0, 4000]), np.array([[0.8, 0.2], [0.1, 0.9]])
GRAPH = places({"coast": 1000, "town": 4000}, [("coast", "town", 0.2), ("town", "coast", 0.1)])
BASE = mn.assemble(GRAPH, "ross_macdonald", biting_rate=0.3, p_human=0.5, p_vector=0.4, vectors_per_human=1)
SEED = {"I": {"coast": 10}}


def by_hand(action, start, end):
    """Daily infectious people and total cases with ``action`` at 0.6 on the coast, under seasonal recovery."""

    def rates(t, x, on):
        f = {name: np.array([0.4 if on and name == action else 1, 1]) for name in ACTIONS}
        shares = f["restrict_travel"][:, None] * SHARES + np.diag(1 - f["restrict_travel"])
        (sick, carriers, _), bites = x.reshape(3, 2), 0.3 * f["reduce_bites"] / (shares.T @ PEOPLE)
        new = (PEOPLE - sick) * (shares @ (bites * 0.5 * carriers))
        infected = (PEOPLE * f["remove_mosquitoes"] - carriers) * bites * 0.4 * (shares.T @ sick)
        recovery = (0.1 if t % 50 < 25 else 0.2) / f["treat_faster"]
        return [*(new - recovery * sick), *(infected - carriers / 30 / f["shorten_lives"]), *new]

    x, rows, edges = np.array([10.0, 0, 0, 0, 0, 0]), [], sorted({0, 25, 50, 75, 90, start, end})
    for a, b in pairwise(edges):
        x[2] *= 0.4 if a == start and action == "remove_mosquitoes" else 1
        days, on = [*np.arange(np.ceil(a), b), b], start <= a < end
        *found, x = solve_ivp(lambda t, x, a=a, on=on: rates(a, x, on), (a, b), x, t_eval=days, rtol=1e-9).y.T
        rows += found
    return np.array([*rows, x])[:, :2], x[4:]


@pytest.mark.parametrize(("start", "end"), [(0, 40), (30, 60), (30.5, 60.25)])
def test_each_action_against_the_equations_written_out(start, end):
    system = BASE.replace({"recovery": mn.timetable({0: 0.1, 25: 0.2}, period=50)})
    chosen = {action: Intervention(action, 0.6, places=["coast"], start=start, end=end) for action in ACTIONS}
    found, usual = mn.scenarios(system, chosen, 90, initial=SEED), by_hand(None, start, end)[1]
    assert found.summary.index.tolist() == list(found.runs) == ["baseline", *ACTIONS]
    for action in ACTIONS:
        (sick, cases), row = by_hand(action, start, end), found.summary.loc[action]
        np.testing.assert_allclose(found.runs[action]["I"], sick, rtol=1e-4, atol=1e-4)
        np.testing.assert_allclose(found.averted[action], usual - cases, atol=1e-5 * usual.sum())
        assert row["averted_share"] == pytest.approx(1 - cases.sum() / usual.sum(), abs=1e-5)
        assert row["peak"] == pytest.approx(sick.sum(axis=1).max(), rel=1e-4)
        assert row["peak_day"] == sick.sum(axis=1).argmax()


@pytest.mark.parametrize("model", ["ross_macdonald", "sir_si_recruitment"])
def test_removing_every_mosquito_stops_infection_at_once(model):
    gone = {"gone": [Intervention("remove_mosquitoes", 1, start=5)]}
    imports = {5: {"I": {"town": 5}}, 30: {"I": {"town": 7}}}
    runs = mn.scenarios(mn.assemble(GRAPH, model), gone, 40, initial=SEED, imports=imports).runs
    run = runs["gone"]
    np.testing.assert_allclose(run["incidence"].loc[:5], runs["baseline"]["incidence"].loc[:5], rtol=1e-4)
    np.testing.assert_allclose(run["I"].loc[5], runs["baseline"]["I"].loc[5], rtol=1e-4)
    assert run["incidence"].loc[6:].to_numpy().max() == (run["Sv"] + run["Iv"]).loc[5:].to_numpy().max() == 0
    fading = np.exp(-run.system.value("recovery")[0])
    assert run["I"]["town"][30] == pytest.approx(run["I"]["town"][29] * fading + 7, rel=1e-3)


def test_a_campaign_in_two_halves_is_one_campaign():
    halves = [Intervention("remove_mosquitoes", 0.5, start=a, end=b) for a, b in ((10, 30), (30, 50))]
    chosen = {"halves": halves, "whole": Intervention("remove_mosquitoes", 0.5, start=10, end=50)}
    cases = mn.scenarios(BASE, chosen, 60, initial=SEED).summary["cases"]
    assert cases["halves"] == pytest.approx(cases["whole"], rel=1e-5)


def test_r0_is_of_the_interventions_in_force_together():
    nets, drugs = (
        Intervention("reduce_bites", 0.5, start=5, end=10),
        Intervention("treat_faster", 0.2, start=8),
    )
    chosen = {
        "overlap": [nets, drugs],
        "in turn": [nets, dataclasses.replace(drugs, start=10)],
        "twice": [nets] * 2,
    }
    found = mn.scenarios(BASE, chosen, 20, initial=SEED)
    assert (found.summary["r0"] / mn.r0(BASE)).tolist() == pytest.approx([1, 0.2, 0.25, 0.0625])
    assert found.to_frame()["averted_twice"].sum() == pytest.approx(found.summary["averted"]["twice"])


@pytest.mark.parametrize("model", [*MODELS, CHITNIS], ids=str)
def test_every_model_answers_through_its_roles(model):
    system = assemble_quietly(random_graph(0, model, 4), model)
    for action, role in ACTIONS.items():
        if role is None:
            continue
        if not system.model.with_role(role):
            with pytest.raises(mn.MetanetError, match="no effect on R0"):
                scheduled(system, [Intervention(action, 0.5)])
            continue
        acting = scheduled(system, [Intervention(action, 0.2, start=3, end=9)])
        factor = 1.25 if role in ("lifespan", "treatment") else 0.8
        expected = system.scaled(dict.fromkeys(system.model.with_role(role), factor))
        assert mn.r0(acting.at(3)) == pytest.approx(mn.r0(expected), rel=1e-10)
        assert mn.r0(acting.at(2)) == mn.r0(acting.at(9)) == pytest.approx(mn.r0(system), rel=1e-10)


def test_a_model_may_declare_a_duration_in_place_of_a_rate():
    declared = tomllib.loads(BASE.model.text.replace('"vector_mortality * Iv"', '"Iv / life"'))
    del declared["parameters"]["vector_mortality"]
    declared["parameters"]["life"] = {"default": 30, "role": "lifespan"}
    system = scheduled(mn.assemble(GRAPH, declared), [Intervention("shorten_lives", 0.4)])
    assert system.parameters["life"].tolist() == pytest.approx([18, 18])


def strata():
    graph = nx.DiGraph(humans=100)
    graph.add_nodes_from(["village", "mine"], kind="patch")
    graph.add_nodes_from(["miners", "children"], kind="group", home="village")
    graph.add_node("drifters", kind="group")
    graph.add_weighted_edges_from(
        [("miners", "mine", 0.5), ("miners", "village", 0.5), ("children", "village", 1)]
    )
    graph.add_weighted_edges_from([("drifters", "mine", 0.75), ("drifters", "village", 0.25)])
    return graph


def test_a_place_covers_the_groups_that_live_there():
    system = mn.assemble(strata(), "ross_macdonald")
    for named, expected in (("village", [0.2, 0.2, 0.1]), (["miners", "drifters"], [0.2, 0.1, 0.2])):
        treated = scheduled(system, [Intervention("treat_faster", 0.5, places=named)])
        assert treated.value("recovery").tolist() == pytest.approx(expected)
    roaming = mn.assemble(strata(), "multigroup_malaria_density", transmission=1e-5, vectors=100)
    thinned = scheduled(roaming, [Intervention("remove_mosquitoes", 0.8, places="village")])
    assert thinned.value("vectors").tolist() == pytest.approx([20, 20, 80])


def run(*items, system=BASE, name="try", initial=SEED):
    return mn.scenarios(system, {name: items}, 10, initial=initial)


FAULTS = {
    "Did you mean 'reduce_bites'": lambda: Intervention("reduce_bite", 0.5),
    "0.6 for 60%": lambda: Intervention("reduce_bites", 60),
    "under 1": lambda: Intervention("treat_faster", 1),
    "after start": lambda: Intervention("reduce_bites", 0.5, start=9, end=9),
    "day number": lambda: Intervention("reduce_bites", 0.5, start="2020-01-01"),
    "is empty": lambda: Intervention("reduce_bites", 0.5, places=[]),
    "a mask": lambda: Intervention("reduce_bites", 0.5, places=np.array([True, False])),
    "'try'.*not in the graph: 'twon'": lambda: run(Intervention("treat_faster", 0.5, places=["twon"])),
    "list of Intervention": lambda: run("reduce_bites"),
    "another name": lambda: run(name="baseline"),
    "Nobody is infected": lambda: run(initial=None),
    "Nobody lives in 'mine'": lambda: run(
        Intervention("treat_faster", 0.5, places=["mine"]), system=mn.assemble(strata(), "ross_macdonald")
    ),
    "'drifters' have no home": lambda: run(
        Intervention("restrict_travel", 0.5), system=mn.assemble(strata(), "ross_macdonald")
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(message):
    with pytest.raises(mn.MetanetError, match=message):
        FAULTS[message]()


def test_an_intervention_after_the_end_is_pointed_out():
    with pytest.warns(mn.MetanetWarning, match="does nothing"):
        found = run(Intervention("remove_mosquitoes", 0.5, start=50))
    assert found.summary["r0"].tolist() == [mn.r0(BASE)] * 2
