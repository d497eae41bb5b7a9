"""Settings from a study file or a map, with flags laid over them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from metanet._errors import InputError, warn
from metanet._toml import parse_toml, read_text
from metanet.study.schema import Settings
from metanet.study.typed import Typed

Key: TypeAlias = tuple[str, ...]
Overrides: TypeAlias = Mapping[Key, Any]

FORMAT = 1
_SHORT = {"mobility": "method", "flows": "file", "distances": "file", "cases": "file", "timetable": "file"}
_RIVALS = {"vectors": "vectors_per_human", "vectors_per_human": "vectors"}
_REPORTING = ("calibration", "reporting")
_EXPECTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in [brackets]",
    "dict_type": "a table, as in { key = value }",
    "date_type": "a date such as 2024-01-31",
}


class SchemaError(InputError):
    """``problems`` says what is wrong at each key."""

    def __init__(self, origin: str, problems: dict[str, str]) -> None:
        super().__init__(origin, problems)
        self.origin, self.problems = origin, problems

    def __str__(self) -> str:
        lines = [f"{key}: {problem}" if key else problem for key, problem in self.problems.items()]
        return "\n  ".join([f"{self.origin} is not a valid study:", *lines])


def is_study(path: Path) -> bool:
    return path.name.lower().endswith((".toml", ".toml.txt"))  # Notepad adds the second


def load_settings(source: Path, overrides: Overrides | None = None) -> Settings:
    """``source`` is a study file or a map. ``overrides`` gives values by key, and wins."""
    overrides, studied = dict(overrides or {}), is_study(source)
    content = _read(source) if studied else {"format": FORMAT, "places": {"map": Typed(source)}}
    _make_way(content, overrides)
    for key, value in overrides.items():
        put(content, key, value)
    return validated(content, source.parent if studied else Path(), str(source))


def validated(content: dict[str, Any], folder: Path, origin: str) -> Settings:
    try:
        return Settings.model_validate(content, context={"folder": folder})
    except ValidationError as error:
        problems = {_key(problem["loc"]): _wording(problem) for problem in reversed(error.errors())}
        raise SchemaError(origin, dict(reversed(problems.items()))) from None


def _read(path: Path) -> dict[str, Any]:
    content = parse_toml(read_text(path), str(path))
    found = content.get("format")
    if type(found) is int and found > FORMAT:
        raise InputError(
            f"{path} has format = {found}, which is from a later version of metanet; this one reads format "
            f"{FORMAT}. Upgrade metanet."
        )
    if type(found) is not int or found != FORMAT:
        raise InputError(f"{path} must start with the line `format = {FORMAT}`, above the first [section].")
    if "humans" in content and "places" not in content:
        raise InputError(
            f"{path} is a model file, not a study. Give a map or a study, and pass this as --model."
        )
    return content


def _table(content: dict[str, Any], name: str) -> dict[str, Any]:
    """The table at ``name``, made if need be, with a bare text spelt out."""
    found = content.get(name)
    if not isinstance(found, dict):
        content[name] = {_SHORT[name]: found} if name in _SHORT and isinstance(found, str) else {}
    return content[name]


def put(content: dict[str, Any], key: Key, value: Any) -> None:
    for name in key[:-1]:
        content = _table(content, name)
    if key[-2:-1] == ("where",):  # the same column may be spelt another way
        from metanet.io.columns import fold

        for column in [column for column in content if fold(column) == fold(key[-1])]:
            del content[column]
    content[key[-1]] = value


def _make_way(content: dict[str, Any], overrides: dict[Key, Any]) -> None:
    """Remove what a flag replaces: another kind of network, or the other way to count mosquitoes."""
    flagged, method = (
        {key[1] for key in overrides if key[0] == "mobility" and key[1:]},
        ("mobility", "method"),
    )
    if "flows" in flagged and overrides.get(method) not in (None, "from_flows", "fit_gravity"):
        warn(f"--flows replaces --mobility, so {overrides.pop(method)} is not used.")
    if flagged:
        mobility = _table(content, "mobility")
        implied = (
            "from_flows" if "flows" in mobility else "from_topology" if "topology" in mobility else "gravity"
        )
        before = mobility.get("method", implied)
        after = overrides.get(method, "from_flows" if "flows" in flagged - mobility.keys() else before)
        if after != before:
            content["mobility"] = _carried_over(mobility, str(after))
        for name, other in (("away", "stay"), ("stay", "away")):
            if name in flagged:
                content["mobility"].pop(other, None)
    sections = {*content, *(key[0] for key in overrides if key != _REPORTING)}
    if _REPORTING in overrides and "fit" in sections:  # --reporting is for whichever cases the study has
        overrides["fit", "reporting"] = overrides[_REPORTING]
        if "calibration" not in sections:
            del overrides[_REPORTING]
    for name, other in _RIVALS.items():
        if ("parameters", name) in overrides:
            _table(content, "parameters").pop(other, None)


def _carried_over(mobility: dict[str, Any], method: str) -> dict[str, Any]:
    from metanet.study.networks import keys_of

    observed = "flows" in keys_of(method)
    kept = {"flows", "stay", "distances"} if observed else {"away", "distances"}
    return {key: value for key, value in mobility.items() if key in kept & keys_of(method)}


def _key(location: tuple[int | str, ...]) -> str:
    """As the file spells it, without the union members that pydantic adds. Lists count from 1."""
    members = ("float", "int", "str", "bool")
    parts = [part for part in location if part not in members and not str(part).endswith("]")]
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")


def _wording(problem: Any) -> str:
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] == "missing":
        return "missing. Add it."
    found, expected = problem["input"], _EXPECTED.get(problem["type"])
    if expected in ("a number", "a whole number") and type(found) is str:
        expected += ", without quotes and with a decimal point"
    wanted = f"must be {expected}" if expected else problem["msg"].replace("Input should", "must")
    wanted = wanted.replace(" after validation", "")
    return f"{wanted}." if problem["type"].startswith("too_") else f"{wanted}, not {found!r:.60}."
