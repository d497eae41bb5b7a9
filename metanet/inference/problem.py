"""The model's series as a function of the fitted numbers, and the search for the best of them."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from metanet._errors import InputError, MetanetError
from metanet._progress import progress
from metanet.engine.initial import initial_state
from metanet.engine.integrate import integrate
from metanet.engine.request import INCIDENCE, Request, prevalent
from metanet.inference.noise import Logarithms, Noise
from metanet.inference.observations import Observations
from metanet.inference.unknowns import Setting, Unknown
from metanet.models.program import Array

RTOL = 1e-8
_STEP = 1e-6  # of a logarithm, in a difference quotient
_SCREENED = 16  # random points tried for each start


class Problem:
    """A point has a coordinate from 0 to 1 for each unknown. One that the model refuses gives NaN."""

    def __init__(self, fixed: Setting, unknowns: list[Unknown], data: Observations) -> None:
        self.fixed, self.unknowns, self.data, self.seen = fixed, unknowns, data, data.seen
        self.times = np.unique(np.concatenate([[0.0], data.begin, data.end]).round(9))
        self.end = np.searchsorted(self.times, data.end.round(9))
        self.keep = (INCIDENCE,) if data.measure == "cases" else tuple(prevalent(fixed.system.model))
        self.in_model = np.array([unknown.kind != "reporting" for unknown in unknowns])
        self.in_system = np.array([unknown.kind in ("parameters", "factors") for unknown in unknowns])
        self.steps = np.array([min(_STEP / unknown.span, 0.01) for unknown in unknowns])
        self.refusal: MetanetError | None = None
        self._infections = lru_cache(maxsize=2 * len(unknowns) + 2)(self._run)
        self._system = lru_cache(maxsize=min(len(unknowns) + 2, 16))(self._assembled)

    def _placed(self, setting: Setting, point: Array, chosen: Array) -> Setting:
        unknowns = [self.unknowns[k] for k in np.flatnonzero(chosen)]
        return setting.with_values(unknowns, list(map(Unknown.value, unknowns, point[chosen])))

    def _assembled(self, key: bytes) -> Setting:
        return self._placed(self.fixed, np.frombuffer(key), self.in_system)

    def setting(self, point: Array) -> Setting:
        """Points that differ only in counts or reporting share one system, and what it has worked out."""
        return self._placed(self._system((point * self.in_system).tobytes()), point, ~self.in_system)

    def _run(self, key: bytes) -> Array:
        try:
            setting = self.setting(np.frombuffer(key))
            initial = initial_state(setting.system, setting.counts)
            run = integrate(Request(setting.system, initial, self.times, self.keep, (), RTOL))
        except MetanetError as error:
            self.refusal = error
            return np.full(self.seen.shape, np.nan)
        series = (self.data.adding @ np.sum([run._values(name) for name in self.keep], axis=0).T).T
        return series[self.end]  # no other time falls within a period

    def table(self, point: Array) -> Array:
        """What would be reported, by row and place."""
        reporting = self.fixed.reporting
        for k in np.flatnonzero(~self.in_model):
            here = self.unknowns[k].value(point[k]) * self.unknowns[k].spread
            reporting = np.where(np.isnan(here), reporting, here)
        return self._infections(np.where(self.in_model, point, 0.0).tobytes()) * reporting

    def mean(self, point: Array) -> Array:
        return self.table(point)[self.seen]

    def slopes(self, function: Callable[[Array], Array], point: Array, *, central: bool = False) -> Array:
        """The derivative of ``function`` by each coordinate, along a last axis. It never steps out of bounds."""
        here, columns = function(point), []
        for k, step in enumerate(self.steps * (100 if central else 1)):
            found, step = [], min(step, 0.1)
            for move in [move for move in (step, -step, -2 * step, 2 * step) if 0 <= point[k] + move <= 1]:
                quotient = (function(point + move * (np.arange(len(point)) == k)) - here) / move
                found += [(move, quotient)] if np.isfinite(quotient).all() else []
                if len(found) > central:
                    break
            (a, first), (b, second) = (found[0], found[-1]) if found else [(1.0, 0 * here)] * 2
            columns.append(first if a == b else (b * first - a * second) / (b - a))
        return np.stack(columns, axis=-1)

    def deviance(self, noise: Noise, point: Array) -> float:
        return float(np.nan_to_num(np.sum(noise.residuals(self.mean(point)) ** 2), nan=np.inf, posinf=np.inf))

    def jacobian(self, noise: Noise, point: Array) -> Array:
        return noise.slopes(self.mean(point))[:, None] * self.slopes(self.mean, point)

    def descend(self, noise: Noise, point: Array, tolerance: float, most: int) -> Array:
        return descend(
            lambda u: noise.residuals(self.mean(u)), lambda u: self.jacobian(noise, u), point, tolerance, most
        )


def descend(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    point: Array,
    tolerance: float,
    most: int,
) -> Array:
    """The nearest least sum of squares within the bounds. ``tolerance`` is relative to that sum."""
    inside = np.clip(point, 1e-9, 1 - 1e-9)
    if not np.isfinite(residuals(inside)).all():
        return point
    with np.errstate(all="ignore"):
        options = {"ftol": max(tolerance, 1e-15), "xtol": 1e-10, "gtol": 1e-14, "max_nfev": most}
        return least_squares(residuals, inside, jacobian, (0, 1), **options).x


def _candidates(unknowns: list[Unknown], number: int, seed: int | None) -> Array:
    """Points spread evenly, on the logarithmic scale and on the plain one. The first is the system's own."""
    points = qmc.LatinHypercube(len(unknowns), seed=np.random.default_rng(seed)).random(number)
    first = {(u.kind, u.name): k for k, u in reversed(list(enumerate(unknowns)))}
    points[::2] = points[::2, [first[u.kind, u.name] for u in unknowns]]  # every place alike
    for k, unknown in enumerate(unknowns):
        if unknown.kind == "initial" and not unknown.low:  # an outbreak can begin with one case
            least = min(1.0, unknown.high / 1000)
            points[:, k] = [unknown.coordinate(least * (unknown.high / least) ** u) for u in points[:, k]]
        elif unknown.kind != "initial":
            points[::3, k] = [
                unknown.coordinate(unknown.low + u * (unknown.high - unknown.low)) for u in points[::3, k]
            ]
        guess = 0.5 if np.isnan(unknown.guess) else np.clip(unknown.coordinate(unknown.guess), 0.02, 0.98)
        points[: number // 2 if unknown.kind == "initial" and unknown.guess > 0 else 1, k] = guess
    return points


def _promising(problem: Problem, rough: Noise, points: Array) -> Array:
    """The points that run: by turns the nearest to the data, and the most like them in shape.

    The nearest alone tend to be flat curves, which all lead to one poor fit.
    """
    means = np.array([problem.mean(point) for point in points])
    if not (runs := np.isfinite(means).all(axis=1)).any():
        raise InputError(f"The model cannot run anywhere within the bounds. {problem.refusal or ''}".strip())
    means = means[runs]
    distance = (rough.residuals(means) ** 2).sum(axis=1)
    shapes = np.sqrt(means) - np.sqrt(means).mean(axis=1, keepdims=True)
    likeness = shapes @ np.sqrt(rough.observed) / (np.linalg.norm(shapes, axis=1) + 1e-9)
    turns = np.column_stack([np.argsort(distance), np.argsort(-likeness)]).ravel()
    return points[runs][list(dict.fromkeys(turns))]


def search(problem: Problem, noise: Noise, starts: int, seed: int | None) -> list[Array]:
    """Where each start ends, the best first. The starts are the most promising of many random points."""
    rough, found = Logarithms(noise.observed), []
    points = _promising(problem, rough, _candidates(problem.unknowns, _SCREENED * max(starts, 2), seed))
    with progress(starts, "Fitting") as advance:
        for rank, point in enumerate(points[:starts]):
            near = point if rank % 3 == 2 else problem.descend(rough, point, 1e-2, 25)
            found.append(problem.descend(noise, near, 1e-4, 50))
            advance(1)
    return sorted(found, key=lambda point: problem.deviance(noise, point))


def polish(problem: Problem, noise: Noise, point: Array) -> tuple[Noise, Array]:
    """The optimum to full precision, and the scatter about it. Each depends on the other."""
    for _ in range(4):
        point = problem.descend(noise, point, 1e-9, 200)
        before, noise = noise, noise.refitted(problem.mean(point), problem.slopes(problem.mean, point))
        if np.allclose(
            before.slopes(noise.observed + 1), noise.slopes(noise.observed + 1), rtol=1e-3, atol=0
        ):
            break
    return noise, point
