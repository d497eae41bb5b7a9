"""A first guess at how to read a map and its table, for the user to check."""

import datetime
import re
import warnings
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io.columns import fold, source_of, words
from metanet.io.geometry import refuse_lines
from metanet.io.ids import as_text, candidates, each
from metanet.io.joins import as_list, match_rows
from metanet.io.maps import MapSource, is_map, is_of_places, load_layers
from metanet.io.numbers import as_counts, is_number
from metanet.io.patches import read_patches
from metanet.io.points import coordinate_column, with_points
from metanet.io.remedies import RemediableError
from metanet.io.selection import rows_with, telling_apart, total_among
from metanet.io.tables import Source, load_sheets
from metanet.io.totals import without_totals

_CODE = re.compile(r"cod|cve|dane|ubigeo|ibge|geoid|fips|insee|divipola|ccnct|cdpmp|^cd|^gid\d")
_ROW_NUMBER = re.compile(r"(?:ogc)?fid\d*|objectid\d*|gid|cat|index|globalid")
_NAME = re.compile(r"name|nom|nmbr|^nm|munic|mpio|distri|comun|canton|^adm\d|city|ciudad")
_PEOPLE = re.compile(
    r"humans|popul|poblac|^p[oe][bp]|^tp\d|habit|^hab$|pers$|personas|pessoas|residen|people"
)
_PART = re.compile(
    r"urb|rur|cabecera|resto|hombre|mujer|homens|mulher|male|masc|fem|dens|%|porc|pct|tasa|rate"
)
_MEASURE = re.compile(r"shape|area|perim|leng|^lat|^lon|^[xy]$|elev|alti|^ano$|year|nano|version")
_NOT_PEOPLE = re.compile(r"^id|id$|^dp$|cas[eo]s|temp|rain|lluvia|precip|masl")


@dataclass
class Guess:
    """Keyword arguments for `read_patches`, a sentence on each, and what else each could have been."""

    options: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    alternatives: dict[str, list[Any]] = field(default_factory=dict)

    def choose(self, option: str, ranked: list[Any], why: str) -> Any:
        """Record the first of ``ranked``."""
        self.options[option], self.alternatives[option] = ranked[0], ranked[1:9]
        others = f" It could also be {listing(ranked[1:], 4)}." if ranked[1:] else ""
        self.reasons[option] = f"{option} is {ranked[0]!r}: {why}.{others}"
        return ranked[0]


