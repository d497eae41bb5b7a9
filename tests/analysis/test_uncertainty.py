import sys

import numpy as np
import pytest
from cases import places
from scipy import stats

import metanet as mn


def three(model="ross_macdonald", **parameters):
    return mn.assemble(places({"a": 1000, "b": 3000, "c": 500}), model, **parameters)


def test_intervals_match_a_lognormal():
    system = three()
    spreads = {"biting_rate": stats.lognorm(0.15), "recovery": stats.lognorm(0.4)}
    found = mn.uncertainty(system, spreads, relative=True, samples=8000, level=0.9)
    exact = stats.lognorm(np.hypot(2 * 0.15, 0.4), scale=mn.r0(system))
    np.testing.assert_allclose(found.r0, exact.ppf([0.05, 0.5, 0.95]), rtol=0.02)
    assert found.above_one == pytest.approx(exact.sf(1), abs=0.015)
    np.testing.assert_allclose(found.risk.loc["b"].filter(like="risk_caused"), found.r0)
    assert (found.risk.filter(like="rank") == 1).all().all()  # alike, so tied
    assert "90% from" in repr(found)


def test_ranks_change_only_where_the_order_can():
    system = three("dengue", temperature={"a": 24, "b": 29, "c": 10})
    found = mn.uncertainty(system, {"temperature": (0.95, 1.2)}, relative=True, samples=200)
    assert found.risk[["rank_low", "rank_high"]].to_numpy().tolist() == [[1, 2], [1, 2], [3, 3]]
    assert found.to_graph(places(dict.fromkeys("abc", 1))).nodes["c"]["risk_caused_high"] == 0


def test_samples_reproduce_each_draw_and_feed_an_ensemble():
    system = three("dengue", temperature={"a": 24, "b": 29, "c": 20}).scaled({"biting_rate": {"a": 1.5}})
    ranges = {
        "temperature": (0.9, 1.1),
        "biting_rate": (0.5, 1.5),
        "vectors": (0.5, 2),
        "recovery": (0.1, 0.3),
    }
    found = mn.uncertainty(system, ranges, relative=["temperature", "biting_rate", "vectors"], samples=6)
    members = [system.replace(dict(row)) for _, row in found.samples.iterrows()]
    np.testing.assert_allclose([mn.r0(member) for member in members], found.draws["r0"])
    runs = mn.ensemble(system, found.samples, 30, initial={"I": 1})
    np.testing.assert_allclose(runs[4]["I"], mn.simulate(members[4], 30, initial={"I": 1})["I"], rtol=1e-4)


def test_the_seed_alone_decides_the_draws():
    ranges = {"biting_rate": (0.2, 0.4), "recovery": (0.1, 0.2)}
    first = mn.uncertainty(three(), ranges, samples=20, seed=3).draws
    assert first.equals(mn.uncertainty(three(), dict(reversed(ranges.items())), samples=20, seed=3).draws)
    assert not first.equals(mn.uncertainty(three(), ranges, samples=20, seed=4).draws)


def test_flattening_a_parameter_is_not_silent():
    with pytest.warns(mn.MetanetWarning, match=r"relative=\['biting_rate'\]"):
        mn.uncertainty(
            three("dengue", temperature={"a": 24, "b": 29, "c": 20}), {"biting_rate": (0.2, 0.3)}, samples=4
        )
    with pytest.warns(mn.MetanetWarning, match="replaces the given 'vectors'"):
        mn.uncertainty(three(vectors=100), {"vectors_per_human": (1, 2)}, samples=4)
    with pytest.raises(mn.MetanetError, match="factor on 'vectors'"):
        mn.uncertainty(three(vectors=100), {"vectors_per_human": (1, 2)}, relative=True)


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({}, {}, "ranges must map"),
        ({"recovry": (1, 2)}, {}, "Did you mean 'recovery'"),
        ({"recovery": (2, 1)}, {}, "low, high"),
        ({"recovery": 0.1}, {}, "low, high"),
        ({"recovery": stats.lognorm}, {}, "valid parameters"),
        ({"recovery": stats.norm(0.1, 0.1)}, {}, "too wide"),
        ({"p_human": (0.5, 1.01)}, {}, "too wide"),
        ({"p_human": (1, 9)}, {"relative": True}, "With a factor on p_human = .* from 0 to 1"),
        ({"recovery": (-1, 2)}, {"relative": True}, "0 or more"),
        ({"recovery": (1, 2)}, {"relative": ["p_human"]}, "has no range"),
        ({"recovery": (1, 2)}, {"samples": 1}, "samples must"),
        ({"recovery": (1, 2)}, {"level": 95}, "level must"),
        ({"recovery": (1, 2)}, {"seed": -1}, "seed must"),
    ],
)
def test_bad_input(ranges, options, message):
    with pytest.raises(mn.MetanetError, match=message):
        mn.uncertainty(three(), ranges, **options)


def test_sobol_indices_of_a_product():
    """R0 is a product of independent factors, whose indices follow from their first two moments."""
    pytest.importorskip("SALib")
    ranges = {"beta_human": (0.02, 0.2), "vector_mortality": (0.03, 0.15), "vectors_per_human": (2, 4)}
    found = mn.sobol(three("sir_si"), ranges, samples=2000)
    powers = {"beta_human": 1, "vector_mortality": -1, "vectors_per_human": 1}
    spread = {}  # each factor's squared coefficient of variation
    for name, (low, high) in ranges.items():
        factor = np.linspace(low, high, 100_001) ** powers[name]
        spread[name] = factor.var() / factor.mean() ** 2
    both = np.prod([1 + value for value in spread.values()])
    for name, value in spread.items():
        assert found.loc[name, "first_order"] == pytest.approx(value / (both - 1), abs=0.01)
        assert found.loc[name, "total"] == pytest.approx(value * both / (1 + value) / (both - 1), abs=0.01)
    assert found.equals(mn.sobol(three("sir_si"), ranges, samples=2048))


def test_sobol_of_a_constant_r0():
    pytest.importorskip("SALib")
    with pytest.raises(mn.MetanetError, match="no variance"):
        mn.sobol(three(), {"humans": (100, 200)}, relative=True, samples=8)


def test_sobol_without_salib(monkeypatch):
    monkeypatch.setitem(sys.modules, "SALib.analyze.sobol", None)
    with pytest.raises(mn.MetanetError, match=r"pip install SALib"):
        mn.sobol(three(), {"recovery": (0.1, 0.2)})
