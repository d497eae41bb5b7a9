"""A run as the user asked for it, checked and in arrays."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import psutil

from metanet._errors import InputError, suggestion
from metanet._options import flag
from metanet.engine.initial import Counts, Imports
from metanet.engine.system import System
from metanet.models.model import Model
from metanet.models.program import Array, Side
from metanet.network.source import is_number

INCIDENCE, FORCE = "incidence", "force_of_infection"
RTOL = 3e-5
MOST_DAYS = 10_000_000
MOST_ROWS = 100_000_000
_ALWAYS_FITS = 2**26  # bytes; not worth asking the system about


@dataclass(frozen=True, eq=False)
class Request:
    system: System
    initial: Counts  # each of the pipeline's states on day 0, before any import
    times: Array  # of the rows: from 0 to the last day, both included
    keep: tuple[str, ...]  # what the user can read from the run
    imports: Imports  # (day, counts by compartment) in order; a row on that day includes them
    rtol: float = RTOL

    @property
    def days(self) -> float:
        return float(self.times[-1])

    @cached_property
    def stored(self) -> tuple[str, ...]:
        """The states, and the incidence, from which ``keep`` can be read."""
        return stored(self.system, self.keep)


def side_of(model: Model, name: str) -> Side:
    return "group" if name in (INCIDENCE, FORCE) else model.side(name)


def prevalent(model: Model) -> list[str]:
    """The compartments whose sum is an outbreak's height: ``I``, or without one all infected people."""
    infected = model.carriers("humans")
    return ["I"] if "I" in infected else infected


def stored(system: System, keep: tuple[str, ...]) -> tuple[str, ...]:
    model, pipeline = system.model, system.pipeline
    wanted = {*keep, *(pipeline.states if FORCE in keep else ())}
    for name in wanted.intersection(pipeline.total):
        wanted.update(model.members(model.compartments[name].species))
    return tuple(name for name in (*pipeline.states, INCIDENCE) if name in wanted)


def read_keep(model: Model, keep: Any) -> tuple[str, ...]:
    known = (*model.compartments, INCIDENCE, FORCE)
    if keep is None:
        return known
    names = list(keep) if hasattr(keep, "__iter__") and not isinstance(keep, str) else [keep]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"keep names {name!r}, which {model.name} lacks.{suggestion(name, known)}")
    return tuple(dict.fromkeys(names))


def count_rows(days: Any, every: Any) -> int:
    if not is_number(days) or not 0 <= days <= MOST_DAYS:
        raise InputError(f"days must be a number from 0 to {MOST_DAYS:,}, not {days!r:.60}.")
    if not is_number(every) or not 0 < every < math.inf:
        raise InputError(f"every must be a positive number of days, not {every!r:.60}.")
    if days / every > MOST_ROWS:
        raise InputError(
            f"{days:,} days with every={every} is over {MOST_ROWS:,} rows, too many for memory. "
            "Raise every, and name only what you need in keep."
        )
    return math.ceil(days / every * (1 - 1e-12)) + 1


def output_times(days: float, every: float) -> Array:
    times = np.arange(count_rows(days, every), dtype=float) * float(every)
    if every != int(every) and every > 1e-4:
        times = times.round(9)  # so that 3 x 0.1 is the row 0.3
    times[-1] = days
    return times


def row_size(system: System, names: tuple[str, ...]) -> int:
    return sum(system.size(side_of(system.model, name)) for name in names)


def require_memory(numbers: float, remedy: str = "") -> None:
    """Refuse an output of this many numbers if the memory that is free cannot hold it."""
    if 8 * numbers > _ALWAYS_FITS and 8 * numbers > (free := _free_memory()):
        raise InputError(
            f"The output needs {8 * numbers / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"Store less, as with keep=['I'] or every=7{remedy}."
        )


def _free_memory() -> float:
    free = psutil.virtual_memory().available
    try:  # a container may be allowed less than the machine has
        with open("/sys/fs/cgroup/memory.max", encoding="ascii") as limit:  # noqa: PTH123
            return min(free, int(limit.read()) - psutil.Process().memory_info().rss)
    except (OSError, ValueError):
        return free


def check_rtol(rtol: Any) -> float:
    if not is_number(rtol) or not 1e-13 <= rtol <= 0.01:
        raise InputError(f"rtol must be a number from 1e-13 to 0.01, not {rtol!r:.60}.")
    return float(rtol)


def check_seed(stochastic: Any, seed: Any) -> None:
    flag(stochastic, "stochastic")
    if seed is not None and not stochastic:
        raise InputError("seed is only for random runs. Add stochastic=True, or leave seed out.")
    whole = isinstance(seed, int | np.integer) and not isinstance(seed, bool) and seed >= 0
    if not (seed is None or whole or isinstance(seed, np.random.SeedSequence)):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r:.60}.")
