"""The spectral radius of each strong component of a non-negative operator, and the leading vectors."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from metanet._errors import InputError
from metanet.analysis.chains import Chain, Operator
from metanet.analysis.components import Components
from metanet.analysis.perron import Perron, by_bisection, is_root, perron
from metanet.models.program import Array

DENSE_UP_TO = 48
TIE = 1e-9  # components whose radii agree to this are tied


class Spectrum:
    """``radii`` by component and the largest, ``radius``.

    With ``vectors``, ``left`` and ``right`` hold every component's own Perron vectors, scaled so that their
    product sums to 1 over the component.
    """

    def __init__(
        self, operator: Operator, cache: dict[Hashable, Any] | None = None, *, vectors: bool = False
    ) -> None:
        if not all(np.isfinite(scale.max(initial=0)) for chain in operator.chains for scale in chain.scales):
            raise InputError("R0 is too large to compute. Check the parameters for extreme values.")
        self.vectors, self.symmetric, skew = vectors, operator.mirrored, np.float64(1)
        if self.symmetric:
            (chain,) = operator.chains
            rows, middle, columns = chain.scales
            outer = np.sqrt(rows * columns)
            operator = replace(operator, chains=(replace(chain, scales=(outer, middle, outer)),))
            if vectors:
                skew = np.divide(rows, outer, out=np.ones(len(outer)), where=outer > 0)
        self.components = Components(operator, cache)
        self.labels = self.components.labels
        self.radii = np.zeros(self.components.count)
        self.left, self.right = np.ones((2, operator.shape[0] if vectors else 0))
        for rows, blocks in self.components.dense_blocks(DENSE_UP_TO):
            self._solve_dense(rows, blocks)
        for rows, block in self.components.large_blocks(DENSE_UP_TO):
            self._keep(rows, perron(block, symmetric=self.symmetric, vectors=vectors))
        self.radius = float(self.radii.max())
        if vectors:
            overlap = np.bincount(self.labels, self.left * self.right)[self.labels]
            self.left, self.right = self.left / (skew * overlap), self.right * skew

    @property
    def leading(self) -> Array:
        """Which components have the largest radius."""
        return self.radii >= self.radius * (1 - TIE)

    def leading_vectors(self, weights: Any = 1.0) -> tuple[Array, Array]:
        """The left and right vectors of the leading components, zero elsewhere; ``weights`` by component."""
        return self.left * (self.leading * weights)[self.labels], self.right * self.leading[self.labels]

    def _keep(self, rows: Array, found: Perron) -> None:
        self.radii[self.labels[rows[0]]] = found.root
        if self.vectors:
            self.left[rows], self.right[rows] = found.left, found.right

    def _solve_dense(self, rows: Array, blocks: Array) -> None:
        labels = self.labels[rows[:, 0]]
        if blocks.shape[1] == 1:
            self.radii[labels] = blocks[:, 0, 0]
        elif self.symmetric:
            self.radii[labels] = np.linalg.eigvalsh(blocks)[:, -1]
            if self.vectors:
                self.left[rows] = self.right[rows] = abs(np.linalg.eigh(blocks)[1][:, :, -1])
        else:
            self.radii[labels] = roots = np.linalg.eigvals(blocks).real.max(axis=1)
            sound = is_root(blocks, roots)
            if self.vectors:
                self.right[rows[sound]] = _dense_vectors(blocks[sound], roots[sound])
                self.left[rows[sound]] = _dense_vectors(blocks[sound].transpose(0, 2, 1), roots[sound])
            for k in np.flatnonzero(~sound):
                self._keep(
                    rows[k], by_bisection(Operator(blocks[k].shape, (Chain.of(csr_array(blocks[k])),)))
                )


def _dense_vectors(blocks: Array, roots: Array) -> Array:
    shifted = (1 + 2e-10) * np.eye(blocks.shape[1]) - blocks / roots[:, None, None]
    vectors = np.ones((*blocks.shape[:2], 1))
    for _ in range(4):
        vectors = abs(np.linalg.solve(shifted, vectors))
        vectors /= vectors.max(axis=1, keepdims=True)
    return vectors[:, :, 0]
