"""Intervals by profile likelihood: how far a quantity can go, with all else refitted, before the fit worsens.

They respect the bounds, and stay honest along a ridge of equally good fits, where standard errors do not exist.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import lsq_linear
from scipy.sparse.csgraph import connected_components

from metanet.inference.noise import Noise
from metanet.inference.problem import Problem, descend
from metanet.models.program import Array

_FLAT = 1e-6  # a direction this much flatter than its parts is flat but for rounding
_PULL = 10.0  # a profile's point falls short of its aim by about 1 / _PULL^2
_ENTANGLED = 30.0  # times wider than it would be with the others known

Refit: TypeAlias = Callable[[Array, float, float], tuple[Array, float, float]]


@dataclass(frozen=True)
class Quantity:
    value: Callable[[Array], float]
    slope: Callable[[Array], Array]
    limits: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def coordinate(cls, k: int, size: int) -> "Quantity":
        return cls(lambda point: float(point[k]), lambda _: 1.0 * (np.arange(size) == k), (0.0, 1.0))


class Region:
    """The points that fit nearly as well as ``best``."""

    def __init__(
        self, problem: Problem, noise: Noise, best: Array, others: list[Array], level: float
    ) -> None:
        self.problem, self.noise, self.best, self.level = problem, noise, best, level
        mean, self.least = problem.mean(best), problem.deviance(noise, best)
        self.table_slopes = problem.slopes(problem.table, best, central=True)
        self.residuals = noise.residuals(mean)
        self.jacobian = _flattened(noise.slopes(mean)[:, None] * self.table_slopes[problem.seen])
        _, values, right = np.linalg.svd(np.vstack([self.jacobian, np.zeros((len(best), len(best)))]), False)
        self._axes = right, np.where(values > 1e-12 * values[0], values, 0.0)
        self.visited = [(problem.deviance(noise, point) - self.least, point) for point in others]

    def covariance(self, prior: float) -> Array:
        """Of the coordinates, when each is known beforehand with the precision ``prior``."""
        right, values = self._axes
        return right.T / (values**2 + prior) @ right

    def threshold(self, slope: Array) -> float:
        return self.noise.threshold(self.level, self.jacobian @ (self.covariance(1.0) @ slope))

    def doubt(self) -> Array:
        """The variance of each fitted value, by row and place."""
        root = self.covariance(12.0)  # the precision of a uniform guess between the bounds
        mean = self.problem.mean(self.best)
        scatter = self.noise.variance(mean) * self.noise.slopes(mean) ** 2 if self.noise.unweighted else 1.0
        spread = root @ (self.jacobian.T * scatter @ self.jacobian + 12.0 * np.eye(len(root))) @ root
        return np.maximum(((self.table_slopes @ spread) * self.table_slopes).sum(axis=-1), 0)

    def interval(self, quantity: Quantity, *, exact: bool) -> tuple[float, float]:
        """With the model itself if ``exact``, and otherwise with its linearisation at the best point."""
        centre, slope = quantity.value(self.best), quantity.slope(self.best)
        threshold, direction = self.threshold(slope), self.covariance(1.0) @ slope
        if not (variance := slope @ direction) > 0:
            return centre, centre
        reach, direction, ends = np.sqrt(threshold * variance), direction / variance, []
        refit = self._exact(quantity) if exact else self._linear(centre, slope)
        for sign, limit in zip((-1, 1), quantity.limits, strict=True):
            walk = _Walk(refit, self.best, centre, sign, abs(limit - centre), threshold)
            ends.append(centre + sign * walk.distance(min(reach, 0.25), sign * direction))
        return ends[0], ends[1]

    def widened(self, quantity: Quantity, ends: tuple[float, float]) -> tuple[float, float]:
        """``ends``, stretched to every good fit that was met on the way, such as another start's."""
        threshold = self.threshold(quantity.slope(self.best))
        values = [quantity.value(point) for rise, point in self.visited if rise <= threshold]
        return min(*ends, *values), max(*ends, *values)

    def _exact(self, quantity: Quantity) -> Refit:
        problem, noise = self.problem, self.noise

        def refit(start: Array, aim: float, weight: float) -> tuple[Array, float, float]:
            point = descend(
                lambda u: np.append(noise.residuals(problem.mean(u)), weight * (quantity.value(u) - aim)),
                lambda u: np.vstack([problem.jacobian(noise, u), weight * quantity.slope(u)]),
                start,
                0.01 / (self.least + 4),
                30,
            )
            self.visited.append((problem.deviance(noise, point) - self.least, point))
            return point, quantity.value(point), self.visited[-1][0]

        return refit

    def _linear(self, centre: float, slope: Array) -> Refit:
        left, triangle = np.linalg.qr(self.jacobian)
        base, bounds = left.T @ self.residuals, (-self.best, 1 - self.best)

        def refit(_: Array, aim: float, weight: float) -> tuple[Array, float, float]:
            matrix, right = np.vstack([triangle, weight * slope]), np.append(-base, weight * (aim - centre))
            move = lsq_linear(matrix, right, bounds, "bvls").x
            rise = np.sum((base + triangle @ move) ** 2) - base @ base
            return self.best + move, centre + float(slope @ move), float(rise)

        return refit

    def ridges(self) -> Array:
        """Which coordinates can move without changing the fit at all."""
        right, values = self._axes
        return np.linalg.norm(right[values == 0], axis=0) > 1e-3

    def entangled(self) -> tuple[list[list[int]], list[int]]:
        """The sets of unknowns that cannot be told apart, and the unknowns on which the data are silent."""
        spans = np.array([unknown.span for unknown in self.problem.unknowns])
        norms = np.linalg.norm(self.jacobian, axis=0)
        silent = norms < 1
        covariance = self.covariance(1e-4)
        deviation = np.sqrt(np.diag(covariance))
        vague = 4 * deviation > np.minimum(1, np.log(10) / spans)  # its interval spans the bounds, or tenfold
        loose = vague & (deviation * norms > _ENTANGLED) & ~silent
        correlation = abs(covariance) / np.outer(deviation, deviation) - np.eye(len(norms))
        linked = (correlation > 0.4) & np.outer(loose, loose) | (correlation > 0.99) & np.outer(
            loose, ~silent
        )
        linked[np.flatnonzero(loose), correlation[loose].argmax(axis=1)] = True
        labels = connected_components(linked, directed=False)[1]
        sets = [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels[loose])]
        return sets, np.flatnonzero(silent).tolist()


