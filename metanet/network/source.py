"""A graph, or a sparse matrix and a table, as plain columns of nodes and edges."""

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, compress
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from metanet._errors import InputError, listing
from metanet.models.program import Array

MOST_NODES = 50_000_000


@dataclass(frozen=True)
class Column:
    """An attribute's values, and the positions of the nodes or edges that have it."""

    at: Array
    values: Array

    def spread(self, size: int, fill: Any) -> Array:
        full = np.full(size, fill, dtype=self.values.dtype)
        full[self.at] = self.values
        return full


@dataclass(frozen=True)
class Source:
    nodes: pd.Index
    node_columns: dict[Hashable, Column]
    tails: Array
    heads: Array
    edge_columns: dict[Hashable, Column]
    attributes: dict[Hashable, Any]
    zeros_are_edges: bool = True  # in a matrix, a zero on the diagonal is no self-loop


def as_index(ids: Iterable[Hashable]) -> pd.Index:
    """Ids exactly as they are: tuples stay tuples, and 1 beside 2.5 does not become 1.0."""
    found = list(ids)
    plain = set(map(type, found)) in ({str}, {int})
    return pd.Index(found, dtype=None if plain else object, tupleize_cols=False, name="id")


def as_numbers(values: Array) -> Array:
    """Floats, with NaN for whatever is not a number. Text is never converted."""
    if values.dtype.kind in "iuf":
        return values.astype(float, copy=False)
    if set(map(type, values)) <= {int, float, np.float64, np.int64}:
        return values.astype(float)
    return np.array([float(v) if is_number(v) else np.nan for v in values], dtype=float)


def is_number(value: object) -> bool:
    return (isinstance(value, Real) or hasattr(value, "is_finite")) and not isinstance(value, bool)


def objects(items: Sequence[Any]) -> Array:
    return np.fromiter(items, dtype=object, count=len(items))


def read_source(graph: Any) -> Source:
    if isinstance(graph, nx.Graph):
        source = _from_graph(graph)
    elif isinstance(graph, tuple) and len(graph) == 2 and isinstance(graph[1], pd.DataFrame):
        source = _from_matrices(*graph)
    else:
        raise InputError(
            f"Expected a networkx graph, or a (sparse matrix, table) pair, not {type(graph).__name__}. "
            "To make a graph from a map, use a builder such as metanet.mobility.gravity."
        )
    if not 0 < len(source.nodes) <= MOST_NODES:
        raise InputError(f"The network has {len(source.nodes):,} nodes. Give it from 1 to {MOST_NODES:,}.")
    return source


def _columns(records: Sequence[Mapping[Hashable, Any]]) -> dict[Hashable, Column]:
    columns = {}
    for key in dict.fromkeys(chain.from_iterable(records)):
        values = [record[key] for record in records if key in record]
        everywhere = len(values) == len(records)
        at = np.arange(len(records)) if everywhere else np.flatnonzero([key in record for record in records])
        columns[key] = Column(at, objects(values))
    return columns


def _own(attributes: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """The attributes, safe from later edits, with ``notes`` as a list of sentences."""
    found = {k: copy.copy(v) if isinstance(v, list | dict) else v for k, v in attributes.items()}
    if not isinstance(notes := found.get("notes", []), list | tuple):
        found["notes"] = [] if notes is None else [str(notes)]
    return found


def _from_graph(graph: nx.Graph) -> Source:
    # No tuple is made for an edge: a million of them keep the garbage collector busy for seconds.
    position, rows = {node: k for k, node in enumerate(graph)}, [row for _, row in graph.adjacency()]
    tails = np.repeat([position[node] for node, _ in graph.adjacency()], list(map(len, rows))).astype(
        np.int64
    )
    heads = np.fromiter(map(position.__getitem__, chain.from_iterable(rows)), np.int64, len(tails))
    records = list(chain.from_iterable(row.values() for row in rows))
    if graph.is_multigraph():
        tails, heads = (np.repeat(ends, np.fromiter(map(len, records), int)) for ends in (tails, heads))
        records = list(chain.from_iterable(parallel.values() for parallel in records))
    if not graph.is_directed():  # an edge runs each way that makes sense, and is refused if neither does
        kind = np.array([str(kind) for _, kind in graph.nodes(data="kind")])
        forward, backward = (
            (kind[a] != "patch") & (kind[b] != "group") for a, b in [(tails, heads), (heads, tails)]
        )
        kept = forward | ~backward
        tails, heads, records = tails[kept], heads[kept], list(compress(records, kept))
    node_columns, edge_columns = _columns([data for _, data in graph.nodes(data=True)]), _columns(records)
    attributes = _own(graph.graph)
    return Source(as_index(graph), node_columns, tails, heads, edge_columns, attributes)


def _read_matrix(name: Hashable, matrix: Any, size: int) -> sparse.csr_array:
    if not str(name).startswith("weight"):
        raise InputError(
            f"{name!r} is not a layer. Name each matrix as its layer, such as 'weight_infected'."
        )
    is_matrix = sparse.issparse(matrix) or isinstance(matrix, np.ndarray)
    if not is_matrix or matrix.shape != (size, size) or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"{name!r} must be a {size} x {size} sparse matrix of numbers, in the order of the table's rows."
        )
    layer = sparse.csr_array(matrix, dtype=float, copy=True)
    layer.sum_duplicates()
    return layer


def _from_matrices(matrices: Any, table: pd.DataFrame) -> Source:
    size = len(table)
    for axis, what in ((table.index, "ids"), (table.columns, "columns")):
        if not axis.is_unique:
            raise InputError(
                f"The table repeats the {what} {listing(axis[axis.duplicated()])}. Keep one of each."
            )
    given = matrices if isinstance(matrices, dict) else {"weight": matrices}
    layers = {name: _read_matrix(name, matrix, size) for name, matrix in given.items()}
    if "weight" not in layers:
        raise InputError(f"The matrices {listing(layers)} do not include 'weight'. Add it.")
    # A node has an extra layer if its row stores anything: `0 * weight` keeps everyone at home.
    has_layer = {name: (np.diff(layer.indptr) > 0) | (name == "weight") for name, layer in layers.items()}
    for layer in layers.values():
        layer.eliminate_zeros()
    pattern = sparse.coo_array(layers["weight"] if len(layers) == 1 else sum(m != 0 for m in layers.values()))
    tails, heads = pattern.coords
    edge_columns: dict[Hashable, Column] = {}
    for name, layer in layers.items():
        if len(layers) == 1 or not len(tails):
            edge_columns[name] = Column(np.arange(len(tails)), pattern.data.astype(float, copy=False))
        else:
            at = np.flatnonzero(has_layer[name][tails])
            edge_columns[name] = Column(at, layer[tails[at], heads[at]] if len(at) else np.zeros(0))
    node_columns = {name: Column(np.arange(size), table[name].to_numpy(copy=True)) for name in table.columns}
    nodes = as_index(table.index) if table.index.nlevels > 1 else table.index.copy(name="id", deep=True)
    attributes = {**table.attrs, "crs": table.crs if "geometry" in table and hasattr(table, "crs") else None}
    return Source(nodes, node_columns, tails, heads, edge_columns, _own(attributes), zeros_are_edges=False)
