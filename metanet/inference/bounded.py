"""Sparse linear equations with bounded unknowns, in which an equation that cannot hold is set aside.

An equation may *own* an unknown, as a place's count does the hazard in its own patch. When that unknown is at
a bound, the equation stops pulling on the others, so that one impossible count leaves the rest exact. With one
unknown to each equation this is a complementarity problem, and with no owners it is bounded least squares.
Both are solved by block pivoting (Júdice and Pires 1994).
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import lsmr

from metanet.engine.linear import factorise
from metanet.models.program import Array

_DENSE = 160_000  # entries
_TRACE = 1e-9  # an unknown that adds less than this to every equation is at its lower bound
_RANK = 1e-9
_STEPS = 400


def _norms(matrix: Any) -> Array:
    return np.sqrt(matrix.multiply(matrix).sum(axis=0))


def _inverse(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 1e-300)


def _least_change(matrix: csr_array, right: Array, longest: Array) -> Array:
    """The least-squares solution. Where that is not unique, an unknown moves in proportion to ``longest``."""
    scale = np.minimum(_inverse(_norms(matrix)), longest)
    scaled = matrix @ sparse.diags_array(scale) if len(scale) else matrix
    if not scaled.nnz:
        return np.zeros(len(scale))
    if matrix.shape[0] * matrix.shape[1] <= _DENSE:
        return scale * linalg.lstsq(scaled.toarray(), right, cond=_RANK, lapack_driver="gelsy")[0]
    found, _, steps, *_ = lsmr(scaled, right, atol=1e-13, btol=1e-13, conlim=1 / _RANK, maxiter=_STEPS)
    if steps == _STEPS and len(found) == len(right):  # people mix so much that patches look alike
        with suppress(np.linalg.LinAlgError):
            direct = factorise(scaled)(right)
            found = direct if np.linalg.norm(direct) * _RANK < np.linalg.norm(right) else found
    return scale * found


def solve(
    matrix: csr_array, right: Array, start: Array, bounds: tuple[Array, Array], own: Array, turns: int = 60
) -> Array:
    """``x`` within ``bounds`` with ``matrix @ x = right``, or as nearly as can be. ``right`` is of order 1.

    ``own`` is each equation's unknown, or -1. What the equations leave open stays near ``start``.
    """
    (low, high), x, norms = bounds, np.clip(start, *bounds), _norms(matrix)
    spare = ~np.isin(np.arange(len(x)), own)
    longest = np.where(spare & (start > 0), start, np.inf)
    owned = matrix[np.arange(len(own)), np.maximum(own, 0)] if len(own) else np.zeros(0)
    side, seen = np.where(x <= low, -1, np.where(x >= high, 1, 0)), set[bytes]()
    for _ in range(turns):
        free = side == 0
        x = np.where(free, x, np.where(side < 0, low, high))
        idle = (own >= 0) & ~free[own] & (abs(matrix) @ (free & spare) == 0)
        x[free] += _least_change(matrix[~idle][:, free], (right - matrix @ x)[~idle], longest[free])
        excess = matrix @ x - right
        pull = matrix.T @ np.where(idle, 0.0, excess) + np.bincount(own[idle], (owned * excess)[idle], len(x))
        outside = np.where(((x - low) * norms < _TRACE) & (norms > 0), -1, np.where(x > high, 1, 0))
        released = (side * pull > 2 * _TRACE * norms) & (low < high)
        wanted = np.where(free, outside, np.where(released, 0, side))
        if not len(moved := np.flatnonzero(wanted != side)):
            break
        seen.add(side.tobytes())
        if wanted.tobytes() in seen:  # moving one at a time breaks the cycle
            moved = moved[-1:]
        side[moved] = wanted[moved]
    return np.clip(x, low, high)


def undetermined(matrix: csr_array) -> Array:
    """Which unknowns the equations leave open. In a large matrix, only as far as its pattern shows."""
    if not matrix.nnz:
        return np.ones(matrix.shape[1], bool)
    if max(matrix.shape) ** 2 <= _DENSE:
        null = linalg.null_space(matrix.toarray() * _inverse(_norms(matrix)), rcond=_RANK)
        return np.linalg.norm(null, axis=1) > 1e-6
    equation = maximum_bipartite_matching(csr_array(matrix), perm_type="row")
    loose = equation < 0
    while True:  # an unknown is as open as any other in the equation that was to settle it
        wider = loose | (abs(matrix) @ loose > 0)[equation]
        if (wider == loose).all():
            return loose
        loose = wider
