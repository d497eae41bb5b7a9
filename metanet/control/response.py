"""How the risk matrix answers to the share of each node's mosquitoes that is left.

The search for a plan needs ``W x`` and the derivatives of ``y W x`` thousands of times. In nearly every model
each scale of ``W`` depends on its own node's mosquitoes alone, so it can be tabulated once. The table is
checked against the model, and where it fails the model itself is differentiated at every step.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline

from metanet._errors import InputError
from metanet.analysis.chains import Chain, Operator
from metanet.analysis.generation import Generations
from metanet.analysis.sensitivity import Slope
from metanet.engine.system import System
from metanet.models.functions import Reciprocal
from metanet.models.model import Flow
from metanet.models.program import Array, following

CAUTION = "An R0 under 1 stops a small outbreak, but does not always end a large one."
LEAST = 1e-9  # of the mosquitoes: as good as none, where a model or a logarithm cannot take 0

# From ``y``: ``W.T y``, and the derivative of ``y W x`` by each node's share left.
Backward: TypeAlias = Callable[[Array], tuple[Array, Array]]


def thinned(system: System, name: str, left: Array) -> System:
    """``system`` with the abundance ``name`` multiplied by ``left``."""
    pipeline = system.pipeline
    carriers = {pipeline.parameter[name]}
    carriers |= {step.target for step in following(pipeline.static, carriers)}
    divisors = [part for step in pipeline.rates for part in step.expression.atoms(Reciprocal)]
    # A rate that divides by a capacity of exactly 0 would read as no crowding at all.
    if any(carriers & part.free_symbols for part in divisors):
        left = np.maximum(left, LEAST)
    return system.scaled({name: left})


class Response(Protocol):
    linear: bool
    monotone: bool  # fewer mosquitoes are known never to raise R0
    matters: Array  # whether each node's mosquitoes play any part

    def operator(self, left: Array) -> Operator: ...

    def apply(self, left: Array, x: Array) -> tuple[Array, Backward]: ...


def response(system: System, name: str, least: float) -> Response:
    """The quickest faithful response, for shares left from ``least`` to 1."""
    exact = Exact(system, name)
    if least > 1 - 1e-6:
        return exact
    probes = least ** np.random.default_rng(0).random((3, len(exact.matters)))
    truth = [exact.operator(left) for left in probes]
    for knots, tolerance in ((np.array([least, 1]), 1e-10), (_knots(least), 1e-4)):
        samples = [exact.operator(np.full(len(exact.matters), knot)) for knot in knots]
        if len({_pattern(operator) for operator in (*samples, *truth)}) > 1:
            break
        table = Table(knots, samples, len(exact.matters))
        if all(_agree(table.operator(left), W, tolerance) for left, W in zip(probes, truth, strict=True)):
            return table
    return exact


def _knots(least: float) -> Array:
    """Even in the sum of the share and its logarithm, so that powers near 0 are followed too."""
    fine = np.geomspace(least, 1, 4000)
    along = np.log(fine) + 6 * fine
    return np.interp(np.linspace(along[0], along[-1], 24 + int(3 * np.ptp(along))), along, fine)


def _pattern(operator: Operator) -> tuple[Any, ...]:
    return tuple((chain.layers, tuple(map(len, chain.scales))) for chain in operator.chains)


def _agree(one: Operator, other: Operator, tolerance: float) -> bool:
    pairs = [
        pair
        for a, b in zip(one.chains, other.chains, strict=True)
        for pair in zip(a.scales, b.scales, strict=True)
    ]
    same = all(np.allclose(a, b, rtol=tolerance, atol=0) for a, b in pairs)
    return same and np.allclose(one.row_sums(), other.row_sums(), rtol=10 * tolerance, atol=0)


class Exact:
    """The model itself, differentiated backwards."""

    linear = monotone = False

    def __init__(self, system: System, name: str) -> None:
        self.system, self.name, self.matters = system, name, system.value(name) != 0

    def operator(self, left: Array) -> Operator:
        return Generations(self.system.scaled({self.name: left})).W

    def apply(self, left: Array, x: Array) -> tuple[Array, Backward]:
        generations = Generations(self.system.scaled({self.name: left}))

        def backward(y: Array) -> tuple[Array, Array]:
            return generations.W.T @ y, self.system.value(self.name) * _form_slope(
                generations, y, x, self.name
            )

        return generations.W @ x, backward


def _form_slope(generations: Generations, left: Array, right: Array, name: str) -> Any:
    """The derivative of ``left W right`` by a parameter at each node, for any two vectors."""
    try:
        slope = Slope(generations, per_generation=False)
    except InputError:  # R0 is 0
        return 0.0
    y, x, _ = slope.directions(left, right)

    def worth(flow: Flow) -> Any:
        if flow.infection and flow.target == generations.model.entry["humans"]:
            return left
        return slope.r0 * (y.get(str(flow.target), 0.0) - y.get(str(flow.source), 0.0))

    return slope.weighted_gradient(x, worth)[1].get(generations.pipeline.parameter[name], 0.0)


class Table:
    """Splines through ``samples`` of ``W``, taken with the same share left everywhere."""

    def __init__(self, knots: Array, samples: list[Operator], size: int) -> None:
        self.knots, self.whole, self.linear = knots, samples[-1], len(knots) == 2
        self.splines: dict[tuple[int, int], Array] = {}  # by (chain, level): power, interval, node
        self.monotone, self.matters = True, np.zeros(size, bool)
        for c, chain in enumerate(self.whole.chains):
            for level, scale in enumerate(chain.scales):
                values = np.array([sample.chains[c].scales[level] for sample in samples])
                varies = (abs(values - scale) > 1e-11 * scale).any(axis=0)
                if len(scale) == size and varies.any():
                    self.splines[c, level] = CubicSpline(knots, values).c
                    self.monotone &= bool((np.diff(values, axis=0) >= -1e-11 * scale).all())
                    self.matters |= varies
        self.matrices = [[_quick(matrix) for matrix in chain.matrices] for chain in self.whole.chains]
        self.transposed = [[matrix.T for matrix in matrices] for matrices in self.matrices]

    def _scales(self, left: Array) -> tuple[list[list[Array]], dict[tuple[int, int], Array]]:
        """Each chain's scales, and the slopes of those that vary."""
        scales, slopes = [list(chain.scales) for chain in self.whole.chains], {}
        at = np.searchsorted(self.knots[1:-1], left)
        d, nodes = left - self.knots[at], np.arange(len(left))
        for (c, level), spline in self.splines.items():
            cubic, square, slope, value = spline[:, at, nodes]
            scales[c][level] = np.maximum(((cubic * d + square) * d + slope) * d + value, 0)
            slopes[c, level] = (3 * cubic * d + 2 * square) * d + slope
        return scales, slopes

    def operator(self, left: Array) -> Operator:
        pairs = zip(self.whole.chains, self._scales(left)[0], strict=True)
        chains: list[Chain] = [replace(chain, scales=tuple(scales)) for chain, scales in pairs]
        return replace(self.whole, chains=tuple(chains))

    def apply(self, left: Array, x: Array) -> tuple[Array, Backward]:
        (scales, slopes), image, arriving = self._scales(left), np.zeros(len(x)), {}
        for c, matrices in enumerate(self.matrices):
            part = x
            for level in range(len(matrices), -1, -1):
                arriving[c, level], part = part, part * scales[c][level]
                part = matrices[level - 1] @ part if level else part
            image += part

        def backward(y: Array) -> tuple[Array, Array]:
            back, gradient = np.zeros(len(y)), np.zeros(len(left))
            for c, matrices in enumerate(self.transposed):
                part = y
                for level, scale in enumerate(scales[c]):
                    if (c, level) in slopes:
                        gradient += part * slopes[c, level] * arriving[c, level]
                    part = matrices[level] @ (part * scale) if level < len(matrices) else part * scale
                back += part
            return back, gradient

        return image, backward


def _quick(matrix: Any) -> Any:
    """A small matrix multiplies faster as an array."""
    return matrix.toarray() if np.prod(matrix.shape) <= 6400 else matrix
