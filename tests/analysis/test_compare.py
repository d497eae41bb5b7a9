import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import metanet as mn
from metanet import MetanetError, MetanetWarning, mobility
from metanet.analysis.compare_variations import Rewiring, null_interval

CASES = json.loads((Path(__file__).parents[1] / "reference" / "cases.json").read_text(encoding="utf-8"))
QUICK = {"days": 1, "rewirings": 0, "away_values": []}
MODEL = "ross_macdonald"


def towns(size=12):
    rng = np.random.default_rng(3)
    columns = {
        "humans": rng.lognormal(9, 1, size).round(),
        "vectors_per_human": rng.lognormal(0.7, 0.5, size),
        "latitude": rng.uniform(0, 2, size),
        "longitude": rng.uniform(0, 2, size),
    }
    return pd.DataFrame(columns, index=[f"t{k}" for k in range(size)])


@pytest.fixture(scope="module")
def graphs():
    return {name: getattr(mobility, name)(towns()) for name in ("gravity", "star", "ring", "isolated")}


@pytest.fixture(scope="module")
def result(graphs):
    return mn.compare(graphs, MODEL, parameters={"recovery": 0.08}, initial={"I": {"t3": 5}}, days=200)


def test_every_figure_equals_that_of_the_analysis_itself(graphs, result):
    for name, graph in graphs.items():
        system = mn.assemble(graph, MODEL, recovery=0.08)
        run, row = mn.simulate(system, 200, initial={"I": {"t3": 5}}), result.summary.loc[name]
        assert row["r0"] == pytest.approx(mn.r0(system))
        assert row["components"] == (12 if name == "isolated" else 1)
        assert row["away"] == pytest.approx(0 if name == "isolated" else 0.1)
        assert row["cases"] == pytest.approx(run["incidence"].to_numpy().sum())
        assert row["peak"] == pytest.approx(run["I"].sum(axis=1).max())
        assert row["peak_day"] == run["I"].sum(axis=1).idxmax()
        assert result.risk[name].to_dict() == pytest.approx(mn.risk(system)["risk_caused"].to_dict())
    assert repr(result).startswith("<Comparison: 4 structures, R0 from")


def test_agreement_and_leaders(result):
    ranks = result.risk.rank(ascending=False)
    spearman = 1 - 6 * ((ranks["star"] - ranks["ring"]) ** 2).sum() / (12 * 143)
    assert result.agreement.loc["star", "ring"] == pytest.approx(spearman)
    expected = set.intersection(*(set(result.risk[name].nlargest(3).index) for name in result.risk))
    assert set(result.leaders.index) == expected != set()
    assert result.leaders.equals(ranks.loc[result.leaders.index].astype(int))


def test_rounding_is_not_ranked():
    even = towns().assign(humans=1000, vectors_per_human=2)
    found = mn.compare({"ring": mobility.ring(even), "mixed": mobility.fully_mixed(even)}, MODEL, days=1)
    assert found.leaders.empty
    assert np.isnan(found.agreement.loc["ring", "mixed"])
    assert not found.null.loc["mixed", "outside"]


def test_r0_against_time_away(result):
    for away in 0.05, 0.4:
        system = mn.assemble(mobility.star(towns(), away=away), MODEL, recovery=0.08)
        assert result.r0_by_away.loc[away, "star"] == pytest.approx(mn.r0(system))
    alone = result.summary.loc["isolated", "r0"]
    assert np.allclose(result.r0_by_away.loc[0], alone)
    assert np.allclose(result.r0_by_away["isolated"], alone)


def test_network_measures_equal_those_of_networkx(graphs, result):
    graph = mobility.nearest(towns(40), neighbours=3)
    row, plain = mn.compare({"near": graph}, MODEL, **QUICK).summary.loc["near"], graph.to_undirected()
    steps = [n for _, lengths in nx.shortest_path_length(plain) for n in lengths.values() if n]
    assert row["path_length"] == pytest.approx(np.mean(steps))
    assert row["clustering"] == pytest.approx(nx.average_clustering(plain))
    assert row[["mean_degree", "effective_degree"]].tolist() == pytest.approx([3, 3])
    humans = towns()["humans"]
    assert result.summary.loc["star", "hub_share"] == pytest.approx(1 - humans.max() / humans.sum())
    assert (
        result.summary.loc["gravity", "effective_degree"] < result.summary.loc["gravity", "mean_degree"] == 11
    )


def test_different_times_away_are_reported_or_made_equal():
    graphs = {"little": mobility.gravity(towns(), away=0.05), "much": mobility.gravity(towns(), away=0.3)}
    with pytest.warns(MetanetWarning, match=r"little 0.05, much 0.3.*away="):
        as_given = mn.compare(graphs, MODEL, **QUICK)
    assert as_given.summary["away"].tolist() == pytest.approx([0.05, 0.3])
    equal = mn.compare(graphs, MODEL, away=0.2, **QUICK)
    assert np.allclose(equal.summary["r0"], mn.r0(mn.assemble(mobility.gravity(towns(), away=0.2), MODEL)))
    assert graphs["much"].out_degree("t0", weight="weight") == pytest.approx(0.3)


