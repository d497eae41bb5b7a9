"""Sparse linear solves that suit both maps, which factorise well, and well-mixed networks, which do not."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import bicgstab, splu

from metanet.models.program import Array

_ALWAYS_DIRECT = 5000  # rows; even complete fill-in is affordable below this
_FLAT_DIRECT = 100_000
_FILLED = 0.015  # above this share of entries, the factors are as good as full


def factorise(matrix: Any, ordering: str = "COLAMD") -> Callable[[Array], Array]:
    """LU factors as a solving function. Raises ``LinAlgError`` if the matrix is singular."""
    size = matrix.shape[0]
    if size == 0:
        return lambda b: b
    try:
        if size > _ALWAYS_DIRECT or matrix.nnz < _FILLED * size**2:
            return splu(
                sparse.csc_array(matrix),
                ordering,
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": ordering != "COLAMD"},
            ).solve
        with warnings.catch_warnings(action="error", category=linalg.LinAlgWarning):
            factors = linalg.lu_factor(matrix.toarray(), overwrite_a=True, check_finite=False)
    except (RuntimeError, linalg.LinAlgWarning) as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return lambda b: linalg.lu_solve(factors, b, check_finite=False)


def balance(matrix: Any) -> Array:
    """Scales ``s`` that make ``matrix * s / s[:, None]`` about as large in each row as in its column."""
    entries = abs(matrix - sparse.diags_array(matrix.diagonal()))
    scale = np.ones(matrix.shape[0])
    for _ in range(8):
        rows, columns = entries @ scale / scale, entries.T @ (1 / scale) * scale
        linked = (rows > 0) & (columns > 0)
        scale[linked] *= np.clip(rows[linked] / columns[linked], 1e-24, 1e24) ** 0.25
    return scale


def _is_flat(matrix: Any) -> bool:
    """Whether it can be ordered into a band as narrow as a map's, which bounds its factors."""
    band, (rows, columns) = 15 * matrix.shape[0] ** 0.5, matrix.tocoo().coords
    if np.bincount(np.append(rows, columns)).max() > band:  # a hub, which is also slow to order
        return False
    position = np.argsort(reverse_cuthill_mckee(sparse.csr_array(abs(matrix))))
    return bool(abs(position[rows] - position[columns]).max() < band)


def linear_solver(matrix: Any, *, repeated: bool = False) -> Callable[[Array], Array]:
    """Direct for a small matrix, and for a map's if solves are ``repeated``; else iterative until that fails."""
    if matrix.shape[0] <= _ALWAYS_DIRECT:
        return factorise(matrix)
    if repeated and matrix.shape[0] <= _FLAT_DIRECT and _is_flat(matrix):
        return factorise(matrix, ordering="MMD_AT_PLUS_A")
    direct, scale = cache(lambda: factorise(matrix)), balance(matrix)
    balanced = sparse.csr_array(sparse.diags_array(1 / scale) @ matrix @ sparse.diags_array(scale))

    def solve(b: Array) -> Array:
        if not direct.cache_info().currsize:
            size = np.linalg.norm(b / scale) or 1.0
            with np.errstate(all="ignore"):
                x, _ = bicgstab(balanced, b / scale / size, rtol=1e-12, maxiter=400)
            if np.linalg.norm(balanced @ x - b / scale / size) < 1e-10:
                return x * scale * size
        return direct()(b)

    return solve
