import pickle
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from cases import places
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import metanet as mn
from metanet.engine import forcing

PEOPLE, SHARES = np.array([1000.0, 4000]), np.array([[0.8, 0.2], [0.1, 0.9]])
GRAPH = places({"coast": 1000, "town": 4000}, [("coast", "town", 0.2), ("town", "coast", 0.1)])
BASE = mn.assemble(GRAPH, "ross_macdonald", biting_rate=0.3, p_human=0.5, p_vector=0.4, vectors_per_human=2)


def wave(t, peak=0):
    return np.cos(2 * np.pi * (t - np.asarray(peak)) / 365)


def by_hand(conditions, edges):
    """Infectious people on each day; ``conditions(t, stretch start)`` overrides the values of BASE."""

    def rates(t, x, since):
        v = {"biting": 0.3, "vectors": 2 * PEOPLE, "travel": 1, "recovery": 0.1} | conditions(t, since)
        travel = np.broadcast_to(v["travel"], 2)[:, None]
        shares = travel * SHARES + (1 - travel) * np.eye(2)
        (sick, carriers), present = x.reshape(2, 2), shares.T @ PEOPLE
        people = (PEOPLE - sick) * (shares @ (v["biting"] * 0.5 * carriers / present)) - v["recovery"] * sick
        healthy = np.maximum(v["vectors"] - carriers, 0)
        return [*people, *(healthy * v["biting"] * 0.4 * (shares.T @ sick) / present - carriers / 30)]

    x, rows = [10, 0, 0, 0], []
    for start, end in pairwise(edges):
        days = [*np.arange(np.ceil(start), end), end]
        *found, x = solve_ivp(
            rates, (start, end), x, "DOP853", days, args=(start,), rtol=1e-11, atol=1e-11
        ).y.T
        rows += found
    return np.array([*rows, x])[:, :2]


MONTHS = pd.DataFrame({"coast": np.arange(1, 13) * 300.0, "town": 5000.0}, index=range(1, 13))
RUNS = {
    "a curve with a peak by place": (
        {"biting_rate": mn.seasonal(0.2, 0.15, peak={"coast": 20, "town": 200})},
        lambda t, since: {"biting": 0.2 + 0.15 * wave(t, [20, 200])},
        [],
    ),
    "a pulse of one day": (
        {"biting_rate": mn.timetable({0: 0.01, 70.5: 5, 71.5: 0.01})},
        lambda t, since: {"biting": 5 if since == 70.5 else 0.01},
        [70.5, 71.5],
    ),
    "months, from March": (
        {"vectors": mn.timetable(MONTHS, monthly=True, start="2021-03-01")},
        lambda t, since: {"vectors": np.array([{0: 900, 31: 1200, 61: 1500, 92: 1800}[since], 5000])},
        [31, 61, 92],
    ),
    "fewer mosquitoes than are infected": (
        {"vectors": mn.timetable({40: 0.01, 80: None}, relative=True)},
        lambda t, since: {"vectors": 2 * PEOPLE * (0.01 if since == 40 else 1)},
        [40, 80],
    ),
    "dates, for one place": (
        {"recovery": mn.timetable({"2020-03-01": {"town": 0.5}}, start=date(2020, 2, 1))},
        lambda t, since: {"recovery": np.array([0.1, 0.5 if since else 0.1])},
        [29],
    ),
    "a lockdown": (
        {"travel": mn.timetable({5: {"coast": 0, "town": 0.3}, 50: None})},
        lambda t, since: {"travel": [0, 0.3] if since == 5 else 1},
        [5, 50],
    ),
    "seasonal travel, and a table that repeats": (
        {"travel": mn.seasonal(1, 0.9, peak=90), "recovery": mn.timetable({10: 0.3, 30: 0.1}, period=50)},
        lambda t, since: {"travel": 1 + 0.9 * wave(t, 90), "recovery": 0.3 if since % 50 == 10 else 0.1},
        [10, 30, 60, 80, 110],
    ),
}


