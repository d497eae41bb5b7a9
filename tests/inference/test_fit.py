import pickle

import numpy as np
import pandas as pd
import pytest
from cases import CHITNIS, places
from scipy import optimize, stats

import metanet as mn
from metanet.inference.noise import NegativeBinomial, Poisson, Squares
from metanet.inference.observations import read_observations

pytestmark = pytest.mark.filterwarnings("error")
SEED = {"I": 30}
BITES = {"biting_rate": (0.2, 1)}


def town(model="ross_macdonald", **parameters):
    return mn.assemble(places({"town": 50_000}), model, **parameters)


def pair(**parameters):
    graph = places({"a": 20_000, "b": 60_000}, [("a", "b", 0.1), ("b", "a", 0.02)])
    return mn.assemble(graph, "ross_macdonald", **parameters)


def weekly(system, initial=SEED, days=210):
    return mn.simulate(system, days, every=7, initial=initial, rtol=1e-9)["incidence"].iloc[1:]


def noisy(mean, seed=0):
    return mean * 0 + np.random.default_rng(seed).poisson(mean)


def fit(*arguments, **options):
    return mn.fit(*arguments, **{"initial": SEED, "starts": 1, **options})


def test_parameter_initial_count_and_reporting_are_recovered_across_gaps():
    true = town(biting_rate=0.6)
    data = 0.3 * weekly(true)["town"].set_axis(pd.date_range("2010-01-03", periods=30, freq="7D"))
    whole, data.iloc[[3, 29]] = data.copy(), np.nan
    result = fit(town(), data.drop(data.index[10]), BITES, initial={"I": [1, 1000]}, reporting=(0.01, 1))
    assert result.estimates.index.tolist() == ["biting_rate", "initial I", "reporting"]
    np.testing.assert_allclose(result.estimates["estimate"], [0.6, 30, 0.3], rtol=1e-5)
    assert result.r0 == pytest.approx(mn.r0(true), rel=1e-5) == mn.r0(result.system)
    table = pickle.loads(pickle.dumps(result)).to_frame().set_index("date")
    np.testing.assert_allclose(table["fitted"], whole[table.index], rtol=1e-5)
    force = mn.simulate(true, 210, every=3.5, initial=SEED)["force_of_infection"]["town"].iloc[1::2]
    np.testing.assert_allclose(table["force_of_infection"][1:10], force[1:10], rtol=2e-3)
    assert result.run["incidence"]["town"].sum() == pytest.approx(whole.sum() / 0.3, rel=1e-5)


@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_months_have_their_own_lengths_and_day_0_can_come_earlier(frequency):
    daily = mn.simulate(town(biting_rate=0.5), 376, initial=SEED, rtol=1e-9)["incidence"]["town"].iloc[11:]
    monthly = daily.set_axis(pd.date_range("2012-01-01", periods=366)).resample(frequency).sum()
    result = fit(town(), monthly, BITES, start="2011-12-22")
    np.testing.assert_allclose(result.to_frame()["fitted"], monthly, rtol=1e-5)


@pytest.mark.parametrize(
    ("days", "first", "begin", "end"),
    [
        ([0, 7, 14], 0, [0, 7], [7, 14]),
        ([0, 7, 14], 5, [0, 7, 14], [7, 14, 21]),
        ([7, 14, 21, 35], 5, [0, 7, 14, 28], [7, 14, 21, 35]),
        ([7, 14, 21, 22], 5, [0, 7, 14, 21], [7, 14, 21, 22]),
        ([31, 59, 90], 5, [0, 31, 59], [31, 59, 90]),
    ],
)
def test_day_numbers(days, first, begin, end):
    found = read_observations(town(), pd.Series([first] + [3] * (len(days) - 1), days), "cases", None)
    assert (found.begin.tolist(), found.end.tolist()) == (begin, end)


def test_prevalence_at_uneven_days_in_a_model_of_ones_own():
    system = mn.assemble(places({"town": 500}), CHITNIS)
    true = mn.simulate(system, 90, initial=SEED, parameters={"beta_hv": 0.01}, rtol=1e-9)["I"]["town"]
    result = fit(system, true[[0, 11, 30, 31, 90]], {"beta_hv": (0, 0.1)}, measure="prevalence")
    assert result.estimates.loc["beta_hv", "estimate"] == pytest.approx(0.01, rel=1e-5)


