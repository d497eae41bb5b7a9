"""Measures of a network's shape."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from metanet.mobility.layers import elsewhere, homes
from metanet.mobility.places import adjacency, id_order
from metanet.network.network import Network

_BUDGET = 20_000_000  # edge visits; past it, a sample of places stands for all


def network_measures(network: Network, humans: np.ndarray) -> dict[str, float]:
    """The columns of ``Comparison.summary`` that describe the network alone."""
    home = homes(network)
    travel = elsewhere(network.layers["weight"], home)
    counts, away = np.diff(travel.indptr), travel.sum(axis=1)
    visitors, concentration = humans @ travel, travel.power(2).sum(axis=1)
    effective = np.divide(away**2, concentration, out=np.zeros_like(away), where=concentration > 0)
    links = adjacency((np.repeat(home, counts), travel.indices), network.shape[1], both_ways=True)
    sample = _sample(network, links)
    return {
        "mean_degree": counts.mean(),
        "effective_degree": effective.mean(),
        "hub_share": visitors.max() / visitors.sum() if visitors.any() else np.nan,
        "clustering": _clustering(links, sample),
        "path_length": _path_length(links, sample),
    }


def _sample(network: Network, links: sparse.csr_array) -> np.ndarray:
    order = id_order(network.patches.tolist())
    return np.random.default_rng(0).permutation(order)[: max(16, _BUDGET // (links.nnz + len(order)))]


def _clustering(links: sparse.csr_array, sample: np.ndarray) -> float:
    rows = links[sample]
    degree, closed = np.diff(rows.indptr).astype(float), (rows @ links).multiply(rows).sum(axis=1)
    return float(np.mean(closed / np.maximum(degree * (degree - 1), 1)))


def _path_length(links: sparse.csr_array, sample: np.ndarray) -> float:
    steps = shortest_path(links, method="D", unweighted=True, indices=sample)
    joined = steps[np.isfinite(steps) & (steps > 0)]
    return float(joined.mean()) if len(joined) else np.nan
