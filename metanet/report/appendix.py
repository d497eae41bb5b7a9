"""What it takes to reproduce a report, with no trace of where its files were kept."""

import re
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import tomli_w

from metanet.report.origins import origin_of
from metanet.report.subject import Subject
from metanet.report.tables import Column, Table

# From a root to the last separator. A folder's name may hold spaces, but a file's extension ends the path.
_FOLDERS = re.compile(
    r"""(?:^|(?<=[\s'"(=]))(?:[A-Za-z]:[\\/]+|\\\\+|~?/)(?:(?!\s)(?:(?!\.\w{2,8}[\s,;:'")])[^\\/\n])+[\\/]+)+"""
)
_WITH_NOTES = ("transmission", "fit", "comparison")  # the page itself says all that the others' notes do


def without_folders(text: str) -> str:
    """A sentence with each absolute path cut to its file's name."""
    return _FOLDERS.sub("", text)


def file_name(path: Any) -> str:
    """A relative path as it is, and an absolute one, of any system, as its last part."""
    parsed = PureWindowsPath(path)
    return parsed.name if parsed.root or parsed.parts[:1] == ("~",) else without_folders(fspath(path))


def settings(given: Mapping[str, Any]) -> str:
    return tomli_w.dumps(_plain(given))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value if item is not None]
    if isinstance(value, str | PathLike):
        return file_name(value)
    return value.item() if isinstance(value, np.generic) else value


def parameter_table(s: Subject) -> Table:
    say, names = s.say, list(s.origins)
    columns = {
        "parameter": [name if say.name(name) == name else f"{say.name(name)} [{name}]" for name in names],
        "value": [_value(s, name) for name in names],
        "source": [say.plain(f"source.{origin_of(s, name)}") for name in names],
    }
    found = [Column(say.plain(f"appendix.{key}"), values) for key, values in columns.items()]
    return Table(say.plain("appendix.parameters"), found)


def _value(s: Subject, name: str) -> str:
    say, values = s.say, s.system.at(s.content.day).value(name)
    low, high = (
        say.words.number(end(values), 6 if np.ptp(values) == 0 else 3) for end in (np.nanmin, np.nanmax)
    )
    unit = say.known("unit", s.system.model.parameters[name].unit or "")
    varies = say.plain("appendix.varies") if name in dict(s.system.curves) else ""
    amount = low if low == high else say.plain("appendix.range").format(low=low, high=high)
    return " ".join(filter(None, [amount, unit, varies]))


def remarks(s: Subject) -> list[str]:
    """The notes that the study's author wrote, in whatever language, less those that are stated as inputs."""
    notes = map(str, s.content.settings.get("notes", ()))
    return [note for note in notes if not s.say.translated("caveat", note)]


def model_notes(s: Subject) -> list[tuple[str, str]]:
    """The model's description and source, each with its language: unknown for a user's own."""
    given = filter(None, [s.system.model.description, s.system.model.declared.source])
    found = [(text, s.say.translated("model", text)) for text in given]
    return [(known or without_folders(text), s.say.lang if known else "") for text, known in found]


def notes(s: Subject) -> list[str]:
    """What the readers and the analyses wrote, in English, and the page does not say in its own words."""
    own = [str(note) for note in s.system.network.attributes.get("notes", ())]
    restated = set(s.system.notes).difference(own).union(remarks(s))
    found = [*own, *s.content.notes]
    for name in _WITH_NOTES:
        found += getattr(getattr(s.content, name), "notes", [])
    kept = [note for note in found if note not in restated and not s.say.translated("caveat", note)]
    return list(dict.fromkeys(map(without_folders, kept)))
