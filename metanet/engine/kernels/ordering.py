"""An order of the nodes that keeps neighbours close in memory, and puts alike rows side by side."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from metanet.engine.kernels.cache import load
from metanet.engine.kernels.linking import text_of
from metanet.engine.kernels.packs import SLICE
from metanet.models.program import Array
from metanet.network.network import Network

_FEW = 32  # nodes, for which the order makes no difference
_HUB = 8  # times the mean number of neighbours

_ENTRY = "\nfrom metanet.engine.kernels.cache import entry\ngather = entry(SIGNATURE)(gather)\n"


def node_order(network: Network) -> Array:
    size = len(network.nodes)
    if size <= _FEW:
        return np.arange(size)
    links, order = _links(network), np.empty(size, np.int64)
    starts, neighbours = links.indptr.astype(np.int64), links.indices.astype(np.int32, copy=False)
    marks = np.zeros(size, bool), np.full(size, -1, np.int64)
    load(text_of("gathering") + _ENTRY).gather(starts, neighbours, _sweep(links), SLICE, *marks, order)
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


def _sweep(links: csr_array) -> Array:
    """Breadth first through each component in turn. Unlike Cuthill-McKee's sort, never quadratic."""
    size = links.shape[0]
    _, component = csgraph.connected_components(links, connection="strong")
    roots = np.unique(component, return_index=True)[1].astype(links.indices.dtype)
    # One more node, linked to every component, lets a single search reach them all.
    indices, starts = np.concatenate([links.indices, roots]), np.append(links.indptr, links.nnz + len(roots))
    joined = csr_array((np.ones(len(indices)), indices, starts), (size + 1, size + 1))
    found = csgraph.breadth_first_order(joined, size, return_predecessors=False)[1:]
    return found[np.argsort(component[found], kind="stable")].astype(np.int64)
