"""What uncertain parameters mean for R0 and for each place's risk, and which of them matter most."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, count, listing, warn
from metanet._options import interval_level, whole
from metanet.analysis.variants import Parameter, analyse, batches, side_by_side
from metanet.engine.request import check_seed
from metanet.engine.results import ByNode
from metanet.engine.system import System, require_constant
from metanet.models.program import Array
from metanet.network.parameters import RIVALS, check_names, check_range
from metanet.network.source import is_number

MOST_SAMPLES = 10_000_000
_PARTS = ("low", "median", "high")


def uncertainty(
    system: System,
    ranges: Mapping[str, Any],
    *,
    relative: bool | Collection[str] = False,
    samples: int = 1000,
    seed: int | None = 0,
    level: float = 0.95,
    executor: Any = None,
) -> "Uncertainty":
    """Intervals on R0 and on each node's risk and rank, from a Latin hypercube over ``ranges``.

    A range is ``(low, high)`` for a uniform distribution, or a scipy distribution. Parameters are drawn
    independently, and a draw holds for every node. With ``relative=True``, or for the parameters that it
    lists, a draw multiplies each node's own value instead of replacing it. An interval holds the central
    share ``level`` of the samples. ``executor`` is a ``concurrent.futures`` executor or a Dask client.

    >>> import networkx as nx, metanet as mn
    >>> graph = nx.DiGraph()
    >>> graph.add_node("Cali", humans=2_000_000)
    >>> found = uncertainty(mn.assemble(graph, "ross_macdonald"), {"biting_rate": (0.3, 0.4)})
    >>> round(found.above_one, 2)
    0.62
    """
    require_constant(system, "uncertainty")
    samples, level = _read_options(samples, seed, level)
    drawn = _Ranges(system, ranges, relative)
    rng = np.random.default_rng(seed)
    cube = [(rng.permutation(samples) + rng.random(samples)) / samples for _ in drawn.settings]
    points = drawn.at(np.transpose(cube))
    found = analyse(system, drawn.settings, points, risk=True, executor=executor, label="Sampling")
    return Uncertainty(system, drawn.settings, points, found, level)


def sobol(
    system: System,
    ranges: Mapping[str, Any],
    *,
    relative: bool | Collection[str] = False,
    samples: int = 1024,
    seed: int | None = 0,
    level: float = 0.95,
    executor: Any = None,
) -> pd.DataFrame:
    """Each parameter's share of the variance of R0: alone (``first_order``) and with interactions (``total``).

    The arguments are those of ``uncertainty``. ``samples`` is rounded up to a power of 2, and R0 is found
    that many times for each parameter and twice more. Each ``_margin`` column is half the width of a
    bootstrap interval at ``level``. Needs SALib: ``pip install SALib``.
    """
    require_constant(system, "sobol")
    samples, level = _read_options(samples, seed, level)
    drawn = _Ranges(system, ranges, relative)
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError:
        raise InputError("sobol needs SALib. Install it with: pip install SALib") from None
    names = [setting.name for setting in drawn.settings]
    problem = {"num_vars": len(names), "names": names, "bounds": [[0.0, 1.0]] * len(names)}
    key = int(np.random.default_rng(seed).integers(1, 2**31))  # SALib takes a seed of 0 for none
    cube = sample(problem, 1 << (samples - 1).bit_length(), calc_second_order=False, seed=key)
    r0 = analyse(system, drawn.settings, drawn.at(cube), risk=False, executor=executor, label="Sampling")[
        "r0"
    ]
    if np.ptp(r0) <= 1e-9 * r0.max():
        raise InputError(
            f"R0 is {r0[0]:.4g} whatever the values of {listing(names)}, so there is no variance to share out. "
            "Give ranges for parameters that R0 depends on."
        )
    found = analyze(problem, r0, calc_second_order=False, conf_level=level, seed=key)
    columns = {"first_order": "S1", "total": "ST", "first_order_margin": "S1_conf", "total_margin": "ST_conf"}
    return pd.DataFrame(
        {ours: found[its] for ours, its in columns.items()}, pd.Index(names, name="parameter")
    )


def _read_options(samples: Any, seed: Any, level: Any) -> tuple[int, float]:
    check_seed(True, seed)
    return whole(samples, "samples", least=2, most=MOST_SAMPLES), interval_level(level)


class _Ranges:
    """The parameters in the model's order, so that the order in which they were written changes no draw."""

    def __init__(self, system: System, ranges: Any, relative: Any) -> None:
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError("ranges must map parameters to ranges, such as {'biting_rate': (0.2, 0.4)}.")
        check_names(system.model, ranges)
        if set(RIVALS) <= ranges.keys():
            raise InputError(
                "'vectors' and 'vectors_per_human' are one setting. Give a range for one of them."
            )
        factors = _read_relative(relative, ranges)
        self.system, self.ranges = system, ranges
        self.settings = [
            Parameter(f"a factor on {name}" if name in factors else name, name, relative=name in factors)
            for name in system.model.parameters
            if name in ranges
        ]
        for setting in self.settings:
            self._check_use(setting)

    def _check_use(self, setting: Parameter) -> None:
        name, table = setting.name, self.system.parameters
        if setting.relative and table[name].isna().all():
            instead = "Give the factor on 'vectors'" if name in RIVALS else "Give the range as values"
            raise InputError(
                f"No node uses a value of {name!r}, so a factor would change nothing. {instead}."
            )
        values = table[name].dropna()
        if name == "vectors_per_human" and len(values) < len(table["vectors"].dropna()):
            if setting.relative:
                warn("The factor on 'vectors_per_human' leaves alone the nodes whose 'vectors' are given.")
            else:
                warn(
                    "Each draw of 'vectors_per_human' replaces the given 'vectors'. A factor on those keeps them."
                )
        elif not setting.relative and values.max() - values.min() > 1e-9 * values.abs().max():
            warn(
                f"{name!r} differs by node, and each draw replaces it with one value everywhere. "
                f"To keep the differences, give its range as factors, with relative=[{name!r}]."
            )

    def at(self, cube: Array) -> Array:
        """The values at the quantiles ``cube``, which has a column for each parameter."""
        cube = np.clip(cube, 1e-12, 1 - 1e-12)  # the ends of a distribution may be infinite
        return np.transpose([self._values(*pair) for pair in zip(self.settings, cube.T, strict=True)])

    def _values(self, setting: Parameter, quantiles: Array) -> Array:
        name, given = setting.name, self.ranges[setting.name]
        values, extremes = _quantiles(name, given, quantiles)
        try:
            for extreme in () if setting.relative else extremes:
                check_range(self.system.model, name, extreme, self.system.nodes)
        except InputError as error:
            raise InputError(f"The range of {name!r} is too wide. {error}") from None
        if setting.relative and min(extremes) < 0:
            raise InputError(f"The factor on {name!r} reaches {min(extremes):g}. Keep it at 0 or more.")
        return values


