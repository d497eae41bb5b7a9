"""The Jacobian of the right-hand side, kept as sparse factors.

With ``x`` the states and ``z`` the sparse products of the pipeline, a change in ``x`` gives

    dz = B dx + A dz        df = D dx + C dz

where ``D`` couples only the states of one node. Multiplying these out would fill the matrix wherever
many groups share a patch, so systems are solved for ``dz`` first.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse import csr_array

from metanet.engine.linear import linear_solver
from metanet.engine.system import System
from metanet.models.program import Array, Values, local_slopes


class Packing:
    """Several quantities by node, end to end in one vector."""

    def __init__(self, system: System, symbols: Sequence[sympy.Symbol]) -> None:
        self.sides = {symbol: system.pipeline.side[symbol] for symbol in symbols}
        ends = np.cumsum([0, *map(system.size, self.sides.values())])
        self.slices = {symbol: slice(ends[k], ends[k + 1]) for k, symbol in enumerate(symbols)}
        self.size = int(ends[-1])

    def pack(self, parts: Sequence[Any]) -> Array:
        vector = np.empty(self.size)
        for where, part in zip(self.slices.values(), parts, strict=True):
            vector[where] = part
        return vector

    def unpack(self, vector: Array) -> Values:
        return {symbol: vector[where] for symbol, where in self.slices.items()}

    def rows(self, slopes: Values, height: int) -> csr_array:
        """The matrix that applies one quantity's ``slopes`` to a packed vector."""
        known = [symbol for symbol in slopes if symbol in self.slices]
        data, columns = np.empty((height, len(known))), np.empty((height, len(known)), np.int64)
        for k, symbol in enumerate(known):
            data[:, k], columns[:, k] = slopes[symbol], self.slices[symbol].start + np.arange(height)
        matrix = csr_array(
            (data.ravel(), columns.ravel(), len(known) * np.arange(height + 1)), (height, self.size)
        )
        matrix.eliminate_zeros()
        return matrix


class Jacobian:
    """The derivative of the ``states``' rates of change by those states (default: all), at ``values``."""

    def __init__(self, system: System, values: Values, states: Sequence[str] | None = None) -> None:
        pipeline = system.pipeline
        names = pipeline.states if states is None else states
        self.states = Packing(system, [pipeline.compartment[name] for name in names])
        self.slopes = local_slopes(pipeline.rates, values, self.states.slices)
        self.products = Packing(system, [symbol for symbol in pipeline.products if self.slopes.get(symbol)])
        self.system = system
        self.change = {
            pipeline.compartment[name]: self.slopes.get(pipeline.change[name], {}) for name in names
        }

    @cached_property
    def A(self) -> csr_array:
        return self._carried(self.products)

    @cached_property
    def B(self) -> csr_array:
        return self._carried(self.states)

    @cached_property
    def C(self) -> csr_array:
        return self._rates(self.products)

    @cached_property
    def D(self) -> csr_array:
        return self._rates(self.states)

    def _rates(self, by: Packing) -> csr_array:
        sizes = map(self.system.size, self.states.sides.values())
        return sparse.vstack([*map(by.rows, self.change.values(), sizes)], format="csr")

    def _carried(self, by: Packing) -> csr_array:
        blocks = [csr_array((0, by.size))]
        for step in map(self.system.pipeline.products.__getitem__, self.products.slices):
            matrix = step.matrix(self.system.layers)
            blocks.append(csr_array(matrix @ by.rows(self.slopes[step.expression], matrix.shape[1])))
        return sparse.vstack(blocks, format="csr")

    def __matmul__(self, vectors: Any) -> Any:
        direct = carried = self.B @ vectors
        for _ in range(len(self.products.slices) - 1 if self.A.nnz else 0):  # A is nilpotent
            carried = direct + self.A @ carried
        return self.D @ vectors + self.C @ carried

    def local_inverse(self, shift: complex) -> csr_array:
        """``(shift - D)^-1``, node by node."""
        parts = []
        for side in dict.fromkeys(self.states.sides.values()):
            symbols = [symbol for symbol, its in self.states.sides.items() if its == side]
            blocks = np.tile(shift * np.eye(len(symbols)), (self.system.size(side), 1, 1))
            for i, j in np.ndindex(blocks.shape[1:]):
                blocks[:, i, j] -= self.change[symbols[i]].get(symbols[j], 0.0)
            at = np.arange(len(blocks))[:, None] + [self.states.slices[symbol].start for symbol in symbols]
            rows, columns = np.broadcast_arrays(at[:, :, None], at[:, None, :])
            parts.append([np.linalg.inv(blocks).ravel(), rows.ravel(), columns.ravel()])
        data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((data, (rows, columns)), (self.states.size, self.states.size))

    def feedback(self, local: csr_array) -> csr_array:
        """``I - A - B local C``: how the products answer to themselves once the states have followed."""
        return csr_array(sparse.eye_array(self.products.size) - self.A - self.B @ (local @ self.C))

    def solver(
        self, shift: complex, *, transposed: bool = False, repeated: bool = False
    ) -> Callable[[Array], Array]:
        """A function that solves ``(shift - J) x = b``, or the transposed system."""
        local, into, out = self.local_inverse(shift), self.B, self.C
        feedback = self.feedback(local)
        if transposed:
            local, into, out, feedback = local.T, out.T, into.T, feedback.T
        solve = linear_solver(feedback, repeated=repeated)

        def solution(b: Array) -> Array:
            return local @ (b + out @ solve(into @ (local @ b)))

        return solution
