"""Matrices kept as sums of products of sparse factors, because one busy patch fills their explicit form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from metanet._errors import InputError
from metanet.models.program import Array, Side

_MOST_ENTRIES = 400_000_000


@dataclass(frozen=True, eq=False)
class Chain:
    """``diag(scales[0]) @ matrices[0] @ diag(scales[1]) @ ...``. Each scale belongs to one *level*."""

    scales: tuple[Array, ...]
    matrices: tuple[Any, ...] = ()
    layers: tuple[str | None, ...] = ()  # the network layer behind each matrix, if any
    sites: tuple[tuple[int, Side], ...] = ()  # the levels at which somebody is infected

    @staticmethod
    def of(matrix: Any) -> "Chain":
        return Chain((np.ones(matrix.shape[0]), np.ones(matrix.shape[1])), (matrix,), (None,))

    def then(self, other: "Chain") -> "Chain":
        """The product of the two."""
        scales = (*self.scales[:-1], self.scales[-1] * other.scales[0], *other.scales[1:])
        sites = self.sites + tuple((level + len(self.matrices), side) for level, side in other.sites)
        return Chain(scales, self.matrices + other.matrices, self.layers + other.layers, sites)

    def scaled(self, rows: Any = 1.0, columns: Any = 1.0) -> "Chain":
        scales = [self.scales[0] * rows, *self.scales[1:]]
        return replace(self, scales=(*scales[:-1], scales[-1] * columns))

    @cached_property
    def T(self) -> "Chain":
        return Chain(self.scales[::-1], tuple(m.T for m in self.matrices[::-1]), self.layers[::-1])

    def arriving(self, x: Array) -> list[Array]:
        """What the factors to the right of each level make of ``x``."""
        found = [x]
        for matrix, scale in zip(self.matrices[::-1], self.scales[::-1], strict=False):
            found.append(matrix @ (found[-1].T * scale).T)
        return found[::-1]

    def __matmul__(self, x: Array) -> Array:
        return (self.arriving(x)[0].T * self.scales[0]).T

    def take(self, levels: Sequence[Array | slice]) -> "Chain":
        """The part that runs through the chosen entries of each level."""
        pairs = zip(self.matrices, levels, levels[1:], strict=False)
        matrices = tuple(_part(matrix, rows, columns) for matrix, rows, columns in pairs)
        scales = tuple(scale[level] for scale, level in zip(self.scales, levels, strict=True))
        return replace(self, scales=scales, matrices=matrices)

    def factors(self) -> list[Any]:
        """Sparse matrices, with the scales folded in, whose product is the chain."""
        diagonals = [sparse.diags_array(scale, format="csr") for scale in self.scales]
        factors = [diagonal @ matrix for diagonal, matrix in zip(diagonals, self.matrices, strict=False)]
        return [*factors[:-1], factors[-1] @ diagonals[-1]] if factors else diagonals


def _part(matrix: Any, rows: Array | slice, columns: Array | slice) -> Any:
    return matrix[rows][:, columns] if matrix.format == "csr" else matrix[:, columns][rows]


@dataclass(frozen=True, eq=False)
class Operator:
    """A sum of chains. ``@`` applies it to a vector or to the columns of an array."""

    shape: tuple[int, int]
    chains: tuple[Chain, ...] = ()

    def __matmul__(self, x: Array) -> Array:
        if not self.chains:
            return np.zeros((self.shape[0], *x.shape[1:]))
        return reduce(np.add, [chain @ x for chain in self.chains])

    def __add__(self, other: "Operator") -> "Operator":
        return Operator(self.shape, self.chains + other.chains)

    def then(self, other: "Operator") -> "Operator":
        """The product of the two."""
        return Operator(
            (self.shape[0], other.shape[1]), tuple(a.then(b) for a in self.chains for b in other.chains)
        )

    def scaled(self, rows: Any = 1.0, columns: Any = 1.0) -> "Operator":
        return Operator(self.shape, tuple(chain.scaled(rows, columns) for chain in self.chains))

    @cached_property
    def T(self) -> "Operator":
        return Operator((self.shape[1], self.shape[0]), tuple(chain.T for chain in self.chains))

    @property
    def mirrored(self) -> bool:
        """Whether it is ``diag P diag P.T diag``, which a change of scale makes symmetric."""
        layers = self.chains[0].layers if len(self.chains) == 1 else ()
        return len(layers) == 2 and layers[0] is not None and layers[0] == layers[1]

    def row_sums(self) -> Array:
        return self @ np.ones(self.shape[1])

    def explicit(self) -> csr_array:
        total = csr_array(self.shape)
        for chain in self.chains:
            total = total + reduce(_multiply, chain.factors())
        total = csr_array(total)
        total.eliminate_zeros()
        total.sort_indices()
        return total

    def levels(self) -> tuple[list[list[slice]], int]:
        """Where each chain's levels lie in the ``lifted`` matrix, and its size."""
        outer, size, found = slice(0, self.shape[0]), self.shape[0], []
        for chain in self.chains:
            edges = list(accumulate(map(len, chain.scales[1:-1]), initial=size))
            found.append([outer, *map(slice, edges, edges[1:]), outer][: len(chain.scales)])
            size = edges[-1]
        return found, size

    def lifted(self) -> csr_array:
        """One sparse matrix with a row for every entry of every level: its paths are the operator's entries."""
        levels, size = self.levels()
        parts = [(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))]
        for chain, where in zip(self.chains, levels, strict=True):
            for factor, rows, columns in zip(chain.factors(), where, [*where[1:], where[0]], strict=False):
                entries = factor.tocoo()
                parts.append((entries.data, entries.row + rows.start, entries.col + columns.start))
        data, row, column = map(np.concatenate, zip(*parts, strict=True))
        matrix = csr_array((data, (row, column)), shape=(size, size))
        matrix.eliminate_zeros()  # scipy's graph routines count a stored zero as an edge
        return matrix

    def shifted(self, shift: float) -> csr_array:
        """A sparse matrix whose inverse has ``(shift - self)^-1`` as its leading block."""
        diagonal = np.ones(self._lifted.shape[0])
        diagonal[: self.shape[0]] = shift
        return csr_array(sparse.diags_array(diagonal) - self._lifted)

    @cached_property
    def _lifted(self) -> csr_array:
        return self.lifted()


def _multiply(left: Any, right: Any) -> csr_array:
    left, right = csr_array(left), csr_array(right)
    reached = csr_array((np.ones(left.nnz), left.indices, left.indptr), left.shape) @ np.diff(right.indptr)
    if (entries := np.minimum(reached, right.shape[1]).sum()) > _MOST_ENTRIES:
        raise InputError(
            f"This matrix would have about {entries:,.0f} entries, too many to hold. "
            "r0 and risk give its spectral radius and its sums without forming it."
        )
    return left @ right
