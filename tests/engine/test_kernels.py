import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import places
from scipy import sparse
from scipy.integrate import solve_ivp

import metanet as mn
from metanet.engine import integrate
from metanet.engine.kernels import cache, tableau, team
from metanet.engine.kernels.ordering import node_order
from metanet.engine.kernels.source import Writer

SOURCE = """
from metanet.engine.kernels.cache import entry

@entry("float64(float64)")
def double(x):
    return 2 * x
"""


def scattered(size, seed=0):
    """Uneven rows, a hub at place 3, and some places that nobody leaves."""
    rng = np.random.default_rng(seed)
    away = sparse.random_array((size, size), density=3 / size, rng=rng).tolil()
    away[::2, 3] = 1
    away = sparse.csr_array(away) * 0.02
    shares = sparse.csr_array(away + sparse.diags_array(1 - away.sum(axis=1)))
    return shares, pd.DataFrame({"humans": rng.lognormal(8, 1, size)})


def test_the_pair_has_order_five_and_its_interpolant_four():
    a, b, c = tableau.COUPLING, tableau.COUPLING[-1], tableau.NODES
    trees = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c])
    exact, orders = 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24]), np.array([1, 2, 3, 3, 4, 4, 4, 4])
    fifth = [c**4, c**2 * (a @ c), c * (a @ c**2), c * (a @ a @ c), (a @ c) ** 2, *(trees[4:] @ a.T)]
    np.testing.assert_allclose(fifth @ b, 1 / np.array([5, 10, 15, 30, 20, 20, 40, 60, 120]), atol=1e-14)
    np.testing.assert_allclose(trees @ tableau.ERROR[0], 0, atol=1e-14)
    for x in (0.3, 0.7, 1.0):
        weights = tableau.DENSE @ x ** np.array([2, 3, 4]) + x * np.eye(7)[0]
        np.testing.assert_allclose(trees @ weights, exact * x**orders, atol=1e-13)
    np.testing.assert_allclose(weights, b, atol=1e-13)


@pytest.mark.parametrize("size", [7, 33, 301])
def test_reordering_and_padding_change_nothing(size):
    shares, table = scattered(size)
    system, humans = (
        mn.assemble((shares, table), "ross_macdonald", biting_rate=0.8),
        table["humans"].to_numpy(),
    )
    present = humans @ shares

    def rates(t, y):
        i, v = y.reshape(2, -1)
        people = (humans - i) * (shares @ (0.8 * 0.22687 * v / present)) - 0.1 * i
        return np.append(people, (1.59691 * humans - v) * 0.8 * 0.08058 * (i @ shares) / present - v / 30)

    exact = solve_ivp(rates, (0, 60), 5.0 * (np.arange(2 * size) == 2), "DOP853", rtol=1e-11, atol=1e-12).y
    run = mn.simulate(system, 60, initial={"I": {2: 5}}, rtol=1e-10)
    np.testing.assert_allclose(np.append(run["I"].loc[60], run["Iv"].loc[60]), exact[:, -1], 1e-7, 1e-9)


def test_the_order_keeps_a_shuffled_chain_together():
    ids = np.random.default_rng(0).permutation(500)
    edges = [(a, b, 0.1) for a, b in zip(ids[:-1].tolist(), ids[1:].tolist(), strict=True)]
    order = node_order(mn.assemble(places(dict.fromkeys(range(500), 10), edges), "sir_si").network)
    assert sorted(order) == list(range(500))
    assert abs(np.diff(np.argsort(order)[ids])).max() <= 12


def test_threads_give_the_same_run_to_the_last_bit(monkeypatch):
    system = mn.assemble(scattered(301), "sir_si", beta_human=0.4)

    def result():
        run = mn.simulate(system, 12, initial={"I": {2: 5}}, imports={9: {"I": {300: 1}}})
        return np.vstack([*(run[name] for name in run), run.summary().T])

    alone = result()
    monkeypatch.setattr(integrate, "team_size", lambda nodes: 3)
    np.testing.assert_array_equal(result(), alone)  # together or alone, as the clock decides
    monkeypatch.setattr(team.Team, "run", lambda self, work, *_: self._together(self.pool, work, 5))
    np.testing.assert_array_equal(result(), alone)


