"""Any graph that the engine accepts, as matrices of shares, and back."""

import copy
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from metanet._errors import InputError
from metanet.mobility.places import id_order
from metanet.network.build import build_network
from metanet.network.network import Network
from metanet.network.source import as_numbers, read_source

_LAYER = re.compile(r"weight(_[a-z0-9]+)+")
_STANDARD = ("weight_infected", "weight_vector", "weight_vector_infected")


def read_network(graph: nx.Graph, *also: str) -> tuple[Network, list[str]]:
    """The checked network, and the layers that its edges carry, with those named in `also`."""
    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"Expected a networkx graph, not a {type(graph).__name__}. Make one with a mobility builder."
        )
    source = read_source(graph)
    extra = [
        str(name)
        for name, column in source.edge_columns.items()
        if name in _STANDARD or (_LAYER.fullmatch(str(name)) and (as_numbers(column.values) <= 1).all())
    ]
    names = list(dict.fromkeys(["weight", *extra, *also]))
    return build_network(source, names), names


def is_place(network: Network) -> np.ndarray:
    """Which groups are places, and so their own home."""
    return np.isin(network.group_at, network.patch_at)


def homes(network: Network) -> np.ndarray:
    """Each group's home among the patches. For a group that names none, where it spends most time."""
    home = network.home.copy()
    if len(adrift := np.flatnonzero(home < 0)):
        order = id_order(network.patches.tolist())
        shares = network.layers["weight"][adrift][:, order]
        shares.sort_indices()
        home[adrift] = order[shares.argmax(axis=1)]
    return home


def elsewhere(layer: sparse.csr_array, home: np.ndarray) -> sparse.csr_array:
    """The part of `layer` that is spent in other patches than home."""
    part = layer.copy()
    part.data[layer.indices == np.repeat(home, np.diff(layer.indptr))] = 0
    part.eliminate_zeros()
    return part


def at_home(shares: np.ndarray, home: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """The layer with these shares at home. What is left over from rounding is not a stay."""
    rows = np.flatnonzero(shares > 1e-14).astype(np.int32)
    return sparse.csr_array((shares[rows], (rows, home[rows].astype(np.int32))), shape=shape)


def moving_with_people(network: Network, name: str) -> np.ndarray:
    """The groups whose row of this layer changes when people's travel does.

    Mosquitoes keep to their own layer, except those of a group that go wherever the group goes.
    """
    if not name.startswith("weight_vector"):
        return np.ones(network.shape[0], dtype=bool)
    return ~is_place(network) & (abs(network.layers[name] - network.layers["weight"]).sum(axis=1) == 0)


def changed_layers(
    network: Network, change: Callable[[sparse.csr_array, np.ndarray], sparse.csr_array]
) -> dict[str, sparse.csr_array]:
    """Every layer after ``change(layer, the groups that move on it)``. Shared layers stay shared."""
    done: dict[tuple[int, bytes], sparse.csr_array] = {}
    layers = {}
    for name, layer in network.layers.items():
        moving = moving_with_people(network, name)
        if (key := (id(layer), moving.tobytes())) not in done:
            done[key] = change(layer, moving) if moving.any() else layer
        layers[name] = done[key]
    return layers


def edges_of(
    layers: Mapping[str, sparse.csr_array], origins: Sequence[Hashable], targets: Sequence[Hashable]
) -> Iterator[tuple[Hashable, Hashable, dict[str, Any]]]:
    """An edge wherever some layer has a share, carrying every layer."""
    rows, columns = sum(layers.values()).nonzero()  # type: ignore[union-attr]
    if len(rows):
        shares = zip(*(layer[rows, columns].tolist() for layer in layers.values()), strict=True)
        for i, j, values in zip(rows.tolist(), columns.tolist(), shares, strict=True):
            yield origins[i], targets[j], dict(zip(layers, values, strict=True))


def without_edges(graph: nx.Graph) -> nx.DiGraph:
    """A directed graph with copies of the nodes and attributes of `graph`."""
    bare = nx.DiGraph()
    bare.graph.update({key: copy.copy(value) for key, value in graph.graph.items()})
    bare.add_nodes_from(graph.nodes(data=True))
    return bare
