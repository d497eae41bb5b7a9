"""The network as the stepper reads it: reordered, padded to whole packs, and in slices of rows.

The rows of a slice share one list of columns, so a product needs no gathering of scattered values.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from metanet.engine.kernels.ordering import node_order
from metanet.engine.kernels.packs import LANES, SLICE
from metanet.engine.kernels.source import SIDES
from metanet.engine.system import System
from metanet.models.program import Array, Side
from metanet.network.network import Network

_LOCK = threading.Lock()


def aligned(rows: int, width: int) -> Array:
    """A table of zeros that starts a line of the processor's cache."""
    raw = np.zeros(rows * width + LANES)
    skip = -raw.__array_interface__["data"][0] // 8 % LANES
    return raw[skip : skip + rows * width].reshape(rows, width)


@dataclass(frozen=True, eq=False)
class Layout:
    order: dict[Side, Array]  # the node in each slot; the padding repeats the last, and so behaves as it does
    places: Array  # each node's slot, by side
    matrices: tuple[Array, Array, Array]  # where each slice starts, by matrix; pairs of columns; the weights
    sources: tuple[csr_array, ...]


def layout_of(system: System, wanted: tuple[tuple[str, Side], ...]) -> Layout:
    """The layout of the ``wanted`` layers, each for a product onto a side. The latest is remembered."""
    cache, sources = system.network.cache, tuple(system.layers[name] for name, _ in wanted)
    with _LOCK:
        known = cache.get(("layout", wanted))
        if known is None or any(a is not b for a, b in zip(known.sources, sources, strict=True)):
            if "slots" not in cache:
                cache["slots"] = _slots(system.network)
            order, places = cache["slots"]
            matrices = _sliced(sources, [side for _, side in wanted], order, places)
            known = cache["layout", wanted] = Layout(order, places, matrices, sources)
    return known


def _slots(network: Network) -> tuple[dict[Side, Array], Array]:
    rank = np.argsort(node_order(network))
    order, places = {}, np.zeros((2, max(network.shape)), np.int32)
    for k, side in enumerate(SIDES):
        nodes = np.argsort(rank[network.positions(side)])
        places[k, nodes] = np.arange(len(nodes))
        order[side] = np.append(nodes, nodes[-1:].repeat(-len(nodes) % LANES))
    return order, places


def _sliced(
    layers: Sequence[csr_array], sides: Sequence[Side], order: dict[Side, Array], places: Array
) -> tuple[Array, Array, Array]:
    starts = np.zeros((len(layers), max(map(len, order.values())) // SLICE + 1), np.int64)
    parts, total = [], 0
    for k, (layer, side) in enumerate(zip(layers, sides, strict=True)):
        rows = (layer if side == "group" else csr_array(layer.T))[order[side]]
        columns = places[1 - SIDES.index(side)][rows.indices]
        blocks = csr_array((rows.data, columns, rows.indptr), rows.shape).tobsr((SLICE, 1))
        lengths = np.diff(blocks.indptr)
        ends = total + np.cumsum(lengths + lengths % 2, dtype=np.int64)  # columns are taken in pairs
        starts[k, 0], starts[k, 1 : len(ends) + 1], total = total, ends, int(ends[-1])
        parts.append((blocks, lengths))
    columns, weights = np.zeros(total + 2, np.int64), aligned(total + 2, SLICE)
    for first, (blocks, lengths) in zip(starts, parts, strict=True):
        at = np.arange(len(blocks.indices)) + np.repeat(first[: len(lengths)] - blocks.indptr[:-1], lengths)
        columns[at], weights[at] = blocks.indices, blocks.data[:, :, 0]
    return starts // 2, (columns[::2] | columns[1::2] << 32).reshape(1, -1), weights.reshape(1, -1)
