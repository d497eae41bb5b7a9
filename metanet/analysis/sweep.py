"""R0 and risk over a line or a grid of parameter values and shares of time."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion, warn
from metanet._options import flag
from metanet.analysis.variants import Parameter, Setting, Share, analyse, possible
from metanet.engine.system import System, require_constant
from metanet.models.program import Array
from metanet.network.parameters import check_names, check_range
from metanet.network.source import as_numbers, objects

MOST_POINTS = 10_000_000
_AXES = "a parameter's name, (parameter, node), or (source, destination) for a share of time"


def sweep(
    system: System, axes: Mapping[Any, Iterable[float]], *, risk: bool = False, executor: Any = None
) -> "Sweep":
    """R0, and with ``risk=True`` the risk by node, at every combination of one or two axes' values.

    An axis is a parameter everywhere (``"biting_rate"``), a parameter at one node (``("vectors", "coast")``)
    or the share of time that a group spends in a patch (``("town", "coast")``). A share need not be an edge
    of the graph, and the difference comes from the group's time at home. To vary all time away at once,
    sweep the parameter ``travel``. ``executor`` is a ``concurrent.futures`` executor or a Dask client.

    >>> import networkx as nx, metanet as mn
    >>> graph = nx.DiGraph()
    >>> graph.add_node("Cali", humans=2_000_000)
    >>> found = sweep(mn.assemble(graph, "ross_macdonald"), {"biting_rate": [0.2, 0.3, 0.4]})
    >>> found.contour["biting_rate"].round(4).tolist()
    [0.3379]
    """
    require_constant(system, "sweep")
    risk = flag(risk, "risk")
    if not isinstance(axes, Mapping) or len(axes) not in (1, 2):
        raise InputError("A sweep takes one or two axes, such as {'biting_rate': [0.1, 0.2, 0.3]}.")
    settings = [_read_axis(system, key) for key in axes]
    if len({setting.label for setting in settings}) < len(settings):
        raise InputError(f"Both axes are {settings[0].label}. Keep one of them.")
    values = [_read_values(system, *pair) for pair in zip(settings, axes.values(), strict=True)]
    if np.prod([float(len(axis)) for axis in values]) > MOST_POINTS:
        raise InputError(f"A sweep has at most {MOST_POINTS:,} points. Give the axes fewer values.")
    points = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(values))
    kept = _within_the_day(system, settings, points)
    found = analyse(system, settings, points[kept], risk=risk, executor=executor, label="Sweeping")
    for name, known in found.items():
        found[name] = np.full((len(points), *known.shape[1:]), np.nan)
        found[name][kept] = known
    return Sweep(system, settings, values, found)


def _read_axis(system: System, key: Hashable) -> Setting:
    model, network = system.model, system.network
    if isinstance(key, str):
        check_names(model, [key])
        return Parameter(key, key)
    if isinstance(key, tuple) and len(key) == 3 and key[0] == "weight":
        return _read_share(system, *key[1:])
    if not isinstance(key, tuple) or len(key) != 2:
        raise InputError(f"An axis is {_AXES}, not {key!r:.60}.")
    first, node = key
    is_node = any(first == known for known in network.nodes.tolist())
    if first not in model.parameters:
        if not is_node:
            hint = suggestion(first, [*model.parameters, *network.groups[:50_000]])
            raise InputError(f"In the axis {key!r}, {first!r} is neither a parameter nor a node.{hint}")
        return _read_share(system, first, node)
    if is_node:
        warn(f"{key!r} is read as a parameter at a node. For the share of time, write {('weight', *key)!r}.")
    (at,) = network.locate([node], model.side(first), f"The axis {key!r}")
    return Parameter(f"{first}[{node}]", first, int(at))


def _read_share(system: System, source: Hashable, destination: Hashable) -> Share:
    network, what = system.network, f"The axis {(source, destination)!r}"
    (group,) = network.locate([source], "group", f"{what} starts from a group: it")
    (patch,) = network.locate([destination], "patch", f"{what} leads to a patch: it")
    if network.home[group] < 0:
        raise InputError(f"{what} takes time from home, and {source!r} has none. Give it home=<its patch>.")
    if network.home[group] == patch:
        raise InputError(
            f"{what} is time at home, which is whatever the other shares leave. "
            f"Sweep one of those, or ('travel', {source!r})."
        )
    return Share(f"share[{source} -> {destination}]", int(group), int(patch))


def _read_values(system: System, setting: Setting, given: Any) -> Array:
    listed = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    values = as_numbers(objects(list(given))) if listed and getattr(given, "ndim", 1) == 1 else np.zeros(0)
    if not len(values) or not np.isfinite(values).all():
        raise InputError(f"The axis {setting.label} needs a list of finite numbers, not {given!r:.60}.")
    if len(np.unique(values)) < len(values):
        repeated = listing(values[pd.Index(values).duplicated()])
        raise InputError(f"The axis {setting.label} repeats {repeated}. Give each value once.")
    if isinstance(setting, Parameter):
        for extreme in (values.min(), values.max()):
            check_range(system.model, setting.name, extreme, system.nodes)
    elif values.min() < 0 or values.max() > 1:
        raise InputError(f"The axis {setting.label} is a share of time. Keep it from 0 to 1.")
    return values.astype(float)


def _within_the_day(system: System, settings: list[Setting], points: Array) -> Array:
    kept = possible(system.network, settings, points)
    names = " and ".join(setting.label for setting in settings if isinstance(setting, Share))
    if not kept.any():
        raise InputError(f"Every value of {names} takes more time than is spent at home. Lower the shares.")
    if not kept.all():
        warn(
            f"At {(~kept).sum():,} points, {names} would take more time than is spent at home: R0 is missing there."
        )
    return kept


class Sweep:
    """``r0``, ``risk`` and the ``contour`` of R0 = 1 over the axes of a ``sweep``; also ``to_frame``."""

    def __init__(
        self, system: System, settings: list[Setting], values: list[Array], found: dict[str, Array]
    ) -> None:
        self.system, self._settings, self._values, self._found = system, settings, values, found
        self._axes = [pd.Index(axis, name=s.label) for s, axis in zip(settings, values, strict=True)]

    def __repr__(self) -> str:
        axes, r0 = " x ".join(f"{axis.name} ({len(axis):,})" for axis in self._axes), self._found["r0"]
        return f"<Sweep of {axes}: R0 from {np.nanmin(r0):.4g} to {np.nanmax(r0):.4g}>"

    @property
    def r0(self) -> pd.Series | pd.DataFrame:
        """A Series over one axis, or a DataFrame with the first axis down and the second across."""
        r0, axes = self._found["r0"], self._axes
        if len(axes) == 1:
            return pd.Series(r0, index=axes[0], name="r0", copy=True)
        return pd.DataFrame(r0.reshape(len(axes[0]), -1), *axes, copy=True)

    @property
    def risk(self) -> pd.DataFrame:
        """The columns of ``risk``, indexed by the axes and then the node's ``id``."""
        if len(self._found) == 1:
            raise InputError("This sweep holds only R0. Run it with risk=True.")
        levels = [*self._axes, self.system.nodes.rename("id")]
        codes = np.indices([len(level) for level in levels]).reshape(len(levels), -1)
        index = pd.MultiIndex.from_arrays(
            [level.take(code) for level, code in zip(levels, codes, strict=True)]
        )
        columns = {name: values.ravel() for name, values in self._found.items() if name != "r0"}
        return pd.DataFrame(columns, index=index).astype({"component": "Int64"})

    def to_frame(self) -> pd.DataFrame:
        """A row for each point, with its axes and ``r0``; with risk, a row for each point and node."""
        if len(self._found) == 1:
            return pd.MultiIndex.from_product(self._axes).to_frame(index=False).assign(r0=self._found["r0"])
        table = self.risk.reset_index()
        table.insert(len(self._axes), "r0", self._found["r0"].repeat(len(self.system.nodes)))
        return table

    @property
    def contour(self) -> pd.DataFrame:
        """Where R0 crosses 1 between two neighbouring points: a row for each crossing, a column for each axis.

        Over two axes the rows run along each line in turn, and the column ``line`` numbers the lines. The
        crossings are solved for, not interpolated.
        """
        return self._contour.copy()

    @cached_property
    def _contour(self) -> pd.DataFrame:
        orders = [np.argsort(axis) for axis in self._values]
        axes = [axis[order] for axis, order in zip(self._values, orders, strict=True)]
        excess = self._found["r0"].reshape([len(axis) for axis in axes])[np.ix_(*orders)] - 1
        excess[abs(excess) < 1e-12] = 0  # rounding must not turn a plateau at 1 into crossings
        at, line = _crossings(excess)
        ends = [np.floor(at + 1e-9).astype(int), np.ceil(at - 1e-9).astype(int)]
        low, high = (np.stack([axis[k] for axis, k in zip(axes, end.T, strict=True)], axis=1) for end in ends)
        points = self._solved(low, high, *(excess[tuple(end.T)] for end in ends))
        table = pd.DataFrame(points, columns=[axis.name for axis in self._axes])
        return table if len(axes) == 1 else table.assign(line=line)

    def _solved(self, a: Array, b: Array, at_a: Array, at_b: Array) -> Array:
        """The root between each pair of points, by false position with the Illinois rule."""
        active = np.flatnonzero(at_a * at_b < 0)
        b = np.where((abs(at_a) < abs(at_b))[:, None] & (at_a * at_b >= 0)[:, None], a, b)
        for _ in range(60):
            if not len(active):
                break
            weight = at_b[active] / (at_b[active] - at_a[active])
            new = b[active] + weight[:, None] * (a[active] - b[active])
            found = analyse(
                self.system, self._settings, new, risk=False, executor=None, label="Finding R0 = 1"
            )
            crossed = (excess := found["r0"] - 1) * at_b[active] < 0
            a[active] = np.where(crossed[:, None], b[active], a[active])
            at_a[active] = np.where(crossed, at_b[active], at_a[active] / 2)
            b[active], at_b[active] = new, excess
            apart = (abs(a[active] - new) > 1e-10 * abs(new)).any(axis=1)  # R0 may jump across 1
            active = active[(abs(excess) > 1e-9) & apart]
        return b


def _crossings(excess: Array) -> tuple[Array, Array]:
    """The fractional indices at which ``excess`` becomes positive, and the line of each."""
    if excess.ndim == 2 and min(excess.shape) > 1:
        from contourpy import contour_generator

        masked = np.ma.masked_invalid(excess.T)
        lines: Any = contour_generator(z=masked, corner_mask=False, line_type="Separate").lines(0)
        return np.concatenate([np.zeros((0, 2)), *lines]), np.arange(len(lines)).repeat(
            [len(x) for x in lines]
        )
    flat = excess.ravel()
    before = np.flatnonzero(((flat[:-1] > 0) != (flat[1:] > 0)) & ~np.isnan(flat[:-1] + flat[1:]))
    return np.outer(before + 0.5, np.array(excess.shape) > 1), np.arange(len(before))
