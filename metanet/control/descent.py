"""Lowering R0 and cost together, from one start.

R0 is the least, over positive ``x``, of the largest ratio ``(W x)_i / x_i`` (Collatz and Wielandt). So the
search moves ``log x`` together with the coverage, and never solves for an eigenvector. Every group is a hot
spot with a weight of its own, whatever its component. The largest ratio is softened into a weighted sum of
exponentials, and after each round the weights move to the groups that stayed high: the exponential method of
multipliers. They tend to each group's part in the optimum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from metanet.control.problem import Problem
from metanet.models.program import Array

_SHARPNESS = (4, 8, 16, 32, 64, 100, 150, 200, 300, 300, 400, 400, *[500] * 18)  # by round
_STEPS = 120  # of L-BFGS in a round
_WIDEST = 250.0  # of log x
_PAD = 0.02  # under the logarithm of a share, or a patch once emptied would feel no pull back


class Round(NamedTuple):
    coverage: Array  # a little over or under the limit, until the weights settle
    weights: Array
    slack: float  # of the highest log ratio over the weighted mean, plus the limit's violation
    change: float  # in the log of R0 or of the cost since the round before, plus that violation
    last: bool


class _Point(NamedTuple):
    height: float  # the softened log R0
    ratios: Array
    weights: Array
    by_patch: Array  # the slopes of `height`
    by_group: Array


class Descent:
    """Minimises R0 within ``budget``, or with none the cost of an R0 of 1. Only the ``free`` patches move.

    The unknowns are ``z``, the log of the share of mosquitoes that each patch keeps, and ``log x``. An
    augmented Lagrangian holds the limit. ``skip`` leaves out the first, softest rounds, to stay near ``start``.
    """

    def __init__(
        self, problem: Problem, start: Array, free: Array, budget: float | None, skip: int = 0
    ) -> None:
        self.problem, self.budget, self.skip = problem, budget, skip
        self.depth, self.pad = 1 - problem.least, max(0.0, _PAD - problem.least)
        self.z = self._logged(start)
        self.low, self.high = (np.where(free, self._logged(u + 0 * start), self.z) for u in (1, 0))
        self.z = np.where(free, np.maximum(self.z, np.log(1.5 * _PAD)), self.z)  # log R0 is steep below
        self.reach = None if problem.system.model.side(problem.name) == "patch" else problem.reach
        self.prices = problem.costs / self.depth / (budget or problem.cost(start) or problem.costs.sum() or 1)
        people = problem.system.value("humans")
        size = people / (people.sum() or 1) + 0.02 / len(people)
        self.alive: Array = (
            np.add(*[problem.response.apply(self._left(z), size)[0] for z in (self.z, self.high)]) > 0
        )
        self.log_x, self.floor = np.log(size), 1e-7 * size * self.alive
        self.weights = size * self.alive / ((size * self.alive).sum() or 1)
        self.multiplier, self.unit = 0.0, 1.0  # the limit's multiplier, and a positive number of its size

    def _logged(self, coverage: Array) -> Array:
        return np.log(np.maximum(1 - self.depth * coverage, self.problem.least) + self.pad)

    def _removed(self, z: Array) -> Array:
        return 1 + self.pad - np.exp(z)

    def _left(self, z: Array) -> Array:
        removed = self._removed(z)
        return np.maximum(1 - (removed if self.reach is None else self.reach @ removed), self.problem.least)

    def _point(self, z: Array, log_x: Array, sharpness: float) -> _Point:
        x = np.exp(log_x)
        image, backward = self.problem.response.apply(self._left(z), x)
        image = np.maximum(image, 1e-250)
        ratios = np.log(image) - log_x
        top = ratios[self.alive].max()
        weights = self.weights * np.exp(sharpness * np.minimum(ratios - top, 0))
        total = weights.sum()
        weights /= total
        back, slope = backward(weights / image)
        slope = slope if self.reach is None else self.reach.T @ slope
        return _Point(top + np.log(total) / sharpness, ratios, weights, slope * np.exp(z), back * x - weights)

    def _terms(self, z: Array, height: float, stiffness: float) -> tuple[float, float, float, float]:
        """The augmented Lagrangian, its slopes by height and by cost, and the limit's excess."""
        cost = float((self.prices * self._removed(z)).sum())
        aim, excess = (cost, height) if self.budget is None else (height, cost - 1)
        push = max(self.multiplier + stiffness * excess, 0)
        slopes = (push, 1.0) if self.budget is None else (1.0, push)
        return aim + (push**2 - self.multiplier**2) / (2 * stiffness), *slopes, excess

    def _begin(self) -> None:
        """Start the multiplier at the rate at which cost buys log R0, over all the patches."""
        point, moving = self._point(self.z, self.log_x, 1e-9), self.high > self.low
        paid = (self.prices * np.exp(self.z))[moving].sum()
        rate = float(np.clip(abs(point.by_patch[moving]).sum() / (paid or 1), 1e-4, 1e4))
        self.multiplier = self.unit = 1 / rate if self.budget is None else rate

    def rounds(self) -> Iterator[Round]:
        if not self.alive.any():
            return
        self._begin()
        aim = np.inf
        for number, sharpness in list(enumerate(_SHARPNESS, 1))[self.skip :]:
            self.unit = max(self.multiplier, self.unit / 3)
            stiffness = self.unit * (sharpness if self.budget is None else 10 + sharpness * min(self.unit, 1))
            self._minimise(sharpness, stiffness)
            point = self._point(self.z, self.log_x, sharpness)
            value, _, _, excess = self._terms(self.z, point.height, stiffness)
            before, self.multiplier = self.multiplier, max(self.multiplier + stiffness * excess, 0)
            missed = abs(self.multiplier - before) / stiffness * (1 if self.budget is None else self.unit)
            self.weights = np.maximum(point.weights, np.maximum(self.floor, 1e-3 * self.weights))
            self.weights /= self.weights.sum()
            slack = point.ratios[self.alive].max() - (point.weights * point.ratios).sum()
            change, aim = abs(value - aim) / (self.unit if self.budget is None else 1), value
            yield Round(
                self._coverage(), point.weights, slack + missed, change + missed, number == len(_SHARPNESS)
            )

    def _coverage(self) -> Array:
        coverage = self._removed(self.z) / self.depth
        return np.where(coverage < 1e-12, 0, np.where(coverage > 1 - 1e-12, 1, coverage))

    def _minimise(self, sharpness: float, stiffness: float) -> None:
        """One round, with each unknown in units of its own curvature: towns differ by powers of ten."""
        point, patches = self._point(self.z, self.log_x, sharpness / 4), len(self.z)
        size, by_cost = (self.unit, 1 / self.unit) if self.budget is None else (1.0, self.unit)
        steep = np.exp(self.z) / np.maximum(np.exp(self.z) - self.pad, self.pad / 30)
        by_patch = steep * abs(point.by_patch) + by_cost * self.prices * np.exp(self.z) + 1e-3 / patches
        by_group = point.weights + self.weights + abs(point.by_group) + 1e-3 / len(self.log_x)
        scale = np.sqrt(sharpness * np.concatenate([by_patch, 0.05 * by_group]))
        origin = np.concatenate([self.z, self.log_x])
        low = np.concatenate([self.low, np.maximum(self.log_x - 30, -_WIDEST)])
        high = np.concatenate([self.high, np.minimum(self.log_x + 30, _WIDEST)])

        def objective(step: Array) -> tuple[float, Array]:
            moved = origin + step / scale
            z = moved[:patches]
            here = self._point(z, moved[patches:], sharpness)
            value, on_height, on_cost, _ = self._terms(z, here.height, stiffness)
            slopes = on_height * here.by_patch - on_cost * self.prices * np.exp(z), on_height * here.by_group
            return value / size, np.concatenate(slopes) / (scale * size)

        bounds = Bounds((low - origin) * scale, (high - origin) * scale)
        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 1e-11, "gtol": 1e-6}
        found = minimize(objective, 0 * origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        self.z, self.log_x = np.split(np.clip(origin + found.x / scale, low, high), [patches])
