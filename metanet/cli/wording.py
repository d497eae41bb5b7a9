"""The library's messages, which name Python's keywords, in the words of flags or of a study file."""

import ast
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metanet._errors import MetanetError
from metanet.cli.flags import Flag
from metanet.study.blame import blamed
from metanet.study.typed import quoted

_TEXT = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_VALUE = rf"{_TEXT}|\{{(?:{_TEXT}|\{{[^{{}}]*\}}|[^{{}}])*\}}|\[[^\[\]]*\]|True|False|-?\d+(?:\.\d+)?"
# Text in quotes is the user's own, and is matched only to be passed over.
_KEYWORD = re.compile(rf"(?<!\w)(?:{_TEXT})|(?<![^\s(])(?P<name>[a-z_]+)=(?P<value>{_VALUE})?(?![\w=])")
_PHRASES = {
    r' \(--where ".*"\)': "",
    r" Such options go in distances=metanet\.read_table\(file, \.\.\.\)\.": "",
    r"Name it with patches\.set_crs\(.*?\)|patches\.set_crs\(.*?\)": "`crs` in [places]",
    r"simulate\(imports=\.\.\.\)": "`imports` in [simulation]",
    r"`unreachable` lists": "unreachable.csv, from `metanet fit`, lists",
    r"Pass away= to compare": "Leave `away` and `stay` out of the structures, to compare",
    r"\(low, high\), or a distribution .*?\), not": "[low, high], not",
    r"Give \(low, high\)": "Give [low, high]",
    r"; `failed` has each reason": "",
    r", or with store=False only totals and summaries": "",
    r"nodes that are not in the graph": "places that are not on the map",
}
_LACKING = re.compile(r"(needs '(\w+)'.*)Give it as a node attribute or as a parameter")
_TABLES = ("cases", "flows", "distances", "timetable")
_MOBILITY = ("away", "stay", "distances")


@dataclass(frozen=True)
class Voice:
    """``study`` is the study file, if there is one. Otherwise advice names ``flags``."""

    flags: tuple[Flag, ...] = ()
    study: Path | None = None

    def explain(self, error: MetanetError) -> str:
        if problems := getattr(error, "problems", None):
            if self.study:
                return str(error)
            return "\n".join(f"{self._flag_of(key)}: {problem}" for key, problem in problems.items())
        key = blamed(error)
        text = self.reword(str(error), key)
        if self.study and key not in ("", "model"):
            table = key.rpartition(".")[2]
            if table in _TABLES and text != str(error):
                text += f' Such options go beside the file: {table} = {{ file = "...", OPTION = ... }}.'
            return f"{self.study}, [{key}]: {text}"
        return f"{self._flag_of(key)}: {text}" if key.startswith(("parameters.", "simulation.")) else text

    def reword(self, text: str, section: str) -> str:
        """``section`` is the key of the study that the message is about."""
        for phrase, plain in _PHRASES.items():
            text = re.sub(phrase, plain, text)
        text = _KEYWORD.sub(lambda found: self._keyword(found, section), text) if section else text
        how = r'under [parameters], as \2 = "COLUMN"' if self.study else r"with --set \2=COLUMN"
        return _LACKING.sub(rf"\1Give its column {how}, or a number", text)

    def _keyword(self, found: re.Match[str], section: str) -> str:
        if (name := found["name"]) is None:
            return found[0]
        value = found["value"]
        with suppress(ValueError, SyntaxError):
            value = ast.literal_eval(value) if value else None
        if section.endswith(".flows") and name in _MOBILITY:
            section = section.removesuffix(".flows")
        name = "value" if name == "cases" and section.endswith(".cases") else name
        if self.study:
            return f"`{name}`" if value is None else f"{name} = {_toml(value)}"
        return self._as_flag(f"{section}.{name}", value)

    def _as_flag(self, key: str, value: Any) -> str:
        if isinstance(value, dict):
            return " ".join(self._as_flag(f"{key}.{name}", item) for name, item in value.items())
        flag, rest = self._nearest(key)
        if flag is None or rest:
            text = _toml(value).replace('"', "'") if isinstance(value, list | bool) else value
            if flag and flag.name == "--where" and isinstance(value, list):
                return " ".join(self._as_flag(key, item) for item in value)
            pair = f"{rest if flag else key}={'...' if value is None else text}"
            return f"{flag.name if flag else '--option'} {quoted(pair)}"
        if value is None or flag.form == "switch":
            return flag.name
        return " ".join(
            f"{flag.name} {quoted(item)}" for item in (value if isinstance(value, list) else [value])
        )

    def _nearest(self, key: str) -> tuple[Flag | None, str]:
        """The flag that fills ``key``, and the part of the key that goes before its equals sign."""
        for flag in self.flags:
            if flag.key in (key, f"{key}.file"):
                return flag, ""
            if flag.form == "pairs" and key.startswith(f"{flag.key}."):
                return flag, key.removeprefix(f"{flag.key}.")
        return None, ""

    def _flag_of(self, key: str) -> str:
        flag, rest = self._nearest(re.sub(r"\[\d+\]$", "", key))
        return f"{flag.name} {rest}".strip() if flag else key or "--option"


def _toml(value: Any) -> str:
    from metanet.study.template import inline

    try:
        return inline(value)
    except (TypeError, AttributeError):
        return str(value)
