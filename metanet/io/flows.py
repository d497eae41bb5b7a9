"""Observed flows, and distances or travel times, between places."""

from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io.pairs import PairReader, Pairs
from metanet.io.tables import Source, load_table

_FLOW = {
    *("flow", "flows", "count", "commuters", "trips", "people", "travellers", "travelers", "workers"),
    *("share", "percent", "weight", "value", "total", "n", "flujo", "flujos", "viajes", "viajeros"),
    *("personas", "cantidad", "proporcion", "porcentaje", "valor", "fluxo", "viagens", "pessoas"),
}
_DISTANCE = {
    *("distance", "km", "time", "hours", "minutes", "duration", "value"),
    *("distancia", "tiempo", "horas", "minutos", "tempo", "valor"),
}


def read_flows(
    source: Source,
    places: pd.DataFrame,
    notes: list[str],
    *,
    origin: Any = None,
    destination: Any = None,
    value: Any = None,
    **reading: Any,
) -> Pairs:
    """Flows in long or matrix form. An empty cell is no flow in a matrix, and an error in a list."""
    table = load_table(source, needs=(origin, destination, value), **reading)
    pairs = PairReader(table, places, notes, people=True).read(origin, destination, value, _FLOW)
    empty = np.isnan(pairs.values) & (pairs.origins != pairs.targets)
    if empty.any() and not pairs.matrix:
        raise InputError(
            f"In {pairs.source}, rows {listing(table.index[empty])} have no figure. "
            "Write 0 where nobody travels, or remove those rows."
        )
    if empty.any():
        notes.append(f"Empty cells in {pairs.source} were taken as no travel ({empty.sum():,} of them).")
    return pairs


def read_distances(source: Source, places: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """The matrix from each of `places` to each. Other places in the source are not needed, and are skipped.

    A pair that is given one way only has that distance both ways. ``inf`` means that there is no route.
    """
    try:
        pairs = PairReader(load_table(source), places, notes, people=False).read(None, None, None, _DISTANCE)
    except InputError as error:
        if any(f"{option}=" in str(error) for option in ("sheet", "where", "encoding", "decimal", "header")):
            error.args = (f"{error} Such options go in distances=metanet.read_table(file, ...).",)
        raise
    known = (pairs.origins >= 0) & (pairs.targets >= 0)
    absent = np.setdiff1d(np.arange(len(places)), np.concatenate([pairs.origins, pairs.targets]))
    if len(absent):
        raise InputError(
            f"{pairs.source} has no distances for {listing(places.index[absent])}. Add those places to it, "
            "or leave them off the map."
            + (f" These labels in it match no place: {pairs.unmatched}." if pairs.unmatched else "")
        )
    matrix = np.full((len(places), len(places)), np.nan)
    matrix[pairs.origins[known], pairs.targets[known]] = pairs.values[known]
    np.fill_diagonal(matrix, 0)
    _refuse_zero_triangle(matrix, pairs.source)
    if (empty := np.isnan(matrix)).any():
        matrix = np.where(empty, matrix.T, matrix)
        notes.append(f"Distances that {pairs.source} gives one way only were used both ways.")
    if len(gaps := np.argwhere(np.triu(np.isnan(matrix)))):
        shown = listing(f"{places.index[i]} to {places.index[j]}" for i, j in gaps[:4])
        raise InputError(
            f"{pairs.source} has no distance for {len(gaps):,} pairs, such as {shown}. "
            "Fill them in, with inf where there is no route."
        )
    return matrix


def _refuse_zero_triangle(matrix: np.ndarray, source: str) -> None:
    one_way = ((matrix == 0) & (matrix.T > 0)).sum()
    if one_way > 1 and one_way >= len(matrix) * (len(matrix) - 1) / 4:
        raise InputError(
            f"In {source}, most distances are 0 in one direction only. If half of the matrix was filled "
            "with zeros, leave that half empty."
        )
