"""A study's parameters that vary in time, as curves on one calendar."""

import datetime
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from metanet._errors import InputError, listing
from metanet.engine.curves import seasonal, timetable
from metanet.io.cases import read_by_time
from metanet.models.model import Model
from metanet.study.blame import under
from metanet.study.nodes import Nodes
from metanet.study.region import Region, describe
from metanet.study.schema import Settings
from metanet.study.values import Seasonal, TimeTable, Timetable

USUAL = "usual"


class Curves:
    """``keywords`` for ``assemble``, their ``sources`` in words, and ``start``: the date of day 0, if any."""

    def __init__(self, settings: Settings, model: Model, nodes: Nodes) -> None:
        self._model, self._nodes = model, nodes
        given = {
            n: value for n, value in settings.parameters.items() if isinstance(value, Seasonal | Timetable)
        }
        self._steps = {n: self._read(n, v) for n, v in given.items() if isinstance(v, Timetable)}
        dates = [time for steps in self._steps.values() for time in steps if isinstance(time, datetime.date)]
        self.start = settings.start or min(dates, default=None)
        self.sources = {name: _source(value) for name, value in given.items()}
        self.measured = {n for n, v in given.items() if isinstance(getattr(v, "timetable", None), TimeTable)}
        self.keywords = {}
        for name, value in given.items():
            with under(f"parameters.{name}"):
                self.keywords[name] = self._curve(name, value)

    def _curve(self, name: str, given: Seasonal | Timetable) -> Any:
        side = self._model.side(name)
        if isinstance(given, Seasonal):
            mean, amplitude = (self._level(name, part, given) for part in (given.mean, given.amplitude))
            peak = self._nodes.values(given.peak, side)
            return seasonal(mean, amplitude, peak=peak, period=given.period, relative=given.relative)
        times = self._steps[name].keys()
        monthly = isinstance(given.timetable, TimeTable) and all(isinstance(time, int) for time in times)
        steps = dict(zip(as_days(times, self.start), self._steps[name].values(), strict=True))
        return timetable(steps, start=self.start, monthly=monthly, **given.options("timetable"))

    def _level(self, name: str, value: Any, given: Seasonal | Timetable) -> Any:
        counts = name == "vectors" and not given.relative and not isinstance(value, float)
        return self._nodes.values(value, self._model.side(name), counts=counts)

    def _read(self, name: str, given: Timetable) -> dict[Any, Any]:
        """The value from each time on, by node."""
        with under(f"parameters.{name}.timetable"):
            if isinstance(steps := given.timetable, dict):
                levels = [None if v == USUAL else self._level(name, v, given) for v in steps.values()]
                return dict(zip(read_times(steps), levels, strict=True))
            region = self._nodes.region
            table = _without_gaps(region.through_time(steps, read_by_time, "value", [name]), region)
            times = table.index.date if isinstance(table.index, pd.DatetimeIndex) else table.index.tolist()
            if isinstance(table, pd.Series):
                return {time: None if pd.isna(v) else v for time, v in zip(times, table, strict=True)}
            options: Any = {
                "side": self._model.side(name),
                "counts": name == "vectors" and not given.relative,
            }
            rows = [self._nodes.spread(row.dropna(), **options) for _, row in table.iterrows()]
            return dict(zip(times, rows, strict=True))


def _without_gaps(table: Any, region: Region) -> Any:
    if not table.isna().to_numpy().any():
        return table
    region.notes.append(f"Where {table.attrs['source']} has no figure, the one before it still holds.")
    repeated = pd.concat([table] * (2 if table.index.name == "month" else 1))  # December comes before January
    return repeated.ffill().iloc[-len(table) :]


def read_times(keys: Iterable[str]) -> list[Any]:
    """Days or dates, which TOML gives as text when they are keys."""
    times = list(map(_time, keys))
    if len(set(times)) < len(times):
        raise InputError(f"Two of {listing(keys)} are the same time. Give each once.")
    return times


def as_days(times: Iterable[Any], start: datetime.date | None) -> list[Any]:
    """With each date as its day from ``start``."""
    days = []
    for time in times:
        if isinstance(time, datetime.date) and start is None:
            raise InputError(f"{time} is a date, but day 0 has none. Give `start` at the top of the study.")
        days.append((time - start).days if isinstance(time, datetime.date) and start else time)
    if len(set(days)) < len(days):
        raise InputError("A date and a day number are the same day. Give each day once.")
    return days


def _time(key: str) -> float | datetime.date:
    with suppress(ValueError):
        return datetime.date.fromisoformat(key) if key.count("-") == 2 else float(key)
    raise InputError(f"{key!r} is not a day or a date. Write it as 30, or as 2024-01-31.")


def _source(given: Seasonal | Timetable) -> str:
    factor = "its usual value times " * given.relative
    if isinstance(given, Seasonal):
        mean, amplitude, peak = map(describe, (given.mean, given.amplitude, given.peak))
        shape = f"mean {mean}, amplitude {amplitude}, peak on day {peak} and period {given.period:g}"
        return f"{factor}a curve with {shape}"
    if isinstance(given.timetable, TimeTable):
        return f"{factor}{describe(given.timetable)}, through time"
    steps = [
        f"{USUAL if v == USUAL else describe(v)} from {'day ' * (t.count('-') < 2)}{t}"
        for t, v in given.timetable.items()
    ]
    return factor + ", then ".join(steps) + (f", every {given.period:g} days" if given.period else "")
