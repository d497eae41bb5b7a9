"""The flags, each of which fills one key of the study."""

import tomllib
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from metanet._errors import InputError
from metanet.study.typed import Typed


class Flag(NamedTuple):
    name: str
    key: str
    value: str  # what help calls it
    help: str
    form: Literal["one", "several", "pairs", "switch"] = "one"

    @property
    def argument(self) -> str:
        return self.name.removeprefix("--").replace("-", "_")


PLACES = (
    Flag(
        "--id", "places.id", "COLUMN", "The map's column of codes. Repeat it for a code in parts.", "several"
    ),
    Flag("--name", "places.name", "COLUMN", "The column of names."),
    Flag("--population", "places.population", "COLUMN", "The column that counts people."),
    Flag("--table", "places.table", "FILE", "A table to join to the map."),
    Flag("--table-id", "places.table_id", "COLUMN", "The table's column of codes or names.", "several"),
    Flag("--where", "places.where", "COLUMN=VALUE", "Keep only these rows. Repeatable.", "pairs"),
)
READING = (
    Flag("--match-on", "places.match_on", "COLUMN", "The map's column to match the table on.", "several"),
    Flag("--missing", "places.missing", "error|drop|zero", "What becomes of a place with no population."),
    Flag("--parts", "places.parts", "sum|same", "How to merge the rows that share an id."),
    Flag("--layer", "places.layer", "NAME", "The map's layer."),
    Flag("--crs", "places.crs", "CODE", "The map's true coordinate system, such as EPSG:3116."),
    Flag("--latitude", "places.latitude", "COLUMN", "In a table of coordinates."),
    Flag("--longitude", "places.longitude", "COLUMN", "In a table of coordinates."),
    Flag("--sheet", "places.sheet", "NAME", "The workbook's sheet."),
    Flag("--header", "places.header", "ROW", "The table's header row, from 1."),
    Flag("--encoding", "places.encoding", "NAME", "Such as cp1252."),
    Flag("--decimal", "places.decimal", "MARK", "The table's decimal mark: a point or a comma."),
)
MODEL = (
    Flag("--model", "model", "NAME|FILE", "See `metanet models`. Default: ross_macdonald."),
    Flag("--set", "parameters", "NAME=VALUE", "A parameter's number, or its column. Repeatable.", "pairs"),
)
MOBILITY = Flag(
    "--mobility", "mobility.method", "METHOD", "Such as radiation or contiguity. Default: gravity."
)
TRAVEL = (
    Flag("--away", "mobility.away", "SHARE", "Time away from home, or its column. Default: 0.1."),
    Flag("--flows", "mobility.flows.file", "FILE", "Observed travellers, in place of --mobility."),
    Flag("--stay", "mobility.stay", "SHARE", "A traveller's time at the destination. Default: 1/3."),
    Flag("--distances", "mobility.distances.file", "FILE", "Distances or travel times between places."),
)
CALIBRATION = (
    Flag(
        "--cases", "calibration.cases.file", "FILE", "Yearly cases by place, from which to infer abundance."
    ),
    Flag("--reporting", "calibration.reporting", "SHARE", "The share of infections reported. Default: 1."),
)
OUTBREAK = (
    Flag("--days", "simulation.days", "DAYS", "The outbreak's length. Default: 365."),
    Flag(
        "--initial", "simulation.initial", "PLACE=CASES", "Infectious people on day 0. Repeatable.", "pairs"
    ),
)
RUNS = (
    Flag("--every", "simulation.every", "DAYS", "The days between rows. Default: 1."),
    Flag("--stochastic", "simulation.stochastic", "", "Random runs, in whole people.", "switch"),
    Flag("--runs", "simulation.runs", "N", "How many runs. Default: 200."),
    Flag("--seed", "simulation.seed", "N", "Their seed. Default: 0."),
)
CONTROL = (
    Flag(
        "--budget", "plan.budget", "SHARE", "Share of the population to cover. Default: the least for R0 < 1."
    ),
    Flag("--efficacy", "plan.efficacy", "SHARE", "Mosquitoes removed by full coverage. Default: 0.8."),
    Flag("--target", "target.places", "PLACE", "Is acting on these alone enough? Repeatable.", "several"),
)
STRUCTURES = Flag(
    "--mobility",
    "compare.structures",
    "METHOD",
    "A structure to compare. Repeatable. Default: six.",
    "several",
)
SERIES = (
    Flag("--series", "fit.cases.file", "FILE", "Cases through time, to fit."),
    Flag(
        "--fit", "fit.parameters", "NAME=LOW:HIGH", "A parameter to fit to the series. Repeatable.", "pairs"
    ),
)
LANG = Flag("--lang", "lang", "en|es", "The language of pictures and the report. Default: en.")
OUT = Flag("--out", "out", "FOLDER", "Where to write. Default: results.")
OPTION = Flag("--option", "", "KEY=VALUE", "Any key of a study file, such as mobility.exponent=1.5.", "pairs")


def _flags(*own: Flag, mobility: Flag = MOBILITY) -> tuple[Flag, ...]:
    return (*PLACES, *MODEL, mobility, *TRAVEL, *CALIBRATION, *own, OUT, LANG, *READING, OPTION)


FLAGS = {
    "init": tuple(flag for flag in _flags() if flag is not OUT),
    "risk": _flags(),
    "simulate": _flags(*OUTBREAK, *RUNS),
    "compare": _flags(*OUTBREAK, mobility=STRUCTURES),
    "fit": _flags(*SERIES),
    "plan": _flags(*CONTROL, *OUTBREAK),
    "report": _flags(*OUTBREAK, *RUNS, *CONTROL),
}


def overrides(command: str, given: Mapping[str, Any]) -> dict[tuple[str, ...], Any]:
    """The study's values by key, from a command's arguments."""
    found: dict[tuple[str, ...], Any] = {}
    for flag in FLAGS[command]:
        value, key = given[flag.argument], tuple(filter(None, flag.key.split(".")))
        if value is None or (flag.form != "one" and not value):
            continue
        if flag is STRUCTURES:
            found[key] = [Typed(name.strip()) for names in value for name in names.split(",")]
            found[key][:0] = ["from_flows"] if given["flows"] and "from_flows" not in found[key] else []
        elif flag.form == "pairs":
            found |= {key + name: item for name, item in _pairs(flag, value).items()}
        else:
            found[key] = _typed(value)
    return found


def _pairs(flag: Flag, texts: list[str]) -> dict[tuple[str, ...], Any]:
    found: dict[tuple[str, ...], Any] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(
                f"{flag.name} takes {flag.value}, not {text!r}. Put it all in double quotes if it has spaces."
            )
        key = tuple(name.split(".")) if flag is OPTION else (name,)
        if flag.name == "--where":
            found.setdefault(key, []).append(Typed(value))
        elif key in found:
            raise InputError(f"{flag.name} gives {name!r} twice. Keep one.")
        else:
            found[key] = _typed(_structured(flag, value) if value[0] in "[{" else value)
    return found


def _structured(flag: Flag, text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        raise InputError(
            f"In {flag.name}, {text} is not a list or a table as a study file writes them. Put text in 'single quotes'."
        ) from None


def _typed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_typed, value))
    return Typed(value) if isinstance(value, str) else value
