"""The Perron root and vectors of an irreducible non-negative operator.

Krylov methods are tried first. They stall where the spectral gap is tiny (a long ring, a lattice) and
mislead where the operator is far from symmetric (one-way travel), so each checks its answer, and
bisection on sparse factorisations, which cannot be misled, takes over when a check fails.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from metanet._errors import ConvergenceError
from metanet.analysis.chains import Operator
from metanet.models.program import Array

_TOLERANCE = 1e-10
_STORED_BASIS = 30_000_000  # numbers; a longer Lanczos basis is generated again instead


class Perron(NamedTuple):
    root: float
    left: Array | None = None
    right: Array | None = None


def perron(operator: Operator, *, symmetric: bool, vectors: bool) -> Perron:
    found = _lanczos(operator, vectors) if symmetric else _arnoldi(operator)
    return found or by_bisection(operator)


def _dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))  # BLAS would wake its threads, which costs more than it saves


def _recurrence(operator: Operator) -> Iterator[tuple[Array, float, float]]:
    # A positive start has weight on the Perron vector, and makes the result repeatable.
    size = operator.shape[0]
    previous, current, beta = np.zeros(size), np.full(size, size**-0.5), 0.0
    while True:
        following = operator @ current
        following -= beta * previous
        alpha = _dot(current, following)
        following -= alpha * current
        beta = _dot(following, following) ** 0.5
        yield current, alpha, beta
        following *= 1 / beta
        previous, current = current, following


def _lanczos(operator: Operator, vectors: bool) -> Perron | None:
    size, tolerance = operator.shape[0], _TOLERANCE / (100 if vectors else 1)
    alphas, betas, basis, check_at = [], [], [], 16
    for vector, alpha, beta in islice(_recurrence(operator), 300 + int(6 * size**0.5)):
        alphas.append(alpha)
        betas.append(beta)
        if vectors and len(alphas) * size <= _STORED_BASIS:
            basis.append(vector)
        if (steps := len(alphas)) < check_at and beta > tolerance * alphas[0]:
            continue
        last = (steps - 1, steps - 1)
        (root,), weights = linalg.eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=last)
        if (residual := beta * abs(weights[-1, 0])) <= tolerance * root:
            break
        check_at = steps + max(steps // 16, int(np.log10(residual / (tolerance * root)) * 1.5), 2)
    else:
        return None
    if not vectors:
        return Perron(float(root))
    again = basis if len(basis) == steps else (vector for vector, _, _ in _recurrence(operator))
    right = _positive(sum(weight * vector for weight, vector in zip(weights[:, 0], again, strict=False)))
    return Perron(float(root), right, right) if _residual(operator, root, right) < 10 * _TOLERANCE else None


def _positive(vector: Any) -> Array:
    vector = np.maximum(np.real(vector / vector[np.argmax(abs(vector))]), 0)
    return vector / _dot(vector, vector) ** 0.5


def _residual(operator: Operator, root: float, vector: Array) -> float:
    error = operator @ vector - root * vector
    return _dot(error, error) ** 0.5 / root


def _arnoldi(operator: Operator) -> Perron | None:
    def leading(matrix: Operator) -> Array:
        action = LinearOperator(matrix.shape, matvec=matrix.__matmul__, dtype=float)
        start = (
            1 + np.random.default_rng(0).random(matrix.shape[0]) / 100
        )  # an exact eigenvector stops ARPACK
        # The largest real part, because minus the root can be as large in magnitude.
        return _positive(eigs(action, k=1, which="LR", v0=start, ncv=24, tol=1e-13, maxiter=60)[1][:, 0])

    try:
        right, left = leading(operator), leading(operator.T)
    except ArpackError:
        return None
    overlap = _dot(left, right)
    root = _dot(left, operator @ right) / overlap if overlap > 1e-12 else 0.0
    if root <= 0:
        return None
    # A small residual proves little unless the left and right vectors overlap.
    error = max(_residual(operator, root, right), _residual(operator.T, root, left)) / overlap
    return Perron(root, left, right) if error < 10 * _TOLERANCE else None


def _factors_above_root(operator: Operator, shift: float) -> Any:
    """LU factors of ``shift - operator``, or None: its pivots are all positive only above the root."""
    try:
        factors = splu(operator.shifted(shift).tocsc(), diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return factors if (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all() else None


def _inverse_iteration(
    solve: Callable[[Array], Array], size: int, start: Array
) -> tuple[Array, float, float]:
    """The vector, the distance from the shift down to the root, and how much that last changed."""
    vector, distance, change = start, np.inf, np.inf
    with np.errstate(all="ignore"):
        for _ in range(8):
            image = solve(np.concatenate([vector, np.zeros(size - len(vector))]))[: len(vector)]
            if not np.isfinite(total := image.sum()):
                return start, np.nan, np.nan
            vector, change, distance = image / total, abs(distance - 1 / total), 1 / total
    return vector, distance, change


def by_bisection(operator: Operator) -> Perron:
    sums = operator.row_sums(), operator.T.row_sums()
    low, high = max(s.min() for s in sums) * (1 - 1e-13), min(s.max() for s in sums) * (1 + 1e-13)
    even = np.full(operator.shape[0], 1 / operator.shape[0])
    shift, right, best = high, even, None
    for _ in range(400):
        if (factors := _factors_above_root(operator, shift)) is None:
            low, high, guess = shift, max(high, shift * (1 + 1e-12)), np.nan
        else:
            high, best = shift, factors
            right, distance, change = _inverse_iteration(factors.solve, factors.shape[0], right)
            margin = max(min(30 * change, 0.1 * distance), 1e-12 * high)
            guess = high - distance + (margin if distance > 2 * margin else -margin)
        if best is not None and high - low <= 1e-11 * high:
            left, distance, _ = _inverse_iteration(partial(best.solve, trans="T"), best.shape[0], even)
            return Perron(float(np.clip(np.nan_to_num(high - distance, nan=high), low, high)), left, right)
        shift = high if best is None else guess if low < guess < high else (low + high) / 2
    raise ConvergenceError(
        f"R0 could only be placed between {low:.10g} and {high:.10g}. Check for extreme values."
    )


def is_root(blocks: Array, roots: Array) -> Array:
    """Whether each dense block's root lies within tolerance of ``roots``, by the same test of pivots."""
    shifts = np.multiply.outer([1 + _TOLERANCE, 1 - _TOLERANCE], roots)
    rest = shifts[..., None, None] * np.eye(blocks.shape[-1]) - blocks
    above = np.ones(shifts.shape, bool)
    with np.errstate(all="ignore"):
        while rest.shape[-1]:
            above &= rest[..., 0, 0] > 0
            rest = rest[..., 1:, 1:] - rest[..., 1:, :1] / rest[..., :1, :1] * rest[..., :1, 1:]
    return above[0] & ~above[1]
