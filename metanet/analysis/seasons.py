"""A system's seasons: the period over which they repeat, and its months."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd
import sympy
from scipy.optimize import brentq

from metanet._errors import InputError, listing
from metanet.engine.curves import MONTH_STARTS, YEAR, Timetable, day_of_year
from metanet.engine.system import System
from metanet.models.functions import Positive
from metanet.models.pipeline import TIME
from metanet.models.program import Array, Step, evaluate, following, needed

_MOST_REPEATS = 12  # of the longest period within the common one
_MOST_CROSSINGS = 4000  # beyond this, halving the time steps is the cheaper way across


def common_period(system: System) -> float | None:
    """The days after which every value repeats; None if nothing varies from day 0 on."""
    varying = [(n, c) for n, c in system.curves if c.period or (isinstance(c, Timetable) and max(c.days) > 0)]
    if once := [name for name, curve in varying if curve.period is None]:
        raise InputError(
            f"The timetable of {listing(dict.fromkeys(once))} does not repeat, so there is no periodic R0. Give it "
            "a period (or monthly=True), take one moment with system.at(day), or use monthly_r0."
        )
    periods = [float(curve.period or 0) for _, curve in varying]
    if not periods:
        return None
    longest = max(periods)
    repeats = math.lcm(*[Fraction(longest / p).limit_denominator(_MOST_REPEATS).denominator for p in periods])
    cycles = repeats * longest / np.array(periods)
    if repeats > _MOST_REPEATS or (abs(cycles - cycles.round()) > 1e-9 * cycles).any():
        found = ", ".join(dict.fromkeys(f"{name} {curve.period:g}" for name, curve in varying))
        raise InputError(
            f"The periods ({found} days) do not fit together: they share none within {_MOST_REPEATS} times the "
            "longest. Give them one period, or periods that divide the longest. A monthly table's is 365."
        )
    return repeats * longest


def stretches(system: System, period: float) -> Array:
    """The days from 0 to ``period`` between which nothing jumps: not a table, nor a ``step`` moved by a wave."""
    days, pipeline = [0.0, *system.breaks(period - 1e-9), period], system.pipeline
    moved = {step.target for step in following(pipeline.static, [TIME])}
    state = {*pipeline.compartment.values(), *(step.target for step in pipeline.dynamic)}
    switches = {
        part.args[0] for step in pipeline.rates + pipeline.static for part in step.expression.atoms(Positive)
    }
    found = list(days)
    for switch in [part for part in switches if part.free_symbols & moved and not part.free_symbols & state]:
        for start, end in pairwise(days):
            found += _crossings(system, switch, start, end)
    edges = np.unique(found)
    return edges[np.isin(edges, days) | (np.diff(edges, prepend=0) > 1e-6)]


def _crossings(system: System, switch: sympy.Expr, start: float, end: float) -> list[float]:
    """The days on which ``switch`` changes sign at some node."""
    steps, last = needed(system.pipeline.static, switch.free_symbols), Step(sympy.Dummy(), "patch", switch)
    inputs, shortest = system.inputs_on((start + end) / 2), min(wave.period for wave in system.waves.values())

    def value(day: float) -> Array:
        return np.atleast_1d(last.pointwise(evaluate(steps, inputs | {TIME: np.float64(day)}, system.layers)))

    days = np.linspace(start, end, 2 + int(360 * (end - start) / shortest))
    crossed = np.argwhere(np.diff([value(day) > 0 for day in days], axis=0))
    if len(crossed) > _MOST_CROSSINGS:
        return []
    return [brentq(lambda day, at=node: value(day)[at], days[k], days[k + 1]) for k, node in crossed]


def months(system: System) -> tuple[pd.Index, Array]:
    """Each month's label, and the days between which the months lie.

    They cover a year from day 0, or as long as the values take to end or repeat.
    """
    tables = [curve for _, curve in system.curves if isinstance(curve, Timetable)]
    lasts = [max(table.days) for table in tables if table.period is None]
    repeats = [curve.period - 28 for _, curve in system.curves if curve.period]
    horizon = max([0.0, *lasts, *repeats])
    calendars = sorted(
        (table for table in tables if table.start is not None), key=lambda table: table.monthly
    )
    zero: pd.Timestamp = calendars[0].start if calendars else pd.Timestamp(2001, 1, 1)
    dated = bool(calendars) and not calendars[0].monthly and calendars[0].period is None
    numbers = zero.month - 1 + np.arange(14 + int(horizon // 28))
    if dated:
        periods = pd.period_range(zero, periods=len(numbers), freq="M", name="month")
        edges = ((periods.start_time - zero) / pd.Timedelta(days=1)).to_numpy()
    else:
        edges = MONTH_STARTS[numbers % 12] + YEAR * (numbers // 12) - day_of_year(zero)
    size = max(12, int((edges <= horizon).sum()))
    edges = np.maximum(edges[: size + 1], 0)
    if size == 12:
        return pd.Index(numbers[:12] % 12 + 1, name="month"), edges
    return periods[:size] if dated else pd.Index(numbers[:size] + 1, name="month"), edges


def averaged(system: System, start: float, end: float) -> System:
    """``system`` with whatever varies in time held at its mean from ``start`` to ``end``."""
    if not system.curves:
        return system
    breaks, symbols = system.breaks(end), {name: system.pipeline.parameter[name] for name, _ in system.curves}
    shortest = min((wave.period for wave in system.waves.values()), default=np.inf)
    even = np.linspace(start, end, 2 + int(4 * (end - start) / shortest))
    edges = np.union1d(even, breaks[breaks > start])
    points, weights = np.polynomial.legendre.leggauss(6 if system.waves else 1)
    steps, means = needed(system.pipeline.static, symbols.values()), dict.fromkeys(symbols, 0.0)
    for left, width in zip(edges, np.diff(edges), strict=False):
        for point, weight in zip(points, weights, strict=True):
            values = evaluate(steps, system.inputs_on(left + width * (point + 1) / 2), system.layers)
            share = weight / 2 * width / (end - start)
            means = {name: means[name] + share * values[symbol] for name, symbol in symbols.items()}
    frozen = system.at((start + end) / 2)
    scales = {name: scale for name, scale in frozen.scales.items() if name not in means}
    return replace(frozen, given={**frozen.given, **means}, scales=scales)