def guess_options(path: MapSource, table: Source | None = None, **reading: Any) -> Guess:
    """Guess the columns, layer, sheet and filter, and check that `read_patches` runs with them.

    ``reading`` may give ``layer``, ``crs``, ``sheet``, ``header``, ``encoding`` and ``decimal``. ``options``
    leaves out ``path`` and ``table``, and has no ``population`` if no column looks like one.
    """
    reading = {option: value for option, value in reading.items() if value is not None}
    guess = Guess(options=dict(reading))
    of_table = {option: value for option, value in reading.items() if option not in ("layer", "crs")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # reading the study gives them again
        places = _places(path, guess, reading, of_table if table is None else {})
        ids, names = _ids(places), _names(places)
        if not ids:
            raise InputError(f"No column of {source_of(places)} identifies its places. Add one of codes.")
        guess.choose("id", ids, "it has a different value for each place")
        if names:
            guess.choose("name", names, "it holds names")
        rows = None if table is None else _joined(places, load_sheets(table, **of_table), ids, guess)
        _population([places] if rows is None else [rows, places], guess)
        _make_it_run(path, table, guess)
    return guess


def _places(path: MapSource, guess: Guess, reading: dict[str, Any], of_table: dict[str, Any]) -> pd.DataFrame:
    if not is_map(path):
        sheets = {name: without_totals(sheet) for name, sheet in load_sheets(path, **of_table).items()}
        located = [name for name, sheet in sheets.items() if coordinate_column(sheet, "latitude")] or [
            *sheets
        ]
        if len(located) > 1:
            guess.choose("sheet", located, "it has coordinates")
        return with_points(sheets[located[0]], None, None, "crs" not in reading)
    layers = load_layers(path, layer=reading.get("layer"), encoding=of_table.get("encoding"))
    ranked = sorted(layers, key=lambda name: (is_of_places(layers[name]), len(layers[name])), reverse=True)
    if len(layers) > 1:
        guess.choose("layer", ranked, f"it has the most places ({len(layers[ranked[0]]):,})")
    places = layers[ranked[0]]
    refuse_lines(gpd.GeoSeries(places["geometry"]), source_of(places))
    return places


def _texts(frame: pd.DataFrame) -> dict[Any, pd.Series]:
    return {c: pd.Series(each(frame[c], as_text), dtype=object) for c in frame.columns if c != "geometry"}


def _ids(places: pd.DataFrame) -> list[Any]:
    """Columns that could identify places, official codes first and running numbers last."""
    scores, columns = {}, _texts(places)
    wordy = [texts for texts in columns.values() if texts.str.contains(r"[^\W\d]{2}").all()]
    for column, texts in columns.items():
        key = fold(column)
        fractional = texts.str.fullmatch(r"-?\d+[.,]\d+(?:e.*)?").any() and not _CODE.search(key)
        if (texts == "").mean() > 0.5 or fractional or _MEASURE.search(key) or _PEOPLE.search(key):
            continue
        given = texts[texts != ""]
        # A code may be on several rows, if nothing else tells those rows apart.
        pieces = given.nunique() > 0.3 * len(given) and all(
            (other.groupby(given).nunique() == 1).all() for other in wordy
        )
        coded, even = given.str.contains(r"\d").all(), given.str.len().nunique() == 1
        counter = given.str.isdecimal().all() and max(map(int, given)) <= 1.2 * len(texts)
        running = bool(counter or _ROW_NUMBER.fullmatch(key))
        named = 3 * bool(_CODE.search(key)) + 2 * (key.startswith("id") or key.endswith("id"))
        score = min(named, 3) + even + 2 * coded * even + (places[column].dtype == object)
        if (score or running) and (given.is_unique or (pieces and coded and (named or wordy))):
            scores[column] = (not running, score, given.nunique(), given.str.len().max() * even)
    return sorted(scores, key=scores.__getitem__, reverse=True)


def _names(frame: pd.DataFrame) -> list[Any]:
    scores = {}
    for column, texts in _texts(frame).items():
        wordy = texts.str.contains(r"[^\W\d]{2}").mean() - texts.str.contains(r"\d").mean()
        if wordy > 0.5 and (distinct := texts.nunique() / len(texts)) > 0.5:
            scores[column] = distinct + bool(_NAME.search(fold(column)))
    return sorted(scores, key=scores.__getitem__, reverse=True)


def _joined(
    places: pd.DataFrame, sheets: dict[str, pd.DataFrame], ids: list[Any], guess: Guess
) -> pd.DataFrame:
    """Choose the sheet and the pair of columns that match most places; return that sheet's chosen rows."""
    keys = list(dict.fromkeys([*ids[:4], *_names(places)[:1]]))
    texts, scores, hits = _texts(places), {}, {}
    for sheet, rows in sheets.items():
        for column in rows.columns[:40]:
            cells = rows[column].unique()
            if len(cells) > 20_000 and not _CODE.search(fold(column)):  # figures, not places
                continue
            for key in keys:
                found = {h[0] for h in candidates(cells, texts[key].unique()) if len(h) == 1}
                hits[sheet, column, key] = len(found)
                # Figures hit a running number by chance, so the map's likelier ids count for more.
                scores[sheet, column, key] = len(found) * (1 - 0.05 * keys.index(key)) - 1e-6 * len(cells)
        whole_code = any(
            n == texts[ids[0]].nunique() for (s, _, k), n in hits.items() if (s, k) == (sheet, ids[0])
        )
        for pair in [] if whole_code else _code_parts(rows):
            distinct = rows[list(pair)].drop_duplicates()
            positions = match_rows(distinct, pair, texts[keys[0]].unique(), None)[1]
            hits[sheet, pair, keys[0]] = len(set(positions[positions >= 0]))
            scores[sheet, pair, keys[0]] = 0.98 * hits[sheet, pair, keys[0]] - 1e-6 * len(distinct)
    ranked = [option for option in sorted(scores, key=scores.__getitem__, reverse=True) if hits[option]]
    if not ranked:
        table = source_of(next(iter(sheets.values())))
        raise InputError(
            f"No column of {table} has the codes or names in {source_of(places)}. Check the pair."
        )
    sheet, column, key = ranked[0]
    good = [option for option in ranked if hits[option] > hits[ranked[0]] / 2]
    if len(sheets) > 1:
        guess.choose("sheet", list(dict.fromkeys(s for s, _, _ in good)), "it matches the most places")
    why = f"it matches {hits[ranked[0]]:,} of the {texts[key].nunique():,} values of {key!r} on the map"
    columns = dict.fromkeys(c for s, c, _ in good if s == sheet)
    guess.choose("table_id", [list(c) if isinstance(c, tuple) else c for c in columns], why)
    if key != guess.options["id"] and key != guess.options.get("name"):
        guess.choose("match_on", [key], "the table has these codes")
    rows, known = sheets[sheet], texts[key].unique()
    if isinstance(column, tuple):
        positions = match_rows(rows, column, known, None)[1]
    else:
        positions = np.array([hit[0] if hit else -1 for hit in candidates(rows[column], known)])
    return _one_row_each(rows[positions >= 0], positions[positions >= 0], column, places, guess)


def _code_parts(rows: pd.DataFrame) -> list[tuple[Any, Any]]:
    """Neighbouring columns of short codes, which may be a state's and a municipality's."""
    short = []
    for column in rows.columns[:12]:
        cells = [as_text(cell) for cell in rows[column].dropna().unique()[:200]]
        if sum(cell.isdigit() and len(cell) <= 5 for cell in cells) > len(cells) / 2:
            short.append(column)
    return list(pairwise(short[:4]))


def _is_years(values: list[str]) -> bool:
    return all(re.fullmatch(r"(?:19|20)\d\d", value) for value in values)


def _map_year(places: pd.DataFrame) -> int:
    """The year that the map says it is of, or else this one."""
    for column in places.columns:
        if re.search("ano|year|version", fold(column)):
            shares = pd.Series(each(places[column], as_text)).value_counts(normalize=True)
            if shares.iloc[0] > 0.5 and _is_years([shares.index[0]]):
                return int(shares.index[0])
    return datetime.date.today().year


def _one_row_each(
    rows: pd.DataFrame, positions: np.ndarray, key: Any, places: pd.DataFrame, guess: Guess
) -> pd.DataFrame:
    where, reasons, others = {}, [], []
    skip = [*as_list(key), *(column for column in rows.columns if _PEOPLE.search(fold(column)))]
    for column, values in telling_apart(rows, positions, skip).items():
        cover = {v: len(set(positions[rows_with(rows, column, v)])) for v in values[:200]}
        best = [value for value, count in cover.items() if count >= 0.98 * max(cover.values())]
        choice: Any = total_among(values) or best[0]
        if _is_years(values):
            choice = min(map(int, best), key=lambda year: abs(year - _map_year(places)))
        where[column] = choice
        rest = [value for value in values if value != str(choice)]
        reasons.append(f"{column!r} is {choice!r}, and could also be {listing(rest, 4)}")
        others += [{column: value} for value in rest[:8]]
        keep = rows_with(rows, column, choice)
        rows, positions = rows[keep], positions[keep]
    if where:
        guess.options["where"], guess.alternatives["where"] = where, others
        guess.reasons["where"] = f"where keeps one of each place's rows: {'; '.join(reasons)}."
    return rows


def _population(frames: list[pd.DataFrame], guess: Guess) -> None:
    taken = [
        c for option in ("id", "name", "table_id", "match_on") for c in as_list(guess.options.get(option))
    ]
    taken += guess.options.get("where", {})
    wanted_year = _map_year(frames[-1])
    for frame in frames:
        scores = {}
        for column in frame.columns.difference([*taken, "geometry"], sort=False):
            key = fold(column)
            year = re.search(r"(?:19|20)\d\d$|^(?:19|20)\d\d", key)
            named = 2 * bool(_PEOPLE.search(key)) + ("total" in words(column) or key.endswith("tot"))
            if not named and (_CODE.search(key) or _MEASURE.search(key) or _NOT_PEOPLE.search(key)):
                continue
            if (named or key == (year and year[0]) or frame is not frames[-1]) and (
                total := _sum(frame, column)
            ):
                distance = abs(int(year[0]) - wanted_year) if year else 0
                scores[column] = (not _PART.search(key), named, -distance, total)
        if scores:
            ranked = sorted(scores, key=scores.__getitem__, reverse=True)
            guess.choose(
                "population", ranked, f"it looks like a count of people, {scores[ranked[0]][3]:,.0f} in all"
            )
            return
    guess.reasons["population"] = (
        "No column looks like a count of people. Name one, or give a table that has it."
    )


def _sum(frame: pd.DataFrame, column: Any) -> float:
    if not any(map(is_number, frame[column].head(50))):
        return 0
    try:
        return float(as_counts(frame, column).sum())
    except InputError:
        if _PEOPLE.search(fold(column)):  # its own message says what to settle
            raise
        return 0


def _make_it_run(path: MapSource, table: Source | None, guess: Guess) -> None:
    """Read the places as guessed, taking the remedy for gaps and pieces. A real doubt is left to the user."""
    try:
        read_patches(path, table=table, **guess.options)
    except RemediableError as error:
        if error.option in guess.options:
            raise
        guess.options[error.option], guess.alternatives[error.option] = error.value, []
        guess.reasons[error.option] = f"{error.option} is {error.value!r}, because of this: {error.problem}"
        _make_it_run(path, table, guess)
