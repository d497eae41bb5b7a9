"""The strong components of a square operator, and its diagonal blocks."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from metanet.analysis.chains import Chain, Operator
from metanet.models.program import Array


class Components:
    """``labels`` numbers each row's component from 0. An inner entry on no cycle has the label -1.

    ``cache`` remembers the labels for as long as the named layers and the zeros among the scales stay the same.
    """

    def __init__(self, operator: Operator, cache: dict[Hashable, Any] | None = None) -> None:
        self.operator = operator
        if cache is None or any(None in chain.layers for chain in operator.chains):
            cache = {}
        zeros = [(c.layers, [np.packbits(s != 0).tobytes() for s in c.scales]) for c in operator.chains]
        known = cache.get("components")
        if known is None or known[0] != zeros:
            known = cache["components"] = zeros, self._label()
        self.lifted_labels = known[1]
        self.labels = self.lifted_labels[: operator.shape[0]]
        self.sizes = np.bincount(self.labels)
        self.count = len(self.sizes)

    def _label(self) -> Array:
        if self.operator.mirrored:
            count, labels = connected_components(_meetings(self.operator.chains[0]), directed=False)
        else:
            count, labels = connected_components(self.operator.lifted(), connection="strong")
        renumbered = np.full(count, -1, dtype=np.int32)
        used = np.flatnonzero(np.bincount(labels[: self.operator.shape[0]]))
        renumbered[used] = np.arange(len(used))
        return renumbered[labels]

    @cached_property
    def level_labels(self) -> list[list[Array]]:
        return [[self.lifted_labels[level] for level in levels] for levels in self.operator.levels()[0]]

    @cached_property
    def within(self) -> Operator:
        """The operator without its entries between components."""
        if self.count == 1:
            return self.operator
        return replace(self.operator, chains=tuple(map(_within, self.operator.chains, self.level_labels)))

    def select(self, chosen: Array) -> tuple[Array, Operator]:
        """The rows of the ``chosen`` components, one component after another, and their operator."""
        if self.count == 1:
            return np.arange(self.operator.shape[0]), self.operator
        wanted = np.append(chosen, False)  # the last entry answers for the label -1

        def order(labels: Array) -> Array:
            at = np.flatnonzero(wanted[labels])
            return at[np.argsort(labels[at], kind="stable")]

        rows, pairs = order(self.labels), zip(self.within.chains, self.level_labels, strict=True)
        chains = tuple(chain.take([order(labels) for labels in levels]) for chain, levels in pairs)
        return rows, Operator((len(rows), len(rows)), chains)

    def dense_blocks(self, largest: int) -> Iterator[tuple[Array, Array]]:
        """For each size up to ``largest``: the rows (component, size) and blocks (component, size, size)."""
        for size in np.unique(self.sizes[self.sizes <= largest]):
            rows, part = self.select(self.sizes == size)
            # No entry joins two components, so one probe reads a column of every block.
            blocks = part @ np.tile(np.eye(size), (len(rows) // size, 1))
            yield rows.reshape(-1, size), blocks.reshape(-1, size, size)

    def large_blocks(self, above: int) -> Iterator[tuple[Array, Operator]]:
        """The rows and the operator of each component with more than ``above`` rows."""
        large = self.sizes > above
        if not large.any():
            return
        rows, part = self.select(large)
        if large.sum() == 1:
            yield rows, part
            return
        # Slices of the sorted operator cost only their own size; choosing each afresh would be quadratic.
        ends = [[self._ends(labels, large) for labels in levels] for levels in self.level_labels]
        outer = self._ends(self.labels, large)
        for k in range(large.sum()):
            cuts = [[slice(end[k], end[k + 1]) for end in levels] for levels in ends]
            size = outer[k + 1] - outer[k]
            yield (
                rows[outer[k] : outer[k + 1]],
                Operator((size, size), tuple(map(Chain.take, part.chains, cuts))),
            )

    def _ends(self, labels: Array, chosen: Array) -> list[int]:
        return [0, *np.bincount(labels[labels >= 0], minlength=self.count)[chosen].cumsum().tolist()]


def _meetings(chain: Chain) -> csr_array:
    """Half of a mirrored chain's lifted matrix. Its paths run both ways, so this half has the same components."""
    layer, (rows, middle, columns) = csr_array(chain.matrices[0]), chain.scales
    outer, size = len(rows), len(rows) + len(middle)
    active = (rows != 0) & (columns != 0)
    if not (active.all() and middle.all() and layer.data.all()):
        layer = layer.copy()
        layer.data *= np.repeat(active, np.diff(layer.indptr)) & (middle != 0)[layer.indices]
        layer.eliminate_zeros()
    return csr_array(
        (layer.data, layer.indices + outer, np.pad(layer.indptr, (0, len(middle)), "edge")), (size, size)
    )


def _within(chain: Chain, labels: list[Array]) -> Chain:
    matrices = []
    for matrix, rows, columns in zip(chain.matrices, labels, labels[1:], strict=False):
        major, minor = (rows, columns) if matrix.format == "csr" else (columns, rows)
        kept = matrix.copy()
        kept.data *= np.repeat(major, np.diff(matrix.indptr)) == minor[matrix.indices]
        kept.eliminate_zeros()
        matrices.append(kept)
    return replace(chain, matrices=tuple(matrices))
