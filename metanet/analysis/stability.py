"""The rightmost eigenvalue of a sparse Jacobian.

Small strong components are solved densely. In large ones the eigenvalue hides among thousands of slow
modes near zero, and may be a barely damped oscillation, so shift-invert Arnoldi surveys each time
scale in turn and then closes in on the best candidate.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from metanet._errors import ConvergenceError
from metanet.analysis.chains import Chain, Operator
from metanet.analysis.components import Components
from metanet.engine.jacobian import Jacobian
from metanet.models.program import Array

_STEPS = 40
_DENSE_UP_TO = 700  # states; fewer in a large system, which may have many components


def leading_eigenvalue(jacobian: Jacobian, occupied: Array, scale: Array) -> complex:
    """Among the ``occupied`` states. A state that only stores what it is given is conserved, and left out."""
    size, depth = jacobian.states.size, len(jacobian.products.slices) if jacobian.A.nnz else 1
    paths = [[jacobian.D]] + [[jacobian.C, *[jacobian.A] * k, jacobian.B] for k in range(min(depth, 6))]
    chains = tuple(reduce(Chain.then, map(Chain.of, path)) for path in paths)
    components = Components(Operator((size, size), chains).scaled(occupied / scale, occupied * scale))
    largest = _DENSE_UP_TO // (1 if size <= 3000 else 10)
    found = [np.full(1, -np.inf)]
    for _, blocks in components.dense_blocks(largest):
        found.append(blocks[blocks != 0] if blocks.shape[1] == 1 else np.linalg.eigvals(blocks).ravel())
    if (large := components.sizes[components.labels] > largest).any():
        found.append(np.full(1, _search(jacobian, large, scale)))
    values = np.concatenate(found)
    best = complex(values[np.argmax(values.real)])
    return complex(best.real, abs(best.imag))


def _search(jacobian: Jacobian, chosen: Array, scale: Array) -> complex:
    def near(shift: complex) -> Array:
        """Rows of (eigenvalue, its error), as seen from ``shift``."""
        shift = shift if shift.imag else shift.real
        solve = jacobian.solver(shift, repeated=True)
        start = chosen * (1 + np.random.default_rng(0).random(len(chosen))).astype(type(shift))
        inverse, error = _arnoldi(lambda x: chosen * solve(x * scale) / scale, start)
        values = shift - 1 / inverse
        return np.column_stack([values.real + 1j * abs(values.imag), error / abs(inverse) ** 2])

    rates = abs(jacobian.D.diagonal()[chosen])
    slow, fast = rates[rates > 0].min(), rates.max()
    surveys = []
    for shift in np.geomspace(slow / 3, fast / 3, int(np.log10(fast / slow)) + 2):
        rows = near(complex(shift))
        surveys.append(rows[rows[:, 1].real < 0.05 * abs(rows[:, 0])])
    pool = np.concatenate(surveys) if any(map(len, surveys)) else rows
    for _ in range(8):
        value, error = pool[np.argmax(pool[:, 0].real)]
        if error.real <= 1e-6 * abs(value.real):
            return complex(value)
        shift = value + 0.3 * error
        rows = near(shift)
        rows = rows[np.argsort(abs(rows[:, 0] - shift))]
        rows = rows[: max(1, np.argmin(rows[:, 1].real < 0.3 * abs(rows[:, 0] - shift)))]
        # What was just resolved replaces the rough estimates in the same disc.
        reach = max(abs(rows[-1, 0] - shift), 0.5 * error.real)
        pool = np.concatenate([pool[abs(pool[:, 0] - shift) > reach], rows])
    value, error = pool[np.argmax(pool[:, 0].real)]
    if error.real > 0.5 * abs(value.real):
        raise ConvergenceError(
            f"Stability is undecided: the leading eigenvalue is {value:.3g}, give or take {error.real:.1g}. "
            "Simulate from this state to see whether it holds."
        )
    return complex(value)


def _arnoldi(apply: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """Ritz values and their residuals. ARPACK would only return those that have converged."""
    basis = np.zeros((_STEPS + 1, len(start)), start.dtype)
    hessenberg = np.zeros((_STEPS + 1, _STEPS), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    for k in range(_STEPS):
        vector = apply(basis[k])
        for _ in range(2):
            overlap = np.einsum("ij,j", basis[: k + 1], vector.conj()).conj()
            vector = vector - np.einsum("i,ij", overlap, basis[: k + 1])
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = length = np.linalg.norm(vector)
        if length <= 1e-12 * abs(hessenberg[:, k]).max():
            break
        basis[k + 1] = vector / length
    values, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
    return values.astype(complex), length * abs(vectors[-1])
