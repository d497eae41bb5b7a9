"""Fitting a model to a series of cases or of prevalence."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from metanet._errors import InputError, MetanetError, count, warn
from metanet._options import choice, interval_level, whole
from metanet._progress import progress
from metanet.analysis.periodic import periodic_r0
from metanet.analysis.reproduction import r0
from metanet.engine.request import check_seed
from metanet.engine.system import System, require_system
from metanet.inference import cautions
from metanet.inference.fitted import Fit
from metanet.inference.intervals import Quantity, Region
from metanet.inference.noise import LIKELIHOODS, Noise
from metanet.inference.observations import read_observations
from metanet.inference.problem import Problem, polish, search
from metanet.inference.unknowns import Setting, read_unknowns
from metanet.models.program import Array

MOST_PROFILED = 10  # unknowns; the cost of profiles grows with their square
_SMALL_R0 = 0.01  # R0 is profiled on a scale that is logarithmic above this


def fit(
    system: System,
    data: pd.Series | pd.DataFrame,
    parameters: Mapping[str, Any] | None = None,
    *,
    factors: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    reporting: Any = 1.0,
    measure: Literal["cases", "prevalence"] = "cases",
    likelihood: Literal["least_squares", "poisson", "negative_binomial"] = "least_squares",
    start: str | date | None = None,
    starts: int = 8,
    seed: int | None = 0,
    level: float = 0.95,
) -> Fit:
    """Fit parameters, the initial state and the reporting fraction to a series.

    In ``parameters``, ``factors``, ``initial`` and ``reporting``, a ``(low, high)`` pair is fitted between those
    bounds and a number is held fixed. Either can stand alone, for all places, or in a mapping by place.

    Parameters
    ----------
    data
        A column for each place of residence, or one series for the total, with NaN for gaps. A date is the
        first day of its row's day, week or month, as from `read_cases`. A day number is the last, as in a run.
    parameters, factors
        Values of the model's parameters, and multipliers on them, which keep differences by place and season.
    initial
        Counts on day 0, as in `simulate`. By default, each series' infectious people and mosquitoes are fitted.
    reporting
        The share of infections that are in the data.
    measure
        ``"cases"`` are new infections in a period; ``"prevalence"`` is the number of infectious people.
    start
        The date of day 0, if it is before the data begin.
    starts, seed
        The number of searches, from random points that ``seed`` makes repeatable.
    level
        Of the intervals and the predictive band.

    Examples
    --------
    >>> import networkx as nx, metanet as mn
    >>> town = nx.DiGraph(humans=50_000)
    >>> town.add_node("town")
    >>> system, seeded = mn.assemble(town, "ross_macdonald"), {"I": 20}
    >>> weekly = mn.simulate(system, 182, every=7, initial=seeded, parameters={"biting_rate": 0.6})["incidence"]
    >>> result = fit(system, weekly, {"biting_rate": (0.1, 1)}, initial=seeded)
    >>> round(float(result.estimates.loc["biting_rate", "estimate"]), 4)
    0.6
    """
    require_system(system)
    choice(measure, "measure", ["cases", "prevalence"])
    choice(likelihood, "likelihood", LIKELIHOODS)
    check_seed(True, seed)
    starts, level = whole(starts, "starts", most=10_000), interval_level(level)
    observed = read_observations(system, data, measure, start)
    problem = Problem(*read_unknowns(system, observed, parameters, factors, initial, reporting), observed)
    _check_problem(problem)
    noise = LIKELIHOODS[likelihood](observed.values[observed.seen])
    region, ends = _explore(problem, noise, search(problem, noise, starts, seed), level)
    best, unknowns = problem.setting(region.best), problem.unknowns
    rows = [
        [unknown.value(u) for u in (at, *end)]
        for unknown, at, end in zip(unknowns, region.best, ends, strict=False)
    ]
    labels = pd.Index([unknown.label for unknown in unknowns], name="parameter")
    inferred = best.system.inferred | {u.name for u in unknowns if u.kind in ("parameters", "factors")}
    low, high = (max(float(np.exp(end)) - _SMALL_R0, 0.0) for end in ends[-1])
    mean, value, found = problem.table(region.best), _r0(best.system), cautions.cautions(region)
    for caution in found:
        warn(caution)
    return Fit(
        system=replace(best.system, inferred=inferred).checked(),
        initial=_by_node(best),
        estimates=pd.DataFrame(rows, labels, ["estimate", "low", "high"]),
        r0=value,
        r0_interval=(min(low, value), max(high, value)),
        confounded=[list(labels[members]) for members in region.entangled()[0]],
        notes=[*cautions.assumptions(region, seeded=initial is None), *found],
        likelihood=likelihood,
        level=level,
        _data=observed,
        _series=(mean, *region.noise.band(mean, region.doubt(), level)),
    )


def _check_problem(problem: Problem) -> None:
    figures, unknowns, infected = (
        int(problem.seen.sum()),
        problem.unknowns,
        problem.fixed.system.model.infected,
    )
    if figures <= len(unknowns):
        raise InputError(
            f"data has {count(figures, 'figure')}, too few to fit {count(len(unknowns), 'number')}. "
            "Give a longer series, or hold more of them fixed."
        )
    seeded = [name for name, values in problem.fixed.counts.items() if np.nansum(values) > 0]
    if not {*seeded, *[unknown.name for unknown in unknowns if unknown.kind == "initial"]} & set(infected):
        raise InputError(
            "Nobody is infected on day 0, so the model has no cases. Give initial some, as in "
            f"initial={{{infected[0]!r}: (1, 500)}}, or leave initial out."
        )


def _r0(system: System) -> float:
    return periodic_r0(system) if cautions.is_seasonal(system) else r0(system.at(0.0))


def _r0_quantity(problem: Problem) -> Quantity:
    @lru_cache(maxsize=4096)
    def logarithm(key: bytes) -> float:
        try:
            return float(np.log(_r0(problem.setting(np.frombuffer(key)).system) + _SMALL_R0))
        except MetanetError:
            return np.nan

    def value(point: Array) -> Any:
        return np.float64(logarithm((point * problem.in_system).tobytes()))

    return Quantity(
        value,
        lambda point: problem.slopes(value, point, central=bool(problem.fixed.system.curves)),
        (np.log(_SMALL_R0), np.inf),
    )


def _explore(
    problem: Problem, noise: Noise, found: list[Array], level: float
) -> tuple[Region, list[tuple[float, float]]]:
    """The region round the best fit, and the interval of each coordinate and then of R0."""
    size, best = len(problem.unknowns), found[0]
    quantities = [*(Quantity.coordinate(k, size) for k in range(size)), _r0_quantity(problem)]
    for _ in range(3):
        noise, best = polish(problem, noise, best)
        region = Region(problem, noise, best, found, level)
        ends = _intervals(region, quantities)
        rise, best = min(region.visited, key=lambda visit: visit[0])
        if rise > -0.1:  # otherwise a profile has come upon a better fit
            break
    return region, [region.widened(quantity, end) for quantity, end in zip(quantities, ends, strict=True)]


def _intervals(region: Region, quantities: list[Quantity]) -> list[tuple[float, float]]:
    exact = np.full(len(quantities), len(region.best) <= MOST_PROFILED and not region.noise.exact)
    exact[-1] &= not cautions.is_seasonal(region.problem.fixed.system)
    ends, flat = [], [*region.ridges(), False]
    with progress(len(quantities), "Finding intervals") as advance:
        for quantity, fully, on_ridge in zip(quantities, exact, flat, strict=True):
            found = list(region.interval(quantity, exact=fully))
            if fully and on_ridge:  # a refit that stalls on a narrow ridge must not pass for a limit
                found += region.interval(quantity, exact=False)
            ends.append((min(found), max(found)))
            advance(1)
    return ends


def _by_node(setting: Setting) -> dict[str, dict[Hashable, float]]:
    system = setting.system
    return {
        name: pd.Series(values, system.network.ids(system.model.side(name))).dropna().to_dict()
        for name, values in setting.counts.items()
    }
