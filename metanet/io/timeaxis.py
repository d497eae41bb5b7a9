"""Where a table keeps its times: down one or more columns, across its header, or both."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io.columns import columns_named, find_column, source_of, words
from metanet.io.dates import WEEK_WORDS, Stamp, read_stamp
from metanet.io.ids import as_text, each
from metanet.io.joins import Columns, as_list
from metanet.io.numbers import is_missing

_NAMES = {
    "date": "date fecha data time tiempo",
    "week": "epiweek epiwk semanaepidemiologica semanaepi semepi week semana se sem ew",
    "month": "month mes mois",
    "year": "year ano anio agno yr epiyear anoepidemiologico anoepi nuano annee",
    "day": "day dia days dias",
}
_WORDS = {
    "week": (WEEK_WORDS - {"s", "w"}) | {"yearweek", "weeks"},
    "month": {"month", "mes", "yearmonth", "months", "meses"},
    "date": {"date", "fecha", "data", "fec", "dt", "periodo", "period"},
    "year": {"year", "ano", "anio"},
    "day": {"day", "dia", "days", "dias"},
}
_END = {"end", "ending", "ended", "fin", "fim", "final", "cierre", "hasta"}
_QUALIFIERS = {
    "de",
    "del",
    "da",
    "do",
    "of",
    "n",
    "no",
    "nu",
    "num",
    "numero",
    "number",
    "cons",
    "iso",
    "mmwr",
}
_QUALIFIERS |= {
    "epi",
    "epid",
    "epidemiologica",
    "epidemiologico",
    "epidemiological",
    "calendario",
    "calendar",
}
_QUALIFIERS |= {
    "start",
    "ini",
    "inicio",
    "onset",
    "sintomas",
    "pri",
    "not",
    "notificacion",
    "notificacao",
    "report",
}


def unit_named(column: object) -> str | None:
    """The unit of time that a column's name speaks of."""
    found = set(words(re.sub("(?<=[a-z])(?=[A-Z])", " ", str(column))))
    return next((unit for unit, names in _WORDS.items() if found & names), None)


def is_time_name(column: object) -> bool:
    """Whether a name speaks of time alone, as "casos semana" and "Gonçalves Dias" do not."""
    found = {word for word in words(re.sub("(?<=[a-z])(?=[A-Z])", " ", str(column))) if not word.isdigit()}
    return unit_named(column) is not None and found <= _QUALIFIERS.union(_END, *_WORDS.values())


def marks_the_end(column: object) -> bool:
    """Whether a column's name says that its dates close their periods (``week ending``)."""
    return bool(_END & set(words(column)))


def _sample(table: pd.DataFrame, column: Any) -> list[Stamp | None]:
    return [read_stamp(cell) for cell in table[column].unique()[:40] if not is_missing(cell)]


def _kinds(table: pd.DataFrame, column: Any) -> set[tuple[str, bool]]:
    """The kinds of time in a column, and whether they have a year; nothing if most cells are not times."""
    sample = _sample(table, column)
    stamps = [stamp for stamp in sample if stamp]
    return {(stamp.kind, bool(stamp.year)) for stamp in stamps} if 2 * len(stamps) > len(sample) else set()


def _is_complete(table: pd.DataFrame, column: Any) -> bool:
    return any(dated and kind != "year" for kind, dated in _kinds(table, column))


def _unit_column(table: pd.DataFrame, unit: str) -> Any:
    found = [column for column in columns_named(table, _NAMES[unit].split()) if _kinds(table, column)][:1]
    if not found:
        found = [column for column in table.columns if unit_named(column) == unit and not read_stamp(column)]
        found = [c for c in found if _kinds(table, c) and (is_time_name(c) or _is_complete(table, c))]
    if unit == "year":
        found = [column for column in found if ("year", True) in _kinds(table, column)]
    if unit == "date":
        found = [column for column in found if _kinds(table, column) != {("number", False)}]
    if len(found) > 1:
        starts = [column for column in found if not marks_the_end(column)]
        if len(starts) != 1:
            raise InputError(f"{source_of(table)} has times in {listing(found)}. Choose one with date=.")
        return starts[0]
    return found[0] if found else None


