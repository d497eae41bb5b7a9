"""The kinds of value in a study file: numbers, files, values by place and values in time."""

import datetime
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from metanet._errors import suggestion
from metanet.study.typed import Typed, figure, is_figure


def _number(value: Any) -> Any:
    return figure(value) if is_figure(value) else value


def _whole(value: Any) -> Any:
    value = _number(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _text(value: Any) -> Any:
    """A code or a column may be all digits, and then is often written without quotes."""
    return str(value) if isinstance(value, str) or type(value) is int else value


def _switch(value: Any) -> Any:
    return {"true": True, "false": False}.get(value.lower(), value) if isinstance(value, Typed) else value


def _date(value: Any) -> Any:
    with suppress(ValueError, TypeError):
        return datetime.date.fromisoformat(value)
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def located(value: Any, info: ValidationInfo) -> Path:
    """A path from the study file's folder, or from the current one if it was typed as a flag."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"must be a path in quotes, not {value!r:.60}.")
    if any(letter < " " for letter in value):
        raise ValueError(f"{value!r} has a control character. Write paths with / or inside 'single quotes'.")
    folder = Path() if isinstance(value, Typed) else (info.context or {}).get("folder", Path())
    text = value if isinstance(value, Typed) else value.replace("\\", "/")
    return folder / os.path.expanduser(text)  # noqa: PTH111 - Path's raises for an unknown user


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_whole)]
Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[list[Text], BeforeValidator(_listed), Field(min_length=1)]
Switch = Annotated[bool, BeforeValidator(_switch)]
Date = Annotated[datetime.date, BeforeValidator(_date)]
Location = Annotated[Path, BeforeValidator(located)]
Range = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Entry(BaseModel):
    """A table of the study file, which refuses unknown keys."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)
    short: ClassVar[str | None] = None  # the key that a bare text stands for

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, str) and cls.short:
            return {cls.short: given}
        if not isinstance(given, dict):
            raise ValueError(f"must be a table of keys such as {next(iter(cls.model_fields))!r}.")
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}.{cls.hint(key)}")
        return given

    @classmethod
    def hint(cls, key: str) -> str:
        if key in ("format", "title", "lang", "out", "notes", "model"):
            return " It belongs at the top of the file, above the first [section]."
        hint = suggestion(key, cls.model_fields)
        return (
            hint
            if "mean" in hint[:14]
            else f"{hint} If it is of another section, put that [section] above it."
        )

    def options(self, *without: str) -> dict[str, Any]:
        """The keys that were given, as keywords for the function that shares their names."""
        return {key: value for key, value in self if key in self.model_fields_set and key not in without}


class Reading(Entry):
    """The options of ``read_table``."""

    where: dict[str, Annotated[list[Text | float], BeforeValidator(_listed), Field(min_length=1)]] = Field({})
    sheet: Text | None = None
    header: Whole | None = None
    encoding: Text | None = None
    decimal: Text | None = None


class Table(Reading):
    short = "file"
    file: Location


class FlowTable(Table):
    origin: Text | None = None
    destination: Text | None = None
    value: Text | None = None
    unit: Text | None = None
    outside: Switch = False


class PlaceTable(Table):
    place: Texts | None = None
    value: Text | None = None


class TimeTable(PlaceTable):
    date: Texts | None = None
    period: Text | None = None
    dayfirst: Switch | None = None
    year: Whole | None = None


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, str | dict) or is_figure(value)


def _by_place_kind(value: Any) -> str:
    if not isinstance(value, dict):
        return "[number]" if _is_scalar(value) else "[column]"
    reads = "file" in value or any(Path(str(item)).suffix[1:2].isalpha() for item in value.values())
    return "[file]" if reads else "[places]"


# Tags are in brackets, which keeps them out of the keys that messages name.
ByPlace = Annotated[
    Annotated[Number, Tag("[number]")]
    | Annotated[Text, Tag("[column]")]
    | Annotated[dict[str, Number], Field(min_length=1), Tag("[places]")]
    | Annotated[PlaceTable, Tag("[file]")],
    Discriminator(_by_place_kind),
]


def _bounds(value: Any) -> Any:
    return list(map(Typed, value.split(":"))) if isinstance(value, Typed) and ":" in value else value


def _fitted_kind(value: Any) -> str:
    return (
        "[places]"
        if isinstance(value, dict)
        else "[range]"
        if isinstance(_bounds(value), list)
        else "[number]"
    )


_Bounds = Annotated[Range, BeforeValidator(_bounds), Tag("[range]")]
_HeldOrFitted = Annotated[Annotated[Number, Tag("[number]")] | _Bounds, Discriminator(_fitted_kind)]
Fitted = Annotated[
    Annotated[Number, Tag("[number]")] | _Bounds | Annotated[dict[str, _HeldOrFitted], Tag("[places]")],
    Discriminator(_fitted_kind),
]


class Seasonal(Entry):
    mean: ByPlace
    amplitude: ByPlace
    peak: ByPlace = 0.0
    period: Number = 365.0
    relative: Switch = False


class Timetable(Entry):
    timetable: Annotated[
        Annotated[TimeTable, Tag("[file]")] | Annotated[dict[str, ByPlace], Tag("[steps]")],
        Discriminator(
            lambda value: "[steps]" if isinstance(value, dict) and "file" not in value else "[file]"
        ),
    ]
    period: Number | None = None
    relative: Switch = False


def _parameter_kind(value: Any) -> str:
    keys = value.keys() if isinstance(value, dict) else set()
    return (
        "[timetable]" if "timetable" in keys else "[seasonal]" if keys & {"mean", "amplitude"} else "[fixed]"
    )


Parameter = Annotated[
    Annotated[ByPlace, Tag("[fixed]")]
    | Annotated[Seasonal, Tag("[seasonal]")]
    | Annotated[Timetable, Tag("[timetable]")],
    Discriminator(_parameter_kind),
]