def test_by_place_with_some_fixed():
    true = pair(vectors_per_human={"a": 6, "b": 2}, recovery=0.12)
    data = weekly(true, {"I": {"a": 40, "b": 5}})[["b", "a"]] * [0.5, 0.2]
    result = fit(
        pair(),
        data,
        {"vectors_per_human": {"a": (1, 10), "b": (1, 10)}, "recovery": 0.12},
        initial={"I": {"a": (1, 500), "b": 5}},
        reporting={"a": (0.05, 1), "b": 0.5},
    )
    expected = {"vectors_per_human[a]": 6, "vectors_per_human[b]": 2, "initial I[a]": 40, "reporting[a]": 0.2}
    assert result.estimates["estimate"].to_dict() == pytest.approx(expected, rel=1e-4)
    assert result.initial["I"] == pytest.approx({"a": 40, "b": 5}, rel=1e-4)


def test_a_factor_fitted_to_a_total_keeps_the_differences():
    system = pair(vectors_per_human={"a": 3, "b": 1})
    total = weekly(system.scaled({"vectors": 2})).sum(axis=1)
    result = fit(system, total, factors={"vectors": (0.2, 5)})
    np.testing.assert_allclose(result.system.value("vectors"), 2 * system.value("vectors"), rtol=1e-5)
    assert set(result.to_frame()["place"]) == {"total"}
    assert "was inferred" in " ".join(result.system.notes)
    with pytest.warns(mn.MetanetWarning, match="differs by place"):
        fit(system, total, {"vectors_per_human": (1, 9)})
    with pytest.warns(mn.MetanetWarning, match="taken as the total"):
        read_observations(system, total.rename("A"), "cases", None)


def test_under_seasons_r0_is_the_periodic_one():
    system = town(vectors=mn.seasonal(1, 0.5, relative=True))
    true = system.replace({"biting_rate": 0.5})
    result = fit(system, noisy(weekly(true)), BITES, likelihood="poisson")
    ends = [mn.periodic_r0(system.replace({"biting_rate": rate})) for rate in result.estimates.iloc[0]]
    assert [result.r0, *result.r0_interval] == pytest.approx(ends, rel=2e-4)


def test_monthly_and_dated_tables_line_up_with_dated_data():
    def curves(start):
        by_month = {month: 0.5 + month / 12 for month in range(1, 13)}
        by_date = {"2010-01-01": 0.2, "2010-05-01": 0.1, "2010-08-15": 0.15}
        return {
            "vectors": mn.timetable(by_month, monthly=True, relative=True, start=start),
            "recovery": mn.timetable(by_date, start=start),
        }

    data = weekly(town(biting_rate=0.6, **curves("2010-06-06")))["town"]
    result = fit(
        town(**curves(None)), data.set_axis(pd.date_range("2010-06-06", periods=30, freq="7D")), BITES
    )
    np.testing.assert_allclose(result.to_frame()["fitted"], data, rtol=1e-5)


def test_linearised_intervals_agree_with_profiles(monkeypatch):
    data, options = (
        noisy(0.3 * weekly(town(biting_rate=0.6))),
        {"reporting": (0.01, 1), "likelihood": "poisson"},
    )
    exact = fit(town(), data, BITES, **options)
    monkeypatch.setattr("metanet.inference.fit.MOST_PROFILED", 0)
    linear = fit(town(), data, BITES, **options)
    widths = [[*(r.estimates["high"] - r.estimates["low"]), np.ptp(r.r0_interval)] for r in (exact, linear)]
    np.testing.assert_allclose(*widths, rtol=0.03)


def test_without_initial_the_first_infections_are_fitted():
    result = mn.fit(town(), weekly(town(biting_rate=0.6), {"I": 30, "Iv": 80}), BITES, starts=2)
    np.testing.assert_allclose(result.estimates["estimate"], [0.6, 30, 80], rtol=1e-4)


def test_a_poisson_interval_is_the_likelihood_ratio_one():
    mean = 0.001 * weekly(town(biting_rate=0.5))["town"]
    data = noisy(mean)
    result = fit(town(biting_rate=0.5), data, reporting=(1e-5, 1), likelihood="poisson", level=0.9)
    n, cut = data.sum(), stats.chi2.ppf(0.9, 1) / 2
    ends = [
        optimize.brentq(lambda m: m - n - n * np.log(m / n) - cut, *span) for span in ((1e-9, n), (n, 9 * n))
    ]
    np.testing.assert_allclose(result.estimates.iloc[0] * mean.sum() / 0.001, [n, *ends], rtol=3e-3)


