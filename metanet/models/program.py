"""A straight-line program of pointwise steps and sparse products, and its exact derivatives.

Every quantity is a symbol with a value for each group or for each patch. A value that is the same
everywhere may be held as a scalar. Symbols are numbered, never named by the user, so generated
source holds no user text.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import sympy
from scipy.sparse import csr_array

from metanet.models.functions import NUMPY

Side: TypeAlias = Literal["group", "patch"]
Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Values: TypeAlias = dict[sympy.Symbol, Any]
Layers: TypeAlias = Mapping[str, csr_array]


def quietly() -> np.errstate:
    """Missing parameters travel as NaN and are reported by name afterwards."""
    return np.errstate(all="ignore")


def is_zero(value: Any) -> bool:
    return np.ndim(value) == 0 and value == 0


@dataclass(frozen=True, eq=False)
class Step:
    """``target = expression``, or with a ``layer`` a sparse product of the symbol ``expression``.

    A product onto patches is ``present`` (by the layer's transpose); one onto groups is ``exposure``.
    """

    target: sympy.Symbol
    side: Side
    expression: sympy.Expr
    layer: str | None = None

    @cached_property
    def inputs(self) -> tuple[sympy.Symbol, ...]:
        return tuple(sorted(self.expression.free_symbols, key=str))

    @cached_property
    def _compiled(self) -> dict[sympy.Symbol | None, Callable[..., Any]]:
        return {}

    def pointwise(self, values: Values, by: sympy.Symbol | None = None) -> Any:
        """The expression's value, or its partial derivative ``by`` one input."""
        if by not in self._compiled:
            expression = self.expression if by is None else self.expression.diff(by)
            self._compiled[by] = sympy.lambdify(self.inputs, expression, [NUMPY], docstring_limit=0)
        return np.asarray(self._compiled[by](*[values[symbol] for symbol in self.inputs]), float)[()]

    def matrix(self, layers: Layers) -> Any:
        layer = layers[str(self.layer)]
        return layer.T if self.side == "patch" else layer


def _product(matrix: Any, value: Any) -> Any:
    if is_zero(value):
        return value
    return matrix @ np.broadcast_to(value, (matrix.shape[1], *np.shape(value)[1:]))


def needed(steps: Sequence[Step], outputs: Iterable[sympy.Symbol]) -> tuple[Step, ...]:
    """The steps that lead to ``outputs``."""
    wanted, kept = set(outputs), []
    for step in reversed(steps):
        if step.target in wanted:
            wanted.update(step.inputs)
            kept.append(step)
    return tuple(reversed(kept))


def following(steps: Sequence[Step], inputs: Iterable[sympy.Symbol]) -> tuple[Step, ...]:
    """The steps that change when ``inputs`` do."""
    changed, kept = set(inputs), []
    for step in steps:
        if changed.intersection(step.inputs):
            changed.add(step.target)
            kept.append(step)
    return tuple(kept)


def evaluate(steps: Sequence[Step], known: Values, layers: Layers) -> Values:
    """``known`` plus each step's value; a step whose value is already known is skipped.

    Values shaped (nodes, members), (nodes, 1) or (1, members) evaluate many members at once.
    """
    values = dict(known)
    with quietly():
        for step in steps:
            if step.target in values:
                continue
            if step.layer is None:
                values[step.target] = step.pointwise(values)
            else:
                value = values[step.expression]
                if np.ndim(value) == 0 and value and any(np.ndim(other) > 1 for other in known.values()):
                    value = np.full((1, 1), value)  # a column, like every other value by node
                values[step.target] = _product(step.matrix(layers), value)
    return values


def local_slopes(
    steps: Sequence[Step], values: Values, variables: Collection[sympy.Symbol]
) -> dict[sympy.Symbol, Values]:
    """Each quantity's slope to its own node's ``variables`` and to the products that they feed.

    These diagonals and the layers are the sparse factors of the Jacobian. Zero slopes are left out.
    """
    slopes: dict[sympy.Symbol, Values] = {symbol: {symbol: np.float64(1)} for symbol in variables}
    with quietly():
        for step in steps:
            moving = [symbol for symbol in step.inputs if slopes.get(symbol)]
            if step.layer is not None:
                slopes[step.target] = {step.target: np.float64(1)} if moving else {}
                continue
            total: Values = {}
            for symbol in moving:
                partial = step.pointwise(values, symbol)
                for leaf, slope in slopes[symbol].items() if partial.any() else ():
                    total[leaf] = total[leaf] + partial * slope if leaf in total else partial * slope
            slopes[step.target] = {leaf: slope for leaf, slope in total.items() if slope.any()}
    return slopes


def pull_back(
    steps: Sequence[Step],
    values: Values,
    seeds: Values,
    layers: Layers,
    ignoring: Collection[sympy.Symbol] = (),
) -> Values:
    """Reverse-mode differentiation: the gradient of ``sum(seed * value)`` to every symbol, by node."""
    gradient = dict(seeds)
    with quietly():
        for step in reversed(steps):
            above = gradient.get(step.target)
            if above is None or not np.any(above):
                continue
            for symbol in step.inputs:
                if symbol in ignoring:
                    continue
                if step.layer is not None:
                    part = _product(step.matrix(layers).T, above)
                else:
                    partial = step.pointwise(values, symbol)
                    if is_zero(partial):
                        continue
                    part = above * partial
                    if not np.isfinite(partial).all():  # a default that this node does not use
                        part = np.where(above == 0, 0.0, part)
                gradient[symbol] = gradient[symbol] + part if symbol in gradient else part
    return gradient


def tangent(
    steps: Sequence[Step], variables: Iterable[sympy.Symbol]
) -> tuple[tuple[Step, ...], dict[sympy.Symbol, sympy.Symbol]]:
    """Forward-mode differentiation as further steps, and the symbol of each quantity's differential."""
    differential = {symbol: sympy.Symbol(f"d{symbol}") for symbol in variables}
    added = []
    for step in following(steps, differential):
        moving = [symbol for symbol in step.inputs if symbol in differential]
        expression = sympy.Add(*[step.expression.diff(symbol) * differential[symbol] for symbol in moving])
        differential[step.target] = sympy.Symbol(f"d{step.target}")
        added.append(Step(differential[step.target], step.side, expression, step.layer))
    return tuple(added), differential