def _quantiles(name: str, given: Any, quantiles: Array) -> tuple[Array, Array]:
    """A range's values, and the least and greatest that must be valid."""
    if inverse := getattr(given, "ppf", None) or getattr(given, "icdf", None):
        try:
            values = np.asarray(inverse(quantiles), dtype=float)
        except (TypeError, ValueError):  # a family without its parameters, or an array of distributions
            values = np.full(1, np.nan)
        if values.shape == quantiles.shape and np.isfinite(values).all():
            return values, np.array([values.min(), values.max()])
    elif (
        isinstance(given, tuple | list | np.ndarray)
        and np.ndim(np.array(given, object)) == 1
        and len(given) == 2
    ):
        low, high = given
        if is_number(low) and is_number(high) and -np.inf < low <= high < np.inf:
            return float(low) + (float(high) - float(low)) * quantiles, np.array(given, float)
    raise InputError(
        f"The range of {name!r} must be (low, high), or a distribution with valid parameters such as "
        f"scipy.stats.lognorm(0.2, scale=0.3), not {given!r:.60}."
    )


def _read_relative(relative: Any, ranges: Mapping[str, Any]) -> list[str]:
    if isinstance(relative, bool | np.bool_):
        return list(ranges) if relative else []
    names = (
        list(relative) if isinstance(relative, Collection) and not isinstance(relative, str) else [relative]
    )
    if absent := [name for name in names if not isinstance(name, str) or name not in ranges]:
        raise InputError(
            f"relative names {listing(absent)}, which has no range. Choose from {listing(ranges)}."
        )
    return names


