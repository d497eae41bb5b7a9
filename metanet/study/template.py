"""A study file with comments, for people to edit."""

import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

# Each section's comment, and keys to offer. A line that starts with "#key" is a setting that is switched off.
_SECTIONS = {
    "": (
        "A metanet study. Run it with `metanet risk FILE`, or with simulate, compare, fit, plan or report. Paths "
        "start from this file's folder. To switch on a setting, remove the # in front of it and of its [section].",
        {
            "title": '"Dengue in my region"',
            "model": '"ross_macdonald"  # `metanet models` lists them; or the file of your own',
            "lang": '"es"  # of pictures and the report: en or es',
            "out": '"results"',
        },
    ),
    "places": (
        "The map, and a table to join to it.",
        {"where": '{ "DEPARTMENT" = "52" }  # the rows to keep'},
    ),
    "mobility": (
        "How people travel. Other methods: radiation, contiguity, nearest, star, isolated. For observed travel, "
        "give flows in place of method and away.",
        {"method": '"gravity"', "away": "0.1  # share of time away from home", "flows": '"commuters.csv"'},
    ),
    "parameters": (
        "Values that replace the model's own, which `metanet models NAME` lists. Each is a number, a column's "
        "name, a table by place, or a curve in time. A column named after a parameter is used as it is.",
        {"vectors_per_human": "2", "vectors": "{ mean = 1, amplitude = 0.5, peak = 100, relative = true }"},
    ),
    "simulation": (
        "For `metanet simulate`. Places go by id or by name.",
        {"days": "365", "initial": "{ PLACE = 10 }", "stochastic": "true", "runs": "200"},
    ),
    "calibration": (
        "Infer mosquito abundance from the cases reported in each place in a year. Every command then uses it.",
        {"cases": '"yearly_cases.csv"', "reporting": "0.5  # share of infections that are reported"},
    ),
    "uncertainty": (
        "Ranges of values, for intervals on R0 and risk.",
        {
            "ranges": "{ vectors = [0.5, 2] }",
            "relative": "true  # the ranges multiply each place's own value",
        },
    ),
    "compare": ("For `metanet compare`.", {"structures": '["gravity", "radiation", "nearest", "star"]'}),
    "scenarios": (
        "For `metanet plan`: interventions, and the cases that they avert.",
        {"nets": '[{ action = "reduce_bites", effect = 0.3, start = 30 }]'},
    ),
    "plan": (
        "For `metanet plan`: where to remove mosquitoes. With no budget, the least that brings R0 under 1.",
        {"budget": "0.2  # share of the population covered", "efficacy": "0.8"},
    ),
}
_ALWAYS = ("parameters", "simulation")  # empty, these ask for nothing


def render(content: Mapping[str, Any], remarks: Mapping[str, str], place: str) -> str:
    """``content`` as TOML. ``remarks`` go above the keys of [places], and ``place`` serves in examples."""
    tables = {name: value for name, value in content.items() if isinstance(value, dict)}
    tables[""] = {key: value for key, value in content.items() if key not in tables}
    parts = []
    for name in dict.fromkeys([*_SECTIONS, *tables]):
        about, hints = _SECTIONS.get(name, ("", {}))
        given = tables.get(name, {} if name in _ALWAYS else None)
        lines = [*_comment(about), *([f"{'#' * (given is None)}[{name}]"] if name else [])]
        for key, value in (given or {}).items():
            lines += _comment(remarks.get(key, "")) if name == "places" else []
            tail = hints.get(key, "").partition("  #")
            lines.append(f"{_key(key)} = {_spaced(value)}{tail[1]}{tail[2]}")
        lines += [
            f"#{k} = {hint.replace('PLACE', _key(place))}"
            for k, hint in hints.items()
            if k not in (given or {})
        ]
        parts.append("\n".join(lines))
    return "\n\n".join(parts) + "\n"


def _comment(text: str) -> list[str]:
    """On lines that stay comments whatever the text holds."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in textwrap.wrap(printable, 98, break_on_hyphens=False)]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", key) else inline(key)


def _spaced(value: Any) -> str:
    """A long list has a line for each item."""
    if isinstance(value, list) and len(inline(value)) > 90:
        return "\n".join(["[", *(f"  {inline(item)}," for item in value), "]"])
    return inline(value)


def inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    value = value.as_posix() if isinstance(value, Path) else value
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