def test_the_null_model_finds_structure_only_where_there_is_some():
    patches = towns(40).assign(humans=1000, vectors_per_human=[8] + [1] * 39)
    graphs = {"star": mobility.star(patches, hub="t0"), "random": mobility.random(patches, seed=9)}
    null = mn.compare(graphs, MODEL, days=1, away_values=[]).null
    assert null["outside"].tolist() == [True, False]
    row = null.loc["star"]  # visitors spread the hub's bites over five times as many people
    assert row["r0"] < row["low"] < row["median"] < row["high"]
    assert null["level"].tolist() == [0.95, 0.95]


def test_the_null_model_is_seeded_and_ignores_the_order_of_nodes():
    first, shuffled, other = (
        mn.compare({"g": mobility.gravity(table)}, MODEL, days=1, rewirings=5, seed=seed)
        for table, seed in [(towns(), 1), (towns().iloc[::-1], 1), (towns(), 2)]
    )
    pd.testing.assert_frame_equal(first.null, shuffled.null)
    pd.testing.assert_frame_equal(first.summary, shuffled.summary)
    assert first.null.loc["g", "median"] != other.null.loc["g", "median"]


def test_rewiring_keeps_homes_shares_and_layers_together():
    graph = mobility.split_groups(mobility.radiation(towns()), {"a": 0.5, "b": 0.5}, away={"b": 0.4})
    for *_, data in graph.edges(data=True):
        data["weight_infected"] = data["weight"] / 2
    network = mn.assemble(graph, "multigroup_malaria").network
    before = network.layers["weight"].toarray()
    for other in map(Rewiring(network, 0).draw, range(3)):
        after = other.layers["weight"].toarray()
        assert (after != before).mean() > 0.5
        assert (np.sort(after) == np.sort(before)).all()
        assert (after[np.arange(24), network.home] == before[np.arange(24), network.home]).all()
        assert (other.layers["weight_infected"].toarray() == after / 2).all()
        assert (other.layers["weight_vector"] != network.at_home).nnz == 0


def test_the_interval_is_made_of_order_statistics():
    found = null_interval(4.5, list(range(199, 0, -1)))
    assert found == {"r0": 4.5, "median": 100, "low": 5, "high": 195, "level": 0.95, "outside": True}


@pytest.mark.filterwarnings("ignore::metanet.MetanetWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_every_kind_of_graph_and_model(case):
    graph = nx.node_link_graph(case["graph"], edges="edges")
    found = mn.compare({"given": graph}, case["model"], days=1, rewirings=3, away_values=[0.15])
    assert found.summary.loc["given", "r0"] == pytest.approx(case["expect"]["r0"])
    moved = mn.assemble(mobility.with_away(graph, 0.15), case["model"])
    assert found.r0_by_away.loc[0.15, "given"] == pytest.approx(mn.r0(moved))
    assert found.null.notna().all(axis=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: mn.compare(list(g.values()), MODEL), "maps names"),
        (lambda g: mn.compare({}, MODEL), "maps names"),
        (lambda g: mn.compare({**g, "part": mobility.ring(towns(11))}, MODEL), "'part'.*'t11'"),
        (lambda g: mn.compare({**g, "text": "ring"}, MODEL), "structure 'text'"),
        (lambda g: mn.compare(g, MODEL, parameters={"recovry": 1}), "Did you mean 'recovery'"),
        (lambda g: mn.compare(g, MODEL, away=10), "at most 1"),
        (lambda g: mn.compare(g, MODEL, away_values=0.1), "list of shares"),
        (lambda g: mn.compare(g, MODEL, initial={"I": {"nowhere": 1}}), "'nowhere'"),
    ],
)
def test_bad_input_is_named(graphs, call, message):
    with pytest.raises(MetanetError, match=message):
        call(graphs)


def test_a_comparison_converts_to_a_table_and_a_map():
    patches = mn.demo_patches()
    graphs = {"gravity": mn.mobility.gravity(patches), "star": mn.mobility.star(patches)}
    found = mn.compare(graphs, "malaria", days=5, rewirings=0)
    expected = mn.risk(mn.assemble(graphs["star"], "malaria"))["risk_caused"].tolist()
    assert found.to_geoframe()["risk_caused_star"].tolist() == pytest.approx(expected)
    assert found.to_frame().query("structure == 'star'")["risk_caused"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(("days", "rising"), [(30, True), (250, False)])
def test_an_outbreak_that_has_levelled_off_is_not_said_to_rise(days, rising):
    graphs = {"alone": mn.mobility.isolated(pd.DataFrame({"humans": [1000, 500]}))}
    found = mn.compare(graphs, "ross_macdonald", parameters={"biting_rate": 0.8}, days=days, rewirings=0)
    assert found.summary["peak_day"]["alone"] == days
    assert ("still rising" in " ".join(found.notes)) == rising