class Uncertainty(ByNode):
    """The result of ``uncertainty``.

    - ``r0``: a Series with ``low``, ``median`` and ``high``; ``above_one`` is the share of samples with R0 over 1.
    - ``risk``: the same three for each measure of risk and for ``rank``, by node, as ``to_frame`` gives.
    - ``draws``: the numbers drawn, and each sample's ``r0``. ``samples``: the same, as ``ensemble`` takes them.
    """

    def __init__(
        self, system: System, settings: list[Parameter], points: Array, found: dict[str, Array], level: float
    ) -> None:
        self.system, self.level, self._settings, self._points = system, level, settings, points
        r0, quantiles = found.pop("r0"), [(1 - level) / 2, 0.5, (1 + level) / 2]
        self.r0 = pd.Series(np.quantile(r0, quantiles), index=_PARTS, name="r0")
        self.above_one = float(np.mean(r0 > 1))
        self.draws = pd.DataFrame(points, columns=[s.name for s in settings], copy=True).assign(r0=r0)
        del found["component"]
        intervals = {name: _interval(values, quantiles) for name, values in found.items()}
        intervals["rank"] = _interval(_ranks(found["risk_caused"]), quantiles, "inverted_cdf")
        columns = {
            f"{n}_{part}": row
            for n, rows in intervals.items()
            for part, row in zip(_PARTS, rows, strict=True)
        }
        self.risk = pd.DataFrame(columns, index=system.nodes)

    def __repr__(self) -> str:
        low, median, high = self.r0
        return (
            f"<Uncertainty: R0 {median:.3g} ({100 * self.level:g}% from {low:.3g} to {high:.3g}), "
            f"above 1 in {(self.draws['r0'] > 1).sum():,} of {count(len(self.draws), 'sample')}>"
        )

    def to_frame(self) -> pd.DataFrame:
        """By node, the intervals of risk and of ``rank``, where 1 is the highest ``risk_caused``."""
        return self.risk.copy()

    @cached_property
    def samples(self) -> pd.DataFrame:
        """A row of parameter values for each sample. A factor has become the values by node that it gives."""
        table = pd.DataFrame(self._points, columns=[setting.name for setting in self._settings], copy=True)
        cells: dict[str, list[Any]] = {setting.name: [] for setting in self._settings if setting.relative}
        for points in batches(self.system, self._points) if cells else ():
            varied = side_by_side(self.system, self._settings, points)
            for name, found in cells.items():
                found += self._cells(name, varied, len(points))
        return table.assign(**{name: pd.Series(found) for name, found in cells.items()})

    def _cells(self, name: str, varied: System, copies: int) -> list[Any]:
        side, scale = self.system.model.side(name), self.system.scales.get(name, 1.0)
        values = varied.parameters[name].to_numpy()[varied.network.positions(side)].reshape(copies, -1)
        values = values / np.where(scale > 0, scale, 1)  # the system will apply its own factors again
        ids = self.system.network.ids(side)
        return [row[0] if (row == row[0]).all() else pd.Series(row, ids).dropna() for row in values]


def _ranks(caused: Array) -> Array:
    """Groups that differ only by rounding share the better rank."""
    order = np.argsort(-caused, axis=1)
    ordered = np.take_along_axis(caused, order, axis=1)
    tied = np.pad(ordered[:, 1:] >= ordered[:, :-1] * (1 - 1e-9), ((0, 0), (1, 0)))
    ranks = np.empty(caused.shape)
    places = np.where(tied, 0, np.arange(1, caused.shape[1] + 1))
    np.put_along_axis(ranks, order, np.maximum.accumulate(places, axis=1), axis=1)
    return np.where(np.isnan(caused), np.nan, ranks)


def _interval(values: Array, quantiles: list[float], method: Any = "linear") -> Array:
    """By node, over the samples in which the value is defined."""
    found, known = np.quantile(values, quantiles, axis=0, method=method), ~np.isnan(values)
    if (partly := known.any(axis=0) & ~known.all(axis=0)).any():
        found[:, partly] = np.nanquantile(values[:, partly], quantiles, axis=0, method=method)
    return found
