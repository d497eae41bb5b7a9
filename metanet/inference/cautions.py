"""What a fit assumed, and the signs that its numbers should not be taken at face value."""

import numpy as np
from scipy import stats

from metanet._errors import MetanetError, listing
from metanet.analysis.seasons import common_period
from metanet.engine.system import System
from metanet.inference.fitted import r_squared
from metanet.inference.intervals import Region
from metanet.inference.noise import NegativeBinomial, Poisson

_ON_BOUND = 1e-3  # of the range
_CHANCE = 1e-3  # of a false alarm from each test of the residuals


def is_seasonal(system: System) -> bool:
    """Whether the system varies in time, and all of it repeats."""
    try:
        return common_period(system) is not None
    except MetanetError:
        return False


def assumptions(region: Region, *, seeded: bool) -> list[str]:
    problem, noise = region.problem, region.noise
    found, system = list(problem.data.notes), problem.setting(region.best).system
    if problem.in_model.all():
        low, high = (f"{100 * pick(problem.fixed.reporting):.3g}%" for pick in (np.min, np.max))
        found.append(
            f"Assumed: {low if low == high else f'from {low} to {high}'} of infections are reported."
        )
    if seeded:
        found.append("On day 0 everyone is susceptible, apart from the infectious, whose number was fitted.")
    if isinstance(noise, NegativeBinomial):
        found.append(f"The counts scatter with the variance mean + mean² / {noise.size:.3g}.")
    if system.curves:
        found.append("R0 is that of the whole season." if is_seasonal(system) else "R0 is that of day 0.")
    return found + _runs(region)


def _runs(region: Region) -> list[str]:
    problem = region.problem
    mean, scores = problem.table(region.best), np.full(problem.seen.shape, np.nan)
    scores[problem.seen] = (problem.data.values - mean)[problem.seen] / np.sqrt(
        region.noise.variance(mean[problem.seen]) + 1e-9
    )
    pairs = (scores[1:] * scores[:-1])[problem.seen[1:] & problem.seen[:-1]]
    correlation = pairs.mean() / (np.nanmean(scores**2) + 1e-300) if len(pairs) else 0.0
    if np.nanmean(scores**2) < 0.01 or correlation * np.sqrt(len(pairs)) < stats.norm.isf(_CHANCE):
        return []
    return [
        f"The misfit of one period carries over to the next (correlation {correlation:.2f}): the model misses "
        "part of the series' shape, and the intervals, which take errors as independent, are too narrow."
    ]


def cautions(region: Region) -> list[str]:
    unknowns, (sets, silent) = region.problem.unknowns, region.entangled()
    found = [
        f"The data cannot tell {listing([unknowns[k].label for k in members], 12)} apart: very different values "
        "of them fit about as well. Go by their intervals and R0's, not by their estimates, or hold one fixed."
        for members in sets
    ]
    if silent:
        labels = listing([unknowns[k].label for k in silent])
        found.append(f"The data say next to nothing about {labels}. Hold that fixed, or give more data.")
    ended = [
        f"{unknown.label} = {unknown.value(round(at)):g}"
        for k, (unknown, at) in enumerate(zip(unknowns, region.best, strict=True))
        if min(at, 1 - at) < _ON_BOUND and k not in silent
    ]
    if ended:
        found.append(f"The best fit is on a bound ({', '.join(ended)}). Widen it, unless it is a true limit.")
    return found + _poor(region)


def _poor(region: Region) -> list[str]:
    noise, mean, found = region.noise, region.problem.mean(region.best), []
    freedom, deviance = len(mean) - len(region.best), region.least
    if type(noise) is Poisson and deviance > 1.5 * freedom and stats.chi2.sf(deviance, freedom) < _CHANCE:
        found.append(
            f"The data scatter {deviance / freedom:.3g} times as much as Poisson counts do, so the intervals are "
            "too narrow. Use likelihood='negative_binomial'."
        )
    if r_squared(noise.observed, mean) < -0.1:
        found.append("The model fits worse than a flat line. Check the bounds, `initial` and `reporting`.")
    return found