def time_columns(table: pd.DataFrame, date: Columns | None) -> list[Any]:
    """The columns that together give each row's time, from the longest unit to the shortest."""
    if date is not None:
        found = [find_column(table, column) for column in as_list(date)]
        if len(found) == 1 and not any(dated for _, dated in _kinds(table, found[0])):
            found += [year for year in [_unit_column(table, "year")] if year not in (None, *found)]
        return sorted(found, key=lambda c: (("year", True) not in _kinds(table, c), unit_named(c) == "day"))
    for unit in ("date", "day", "week", "month"):
        column = _unit_column(table, unit)
        if column is not None and (_is_complete(table, column) or ("year", True) in _kinds(table, column)):
            return [column]
        month = _unit_column(table, "month") if unit == "day" else None
        if column is not None and unit == "day" and month is None and _unit_column(table, "week") is not None:
            continue
        if column is not None:
            return [c for c in (_unit_column(table, "year"), month, column) if c is not None]
    written = [c for c in table.columns if _is_written_time(table, c)]
    if len(written) > 1:
        raise InputError(f"{source_of(table)} has times in {listing(written)}. Choose one with date=.")
    if written and _is_complete(table, written[0]):
        return written
    return [column for column in (_unit_column(table, "year"), *written) if column is not None]


def _is_written_time(table: pd.DataFrame, column: Any) -> bool:
    """Times that show for what they are under any heading, as bare numbers do not."""
    cells = [as_text(cell) for cell in table[column].unique()[:40] if not is_missing(cell)]
    bare = all(re.fullmatch(r"[\d., ]+", cell) and cell.count(".") != 2 for cell in cells)
    kinds = {kind for kind, dated in _kinds(table, column) if dated or kind != "number"}
    return bool(kinds) and not bare and not read_stamp(column)


def times_across(table: pd.DataFrame, down: list[Any]) -> dict[Any, Stamp]:
    """The columns whose labels are times, unless the rows already have theirs in full."""
    if len(down) > 1 or any(_is_complete(table, column) for column in down):
        return {}
    stamps = {column: stamp for column in table.columns.drop(down) if (stamp := _label_stamp(column))}
    if down:  # the header must give the half that the rows lack
        have_year = ("year", True) in _kinds(table, down[0])
        stamps = {c: s for c, s in stamps.items() if (not s.year if have_year else s.kind == "year")}
    if stamps and all(stamp.kind == "number" and not stamp.year for stamp in stamps.values()):
        unit = {12: "month", 52: "week", 53: "week"}.get(len(stamps))
        if unit and sorted(stamp.first for stamp in stamps.values()) == list(range(1, len(stamps) + 1)):
            return {column: stamp._replace(kind=unit) for column, stamp in stamps.items()}
        return {} if down else stamps
    return stamps if len(stamps) > 1 or not down else {}


def _label_stamp(label: object) -> Stamp | None:
    """A time in a header, perhaps after the name of what is measured (``casos_2018``, ``temp_ene``)."""
    measured = re.sub(r"(?i)^(?:cas[eo]s|temp\w*?|tmean|tmed|x)(?:[ _.]+|(?=\d))", "", str(label))
    return read_stamp(label) or read_stamp(measured)


def combined(stamps: list[Stamp], unit: str | None = None) -> Stamp | None:
    """One time from its parts: a year with a week or a month, or a year, a month and a day."""
    years = [stamp.year for stamp in stamps if stamp.kind == "year"]
    parts = [stamp for stamp in stamps if stamp.kind != "year"]
    if len(stamps) == 1:
        return stamps[0]
    if len(years) != 1 or len(parts) > 2:
        return None
    if len(parts) == 2:
        return Stamp("day", years[0], parts[0].first, parts[1].first)
    if unit == "day" and parts[0].kind == "number" and 1 <= parts[0].first <= 366:
        return read_stamp(datetime.date(years[0], 1, 1) + datetime.timedelta(parts[0].first - 1))
    return parts[0]._replace(year=parts[0].year or years[0])


@dataclass
class RowTimes:
    """The distinct times down a table, in parts, and which of them each row has."""

    codes: np.ndarray
    cells: list[tuple[Any, ...]]
    stamps: list[list[Stamp]]


def row_times(table: pd.DataFrame, down: list[Any]) -> RowTimes:
    """Parse the time columns. A year written only on its first row holds until the next."""
    parts = pd.DataFrame(
        {c: each(table[c], lambda v: None if is_missing(v) else v) for c in down}, dtype=object
    )
    if len(down) > 1 and parts[down[0]].isna().mean() > 0.5:
        parts[down[0]] = parts[down[0]].ffill()
    rows = list(parts.itertuples(index=False, name=None)) if down else [()] * len(table)
    distinct = {row: k for k, row in enumerate(dict.fromkeys(rows))}
    stamps = []
    for row in distinct:
        parsed = [read_stamp(cell) for cell in row]
        if None in parsed:
            k = parsed.index(None)
            raise InputError(
                f"In {source_of(table)}, row {table.index[rows.index(row)]} has {as_text(row[k])!r} in "
                f"{down[k]!r}, which is not a time. Write it like 2010-01-31, 2010/w05, 2010-01 or 2010, "
                "or name the right column with date=."
            )
        stamps.append([stamp for stamp in parsed if stamp])
    return RowTimes(np.array([distinct[row] for row in rows]), list(distinct), stamps)