def test_generated_source_holds_no_user_text_and_no_constant_work():
    model = {
        "format": 1,
        "name": "zebra",
        "humans": {"zebra_s": {"remainder": "humans"}, "zebra_i": {"infected": True}},
        "parameters": {"zebra_rate": {"default": 0.3}},
        "flows": [
            {
                "from": "zebra_s",
                "to": "zebra_i",
                "rate": "zebra_s * exposure(exp(-zebra_rate) * present(zebra_i) / present(zebra_s + zebra_i))",
            },
            {"from": "zebra_i", "to": "zebra_s", "rate": "0.1 * zebra_i"},
        ],
    }
    system = mn.assemble(places({"zebra": 100}), model)
    source = Writer(system.pipeline).source()
    assert "zebra" not in source and "exp(" not in source and "reciprocal" not in source
    run, rate = mn.simulate(system, 30, initial={"zebra_i": 1}, rtol=1e-9), np.exp(-0.3) - 0.1
    limit = 100 * rate / np.exp(-0.3)
    logistic = limit / (1 + (limit - 1) * np.exp(-rate * run.days))
    np.testing.assert_allclose(run["zebra_i"]["zebra"], logistic, rtol=1e-7)


def test_every_function_of_the_language_is_compiled():
    rate = "max(sqrt(I), abs(I - 9), 1) * step(I - 0.5) + min(log(1 + I), exp(-I)) + I**1.5 / (1 + I)**2"
    model = {
        "format": 1,
        "name": "functions",
        "humans": {"S": {}, "I": {"infected": True}},
        "flows": [{"from": "S", "to": "I", "rate": f"0.11 * ({rate})"}, {"from": "I", "rate": "0.01 * I"}],
    }

    def rates(t, i):
        gain = max(i**0.5, abs(i - 9), 1) + min(np.log1p(i), np.exp(-i)) + i**1.5 / (1 + i) ** 2
        return 0.11 * gain - 0.01 * i

    exact = solve_ivp(rates, (0, 40), [1.0], rtol=1e-12, atol=1e-12).y[0, -1]
    run = mn.simulate(mn.assemble(places({0: 100, 1: 0}), model), 40, initial={"I": {0: 1}}, rtol=1e-10)
    np.testing.assert_allclose(run["I"].loc[40], [exact, 0], rtol=1e-7)


@pytest.fixture
def reload(tmp_path, monkeypatch):
    """Load ``SOURCE`` as a new process would, with the cache in a folder of this test's own."""
    monkeypatch.setenv("METANET_CACHE", str(tmp_path / "caché de año"))

    def load():
        module = cache.load(SOURCE)
        del sys.modules[module.__name__]
        assert module.double(4) == 8
        return bool(module.double.stats.cache_hits)

    return load


def test_compiled_code_is_read_back(reload):
    assert [reload(), reload()] == [False, True]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.py", "*.sum"])
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:-300] + bytes(9) + b[-291:]])
def test_a_damaged_cache_is_rebuilt(reload, tmp_path, pattern, damage):
    reload()
    file = next(tmp_path.rglob(pattern))
    file.write_bytes(damage(file.read_bytes()))
    reload()
    assert reload()


def test_a_cache_that_cannot_be_written(reload, tmp_path):
    (tmp_path / "caché de año").write_text("a file in the folder's place", encoding="utf-8")
    assert [reload(), reload()] == [False, False]


def test_processes_share_a_cold_cache(reload):
    program = f"from metanet.engine.kernels.cache import load; assert load({SOURCE!r}).double(2) == 4"
    children = [subprocess.Popen([sys.executable, "-c", program], env=os.environ) for _ in range(3)]
    assert [child.wait() for child in children] == [0, 0, 0]
    assert reload()
