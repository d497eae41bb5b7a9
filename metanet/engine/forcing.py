"""Curves bound to a network: the same kinds as in ``curves``, holding checked arrays by node."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from metanet._errors import InputError, listing
from metanet.engine.curves import Timetable, Wave, day_of_year
from metanet.models.model import Model
from metanet.models.program import Array
from metanet.network.network import Network
from metanet.network.parameters import ABSENT, by_position, check_range, read_value


def read_factor(model: Model, network: Network, name: str, value: Any) -> Any:
    """A multiplier by node; 1 where none is given."""
    factor = np.nan_to_num(by_position(network, model.side(name), value, f"The factor on {name!r}"), nan=1.0)
    if np.any((factor < 0) | (factor > 1e100)):
        raise InputError(f"The factor on {name!r} must be finite and not negative. Correct it.")
    return factor


def bind(model: Model, network: Network, name: str, curve: Wave | Timetable) -> Wave | Timetable:
    if isinstance(curve, Wave):
        return _bind_wave(model, network, name, curve)
    read, usual = (read_factor, np.float64(1)) if curve.relative else (read_value, ABSENT)
    return replace(
        curve, values=tuple(usual if v is None else read(model, network, name, v) for v in curve.values)
    )


def _bind_wave(model: Model, network: Network, name: str, wave: Wave) -> Wave:
    side, parts = model.side(name), dict[str, Any]()
    for part, usual in (("mean", 1.0 if wave.relative else np.nan), ("amplitude", 0.0), ("peak", 0.0)):
        values = by_position(network, side, getattr(wave, part), f"The seasonal {part} of {name!r}")
        parts[part] = values = np.where(np.isnan(values), usual, values)[()]
        if np.any(wrong := np.broadcast_to(~np.isfinite(values), network.ids(side).shape)):
            raise InputError(
                f"The seasonal {part} of {name!r} needs a number at {listing(network.ids(side)[wrong])}."
            )
    lowest, highest = (parts["mean"] + sign * abs(parts["amplitude"]) for sign in (-1, 1))
    if wave.relative and np.any(lowest < 0):
        raise InputError(
            f"The seasonal factor on {name!r} goes below zero. Keep its amplitude within its mean."
        )
    for extreme in () if wave.relative else (lowest, highest):
        check_range(model, name, extreme, network.ids(side))
    return replace(wave, **parts)


def check_calendar(curves: Iterable[tuple[str, Wave | Timetable]]) -> None:
    """Refuse tables that disagree about the date of day 0, and so would run out of step."""
    starts = [(n, c.start, c.monthly) for n, c in curves if isinstance(c, Timetable) and c.start is not None]
    starts.sort(key=lambda entry: entry[2])
    for name, start, monthly in starts[1:]:
        first, zero, yearly = starts[0]
        if day_of_year(start) != day_of_year(zero) if monthly else start != zero:
            one, other = (
                f"{d:%d %B}" if m else f"{d:%Y-%m-%d}" for d, m in ((zero, yearly), (start, monthly))
            )
            raise InputError(
                f"Day 0 is {one} in the timetable of {first!r}, but {other} in that of {name!r}. "
                "Give both the same start."
            )


def without(curve: Wave | Timetable, values: Array) -> Wave | Timetable:
    """A bound curve that gives way wherever ``values`` has a number."""
    kept = np.isnan(values)
    if isinstance(curve, Wave):
        return replace(curve, mean=np.where(kept, curve.mean, values), amplitude=curve.amplitude * kept)
    return replace(curve, values=tuple(np.where(kept, value, np.nan) for value in curve.values))


def shifted(curve: Wave | Timetable, day: float) -> Wave | Timetable:
    """A bound curve whose day 0 is the old ``day``."""
    if isinstance(curve, Wave):
        return replace(curve, peak=curve.peak - day)
    days = np.array(curve.days) - day
    days = days if curve.period is None else days % curve.period
    order = np.argsort(days)
    return replace(curve, days=tuple(days[order]), values=tuple(curve.values[k] for k in order), start=None)


def turning_days(wave: Wave) -> Array:
    """Days through one period that include the highs and lows, of up to 12 different peaks."""
    peaks = np.unique(np.quantile(wave.peak, np.linspace(0, 1, 12), method="nearest"))
    return np.unique((peaks[:, None] + wave.period * np.arange(8) / 8) % wave.period)


def level(table: Timetable, day: float) -> Any:
    """The value in force from ``day`` on. It changes exactly on the days that ``changes`` gives."""
    cycle = 0 if table.period is None else table.period * np.floor(day / table.period + 1e-12)
    index = int(np.searchsorted(cycle + np.array(table.days), day, side="right")) - 1
    if index < 0 and table.period is None:
        return np.float64(1) if table.relative else ABSENT
    return table.values[index]


def changes(table: Timetable, days: float) -> Array:
    cycles = np.zeros(1) if table.period is None else table.period * np.arange(days // table.period + 1)
    found = (cycles[:, None] + np.array(table.days)).ravel()
    return found[(found > 0) & (found < days)]


def height(wave: Wave, day: float) -> Any:
    return wave.mean + wave.amplitude * np.cos(2 * np.pi * (day - wave.peak) / wave.period)