def test_confounded_parameters_are_named_and_r0_stays_sharp():
    true = town(biting_rate=0.4, vectors_per_human=3)
    data = noisy(0.2 * weekly(true), 1)
    bounds = {"biting_rate": (0.2, 0.8), "p_human": (0.05, 0.9), "p_vector": (0.02, 0.3)}
    with pytest.warns(mn.MetanetWarning) as caught:
        result = fit(town(vectors_per_human=3), data, bounds, reporting=0.2, likelihood="poisson")
    assert "cannot tell 'biting_rate', 'p_human', 'p_vector' apart" in str(caught[0].message)
    assert result.confounded == [list(bounds)]
    assert result.estimates.loc["biting_rate", ["low", "high"]].tolist() == [0.2, 0.8]
    low, high = result.r0_interval
    assert low < mn.r0(true) < high < 1.03 * low


def test_biting_and_abundance_are_confounded_early_in_an_outbreak():
    true = town(biting_rate=0.4, vectors_per_human=3)
    with pytest.warns(mn.MetanetWarning) as caught:
        result = fit(town(), noisy(weekly(true, days=84)), {**BITES, "vectors_per_human": (0.5, 10)})
    assert "cannot tell 'biting_rate', 'vectors_per_human' apart" in str(caught[0].message)
    assert (result.estimates["low"] < [0.25, 1]).all()
    assert (result.estimates["high"] > [0.9, 9]).all()
    assert result.r0_interval[1] < 1.2 * result.r0_interval[0]


def test_bounds_idle_parameters_and_overdispersion_are_said():
    data = noisy(weekly(town(biting_rate=0.5)))
    with pytest.warns(mn.MetanetWarning) as caught:
        result = fit(town(), data, {"biting_rate": (0.2, 0.49), "travel": (0.5, 2)}, likelihood="poisson")
    said = " ".join(str(warning.message) for warning in caught)
    for part in ("on a bound (biting_rate = 0.49)", "nothing about 'travel'", "negative_binomial"):
        assert part in said
    assert result.estimates.loc["travel", ["low", "high"]].tolist() == [0.5, 2]


@pytest.mark.parametrize("seed", [45, 63])
def test_starts_do_not_all_settle_on_a_flat_curve(seed):
    rng, system = np.random.default_rng([seed, 3]), mn.assemble(places({"town": 500_000}), "sir_si")
    abundance, first, share = rng.uniform(3, 5), rng.uniform(100, 600), rng.uniform(0.005, 0.03)
    mean = share * weekly(system.replace({"vectors_per_human": abundance}), {"I": first}, 364)
    data = mean * 0 + rng.negative_binomial(15, 15 / (15 + mean))
    options = {"initial": {"I": (1, 1e4)}, "reporting": (0.001, 1), "likelihood": "negative_binomial"}
    result = fit(system, data, {"vectors_per_human": (1, 20)}, starts=2, **options)
    assert result.estimates["estimate"].iloc[0] == pytest.approx(abundance, rel=0.05)


def test_a_seed_repeats():
    data = noisy(weekly(town(biting_rate=0.5)))
    first, second = (fit(town(), data, BITES, likelihood="negative_binomial", seed=3) for _ in range(2))
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)


@pytest.mark.parametrize("likelihood", [Poisson, NegativeBinomial])
def test_residuals_are_the_deviance_and_slopes_their_derivative(likelihood):
    y, mean = np.array([0.0, 3, 40, 7]), np.array([0.5, 9, 31, 7])
    law = stats.poisson if likelihood is Poisson else lambda m: stats.nbinom(10, 10 / (10 + m))
    noise = likelihood(y)
    deviance = 2 * (law(y + 1e-12).logpmf(y) - law(mean).logpmf(y))
    np.testing.assert_allclose(noise.residuals(mean) ** 2, deviance, atol=1e-7)
    quotient = (noise.residuals(mean + 1e-5) - noise.residuals(mean - 1e-5)) / 2e-5
    np.testing.assert_allclose(noise.slopes(mean), quotient, rtol=1e-5)


