"""R0 on variations of a network: at other times away, and with destinations drawn at random."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from metanet._errors import InputError
from metanet.analysis.reproduction import r0
from metanet.engine.assemble import check_linear
from metanet.engine.parallel import run_tasks
from metanet.engine.system import System
from metanet.mobility.away import network_away, time_away
from metanet.mobility.idealised import draw_destinations
from metanet.mobility.layers import changed_layers, elsewhere, homes, moving_with_people
from metanet.mobility.places import id_order
from metanet.network.network import ROUNDING, Network

_SAME = 1e-7  # R0 values closer than this differ by the solver's rounding alone
_THREADED_EDGES = 100_000  # below this, the time goes in Python, which threads do not share


def r0_by_away(system: System, steps: pd.Index) -> list[float]:
    """R0 at each time away. Missing where some group has not that much time in the study area."""
    network = system.network
    room = network.layers["weight"].sum(axis=1)[time_away(network) > 0].min(initial=1) + ROUNDING
    found = iter(_r0_of_each(system, partial(network_away, network), steps[steps <= room]))
    return [next(found) if step <= room else np.nan for step in steps]


def r0_rewired(system: System, rewirings: int, seed: int) -> list[float]:
    """R0 on each network of the null model."""
    return _r0_of_each(system, Rewiring(system.network, seed).draw, range(rewirings)) if rewirings else []


def _r0_of_each(system: System, make: Callable[[Any], Network], settings: Iterable[Any]) -> list[float]:
    threads = None if system.network.layers["weight"].nnz > _THREADED_EDGES else 1
    return list(run_tasks(_r0_on, settings, shared=(system, make), threads=threads, label="Comparing"))


def _r0_on(shared: tuple[System, Callable[[Any], Network]], setting: Any) -> float:
    """Missing where the changed network has no R0, as when only the sick would visit a patch."""
    system, make = shared
    old, new = system.network, make(setting)
    if "components" in old.cache and all(map(_same_edges, old.layers.values(), new.layers.values())):
        new.cache["components"] = old.cache["components"]  # finding them costs as much as R0
    try:
        changed = replace(system, network=new)
        if len(set(map(id, new.layers.values()))) > 1:
            check_linear(changed)
        return r0(changed)
    except InputError:
        return np.nan


def _same_edges(one: Any, other: Any) -> bool:
    return np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)


class Rewiring:
    """Networks in which each group keeps its home and its shares of time, but visits other patches.

    Draws follow the order of the ids, so the order of the graph's nodes does not matter.
    """

    def __init__(self, network: Network, seed: int) -> None:
        self.network, self.seed, home = network, seed, homes(network)
        moves = [
            sparse.diags_array(moving_with_people(network, name) * 1.0) @ elsewhere(layer, home)
            for name, layer in network.layers.items()
        ]
        groups, self.patches = id_order(network.groups.tolist()), id_order(network.patches.tolist())
        rank = np.argsort(self.patches)
        trips = sparse.csr_array(sum(moves))[groups][:, self.patches]
        trips.sort_indices()
        self.counts, self.homes = np.diff(trips.indptr), rank[home[groups]]
        trips.data = np.arange(1.0, trips.nnz + 1)
        numbered = trips[np.argsort(groups)][:, rank]
        numbered.sort_indices()
        self.trips = {id(layer): _trip_numbers(layer, numbered) for layer in network.layers.values()}

    def draw(self, index: int) -> Network:
        """The rewired network with this number."""
        if not self.counts.any():
            return self.network
        rng = np.random.default_rng([self.seed, index])
        drawn = self.patches[draw_destinations(self.homes, self.counts, len(self.patches), rng)]

        def moved(layer: sparse.csr_array, moving: np.ndarray) -> sparse.csr_array:
            trip = self.trips[id(layer)] * np.repeat(moving, np.diff(layer.indptr))
            indices = np.where(trip > 0, drawn[trip - 1], layer.indices).astype(np.int32)
            unsorted = sparse.csr_array((layer.data, indices, layer.indptr), shape=layer.shape)
            return unsorted.tocsc().tocsr()  # sorts each row in linear time

        return replace(self.network, layers=changed_layers(self.network, moved))


def _trip_numbers(layer: sparse.csr_array, numbered: sparse.csr_array) -> np.ndarray:
    """For each entry of `layer`, its number in `numbered`, or 0."""
    rows = np.repeat(np.arange(layer.shape[0]), np.diff(layer.indptr))
    return numbered[rows, layer.indices].astype(np.intp) if layer.nnz else np.zeros(0, np.intp)


def null_interval(actual: float, draws: Iterable[float]) -> dict[str, float | bool]:
    """The order statistics between which one more draw would fall with probability `level`.

    That is 95% or just over, given 39 draws or more.
    """
    values = np.sort([draw for draw in draws if not np.isnan(draw)])
    if not len(values):
        return {
            "r0": actual,
            "median": np.nan,
            "low": np.nan,
            "high": np.nan,
            "level": np.nan,
            "outside": False,
        }
    tail = max((len(values) + 1) // 40, 1)
    low, high = values[tail - 1], values[-tail]
    return {
        "r0": actual,
        "median": np.median(values),
        "low": low,
        "high": high,
        "level": 1 - 2 * tail / (len(values) + 1),
        "outside": bool(actual < low * (1 - _SAME) or actual > high * (1 + _SAME)),
    }
