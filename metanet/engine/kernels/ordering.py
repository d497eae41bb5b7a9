"""An order of the nodes that keeps neighbours close in memory, and puts alike rows side by side."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, csr_array

from metanet.engine.kernels.cache import load
from metanet.engine.kernels.packs import SLICE
from metanet.models.program import Array
from metanet.network.network import Network

_FEW = 32  # nodes, for which the order makes no difference
_HUB = 8  # times the mean number of neighbours

_GATHER = '''
from metanet.engine.kernels.cache import entry


@entry("void(int64[::1], int32[::1], int64[::1], int64, boolean[::1], int64[::1], int64[::1])")
def gather(starts, neighbours, sweep, height, placed, seen_by, order):
    """Fill each slice with the nodes whose neighbours are most nearly those already in it."""
    cursor = 0
    for k in range(len(sweep)):
        first, best, best_score = k - k % height, -1, -(1 << 62)
        for member in range(first, k):
            tries = 0
            for e in range(starts[order[member]], starts[order[member] + 1]):
                node, score = neighbours[e], 0
                if not placed[node] and tries < 12:
                    tries += 1
                    for f in range(starts[node], starts[node + 1]):
                        score += 1 if seen_by[neighbours[f]] == first else -1
                    if score > best_score:
                        best, best_score = node, score
        while best < 0 or placed[best]:
            best, cursor = sweep[cursor], cursor + 1
        order[k], placed[best] = best, True
        for f in range(starts[best], starts[best + 1]):
            seen_by[neighbours[f]] = first
'''


def node_order(network: Network) -> Array:
    size = len(network.nodes)
    if size <= _FEW:
        return np.arange(size)
    links, order = _links(network), np.empty(size, np.int64)
    starts, neighbours = links.indptr.astype(np.int64), links.indices.astype(np.int32, copy=False)
    marks = np.zeros(size, bool), np.full(size, -1, np.int64)
    load(_GATHER).gather(starts, neighbours, _sweep(links), SLICE, *marks, order)
    return order


def _links(network: Network) -> csr_array:
    """Who neighbours whom, without hubs: they are near everything, and say nothing about order."""
    size, (groups, patches) = len(network.nodes), network.layers["weight"].tocoo().coords
    tails, heads = network.group_at.astype(np.int32)[groups], network.patch_at.astype(np.int32)[patches]
    degree = np.bincount(tails, minlength=size) + np.bincount(heads, minlength=size)
    plain = degree <= _HUB * degree.mean()
    kept = plain[tails] & plain[heads]
    links = csr_array((np.ones(kept.sum(), bool), (tails[kept], heads[kept])), (size, size))
    return csr_array(links + links.T)


def _sweep(links: csr_array) -> Any:
    """Breadth first through each component in turn. Unlike Cuthill-McKee's sort, never quadratic."""
    size = links.shape[0]
    _, component = csgraph.connected_components(links, connection="strong")
    roots = np.unique(component, return_index=True)[1].astype(links.indices.dtype)
    # One more node, linked to every component, lets a single search reach them all.
    indices, starts = np.concatenate([links.indices, roots]), np.append(links.indptr, links.nnz + len(roots))
    joined = sparse.csr_array((np.ones(len(indices)), indices, starts), (size + 1, size + 1))
    found = csgraph.breadth_first_order(joined, size, return_predecessors=False)[1:]
    return found[np.argsort(component[found], kind="stable")].astype(np.int64)