@pytest.mark.parametrize("likelihood", [Squares, NegativeBinomial])
def test_intervals_and_bands_hold_their_level_on_overdispersed_counts(likelihood):
    """With one factor on a known curve, the rise in deviance at the truth needs no profile."""
    rng, curve, held, inside = (
        np.random.default_rng(0),
        5 + 400 * stats.norm.pdf(range(52), 20, 5) * 12,
        [],
        [],
    )
    for _ in range(150):
        y, later = rng.negative_binomial(10, 10 / (10 + curve), (2, 52)) * 1.0
        noise = likelihood(y).refitted(curve, curve[:, None] * 10)
        best = optimize.minimize_scalar(
            lambda f, n=noise: np.sum(n.residuals(f * curve) ** 2), bounds=(0.5, 2)
        )
        rise, mean = np.sum(noise.residuals(curve) ** 2) - best.fun, best.x * curve
        held.append(rise <= noise.threshold(0.95, noise.slopes(mean) * mean))
        low, high = noise.band(mean, 0 * mean, 0.95)
        inside.append(np.mean((low <= later) & (later <= high)))
    assert 0.9 <= np.mean(held) <= 0.99
    assert 0.93 <= np.mean(inside) <= 0.98


@pytest.mark.parametrize(("city", "least"), [("cali", 0.86), ("medellin", 0.95)])
def test_dengue_in_2010(city, least):
    cases = mn.demo_cases()
    system = mn.assemble(places({city: cases.attrs["humans"][city]}), "sir_si")
    bounds = {"beta_human": (0.01, 2), "beta_vector": (0.01, 2)}
    with pytest.warns(mn.MetanetWarning, match="on a bound|cannot tell"):
        result = mn.fit(system, cases[city], bounds, initial={"I": (1, 2e5)}, reporting=(1e-4, 1), starts=3)
    table = result.to_frame()
    explained = 1 - ((table["fitted"] - cases[city].to_numpy()) ** 2).mean() / cases[city].var(ddof=0)
    assert result.r_squared == pytest.approx(explained)
    assert explained >= least
    assert "carries over" in " ".join(result.notes)


SERIES = pd.Series([3.0, 5, 9, 12], [7, 14, 21, 28])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": [1, 2]}, "read_cases"),
        ({"data": SERIES.set_axis(list("wxyz"))}, "not by dates"),
        ({"data": SERIES.set_axis([1, 1, 2, 3])}, "repeated"),
        ({"data": SERIES.rename_axis("week")}, "turns weeks"),
        ({"data": SERIES.set_axis(pd.to_datetime([0, 7, 14, 24], unit="D"))}, "period of a row is unclear"),
        ({"data": -SERIES}, "0 or more"),
        ({"data": 0 * SERIES}, "nothing to fit"),
        ({"data": pd.DataFrame({"town": SERIES, "twon": SERIES})}, "Did you mean 'town'"),
        ({"data": 1e5 * SERIES, "measure": "prevalence"}, "more people infected"),
        ({"data": SERIES[:2], "reporting": (0.1, 1)}, "too few"),
        ({"parameters": {"bitting_rate": (0, 1)}}, "Did you mean 'biting_rate'"),
        ({"parameters": {"biting_rate": (1, 0.1)}}, "the lower first"),
        ({"parameters": {"biting_rate": (0, np.inf)}}, "finite"),
        ({"parameters": {"p_human": (0.1, 2)}}, "bound of p_human"),
        ({"parameters": ["biting_rate"]}, "must map names"),
        ({"parameters": {}}, "nothing to fit"),
        ({"factors": {"p_human": (1, 9)}}, "p_human"),
        ({"initial": {"X": (1, 2)}}, "not a compartment"),
        ({"initial": {"I": 0}}, "Nobody is infected"),
        ({"initial": {"I": (1e6, 1e7)}}, "more in 'I' than there are people"),
        ({"reporting": 30}, "at most 1"),
        ({"reporting": {"city": 0.5}}, "no value for 'town'"),
        ({"likelihood": "poison"}, "Did you mean 'poisson'"),
        ({"level": 95}, "level"),
        ({"starts": 0}, "starts"),
        ({"start": "2010-01-01"}, "day numbers"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mn.MetanetError, match=message):
        fit(town(), **{"data": SERIES, "parameters": BITES, **options})
