"""R0 and risk for many variants of one system.

A small system costs far more to set up than to solve. So variants are laid side by side as unconnected
copies in one large network, whose components the usual analysis solves together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import psutil
from scipy import sparse
from scipy.sparse import csr_array

from metanet._errors import InputError, MetanetError
from metanet.analysis.generation import Generations
from metanet.analysis.reproduction import numbered
from metanet.analysis.risk import risk_columns, shares
from metanet.analysis.spectrum import Spectrum
from metanet.engine.assemble import check_linear
from metanet.engine.parallel import run_tasks
from metanet.engine.system import System
from metanet.models.program import Array
from metanet.network.network import ROUNDING, Network, compact, parent_layer

_BATCH = 40_000  # nodes and edges in one task; the workers play no part, so they cannot change a result


@dataclass(frozen=True)
class Parameter:
    label: str
    name: str
    at: int | None = None  # one group or patch, or else everywhere
    relative: bool = False


@dataclass(frozen=True)
class Share:
    """The time that a group spends in a patch. The difference comes from its time at home."""

    label: str
    group: int
    patch: int


Setting: TypeAlias = Parameter | Share


class _Job(NamedTuple):
    system: System
    settings: tuple[Setting, ...]
    risk: bool


def batches(system: System, points: Array) -> list[Array]:
    size = max(1, _BATCH // (len(system.nodes) + system.network.layers["weight"].nnz))
    return [points[first : first + size] for first in range(0, len(points), size)]


def analyse(
    system: System, settings: Sequence[Setting], points: Array, *, risk: bool, executor: Any, label: str
) -> dict[str, Array]:
    """``r0`` for each row of ``points``, and with ``risk`` each of its columns shaped (points, nodes)."""
    if risk:
        columns = 5 + len(system.pipeline.reports)
        if (size := 24.0 * len(points) * len(system.nodes) * columns) > psutil.virtual_memory().available:
            raise InputError(
                f"The risk of {len(system.nodes):,} nodes at {len(points):,} points needs {size / 1e9:,.1f} GB "
                "of memory, more than is free. Use fewer points."
            )
    job = _Job(system, tuple(settings), risk)
    parts = list(run_tasks(_solve, batches(system, points), shared=job, executor=executor, label=label))
    return _joined(parts)


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _solve(job: _Job, points: Array) -> dict[str, Array]:
    try:
        return _measures(side_by_side(job.system, job.settings, points), len(points), job.risk)
    except MetanetError as error:
        if len(points) == 1:
            point = ", ".join(
                f"{s.label} = {value:g}" for s, value in zip(job.settings, points[0], strict=True)
            )
            raise type(error)(f"With {point}: {error}") from None
    return _joined([_solve(job, half) for half in np.array_split(points, 2)])  # to find the one at fault


def _measures(system: System, copies: int, risk: bool) -> dict[str, Array]:
    generations = Generations(system)
    spectrum = generations.spectrum(vectors=risk)
    found = {"r0": spectrum.radii[spectrum.labels].reshape(copies, -1).max(axis=1)}
    if not risk:
        return found
    share, component = _within_copies(generations, spectrum, found["r0"])
    columns = risk_columns(generations, share.ravel(), component.ravel())
    return found | {name: values.reshape(copies, -1) for name, values in columns.items()}


def _within_copies(generations: Generations, spectrum: Spectrum, r0: Array) -> tuple[Array, Array]:
    """The shares of R0 and the components' numbers. This rescales ``spectrum`` so that every copy leads."""
    copy = np.empty(len(spectrum.radii), np.int64)
    copy[spectrum.labels] = np.arange(len(r0)).repeat(len(spectrum.labels) // len(r0))
    spectrum.radii = spectrum.radii / np.where(r0 > 0, r0, 1)[copy]
    spectrum.radius = float(spectrum.radii.max())
    share = shares(generations, spectrum).reshape(len(r0), -1)
    rank = np.argsort(np.lexsort([numbered(generations.system, spectrum), copy]))[spectrum.labels]
    rank = rank.reshape(len(r0), -1)
    return share / np.where(r0 > 0, share.sum(axis=1), np.nan)[:, None], rank - rank.min(
        axis=1, keepdims=True
    )


def side_by_side(system: System, settings: Sequence[Setting], points: Array) -> System:
    """One unconnected copy of the system for each row of ``points``, checked."""
    copies, fixed = len(points), dict[str, Array]()
    given, scales = (
        {n: np.tile(v, copies) if np.ndim(v) else v for n, v in d.items()}
        for d in (system.given, system.scales)
    )
    parameters = [
        (s, values) for s, values in zip(settings, points.T, strict=True) if isinstance(s, Parameter)
    ]
    for setting, values in sorted(
        parameters, key=lambda pair: pair[0].at is not None
    ):  # a node beats everywhere
        size = system.size(system.model.side(setting.name))
        if setting.relative:
            scales[setting.name] = scales.get(setting.name, 1.0) * values.repeat(size)
        elif setting.at is None:
            fixed[setting.name] = values.repeat(size)
        else:
            fixed.setdefault(setting.name, np.full(copies * size, np.nan))[setting.at :: size] = values
    network = _copies(system.network, settings, points)
    varied = replace(system, network=network, given=given, scales=scales).override(fixed, {}).checked()
    if sum(layer is not network.layers.get(parent_layer(name)) for name, layer in network.layers.items()) > 1:
        check_linear(varied)  # with layers that differ, a patch may be left with only the infectious
    return varied


def _copies(network: Network, settings: Sequence[Setting], points: Array) -> Network:
    copies, layers = len(points), dict[str, csr_array]()
    for name, layer in sorted(network.layers.items()):
        parent = parent_layer(name)
        if parent and name != "weight_vector" and layer is network.layers[parent]:
            layers[name] = layers[parent]
            continue
        layers[name] = _repeated(layer, copies)
        if changes := _changes(network, name, settings, points):
            layers[name] = _changed(layers[name], changes, network.shape)

    def shifted(positions: Array, by: int) -> Array:
        return np.where(positions >= 0, positions + by * np.arange(copies)[:, None], -1).ravel()

    size, nothing = len(network.nodes), np.zeros(0, int)
    return replace(
        network,
        nodes=network.nodes.take(np.tile(np.arange(size), copies)),
        group_at=shifted(network.group_at, size),
        patch_at=shifted(network.patch_at, size),
        home=shifted(network.home, network.shape[1]),
        layers=layers,
        idle=(nothing, nothing),
        labels={},
    )


def _repeated(layer: csr_array, copies: int) -> csr_array:
    return (
        layer
        if copies == 1
        else csr_array(sparse.kron(sparse.eye_array(copies), layer.tocoo(), format="csr"))
    )


def _changes(
    network: Network, name: str, settings: Sequence[Setting], points: Array
) -> dict[tuple[int, int], Array]:
    """A layer's new entries at each point. The sick follow a change only if they travel like the healthy."""
    layer, usual, found = network.layers[name], network.layers["weight"], dict[tuple[int, int], Array]()
    for share, values in zip(settings, points.T, strict=True):
        if not isinstance(share, Share) or name.startswith("weight_vector"):
            continue
        if (layer[[share.group]] != usual[[share.group]]).nnz == 0:
            home = share.group, int(network.home[share.group])
            found[home] = found.get(home, layer[home]) + layer[share.group, share.patch] - values
            found[share.group, share.patch] = values
    return found


def _changed(layer: csr_array, changes: dict[tuple[int, int], Array], shape: tuple[int, int]) -> csr_array:
    old = layer.tocoo()
    kept, parts = np.ones(old.nnz, bool), []
    for (group, patch), values in changes.items():
        kept &= (old.row % shape[0] != group) | (old.col % shape[1] != patch)
        copy = np.arange(len(values))
        # What rounding leaves of the time at home must not count as a link.
        parts.append((values * (values > 1e-14), copy * shape[0] + group, copy * shape[1] + patch))
    parts.append((old.data[kept], old.row[kept], old.col[kept]))
    data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return compact(data, rows, columns, layer.shape)


def possible(network: Network, settings: Sequence[Setting], points: Array) -> Array:
    """Which points leave nobody with less than no time at home."""
    changes = _changes(network, "weight", settings, points).values()
    return np.all([np.ones(len(points), bool), *(values >= -ROUNDING for values in changes)], axis=0)
