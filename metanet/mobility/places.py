"""A checked table of places, and the graph made from it."""

import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from metanet._errors import InputError, listing, suggestion
from metanet.mobility.options import ByPlace, amounts, recorded, shares_by_place

_DIGITS = re.compile(r"([0-9]+)")


def id_order(ids: Sequence[Hashable]) -> np.ndarray:
    """Positions that sort ids of any type, with 'p2' before 'p10'."""

    def key(position: int) -> tuple[list[Any], str]:
        parts: list[Any] = _DIGITS.split(str(ids[position]))
        parts[1::2] = map(int, parts[1::2])
        return parts, repr(ids[position])

    return np.array(sorted(range(len(ids)), key=key), dtype=np.intp)


class Places:
    """The rows of `patches` in the order of their ids, so that no tie or draw depends on row order."""

    def __init__(self, patches: pd.DataFrame) -> None:
        _check(patches)
        self.patches = patches
        self.table = patches.iloc[id_order(patches.index.tolist())]
        self.ids: list[Hashable] = [_plain(key) for key in self.table.index.tolist()]
        self.humans = amounts(self.table["humans"], "The column 'humans'")
        self.notes: list[str] = list(patches.attrs.get("notes", []))

    def __len__(self) -> int:
        return len(self.ids)

    def named(self, which: np.ndarray) -> str:
        """The ids picked by a mask or by positions, for a message."""
        return listing(self.table.index[which])

    def travel(self, links: Any, away: ByPlace, settings: dict[str, Any]) -> nx.DiGraph:
        """The graph in which each place splits its time `away` in proportion to its row of `links`."""
        shares = shares_by_place(away, "away", self.table)
        links = sparse.csr_array(links, dtype=float)
        stuck = (links.sum(axis=1) == 0) & (shares > 0)
        if stuck.any() and settings["method"] != "isolated":
            self.notes.append(f"With nowhere to go, people stay at home in {self.named(stuck)}.")
        settings = {**settings, "away": recorded(shares)}
        return self.graph(rows_summing_to(links, shares), settings)

    def graph(self, weights: sparse.csr_array, settings: dict[str, Any]) -> nx.DiGraph:
        """The graph with these shares of time between distinct places. The rest is spent at home."""
        graph = nx.DiGraph(mobility={"measured": False, "dropped": 0.0, **settings}, notes=self.notes)
        if (crs := crs_of(self.patches)) is not None:
            graph.graph["crs"] = crs.to_string()
        graph.add_nodes_from(_nodes(self.patches))
        weights.eliminate_zeros()
        _round_full_rows(weights)
        _fill(graph, self.ids, weights)
        return graph


def _fill(graph: nx.DiGraph, ids: list[Hashable], weights: sparse.csr_array) -> None:
    """Write the edges into networkx's two adjacency tables: five times as fast as add_edges_from."""
    keys = np.fromiter(ids, dtype=object, count=len(ids))
    weights.sort_indices()
    edges = np.fromiter(({"weight": w} for w in weights.data.tolist()), dtype=object, count=weights.nnz)
    rows = sparse.csr_array((np.arange(weights.nnz), weights.indices, weights.indptr), shape=weights.shape)
    for table, lines in (graph._succ, rows), (graph._pred, rows.tocsc()):
        for key, (start, stop) in zip(ids, pairwise(lines.indptr.tolist()), strict=True):
            table[key].update(
                zip(keys[lines.indices[start:stop]], edges[lines.data[start:stop]], strict=True)
            )


def adjacency(ends: Any, size: int, *, both_ways: bool = False) -> sparse.csr_array:
    """A matrix with a 1 for each pair, however often it is listed."""
    origins, targets = ends
    links = sparse.csr_array((np.ones(len(origins)), (origins, targets)), shape=(size, size))
    return (links + links.T if both_ways else links).sign()


def rows_summing_to(links: sparse.csr_array, totals: np.ndarray) -> sparse.csr_array:
    """Scale each row that has entries to its total."""
    counts, sums = np.diff(links.indptr), links.sum(axis=1)
    data = links.data / np.repeat(np.where(sums > 0, sums, 1), counts) * np.repeat(totals, counts)
    return sparse.csr_array((data, links.indices.copy(), links.indptr.copy()), shape=links.shape)


def _round_full_rows(weights: sparse.csr_array) -> None:
    """Make rows that use up the whole day add up to exactly 1, in any order of adding."""
    for row in np.flatnonzero(weights.sum(axis=1) > 1 - 1e-12):
        shares = weights.data[weights.indptr[row] : weights.indptr[row + 1]]
        shares[:] = np.ceil(shares * 2**52) / 2**52
        shares[shares.argmax()] -= shares.sum() - 1


def geometry_of(table: pd.DataFrame) -> Any:
    """The table's GeoSeries, or None."""
    name = getattr(table, "active_geometry_name", None)
    return table[name] if name in table.columns else None


def crs_of(table: pd.DataFrame) -> Any:
    """The table's coordinate system, or None."""
    return getattr(geometry_of(table), "crs", None)


def _check(patches: Any) -> None:
    if not isinstance(patches, pd.DataFrame):
        raise InputError(
            f"patches must be a table of places, not a {type(patches).__name__}. Use metanet.read_patches."
        )
    if len(patches) == 0:
        raise InputError("The table of places has no rows. Check the selection that made it.")
    for what, labels in ("ids", patches.index), ("columns", patches.columns):
        if labels.has_duplicates:
            repeated = listing(labels[labels.duplicated()].unique())
            raise InputError(f"The table of places repeats the {what} {repeated}. Keep one of each.")
    if patches.index.to_flat_index().hasnans:
        raise InputError("Some places have no id. Give every row one, in the table's index.")
    if "humans" not in patches.columns:
        raise InputError(
            "The table of places has no column 'humans'. Rename the population column to that, or pass "
            f"population= to read_patches.{suggestion('humans', patches.columns)}"
        )


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _nodes(patches: pd.DataFrame) -> Iterable[tuple[Hashable, dict[Any, Any]]]:
    rows: list[dict[Any, Any]] = [{} for _ in range(len(patches))]
    shapes = geometry_of(patches)
    for name, column in patches.items():
        key = "geometry" if shapes is not None and name == shapes.name else name
        for row, value, missing in zip(rows, column.tolist(), column.isna().tolist(), strict=True):
            if not missing:
                row[key] = _plain(value)
            elif column.dtype.kind in "iuf":  # left out, a blank parameter would silently take its default
                row[key] = np.nan
    return zip(map(_plain, patches.index.tolist()), rows, strict=True)
