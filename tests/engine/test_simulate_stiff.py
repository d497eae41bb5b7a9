import _thread
import threading

import numpy as np
import pytest
from cases import places
from scipy.integrate import solve_ivp

import metanet as mn
from metanet.engine import implicit, integrate
from metanet.engine.kernels.machine import Machine

SEED = {"I": {0: 10}}
PAIR = places({0: 5000, 1: 20_000}, [(0, 1, 0.1), (1, 0, 0.05)])


@pytest.fixture
def fallbacks(monkeypatch):
    """The days on which the implicit method took over."""
    days = []

    def counted(machine, *rest):
        days.append(machine.day)
        implicit.integrate_stiff(machine, *rest)

    monkeypatch.setattr(integrate, "integrate_stiff", counted)
    return days


def test_the_implicit_pair_has_order_four_and_three():
    a, b, c = implicit.COUPLING, implicit.COUPLING[-1], implicit.NODES
    trees = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c])
    np.testing.assert_allclose(trees @ b, 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24]))
    np.testing.assert_allclose(trees[:4] @ implicit.ERROR, 0, atol=1e-14)


@pytest.mark.parametrize("speed", [1e7, 1e13])
def test_very_fast_mosquitoes_reach_their_quasi_steady_limit(speed, fallbacks):
    system = mn.assemble(PAIR, "sir_si", beta_vector=speed, vector_mortality=speed, human_mortality=0)
    run = mn.simulate(system, 80, initial=SEED, every=4, imports={40: SEED})
    shares, humans = np.array([[0.9, 0.1], [0.05, 0.95]]), np.array([5000, 20_000])

    def limit(t, y):
        sick = y[2:] @ shares / (humans @ shares)
        new = y[:2] * (shares @ (0.1058 * 3 * humans * sick / (1 + sick) / (humans @ shares)))
        return [*-new, *(new - 0.1 * y[2:])]

    before = solve_ivp(limit, (0, 40), [4990, 20_000, 10, 0], rtol=1e-10, atol=1e-10).y[:, -1]
    after = solve_ivp(limit, (40, 80), np.add(before, [-10, 0, 10, 0]), rtol=1e-10, atol=1e-10).y[:, -1]
    assert len(fallbacks) == 2
    np.testing.assert_allclose(run["I"].loc[80], after[2:], rtol=1e-4)
    np.testing.assert_allclose(run["incidence"].sum(), humans - after[:2] - [20, 0], rtol=1e-4)
    np.testing.assert_allclose(run.summary()["peak"], run["I"].max())


@pytest.mark.parametrize(("days", "stiff"), [(20, False), (20_000, True)])
def test_a_huge_force_of_infection_keeps_totals_and_incidence(days, stiff, fallbacks):
    run = mn.simulate(
        mn.assemble(PAIR, "ross_macdonald", biting_rate=1e7), days, initial=SEED, every=days / 10
    )
    assert bool(fallbacks) == stiff
    np.testing.assert_allclose(run["I"].iloc[-1], [5000, 20_000], rtol=1e-4)
    # All who recover are infected again. The solver's error is relative to I, which is everyone.
    np.testing.assert_allclose(run["incidence"].iloc[-1] / [5000, 20_000], days / 100, rtol=1e-4, atol=1e-3)
    assert (run["I"] <= [5000, 20_000]).all().all()


def test_an_ordinary_long_run_stays_explicit(fallbacks):
    run = mn.simulate(mn.assemble(PAIR, "ross_macdonald", biting_rate=0.6), 365_000, initial=SEED, every=365)
    assert not fallbacks
    np.testing.assert_allclose(run["I"].iloc[-1], run["I"].iloc[-500], rtol=1e-4)


@pytest.mark.parametrize("parameters", [{"square": 0.01}, {"linear": 5}])
def test_a_run_that_blows_up_says_where(parameters):
    model = {
        "format": 1,
        "name": "runaway",
        "humans": {"S": {}, "I": {"infected": True}},
        "parameters": {name: {"default": 0, "on": "group"} for name in ("square", "linear")},
        "flows": [{"to": "I", "rate": "square * I**2 + linear * I"}, {"from": "I", "rate": "0.01 * I"}],
    }
    with pytest.raises(mn.MetanetError, match=r"blew up on day .*'I' at 1 grows without limit"):
        mn.simulate(mn.assemble(PAIR, model, **parameters), initial={"I": {1: 10}})


def test_ctrl_c_stops_a_long_run(monkeypatch):
    system, days, advance = mn.assemble(PAIR, "ross_macdonald", biting_rate=5), [], Machine.advance

    def interrupted(machine, *arguments):
        if not days:
            threading.Thread(target=_thread.interrupt_main).start()
        days.append(machine.day)
        return advance(machine, *arguments)

    mn.simulate(system, 1)
    monkeypatch.setattr(Machine, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mn.simulate(system, 1e7, initial=SEED, every=1e7)
    monkeypatch.undo()
    assert max(days, default=0) < 5e6
    assert mn.simulate(system, 1, initial=SEED)["I"].loc[0, 0] == 10
