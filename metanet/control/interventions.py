"""Acting on chosen places for a period."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from metanet._errors import InputError
from metanet._options import choice, fraction, number
from metanet.analysis.generation import Generations
from metanet.analysis.roles import abundance, with_role
from metanet.control.reach import covered, read_places
from metanet.engine.curves import timetable
from metanet.engine.system import System, require_system
from metanet.models.program import Array
from metanet.models.schema import Role
from metanet.network.source import is_number

ACTIONS: dict[str, Role | None] = {
    "remove_mosquitoes": "abundance",
    "shorten_lives": "lifespan",
    "reduce_bites": "biting",
    "treat_faster": "treatment",
    "restrict_travel": None,
}
_DURATIONS = ("lifespan", "treatment")


@dataclass(frozen=True)
class Intervention:
    """One action, which cuts something by the share ``effect`` in ``places`` from day ``start`` until ``end``.

    - ``"remove_mosquitoes"``: the number of mosquitoes, infected and healthy alike.
    - ``"shorten_lives"``: their lifespan. An effect of 0.5 doubles their death rate.
    - ``"reduce_bites"``: their biting rate.
    - ``"treat_faster"``: the time that residents take to recover. An effect of 0.5 doubles the rate.
    - ``"restrict_travel"``: the time that residents spend away. Visitors still come.

    By default it acts everywhere, from day 0, for ever. Interventions that overlap multiply. Run them with
    ``scenarios``.

    >>> spraying = Intervention("shorten_lives", 0.4, places=["52835"], start=30, end=120)
    """

    action: str
    effect: float
    _: KW_ONLY
    places: Iterable[Hashable] | None = None
    start: float = 0
    end: float | None = None

    def __post_init__(self) -> None:
        choice(self.action, "action", ACTIONS)
        object.__setattr__(self, "effect", fraction(self.effect, "effect"))
        if self.effect == 1 and ACTIONS[self.action] in _DURATIONS:
            raise InputError(f"{self.action} cannot cut a duration to nothing. Give an effect under 1.")
        number(self.start, "The day number `start`")
        if self.end is not None and not (is_number(self.end) and float(self.end) > self.start):
            raise InputError(f"end must be a day number after start ({self.start}), not {self.end!r:.60}.")
        if self.end == np.inf:
            object.__setattr__(self, "end", None)
        if self.places is not None:
            object.__setattr__(self, "places", read_places(self.places))


def in_force(intervention: Intervention, day: float) -> bool:
    return intervention.start <= day and (intervention.end is None or day < intervention.end)


def factors(system: System, intervention: Intervention) -> dict[str, Array]:
    """What the intervention multiplies each parameter by, at each of its nodes."""
    role = ACTIONS[intervention.action]
    names = (
        ["travel"]
        if role is None
        else [abundance(system)]
        if role == "abundance"
        else with_role(system, role)
    )
    places = None if intervention.places is None else tuple(intervention.places)
    found = {}
    for name in names:
        share = covered(system.network, places, system.model.side(name), people=role in (None, "treatment"))
        left = 1 - intervention.effect * share
        found[name] = 1 / left if role in _DURATIONS and _is_rate(system, name) else left
    return found


def _is_rate(system: System, name: str) -> bool:
    """Whether raising ``name`` ends infections sooner: a model may declare the duration in place of the rate."""
    frozen = system.at(0.0)

    def leaving(variant: System) -> float:
        moves = Generations(variant, frozen.disease_free).moves
        return float(sum(np.sum(rate) for rate in moves.values()))

    return leaving(frozen.scaled({name: 2.0})) >= leaving(frozen)


def scheduled(system: System, interventions: Sequence[Intervention]) -> System:
    """``system`` with each intervention's parameters changed for its period."""
    require_system(system)
    for intervention in interventions:
        for name, factor in factors(system, intervention).items():
            steps: dict[float, Any] = {intervention.start: factor}
            if intervention.end is not None:
                steps[intervention.end] = None
            system = system.override({}, {name: timetable(steps, relative=True)})
    return system.checked() if interventions else system


def held(system: System, interventions: Sequence[Intervention], day: float) -> System:
    """``system`` with the interventions that are in force on ``day`` kept on for ever."""
    result = system
    for intervention in interventions:
        if in_force(intervention, day):
            result = result.scaled(factors(system, intervention))
    return result
