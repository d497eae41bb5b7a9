import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import CASES, places, system_of

import metanet as mn
from metanet.report.sites import leaders

PER_VECTOR = 0.36065**2 * 0.22687 * 0.08058 * 30 / 0.1  # the local R0 of ross_macdonald


def towns(local, edges=(), humans=None, **parameters):
    """Places with these local R0s."""
    ratios = {name: r0 / PER_VECTOR for name, r0 in local.items()}
    graph = places(humans or dict.fromkeys(local, 1000), edges, vectors_per_human=ratios)
    return mn.assemble(graph, "ross_macdonald", **parameters)


def test_the_demo_names_the_right_places(read, narino):
    page, risk = read(narino), narino.risk.join(mn.demo_patches()[["name", "humans"]])
    hot, caused = risk[risk["r0_local"] > 1], risk.nlargest(1, "risk_caused").iloc[0]
    assert page["finding-outbreak"].startswith(f"Yes. R₀ is {narino.r0:.2f}")
    assert f"double every {narino.growth.doubling_time:.0f} days" in page["finding-outbreak"]
    assert "assumed number of mosquitoes" in page["finding-outbreak"]
    assert f"{len(hot)} of the 64 places" in page["finding-where"]
    assert f"{hot['humans'].sum():,.0f} people live" in page["findings"]
    assert f"in {caused['name']} ({caused['risk_caused']:.2f})" in page["finding-export"]
    matrix = narino.risk_matrix.toarray()
    abroad = matrix.sum(axis=0) - matrix.diagonal()
    assert (
        f"exporters are {risk['name'].iloc[abroad.argmax()]} ({abroad.max():.2f})" in page["finding-export"]
    )
    assert f"Start control in {risk['name'][risk['r0_share'].idxmax()]}" in page["finding-first"]
    assert "cutting bites: each 1% lowers it by about 2%" in page["finding-first"]


def test_under_one_promises_no_elimination(read):
    page = read(towns({"a": 0.8, "b": 0.4}, [("a", "b", 0.1)]))
    assert page["finding-outbreak"].startswith("Not from a few cases.")
    assert "no promise of elimination" in page["finding-outbreak"]
    assert "no place has a local R₀ above 1. The local R₀ is highest in a (0.80)" in page["finding-where"]
    assert page["finding-first"].startswith("Keep up surveillance")


@pytest.mark.parametrize(
    ("r0", "start"),
    [(1.0004, "Yes. R₀ is 1.0004"), (0.9996, "Not from a few cases. R₀ is 0.9996"), (1, "It is on the edge")],
)
def test_beside_the_threshold(read, r0, start):
    assert read(towns({"a": r0}))["finding-outbreak"].startswith(start)


def test_no_transmission_ranks_nothing(read):
    page = read(mn.assemble(places({"a": 10, "b": 20}, [("a", "b", 0.1)]), "dengue", temperature=8))
    assert page["finding-outbreak"].startswith("No. With these inputs there is no chain of transmission")
    assert "finding-where" not in page and "finding-export" not in page
    assert page["finding-first"].startswith("Check the inputs")


def test_one_place_gets_a_threshold_that_is_rounded_up(read):
    page = read(towns({"a": 3}))
    assert "finding-where" not in page and "finding-export" not in page
    assert page["finding-first"].startswith("Cut transmission by more than 66.7%")
    assert read(towns({"a": 1.5}))["finding-first"].startswith("Cut transmission by more than 33.4%")


def test_identical_places_are_not_ranked(read):
    names = ["north", "south", "east", "west"]
    page = read(towns(dict.fromkeys(names, 2), [(a, b, 0.05) for a in names for b in names if a != b]))
    assert page["finding-where"].startswith("Everywhere alike")
    assert "No exporter stands out" in page["finding-export"]
    assert page["finding-first"].startswith("No place comes first")
    assert not [name for name in names if name in page["findings"]]


def test_a_tie_too_large_to_name_is_called_a_tie(read):
    page = read(towns(dict.fromkeys("abcde", 2) | {"f": 1.5, "g": 0.5}))
    assert "5 places that tie at 2.00, among them a, b and c" in page["finding-where"]
    assert page["finding-first"].startswith("Act in 5 places together")
    assert "7 separate circuits" in page["finding-where"] and "6 have an R₀ above 1" in page["finding-where"]
    assert page["finding-export"].startswith("None.")


