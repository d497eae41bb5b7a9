"""A checked model: its compartments, parameters and flows."""

import keyword
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any, Literal, NoReturn, TypeAlias

from metanet._errors import ModelError, listing, suggestion
from metanet.models.expressions import FUNCTION_NAMES
from metanet.models.program import Side
from metanet.models.schema import ModelFile, ParameterEntry, Role

Species: TypeAlias = Literal["humans", "mosquitoes"]
SPECIES: tuple[Species, ...] = ("humans", "mosquitoes")

_GROUP_PARAMETERS = ("humans", "recovery", "human_mortality")
_BUILT_IN = {
    "humans": ParameterEntry(description="People in the group", unit="people"),
    "travel": ParameterEntry(description="Multiplies time away from home", default=1.0, on="group"),
}
_RESERVED = {
    *("residents", "travel", "graph", "model", "kind", "name", "home", "geometry", "id", "day"),
    *("incidence", "force_of_infection", "r0_local", "risk_received", "risk_caused", "r0_share", "component"),
    *FUNCTION_NAMES,
}


@dataclass(frozen=True)
class Compartment:
    name: str
    species: Species
    side: Side
    infected: bool
    layer: str
    start: str
    total: str | None  # a remainder holds what is left of this


@dataclass(frozen=True)
class Flow:
    source: str | None
    target: str | None
    rate: str
    infection: bool  # into an infected compartment from outside the infected ones


