import multiprocessing
import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from cases import CHITNIS, assemble_quietly, places, random_graph

import metanet as mn
from metanet.engine import members

SEED = {"I": {0: 10}}
BETAS = np.linspace(0.15, 0.4, 11)


def chain(size=5, model="sir_si", **parameters):
    edges = [(k, (k + step) % size, 0.05) for k in range(size) for step in (1, -1)]
    return mn.assemble(places({k: 2000 + 300 * k for k in range(size)}, edges), model, **parameters)


def assert_like_single_runs(system, rows, initial=SEED, **options):
    runs = mn.ensemble(system, rows, 120, initial=initial, **options)
    assert len(runs) == len(rows) and not runs.failed
    for k, row in enumerate(rows):
        start = initial[k] if isinstance(initial, list) else initial
        single = mn.simulate(system, 120, initial=start, parameters=row, rtol=1e-9, **options)
        for name in single:
            np.testing.assert_allclose(runs[k][name], single[name], atol=1e-4 * single[name].max().max())
        for column in ("peak", "cases", "attack_rate"):
            np.testing.assert_allclose(getattr(runs, column).loc[k], single.summary()[column], 2e-4, 1e-5)


@pytest.fixture
def side_by_side(monkeypatch):
    monkeypatch.delattr(members, "_alone")


@pytest.mark.parametrize(
    "rows",
    [
        [{"beta_human": b, "recovery": b / 2} for b in BETAS],
        [{"humans": 1e4 * b, "vectors_per_human": 20 * b} for b in BETAS],
        [{"vectors": 1e5 * b} for b in BETAS],
        [{"beta_human": {0: b, 3: 2 * b}} for b in BETAS],
        [{"beta_human": 0.3}, {"recovery": 0.05}, {}],
    ],
)
def test_members_side_by_side_match_single_runs(rows, side_by_side):
    assert_like_single_runs(chain(), rows, imports={20.5: {"I": {3: 5}}})


def test_members_may_start_differently(side_by_side):
    starts = [{"I": {k: 1 + k}, **({"R": {1: 900}} if k % 2 else {})} for k in range(5)]
    assert_like_single_runs(chain(beta_human=0.3), [{}] * 5, starts)


def test_members_follow_curves_side_by_side(side_by_side):
    system = chain(vectors=mn.timetable({50: 0.3}, relative=True), recovery=mn.seasonal(0.1, 0.05, period=40))
    assert_like_single_runs(system, [{"beta_human": b} for b in BETAS[:4]], every=10)


def test_members_that_change_the_network_or_the_curves():
    rows = [{"travel": 0.0}, {"travel": 2.0}, {"travel": 1.0}, {"recovery": mn.timetable({9: 0.01})}]
    assert_like_single_runs(chain(beta_human=0.3), rows)


@pytest.mark.parametrize(
    ("model", "name", "values"),
    [
        ("dengue", "temperature", [10, 24, 29]),
        ("multigroup_malaria", "transmission", [0.01, 0.03, 0.1]),
        ("aedes_life_cycle", "eggs", [0.1, 2, 6]),
        (CHITNIS, "mu_2v", [1e-5, 2e-5, 4e-5]),
    ],
)
def test_other_models(model, name, values, side_by_side):
    system = chain(3, model) if model == CHITNIS else assemble_quietly(random_graph(1, model, 6), model)
    assert_like_single_runs(system, [{name: value} for value in values])


@pytest.mark.parametrize("store", [True, False])
def test_bands_and_summaries(store):
    system, samples = chain(), pd.DataFrame({"beta_human": BETAS})
    runs = mn.ensemble(system, samples, 200, initial=SEED, store=store, quantiles=[0, 0.5, 0.9])
    stored = list(mn.ensemble(system, samples, 200, initial=SEED))
    for name, node in (("I", None), ("S", None), ("incidence", 2), ("Sv", 4), ("force_of_infection", 0)):
        series = [run[name].sum(axis=1) if node is None else run[name][node] for run in stored]
        expected = pd.concat(series, axis=1).quantile([0, 0.5, 0.9], axis=1).T
        pd.testing.assert_frame_equal(runs.bands(name, node), expected, check_names=False)
    np.testing.assert_array_equal(runs.peak_day, [run["I"].idxmax() for run in stored])
    np.testing.assert_array_equal(runs.arrival(), [run._arrival(1) for run in stored])
    np.testing.assert_array_equal(runs.arrival(30), [run.arrival(30) for run in stored])
    pd.testing.assert_frame_equal(runs[-2]["I"], stored[9]["I"], check_exact=True)
    pd.testing.assert_frame_equal(runs.samples, samples, check_names=False)
    assert runs.summary().loc[2, "peak"] == np.median([run["I"][2].max() for run in stored])
    assert runs.to_frame().set_index(["member", "id"]).loc[(3, 2), "cases"] == runs.cases.loc[3, 2]
    assert pickle.loads(pickle.dumps(runs)).peak.equals(runs.peak)


