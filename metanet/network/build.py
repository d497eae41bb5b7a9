"""Columns of nodes and edges to a checked ``Network``."""

import difflib
from collections.abc import Collection, Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from metanet._errors import InputError, listing, warn
from metanet.models.program import Array
from metanet.network.network import ROUNDING, Network, compact, parent_layer
from metanet.network.source import Column, Source, as_index, as_numbers

_STANDARD_LAYERS = ("weight", "weight_infected", "weight_vector", "weight_vector_infected")


def refuse_misspelt(found: Mapping[Hashable, Column | None], wanted: Collection[str], holder: str) -> None:
    """Graphs may carry any attribute, so only one that nearly spells a wanted name, in its place, is refused."""

    def replaces(name: str, right: str) -> bool:
        used, beside = found[name], found.get(right)
        return right not in found or bool(used and beside and not np.isin(used.at, beside.at).any())

    spellings = {name.casefold(): name for name in wanted if len(name) > 3}
    for name in [name for name in found if isinstance(name, str) and name not in wanted]:
        near = difflib.get_close_matches(name.strip().casefold(), spellings, cutoff=0.87)
        if meant := [spellings[text] for text in near if replaces(name, spellings[text])]:
            raise InputError(
                f"The {holder} attribute {name!r} looks like a misspelling of {meant[0]!r}. "
                "Rename it to that, or to something else if it is not meant for the model."
            )
        if (stem := name.removesuffix("_rate")) in wanted and replaces(name, stem):
            warn(f"The {holder} attribute {name!r} is not used. If it is the parameter {stem!r}, rename it.")


def build_network(source: Source, layer_names: Iterable[str]) -> Network:
    is_group, is_patch = _kinds(source)
    group_at, patch_at = np.flatnonzero(is_group), np.flatnonzero(is_patch)
    edges = _Edges(source, is_group, is_patch)
    names = {"weight"}
    for name in layer_names:
        while name:
            names.add(name)
            name = parent_layer(name)
    refuse_misspelt(source.edge_columns, {*names, *_STANDARD_LAYERS}, "edge")
    layers: dict[str, csr_array] = {}
    for name in sorted(names):  # a parent sorts before its children
        layers[name] = edges.layer(name, layers.get(parent_layer(name)))
    labels = {
        key: Column(column.at, column.values.astype(object)).spread(len(source.nodes), None)
        for key in ("name", "geometry")
        if (column := source.node_columns.get(key)) is not None
    }
    return Network(
        source.nodes, group_at, patch_at, edges.home, layers, edges.idle(), labels, source.attributes
    )


def _kinds(source: Source) -> tuple[Array, Array]:
    kind = np.full(len(source.nodes), "place", dtype=object)
    if (column := source.node_columns.get("kind")) is not None:
        given = ~pd.isna(column.values)
        kind[column.at[given]] = column.values[given]
    is_group, is_patch = kind != "patch", kind != "group"
    if (wrong := is_group & is_patch & (kind != "place")).any():
        raise InputError(
            f"The nodes {listing(source.nodes[wrong])} have kind={kind[wrong][0]!r}. "
            "Use 'group' or 'patch', or leave `kind` out for a place."
        )
    for present, what in ((is_group, "group"), (is_patch, "patch")):
        if not present.any():
            raise InputError(f"The graph has no {what} and no place. Add one, or remove `kind` from a node.")
    return is_group, is_patch