@pytest.mark.parametrize(("curves", "conditions", "breaks"), RUNS.values(), ids=RUNS)
def test_runs_against_the_equations_written_out(curves, conditions, breaks):
    run = mn.simulate(BASE.replace(curves), 120, initial={"I": {"coast": 10}})
    expected = by_hand(conditions, [0, *breaks, 120])
    np.testing.assert_allclose(run["I"], expected, rtol=1e-4, atol=1e-6 * expected.max())


def test_traits_follow_temperature_and_factors_multiply_them():
    nets = mn.timetable({100: 0.5}, relative=True)
    system = mn.assemble(GRAPH, "dengue", temperature=mn.seasonal(25, 3), biting_rate=nets)
    for day, factor in ((50, 1), (150, 0.5)):
        frozen = mn.assemble(GRAPH, "dengue", temperature=25 + 3 * wave(day))
        assert mn.r0(system.at(day)) == pytest.approx(mn.r0(frozen) * factor**2, rel=1e-12)
        assert mn.r0(pickle.loads(pickle.dumps(system)).at(day)) == mn.r0(system.at(day))


@pytest.mark.parametrize("curve", [mn.seasonal(0.2, 0.1), mn.timetable({0: 0.3})])
def test_a_value_for_one_node_replaces_the_curve_there(curve):
    system = BASE.replace({"biting_rate": curve}).replace({"biting_rate": {"town": 0.7}})
    for held in (system, system.at(0)):
        assert held.parameters["biting_rate"].tolist() == pytest.approx([0.3, 0.7])


def test_a_factor_on_density_reaches_mosquitoes_given_as_a_count():
    system = BASE.replace({"vectors": {"town": 100}})
    halved = system.replace({"vectors_per_human": mn.timetable({9: 0.5}, relative=True)})
    assert halved.at(9).parameters["vectors"].tolist() == [1000, 50]


@given(st.floats(0.7, 400), st.floats(0.01, 0.99), st.floats(0, 900))
def test_a_repeating_table_changes_exactly_at_its_breaks(period, share, shift):
    table = mn.timetable({0: 0.1, share * period: 0.2}, period=period)
    breaks = forcing.changes(table, 5.001 * period)
    assert [forcing.level(table, day) for day in breaks] == [0.2, 0.1] * 5
    middles = (breaks[1:] + breaks[:-1]) / 2
    later = forcing.shifted(table, shift)
    assert [forcing.level(later, day - shift) for day in middles] == [
        forcing.level(table, d) for d in middles
    ]


JULY = mn.timetable({"2020-07-01": 0.2})
FAULTS = {
    "blank or a repeat": lambda: mn.timetable(pd.Series([1, 2], [3, 3])),
    "is not a date": lambda: mn.timetable({"03/04/2020": 1}),
    "None is not a date": lambda: mn.timetable({None: 1}),
    "do not mix": lambda: mn.timetable({"2020-03-04": 1, 5: 2}),
    "months 1 to 12": lambda: mn.timetable({1: 1, 2: 2}, monthly=True),
    "Add monthly=True": lambda: mn.timetable(MONTHS.rename_axis("month")),
    "under its period": lambda: mn.timetable({400: 1}, period=365),
    "period must be a number above 0": lambda: mn.seasonal(1, 1, period=0),
    "True or False": lambda: mn.seasonal(1, 1, relative="no"),
    "at least 0": lambda: BASE.replace({"biting_rate": mn.seasonal(0.2, 0.3)}),
    "from 0 to 1": lambda: BASE.replace(
        {"p_human": mn.seasonal(1.1, 0.901, peak={"coast": 0, "town": 45}, relative=True)}
    ),
    "more time than they have": lambda: BASE.replace({"travel": mn.timetable({700: 6})}),
    "not in the graph": lambda: BASE.replace({"recovery": mn.timetable({1: {"twon": 0.2}})}),
    "same start": lambda: BASE.replace({"recovery": JULY, "p_human": mn.timetable({"2020-08-01": 0.2})}),
    "01 January": lambda: BASE.replace({"recovery": JULY, "vectors": mn.timetable(MONTHS, monthly=True)}),
    "periodic_r0": lambda: mn.r0(BASE.replace({"recovery": JULY})),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(message):
    with pytest.raises(mn.MetanetError, match=message):
        FAULTS[message]()