@pytest.mark.parametrize(
    ("values", "first", "tied"),
    [
        ([1, 5, 3, 4], [1, 3, 2], 0),
        ([5, 4, 3, 3], [0, 1], 0),
        ([5, 5 + 1e-12, 5, 5, 1], [1, 0, 2], 4),
        ([0, np.nan, 2, -1], [2], 0),
        ([0, 0], [], 0),
    ],
)
def test_leaders_never_break_a_tie(values, first, tied):
    found = leaders(np.array(values, float))
    assert (found.first, found.tied, found.alike) == (first, tied, False)


def test_travel_that_sustains_or_dilutes(read):
    graph = places({"a": 1000, "b": 1000}, vectors_per_human={"a": 0.1, "b": 0.9 / PER_VECTOR})
    graph.add_edge("a", "b", weight=0.5)
    sustained = mn.assemble(graph, "ross_macdonald", recovery={"a": 0.01, "b": 0.1})
    assert mn.r0(sustained) > 1 > mn.risk(sustained)["r0_local"].max()
    assert "It is travel that takes the whole area above 1" in read(sustained)["finding-where"]
    diluted = towns({"city": 0.01, "swamp": 1.5}, [("city", "swamp", 0.2)], {"city": 90_000, "swamp": 1000})
    page = read(diluted)
    assert "It is, with its local R₀, swamp (1.50). Travel dilutes" in page["finding-where"]


def test_an_endemic_state_under_one_is_said_first(read):
    system = system_of(next(case for case in CASES if "persists" in case["name"]))
    page = read(system, equilibrium=mn.equilibrium(system))
    assert page["finding-outbreak"].startswith("A small one cannot, but a large one can persist.")
    assert page["finding-first"].startswith("Keep up control")


def test_seasons_are_judged_by_the_whole_cycle(read):
    system = towns(
        {"a": 0.9, "b": 0.7}, [("a", "b", 0.1)], vectors=mn.seasonal(1, 0.8, peak=15, relative=True)
    )
    periodic, monthly = mn.periodic_r0(system), mn.monthly_r0(system)
    assert periodic < 1 < mn.r0(system.at(0))
    page = read(system, periodic_r0=periodic, monthly_r0=monthly)
    assert page["finding-outbreak"].startswith(
        f"Not from a few cases. Over a whole cycle of seasons R₀ is {periodic:.2f}"
    )
    assert (
        f"in {(monthly.r0 > 1).sum()} of 12 months. The risk is highest in January"
        in page["finding-outbreak"]
    )
    assert "conditions of day 0" in page["finding-where"]
    assert (
        f"Enero {monthly.r0[1]:.2f} 2".replace(".", ",") in read(system, "es", monthly_r0=monthly)["seasons"]
    )
    assert read(system)["finding-outbreak"].startswith("It depends on the date.")


def test_an_interval_across_one_softens_the_answer(read):
    system = towns({"a": 1.1})
    wide, narrow = (
        mn.uncertainty(system, {"recovery": ends}, samples=20) for ends in [(0.05, 0.2), (0.09, 0.1)]
    )
    assert read(system, uncertainty=wide)["finding-outbreak"].startswith("It can, though not under every")
    assert read(system, uncertainty=narrow)["finding-outbreak"].startswith("Yes.")


@pytest.mark.filterwarnings("ignore:No budget brings")
def test_plans(read):
    system = towns({"a": 2, "b": 0.5})
    short, enough = mn.plan(system, 0.125), mn.plan(system)
    first = read(system, plan=short)["finding-first"]
    assert "a (25%)" in first and "from 2.00 to 1.60. That is not enough" in first
    first = read(system, plan=enough)["finding-first"]
    assert "to just under 1" in first and "does not always end an established one" in first
    first = read(system, plan=mn.plan(system, efficacy=0.25))["finding-first"]
    assert first.startswith("Combine measures: no budget") and "from 2.00 to 1.50" in first
    assert read(system, plan=mn.plan(system, 0))["finding-first"].startswith("The plan covers no place")