class Model:
    """A declared model. Its public attributes are ``name`` and ``description``; ``print`` it to see all."""

    def __init__(self, declared: ModelFile, origin: str, text: str) -> None:
        self.declared, self.origin, self.text = declared, origin, text
        self.name, self.description = declared.name, declared.description
        self._check_names()
        self.parameters = {
            "humans": _BUILT_IN["humans"],
            **declared.parameters,
            "travel": _BUILT_IN["travel"],
        }
        self.compartments = {c.name: c for species in SPECIES for c in self._compartments(species)}
        self.flows = tuple(map(self._flow, range(len(declared.flows))))
        self.infected = tuple(name for name, c in self.compartments.items() if c.infected)
        self.entry = self._entries()
        self.susceptible = {s: name for s in SPECIES if (name := self._susceptible(s))}

    def __repr__(self) -> str:
        return f"<Model {self.name}: {' '.join(self.compartments)}>"

    def __str__(self) -> str:
        from metanet.models.describe import describe

        return describe(self)

    def __dir__(self) -> list[str]:
        return ["name", "description"]

    def __reduce__(self) -> tuple[Any, ...]:
        from metanet.models.loading import from_text

        return from_text, (self.text, self.origin)

    def side(self, name: str) -> Side:
        """Whether a compartment or parameter belongs to groups or to patches."""
        if name in self.compartments:
            return self.compartments[name].side
        if name in ("vectors", "vectors_per_human"):
            return self.parameters[name].on or self.declared.mosquitoes_on
        return self.parameters[name].on or ("group" if name in _GROUP_PARAMETERS else "patch")

    def with_role(self, role: Role) -> list[str]:
        return [name for name, entry in self.parameters.items() if entry.role == role]

    def members(self, species: Species) -> list[str]:
        return [name for name, c in self.compartments.items() if c.species == species]

    def carriers(self, species: Species) -> list[str]:
        """A species' infected compartments."""
        return [name for name in self.members(species) if name in self.infected]

    def hold_constant(self, species: Species) -> None:
        """Make the susceptibles the remainder of a total that the flows conserve."""
        total = " + ".join(f"({self.compartments[name].start})" for name in self.members(species))
        name = self.susceptible[species]
        self.compartments[name] = replace(self.compartments[name], total=total)

    def place(self, key: str, text: object = None) -> str:
        """Where ``key`` is, for a message, with the line when ``text`` can be found in the file."""
        found = re.search(rf"[\"']{re.escape(text)}[\"']", self.text) if isinstance(text, str) else None
        if found is None or not self.origin.endswith(".toml"):
            return f"{self.origin}, {key}"
        line = self.text.count("\n", 0, found.start()) + 1
        return f"{self.origin}, line {line}, {key}"

    def fail(self, key: str, problem: str, text: object = None) -> NoReturn:
        raise ModelError(f"{self.place(key, text)}: {problem}")

    def _check_names(self) -> None:
        seen = {"humans": "parameters"} if "humans" not in self.declared.parameters else {}
        for table in (*SPECIES, "parameters", "definitions"):
            for name in getattr(self.declared, table):
                key = f"{table}.{name}"
                if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name:
                    self.fail(key, "a name is made of letters, digits and _, and starts with a letter.")
                if keyword.iskeyword(name) or name in _RESERVED:
                    self.fail(key, f"the name {name!r} is reserved. Choose another, such as '{name}_'.")
                if name in seen:
                    self.fail(key, f"{name!r} is already in [{seen[name]}]. Rename one of them.")
                seen[name] = table
        for name in set(self.declared.report) - set(self.declared.definitions):
            self.fail("report", f"{name!r} is not a definition.{suggestion(name, self.declared.definitions)}")
        if self.declared.parameters.get("humans", _BUILT_IN["humans"]).on == "patch":
            self.fail("parameters.humans", "humans belong to groups. Remove `on`.")

    def _compartments(self, species: Species) -> list[Compartment]:
        entries = getattr(self.declared, species)
        side = "group" if species == "humans" else self.declared.mosquitoes_on
        layer = "weight" if species == "humans" else "weight_vector"
        if sum(entry.remainder is not None for entry in entries.values()) > 1:
            self.fail(species, "only one compartment can be the remainder. Give the others a `start`.")
        starts = self._starts(species)
        found = []
        for name, entry in entries.items():
            key, start = f"{species}.{name}", entry.start
            if entry.infected and (entry.remainder is not None or start is not None):
                self.fail(key, "an infected compartment starts empty. Remove its `start` or `remainder`.")
            if entry.remainder is not None and start is not None:
                self.fail(key, "a remainder has no `start`. Remove one of the two.")
            if entry.layer and side == "patch":
                self.fail(
                    key, 'these mosquitoes stay in their patch. Set mosquitoes_on = "group" to move them.'
                )
            begin = starts.get(name, "0")
            found.append(
                Compartment(name, species, side, entry.infected, entry.layer or layer, begin, entry.remainder)
            )
        return found

    def _starts(self, species: Species) -> dict[str, str]:
        """The declared starts. Susceptibles with none hold the rest of ``humans`` or ``vectors``."""
        entries = getattr(self.declared, species)
        starts = {name: str(entry.start) for name, entry in entries.items() if entry.start is not None}
        healthy = [name for name, entry in entries.items() if not entry.infected]
        if not healthy or any(entry.remainder is not None for entry in entries.values()):
            return starts
        flows = [flow for flow in self.declared.flows if flow.source in healthy and flow.target in entries]
        name = next((str(flow.source) for flow in flows if flow.target not in healthy), healthy[0])
        size = "humans" if species == "humans" else "vectors"
        if name not in starts and size in self.parameters:
            rest = " - ".join([size, *(f"({start})" for start in starts.values())])
            starts[name] = f"max(0, {rest})" if starts else size
        elif not starts:
            self.fail(
                f"{species}.{name}",
                "how many are there? Give it a `start`, or declare the parameter `vectors`.",
            )
        return starts

    def _flow(self, index: int) -> Flow:
        entry, key = self.declared.flows[index], f"flows[{index + 1}]"
        ends = [name for name in (entry.source, entry.target) if name is not None]
        for name in ends:
            if name not in self.compartments:
                self.fail(key, f"unknown compartment {name!r}.{suggestion(name, self.compartments)}", name)
        if not ends or entry.source == entry.target:
            self.fail(key, "a flow needs a `from`, a `to`, or two that differ.", entry.rate)
        if len({self.compartments[name].species for name in ends}) > 1:
            self.fail(key, "a flow stays within one species. Put the other species in its rate.", entry.rate)
        was, becomes = (
            name is not None and self.compartments[name].infected for name in (entry.source, entry.target)
        )
        return Flow(entry.source, entry.target, str(entry.rate), becomes and not was)

    def _entries(self) -> dict[Species, str]:
        """The one compartment through which each species enters infection."""
        entry: dict[Species, str] = {}
        for species in SPECIES:
            doors = [
                n for n in self.members(species) if any(f.infection and f.target == n for f in self.flows)
            ]
            if len(doors) > 1:
                self.fail(
                    "flows",
                    f"{species} enter infection through {listing(doors)}, and R0 needs one entry. "
                    "Send all new infections to one compartment, and branch from there.",
                )
            if doors:
                entry[species] = doors[0]
        if "humans" not in entry:
            self.fail(
                "flows",
                "the model has no infection of humans. Mark a compartment of [humans] `infected = true`, "
                "and add a flow into it from one that is not.",
            )
        return entry

    def _susceptible(self, species: Species) -> str | None:
        members = [self.compartments[name] for name in self.members(species)]
        sources = {flow.source for flow in self.flows if flow.infection}
        ranked = sorted(members, key=lambda c: (c.total is None, c.name not in sources))
        return next((c.name for c in ranked if not c.infected), None)
