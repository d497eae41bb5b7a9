"""Curves bound to a network: the same kinds as in ``curves``, holding checked arrays by node."""

from dataclasses import replace
from typing import Any

import numpy as np

from metanet._errors import InputError, listing
from metanet.engine.curves import Timetable, Wave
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
