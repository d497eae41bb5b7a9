"""Finding a column by name, regardless of case, accents and spacing."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from metanet._errors import InputError, listing, suggestion

_WORD = re.compile(r"[^\W_]+|[%+<>]")  # "% urban" is not "urban"
_CODE_WORD = re.compile(
    r"id|cod|code|codigo|cod(?:mun|dep|dpto|mpio|ibge)\w*|(?:dane|geo|p)code|dane|divipola|ibge|ubigeo|cve|cvegeo"
    r"|cd|geoid|fips|insee|ccdgo|ccnct|cdpmp|dp|dpmp"
)
_ACCENT = re.compile("[\u0300-\u036f]")


def words(text: object) -> list[str]:
    """The words of a label, in lower case and without accents."""
    plain = str(text)
    if not plain.isascii():
        plain = _ACCENT.sub("", unicodedata.normalize("NFKD", plain))
    return _WORD.findall(plain.casefold())


def fold(text: object) -> str:
    """A label reduced to what tells it from others: ``'ÁREA  Geográfica'`` is ``'areageografica'``."""
    return "".join(words(text))


def is_code_name(label: object) -> bool:
    """Whether a column's name says that it holds codes."""
    return any(map(_CODE_WORD.fullmatch, words(label)))


def source_of(table: pd.DataFrame | pd.Series) -> str:
    """What to call a table in a message."""
    return str(table.attrs.get("source", "the table"))


def columns_like(table: pd.DataFrame, name: object) -> list[Any]:
    """The columns that ``name`` could mean: none, one, or several when it is ambiguous."""
    if isinstance(name, Hashable) and name in table.columns:
        return [name]
    key = fold(name)
    found = [column for column in table.columns if fold(column) == key]
    found = found or [column for column in table.attrs.get("repeated", {}).get(key, []) if column in table]
    if found or not any(word.isalpha() for word in words(name)):
        return found
    parts = _phrase(name)
    return [column for column in table.columns if _phrase(column) == parts]


def _phrase(name: object) -> tuple[list[str], list[str]]:
    # "2018 Total" is "TOTAL 2018", but "a to b" is not "b to a".
    parts = words(name)
    return [part for part in parts if part.isdigit()], [part for part in parts if not part.isdigit()]


def find_column(table: pd.DataFrame, name: object) -> Any:
    """The label of the one column that ``name`` means, or an error that offers the near ones."""
    found = columns_like(table, name)
    if len(found) > 1:
        raise InputError(
            f"{source_of(table)} has {len(found)} columns called {name!r}. "
            f"Name the one that you mean: {listing(found)}."
        )
    if not found:
        raise InputError(
            f"{source_of(table)} has no column {name!r}.{header_advice(table, name) or suggestion(name, table.columns)}"
        )
    return found[0]


def header_advice(table: pd.DataFrame, name: object) -> str:
    """A sentence, with its leading space, if a column's name is among the first rows of a file."""
    for row, cells in table.head(5).iterrows() if "decimal" in table.attrs else ():
        if not str(name).isdigit() and any(isinstance(c, str) and fold(c) == fold(name) for c in cells):
            return f" It is in row {row}. If that is the header, give header={row}."
    return ""


def columns_named(table: pd.DataFrame, names: Iterable[str]) -> list[Any]:
    """The columns whose folded label is one of ``names``, in the order of ``names``."""
    folded = [(fold(column), column) for column in table.columns]
    return [column for name in names for key, column in folded if key == name]