@pytest.mark.parametrize(
    ("chosen", "efficacy", "expected"),
    [
        (
            ["a", "b"],
            1,
            "Mosquito control in a and b is enough to bring R₀ under 1, with a coverage above 66.7%",
        ),
        (["a"], 1, "Control has to reach beyond a: even with no mosquitoes there, R₀ would be 2.00"),
        (["a", "b"], 0.5, "once 66.7% of the mosquitoes there go, and full coverage removes 50%"),
    ],
)
def test_targets(read, chosen, efficacy, expected):
    system = towns({"a": 3, "b": 2})
    assert expected in read(system, target=mn.target(system, chosen, efficacy=efficacy))["finding-first"]


@pytest.mark.filterwarnings("ignore:The best fit is on a bound")
def test_a_fit_that_cannot_settle_the_threshold_says_so(read):
    system, seeded = towns({"a": 1.05}), {"I": 20}
    weekly = mn.simulate(system, 42, every=7, initial=seeded)["incidence"].iloc[1:]
    found = mn.fit(
        system,
        weekly.mul([0.5, 1.5, 0.6, 1.4, 0.7, 1.3], axis=0),
        {"biting_rate": (0.1, 0.36)},
        initial=seeded,
        starts=1,
    )
    page = read(found.system, fit=found)
    assert found.r0_interval[0] < 1 < found.r0
    assert page["finding-outbreak"].startswith("It can, though not under every assumption.")
    assert "stopped at a limit set in the study for “Biting rate”" in page["fit"]


def test_calibration_speaks_of_cases(read):
    system = towns({"a": 2, "b": 2, "c": 2}, [("a", "b", 0.05), ("b", "a", 0.05), ("c", "b", 0.05)])
    found = mn.infer_transmission(system, {"a": 900, "b": 200}, reporting=0.5)
    page, caught = read(found.system, transmission=found), found.acquired.groupby("patch")["cases"].sum()
    assert "calibrated to reported cases, taken as steady" in page["finding-outbreak"]
    assert f"caught most often in a ({caught['a']:,.0f})" in page["finding-where"]
    assert "1,100 a year, from 2 places" in page["measured"]
    assert "mosquitoes" in page["inferred"] and "Mosquitoes:" not in page["assumed"]
    assert (
        "50% of infections are reported" in page["assumed"] and "1 place has no case count" in page["assumed"]
    )


def test_measured_and_assumed(read, narino):
    page = read(narino)
    assert "emperature" not in page["measured"]
    for said in (
        "derived from elevation",
        "0.2 for each person",
        "gravity",
        "10% of their time",
        "approximate",
    ):
        assert said in page["assumed"]
    assert "temperature" in read(narino.system.replace({"temperature": 25}))["assumed"]
    assert "elevation" not in read(narino.system.replace({"temperature": 25}))["assumed"]


def test_observed_flows_and_columns_count_as_measured(read):
    table = pd.DataFrame({"humans": [1000, 500], "temperature": [25, 27]}, index=["a", "b"])
    flows = pd.DataFrame({"origin": ["a"], "destination": ["b"], "commuters": [200]})
    system = mn.assemble(mn.mobility.from_flows(table, flows, stay=0.5), "dengue")
    page = read(system)
    assert "observed flows" in page["measured"] and "temperature" in page["measured"]
    assert "A traveller spends 50%" in page["assumed"]
    assert "temperature" not in read(system, assumed=["temperature"])["measured"]


def test_patches_that_nobody_calls_home_are_found_by_their_share(read):
    graph = nx.DiGraph()
    graph.add_nodes_from(["farmers", "clerks"], kind="group", humans=1000)
    graph.add_nodes_from([("field", {"vectors": 9000}), ("office", {"vectors": 100})], kind="patch")
    graph.add_weighted_edges_from(
        [("farmers", "field", 0.5), ("farmers", "office", 0.5), ("clerks", "office", 1)]
    )
    page = read(mn.assemble(graph, "ross_macdonald"))
    assert page["finding-where"].startswith("The infections that drive R₀ happen above all in field")
    assert "among other groups" in page["finding-export"]