def test_store_false_does_not_hold_the_runs():
    system, samples = chain(300), {"beta_human": np.linspace(0.1, 0.3, 160)}
    mn.simulate(system, 1)
    tracemalloc.start()
    mn.ensemble(system, samples, initial=SEED, keep=["I"], store=False, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 160 * 366 * 300 * 8 / 4


def test_failed_members_are_reported_and_the_rest_stand():
    rows = [{"recovery": r, "humans": 3000} for r in (0.1, -1, 0.05, np.nan, 0.02, "x", 0.03)]
    rows.append({"recovery": 0.1, "humans": 5})
    with pytest.warns(mn.MetanetWarning, match="4 of 8 members failed"):
        runs = mn.ensemble(chain(), rows, 50, initial=SEED)
    assert list(runs.failed) == [1, 3, 5, 7] and len(list(runs)) == 4
    assert "is -1" in runs.failed[1] and "than there are people" in runs.failed[7]
    assert runs.peak.loc[1].isna().all() and runs.bands("I").notna().all().all()
    single = mn.simulate(chain(), 50, initial=SEED, parameters=rows[4])
    np.testing.assert_allclose(runs[4]["I"], single["I"], atol=1e-3)
    with pytest.raises(mn.MetanetError, match="Member 1 failed"):
        runs[1]


@pytest.mark.parametrize("wrong", [1.5, np.nan, np.inf, -0.1])
def test_a_value_out_of_bounds_is_caught_among_plain_numbers(wrong):
    with pytest.warns(mn.MetanetWarning):
        runs = mn.ensemble(chain(3, "ross_macdonald"), {"p_human": [0.1, 0.2, wrong, 0.3]}, 5)
    assert list(runs.failed) == [2]


def test_a_stiff_member_finishes_and_one_that_blows_up_is_reported():
    rows = [{"beta_vector": speed, "vector_mortality": speed} for speed in (0.1, 1e8, 0.2)]
    runs, single = (
        mn.ensemble(chain(3), rows, 10, initial=SEED),
        mn.simulate(chain(3), 10, initial=SEED, parameters=rows[1]),
    )
    pd.testing.assert_frame_equal(runs[1]["I"], single["I"])
    with pytest.warns(mn.MetanetWarning, match="blew up"):
        runs = mn.ensemble(chain(3), {"beta_human": [0.1, 1e308, 0.2]}, 10, initial={"Iv": 1000})
    assert list(runs.failed) == [1]


@pytest.mark.parametrize("options", [{}, {"stochastic": True, "seed": 4}])
def test_workers_do_not_change_the_result(options):
    def result(**workers):
        samples = {"beta_human": np.linspace(0.1, 0.5, 70)}
        runs = mn.ensemble(chain(), samples, 40, initial=SEED, keep=["I"], **options, **workers)
        return np.array([run["I"] for run in runs])

    alone = result(threads=1)
    np.testing.assert_array_equal(result(threads=3), alone)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        np.testing.assert_array_equal(result(executor=pool), alone)


def test_unstored_random_members_are_the_same_when_run_again():
    runs = mn.ensemble(chain(), 6, 60, initial=SEED, stochastic=True, store=False)
    np.testing.assert_array_equal([run["incidence"].sum() for run in runs], runs.cases)
    assert runs.cases.sum(axis=1).nunique() > 1


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (0, {}, "from 1 to"),
        ([], {}, "samples is empty"),
        (np.ones((2, 2)), {}, "samples must be"),
        ({"recovery": 0.1}, {}, "needs a list"),
        ({"recovery": [0.1], "humans": [1, 2]}, {}, "same length"),
        ({"recovry": [0.1]}, {}, "Did you mean 'recovery'"),
        ({"recovery": [-1, -2]}, {}, "No member"),
        (2, {"initial": [SEED]}, "1 starts for 2 members"),
        (2, {"initial": {"I": {9: 1}}}, "not in the graph: 9"),
        (2, {"quantiles": [5, 95]}, "from 0 to 1"),
        (2, {"seed": 1}, "stochastic=True"),
        (2, {"threads": 0}, "threads must be"),
        (10_000, {"days": 1e7}, "store=False"),
    ],
)
def test_bad_input_is_named(samples, options, message):
    with pytest.raises(mn.MetanetError, match=message):
        mn.ensemble(chain(), samples, **options)
