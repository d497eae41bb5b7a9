"""Lowering R0 and cost together, from one start.

R0 is the least, over positive ``x``, of the largest ratio ``(W x)_i / x_i`` (Collatz and Wielandt). So the
search moves ``log x`` together with the coverage, and never solves for an eigenvector. Every group is a hot
spot with a weight of its own, whatever its component. The largest ratio is softened into a weighted sum of
exponentials, and after each round the weights move to the groups that stayed high: the exponential method of
multipliers (Tseng and Bertsekas 1993). They tend to each group's part in the optimum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from metanet.control.problem import Problem
from metanet.models.program import Array

_SHARPNESS = (4, 8, 16, 32, 64, 100, 150, 200, 300, 300, 400, 400, *[500] * 18)
_STEPS = 120  # of L-BFGS in a round
_WIDEST = 250.0  # of log x


class Round(NamedTuple):
    coverage: Array  # a little over or under the limit, until the weights settle
    weights: Array
    slack: float  # of the highest log ratio over the weighted mean, plus the limit's violation
    last: bool


class _Point(NamedTuple):
    height: float  # the softened log R0
    ratios: Array
    weights: Array
    by_patch: Array  # the slopes of `height`
    by_group: Array


class Descent:
    """Minimises R0 within ``budget``, or with none the cost of an R0 of 1. Only the ``free`` patches move.

    The unknowns are ``z``, the log of the share of mosquitoes that each patch keeps, and ``log x``.
    """

    def __init__(self, problem: Problem, start: Array, free: Array, budget: float | None) -> None:
        self.problem, self.budget, self.depth = problem, budget, 1 - problem.least
        self.z = np.log(np.maximum(1 - self.depth * start, problem.least))
        self.low, self.high = np.where(free, np.log(problem.least), self.z), np.where(free, 0, self.z)
        self.reach = None if problem.system.model.side(problem.name) == "patch" else problem.reach
        self.prices = problem.costs / self.depth / (budget or problem.cost(start) or problem.costs.sum() or 1)
        people = problem.system.value("humans")
        size = people / (people.sum() or 1) + 0.02 / len(people)
        self.log_x, self.multiplier = np.log(size), 0.0
        self.alive = problem.response.apply(self._left(self.z), size)[0] > 0
        self.alive |= problem.response.apply(self._left(self.high), size)[0] > 0
        self.floor = 1e-7 * size * self.alive
        self.weights = size * self.alive / ((size * self.alive).sum() or 1)

    def _left(self, z: Array) -> Array:
        if self.reach is None:
            return np.exp(z)
        return np.maximum(1 + self.reach @ np.expm1(z), self.problem.least)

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
        cost = -float((self.prices * np.expm1(z)).sum())
        aim, excess = (cost, height) if self.budget is None else (height, cost - 1)
        push = max(self.multiplier + stiffness * excess, 0)
        slopes = (push, 1.0) if self.budget is None else (1.0, push)
        return aim + (push**2 - self.multiplier**2) / (2 * stiffness), *slopes, excess

    def _exchange(self, point: _Point) -> float:
        """Roughly, the fall in log R0 that the whole cost buys at the margin."""
        paid, moving = self.prices * np.exp(self.z), self.high > self.low
        inside = moving & (self.z > self.low) & (self.z < self.high) & (paid > 0)
        chosen = inside if inside.any() else moving
        return float(np.clip(abs(point.by_patch[chosen]).sum() / (paid[chosen].sum() or 1), 1e-6, 1e6))

    def rounds(self) -> Iterator[Round]:
        if not self.alive.any():
            return
        for number, sharpness in enumerate(_SHARPNESS):
            point = self._point(self.z, self.log_x, 1e-9 if number == 0 else sharpness / 4)
            if number == 0:
                rate = self._exchange(point)
                self.multiplier, self.unit = (1 / rate,) * 2 if self.budget is None else (rate, rate)
            self.unit = max(self.multiplier, self.unit / 3)
            stiffness = self.unit * (sharpness if self.budget is None else 10 + sharpness * min(self.unit, 1))
            self._minimise(point, sharpness, stiffness)
            point = self._point(self.z, self.log_x, sharpness)
            excess = self._terms(self.z, point.height, stiffness)[3]
            before, self.multiplier = self.multiplier, max(self.multiplier + stiffness * excess, 0)
            missed = abs(self.multiplier - before) / stiffness * (1 if self.budget is None else self.unit)
            self.weights = np.maximum(point.weights, np.maximum(self.floor, 1e-3 * self.weights))
            self.weights /= self.weights.sum()
            slack = point.ratios[self.alive].max() - (point.weights * point.ratios).sum() + missed
            coverage = np.where(
                self.z <= np.log(self.problem.least) + 1e-12, 1, -np.expm1(self.z) / self.depth
            )
            yield Round(
                np.clip(coverage, 0, 1) + 0.0, point.weights, float(slack), number + 1 == len(_SHARPNESS)
            )

    def _minimise(self, point: _Point, sharpness: float, stiffness: float) -> None:
        """One round, with each unknown in units of its own curvature: towns differ by powers of ten."""
        patches, by_cost = len(self.z), 1 / self.unit if self.budget is None else self.unit
        size = self.unit if self.budget is None else 1.0
        by_patch = abs(point.by_patch) + by_cost * self.prices * np.exp(self.z) + 1e-3 / patches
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
        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 1e-12, "gtol": 1e-7}
        found = minimize(objective, 0 * origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        moved = np.where(
            found.x <= bounds.lb, low, np.where(found.x >= bounds.ub, high, origin + found.x / scale)
        )
        self.z, self.log_x = moved[:patches], moved[patches:]