def _flattened(jacobian: Array) -> Array:
    """Without the error of its difference quotients along directions that are truly flat."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms > _FLAT * norms.max(), norms, 0.0)
    left, values, right = np.linalg.svd(jacobian / np.where(norms > 0, norms, np.inf), full_matrices=False)
    return left * np.where(values > _FLAT * values[0], values, 0.0) @ right * norms


@dataclass(frozen=True)
class _Walk:
    """Outwards along a profile, on one side."""

    refit: Refit
    best: Array
    centre: float
    sign: int
    room: float
    threshold: float

    def distance(self, step: float, direction: Array) -> float:
        """How far the quantity goes. ``height``, the root of the rise over the threshold, is nearly linear in it."""
        near, low, point, far, high = 0.0, 0.0, self.best, np.inf, np.inf
        for _ in range(14 if self.room > 1e-9 else 0):
            step = min(step, self.room)
            aim, weight = self.centre + self.sign * step, _PULL * np.sqrt(self.threshold) / step
            found, value, rise = self.refit(np.clip(point + (step - near) * direction, 0, 1), aim, weight)
            if not rise <= 4 * self.threshold:  # the guess may have left the valley
                found, value, rise = self.refit(point, aim, weight)
            moved, height = self.sign * (value - self.centre), np.sqrt(max(rise, 0) / self.threshold)
            if abs(height - 1) < 0.05 and moved > near:
                return min(
                    near + (moved - near) * (1 - low) / max(height - low, 0.5 * (1 - low)), far, self.room
                )
            if height >= 1:
                far, high = moved if moved > near else step, min(height, 10.0)
            elif step == self.room and moved > 0.9 * step:
                return self.room
            elif moved < max(0.8 * step, near * (1 + 1e-6)):  # the bounds let it go no further
                return max(moved, near)
            else:
                direction, near, low, point = (found - point) / (moved - near), moved, height, found
            share = np.clip((1 - low) / (high - low), 0.1, 0.9)
            step = 1.01 * (near + share * (far - near) if far < np.inf else near / max(low, 1 / 3))
        return min(step, self.room) if self.room > 1e-9 else self.room
