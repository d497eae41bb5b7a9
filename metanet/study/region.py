"""A study's places, and its values by place."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion
from metanet.io.cases import read_by_place
from metanet.io.columns import columns_like, find_column, fold
from metanet.io.ids import match_ids, near_matches
from metanet.io.numbers import as_counts, as_numbers
from metanet.io.patches import read_patches
from metanet.study.blame import under
from metanet.study.schema import Places
from metanet.study.values import PlaceTable, TimeTable

Resolved: TypeAlias = float | pd.Series


class Region:
    """``patches`` as ``read_patches`` gives them, and ``notes`` on every file read for them since."""

    def __init__(self, entry: Places) -> None:
        self.entry, self.notes = entry, list[str]()
        with under("places"):
            ids = entry.id or self._evident_id()
            self.patches = read_patches(entry.map, id=ids, **entry.options("map", "id"))
            if "humans" not in self.patches:
                raise InputError(f"Which column counts the people? {self._likely('population')}")
        self.notes += self.patches.attrs["notes"]
        files = [path.name for path in (entry.map, entry.table) if path]
        self.patches.attrs = {"source": " or ".join(files)}

    def _guess(self) -> Any:
        from metanet.io.guess import guess_options

        return guess_options(self.entry.map, self.entry.table, **reading_options(self.entry))

    def _evident_id(self) -> list[str]:
        guess = self._guess()
        found = guess.options["id"]
        if guess.alternatives["id"] and fold(found) != "id":
            raise InputError(f"Which column identifies the places? {self._likely('id', guess)}")
        self.notes.append(f"Places are identified by the column {found!r}.")
        return [found]

    def _likely(self, option: str, guess: Any = None) -> str:
        """Advice that completes the options, for the user to check."""
        guess = guess or self._guess()
        if option not in guess.options:
            return "None looks like it. Name it with population=, or give a table= that has it."
        wanted = {
            key: value for key, value in guess.options.items() if key not in self.entry.model_fields_set
        }
        others = guess.alternatives[option]
        also = f" It could also be {listing(others, 4)}." if others else ""
        keywords = " ".join(f"{key}={value!r}" for key, value in wanted.items())
        return (
            f"Probably {guess.options[option]!r}.{also} Try adding\n  {keywords}\n"
            "or let `metanet init` write these guesses in a study file for you to check."
        )

    def ids(self, labels: Iterable[str]) -> list[str]:
        """The ids of the places with these codes or names."""
        labels, known, names = np.array(list(labels), dtype=object), self.patches.index, self.patches["name"]
        found = match_ids(labels, known, names=names, source="the study")
        if (found < 0).any():
            raise InputError(
                f"There is no place {near_matches(labels[found < 0], [*known, *names])}. "
                f"Give a name, or an id such as {known[0]!r}."
            )
        if (twice := pd.Index(found).duplicated(keep=False)).any():
            raise InputError(f"{listing(labels[twice])} name the same place. Keep one of them.")
        return known[found].tolist()

    def values(self, given: Any, *, counts: bool = False) -> Resolved:
        """A number as it is; a column, a table or a file as a Series by id, without the places left out."""
        if isinstance(given, dict):
            return pd.Series(list(given.values()), self.ids(given), dtype=float)
        if isinstance(given, PlaceTable):
            found = read_by_place(given.file, self.patches, counts=counts, **given.options("file"))
            self.notes += found.attrs["notes"]
        elif isinstance(given, str):
            found = self._column(given, counts)
        else:
            return given
        if found.isna().all():
            raise InputError(f"{describe(given).capitalize()} has no figure for any place. Choose another.")
        return found.dropna()

    def everywhere(self, given: Any, *, counts: bool = False) -> Resolved:
        """``values``, for a setting that has no default to fall back on."""
        found = self.values(given, counts=counts)
        if isinstance(found, pd.Series) and len(absent := self.patches.index.difference(found.index)):
            raise InputError(f"There is no value for {listing(absent)}. Give one for every place.")
        return found

    def through_time(
        self, entry: TimeTable, read: Callable[..., Any], option: str, names: Iterable[str]
    ) -> Any:
        """Times by places; or one Series, if the file has no places and its ``value`` or one of ``names``.

        ``option`` is what ``read`` calls the column of figures.
        """
        options = {option: entry.value, **entry.options("file", "value")}
        try:
            found = read(entry.file, places=self.patches, **options)
        except InputError as error:
            try:
                found = read(entry.file, **options)
            except InputError:
                raise error from None
            if found.shape[1] > 1 or fold(found.columns[0]) not in map(
                fold, [entry.value] if entry.value else names
            ):
                raise
            found = found.iloc[:, 0]
            self.notes.append(
                f"{entry.file.name} names no place, so its figures are for all places together."
            )
        self.notes += found.attrs["notes"]
        return found

    def _column(self, name: str, counts: bool) -> pd.Series:
        if not columns_like(self.patches, name) or name == "geometry":
            hint = suggestion(name, self.patches.columns.drop("geometry"))
            if not any(map(str.isalpha, name)):
                hint = " Write a number with a decimal point, and without quotes, separators or a % sign."
            raise InputError(
                f"{name!r} is neither a number nor a column of {self.patches.attrs['source']}.{hint}"
            )
        column = find_column(self.patches, name)
        return (as_counts if counts else as_numbers)(self.patches, column)


def reading_options(entry: Places) -> dict[str, Any]:
    """The options that say how to open the files, and not what to take from them."""
    return {key: getattr(entry, key) for key in ("layer", "crs", "sheet", "header", "encoding", "decimal")}


def describe(given: Any) -> str:
    """Where a value by place comes from."""
    if isinstance(given, str):
        return f"the column {given!r}"
    if isinstance(given, dict):
        shown = [f"{value:g} at {place}" for place, value in given.items()]
        return ", ".join(shown) if len(shown) <= 3 else f"values at {len(shown):,} places"
    return f"{given:g}" if isinstance(given, int | float) else f"the file {given.file.name}"