class _Edges:
    def __init__(self, source: Source, is_group: Array, is_patch: Array) -> None:
        self.source, self.groups = source, source.nodes[is_group]
        self.refuse(
            ~(is_group[source.tails] & is_patch[source.heads]),
            "run the wrong way. An edge runs from a group or place to a patch or place.",
        )
        patch_number = np.where(is_patch, np.cumsum(is_patch, dtype=np.int32) - 1, -1)
        self.rows = (np.cumsum(is_group, dtype=np.int32) - 1)[source.tails]
        self.columns = patch_number[source.heads]
        self.shape = int(is_group.sum()), int(is_patch.sum())
        self.home = self.homes(patch_number, is_group & ~is_patch)[is_group]
        self.is_place, self.loops = is_patch[is_group], source.tails == source.heads

    def homes(self, patch_number: Array, is_bare_group: Array) -> Array:
        home, nodes = patch_number.copy(), self.source.nodes
        if (column := self.source.node_columns.get("home")) is not None:
            named = is_bare_group[column.at] & ~pd.isna(column.values)
            at, found = column.at[named], nodes.get_indexer(as_index(column.values[named]))
            if (wrong := (found < 0) | (patch_number[found] < 0)).any():
                raise InputError(
                    f"The `home` of {listing(nodes[at[wrong]])} is not a patch or place. Correct it."
                )
            home[at] = patch_number[found]
        return home

    def count(self, edges: Array | slice) -> Array:
        return np.bincount(self.rows[edges], minlength=self.shape[0])

    def refuse(self, wrong: Array, problem: str) -> None:
        if wrong.any():
            nodes, at = self.source.nodes, np.flatnonzero(wrong)[:1000]
            pairs = zip(nodes[self.source.tails[at]], nodes[self.source.heads[at]], strict=True)
            raise InputError(f"The edges {listing(pairs)} {problem}")

    def shares(self, name: str) -> tuple[Array, Array]:
        """The share on each edge, and which groups have the layer."""
        column = self.source.edge_columns.get(name, Column(np.zeros(0, int), np.zeros(0)))
        shares, given = np.zeros(len(self.rows)), np.zeros(len(self.rows), bool)
        shares[column.at], given[column.at] = as_numbers(column.values), True
        has_layer = (self.count(given) > 0) | (name == "weight")
        remedy = (
            "Give each its share of time."
            if name == "weight"
            else "Put it on all of a node's edges or on none."
        )
        self.refuse(has_layer[self.rows] & ~given, f"have no {name!r}. {remedy}")
        self.refuse(~np.isfinite(shares), f"have a {name!r} that is not a number. Give a share from 0 to 1.")
        self.refuse(shares < 0, f"have a negative {name!r}. Give a share from 0 to 1.")
        return shares, has_layer

    def idle(self) -> tuple[Array, Array]:
        column = self.source.edge_columns.get("weight")
        at = np.zeros(0, int) if column is None else column.at[as_numbers(column.values) == 0]
        return self.rows[at], self.columns[at]

    def layer(self, name: str, parent: csr_array | None) -> csr_array:
        if parent is not None and name != "weight_vector" and name not in self.source.edge_columns:
            return parent
        shares, has_layer = self.shares(name)
        total = np.bincount(self.rows, shares, minlength=self.shape[0])
        if (excess := total > 1 + ROUNDING).any():
            raise InputError(
                f"The shares of time ({name!r}) of {listing(self.groups[excess])} add up to more than 1 "
                f"(as much as {total.max():.10g}). Lower them; for counts of people, use mobility.from_flows."
            )
        # Mosquitoes that have a home stay there unless told otherwise.
        stays = (self.home >= 0) & ~has_layer & (name == "weight_vector")
        loops = self.loops if self.source.zeros_are_edges else self.loops & (shares > 0)
        fills_home = has_layer & self.is_place & (self.count(loops) == 0)
        filled = np.flatnonzero(stays | (fills_home & (total < 1 - 1e-14)))
        matrix = compact(shares, self.rows, self.columns, self.shape)
        if len(filled):
            matrix = matrix + compact(1 - total[filled], filled, self.home[filled], self.shape)
        if parent is None:
            return matrix
        old = parent.tocoo()
        inherits = (~has_layer & ~stays)[old.row]
        matrix = matrix + compact(old.data[inherits], old.row[inherits], old.col[inherits], self.shape)
        return parent if (matrix != parent).nnz == 0 else matrix
