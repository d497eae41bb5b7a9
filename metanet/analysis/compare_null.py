"""The null model: the same travel, to destinations drawn at random."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from metanet.mobility.idealised import draw_destinations
from metanet.mobility.layers import changed_layers, elsewhere, homes, moving_with_people
from metanet.mobility.places import id_order
from metanet.network.network import Network

_SAME = 1e-7  # R0 values closer than this differ by the solver's rounding alone


def rewired(network: Network, count: int, seed: int) -> Iterator[Network]:
    """Networks in which each group keeps its home and its shares of time, but visits other patches.

    Draws follow the order of the ids, so the order of the graph's nodes does not matter.
    """
    home = homes(network)
    moves = [
        sparse.diags_array(moving_with_people(network, name) * 1.0) @ elsewhere(layer, home)
        for name, layer in network.layers.items()
    ]
    groups, patches = id_order(network.groups.tolist()), id_order(network.patches.tolist())
    rank = np.argsort(patches)
    trips = sparse.csr_array(sum(moves))[groups][:, patches]
    if not trips.nnz:
        yield from [network] * count
        return
    trips.sort_indices()
    counts = np.diff(trips.indptr)
    trips.data = np.arange(1.0, trips.nnz + 1)
    numbered = trips[np.argsort(groups)][:, rank]
    numbered.sort_indices()
    slots = {id(layer): _trip_numbers(layer, numbered) for layer in network.layers.values()}
    rng = np.random.default_rng(seed)

    def moved(layer: sparse.csr_array, moving: np.ndarray) -> sparse.csr_array:
        trip = np.where(np.repeat(moving, np.diff(layer.indptr)), slots[id(layer)], 0)
        indices = np.where(trip > 0, drawn[trip - 1], layer.indices).astype(np.int32)
        result = sparse.csr_array((layer.data.copy(), indices, layer.indptr.copy()), shape=layer.shape)
        return result.tocsc().tocsr()  # sorts each row in linear time

    for _ in range(count):
        drawn = patches[draw_destinations(rank[home[groups]], counts, len(patches), rng)]
        yield replace(network, layers=changed_layers(network, moved))


def _trip_numbers(layer: sparse.csr_array, numbered: sparse.csr_array) -> np.ndarray:
    """For each entry of `layer`, its number in `numbered`, or 0."""
    rows = np.repeat(np.arange(layer.shape[0]), np.diff(layer.indptr))
    return numbered[rows, layer.indices].astype(np.intp) if layer.nnz else np.zeros(0, np.intp)


def null_interval(r0: float, draws: list[float]) -> dict[str, float | bool]:
    """The order statistics between which one more draw would fall with probability `level`.

    That is 95% or just over, given 39 draws or more.
    """
    values = np.sort(draws)
    if not len(values):
        return {"r0": r0, "median": np.nan, "low": np.nan, "high": np.nan, "level": np.nan, "outside": False}
    tail = max((len(values) + 1) // 40, 1)
    low, high = values[tail - 1], values[-tail]
    return {
        "r0": r0,
        "median": np.median(values),
        "low": low,
        "high": high,
        "level": 1 - 2 * tail / (len(values) + 1),
        "outside": bool(r0 < low * (1 - _SAME) or r0 > high * (1 + _SAME)),
    }
