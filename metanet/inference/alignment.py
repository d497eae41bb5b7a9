"""Putting a system's dated or monthly tables on the same day 0 as a dated series."""

from dataclasses import replace

import pandas as pd

from metanet.engine.curves import Timetable, Wave, day_of_year
from metanet.engine.forcing import shifted
from metanet.engine.system import System


def aligned(system: System, zero: pd.Timestamp | None) -> System:
    """``system`` with ``zero`` as day 0, if it has a calendar. Its other curves keep their place in that."""
    tables = [curve for _, curve in system.curves if isinstance(curve, Timetable) and curve.start is not None]
    if zero is None or not tables:
        return system
    tables.sort(key=lambda table: table.monthly)
    offsets: dict[Wave | Timetable, float] = {table: _offset(table, zero) for table in tables}
    if not any(offsets.values()):
        return system
    usual = next(iter(offsets.values()))
    curves = []
    for name, curve in system.curves:
        moved = shifted(curve, offsets.get(curve, usual))
        curves.append(
            (name, replace(moved, start=zero) if isinstance(moved, Timetable) and curve in offsets else moved)
        )
    return replace(system, curves=tuple(curves)).checked()


def _offset(table: Timetable, zero: pd.Timestamp) -> float:
    if table.monthly:
        return float(day_of_year(zero) - day_of_year(table.start))
    return (zero - table.start) / pd.Timedelta(days=1)
