"""A study's constant parameters, as attributes of the graph and of its places."""

import difflib
from typing import Any

import networkx as nx
import pandas as pd

from metanet._errors import InputError, warn
from metanet.io.columns import fold
from metanet.models.model import Model
from metanet.network.parameters import RIVALS, check_names
from metanet.study.blame import under
from metanet.study.region import Region, describe
from metanet.study.schema import Settings
from metanet.study.values import PlaceTable, Seasonal, Timetable


class Constants:
    """A stratum's own value wins over [parameters], and that over a column named after the parameter.

    ``sources`` says where each parameter came from, in words, and ``measured`` which came from files.
    """

    def __init__(self, settings: Settings, model: Model, region: Region) -> None:
        self.values: dict[str, Any] = {}
        self.sources: dict[str, str] = {}
        self.measured: set[str] = set()
        self._settings, self._model, self._region = settings, model, region
        self._check_names()
        self._take_columns()
        for name, given in settings.parameters.items():
            if not isinstance(given, Seasonal | Timetable):
                with under(f"parameters.{name}"):
                    self._take(name, given)

    def annotate(self, graph: nx.DiGraph) -> nx.DiGraph:
        for name, values in self.values.items():
            if isinstance(values, pd.Series):
                nx.set_node_attributes(graph, values.to_dict(), name)
            else:
                graph.graph[name] = values
        return graph

    def _check_names(self) -> None:
        tables: dict[str, Any] = {"parameters": self._settings.parameters}
        tables |= {f"strata.{name}.parameters": s.parameters for name, s in self._settings.strata.items()}
        for key, table in tables.items():
            with under(key):
                check_names(self._model, table)
                if "humans" in table:
                    raise InputError(
                        "People come from the column named as the population. Leave 'humans' out."
                    )
                if set(RIVALS) <= table.keys():
                    raise InputError("Both 'vectors' and 'vectors_per_human' are given. Keep one of them.")
                for name in table if key != "parameters" else ():
                    self._check_own(name)

    def _check_own(self, name: str) -> None:
        if self._model.side(name) != "group":
            raise InputError(f"{name!r} belongs to a place, not to its people. Move it to [parameters].")
        general = self._settings.parameters.get(name)
        if isinstance(general, Seasonal | Timetable) and not general.relative:
            raise InputError(
                f"{name!r} varies in time in [parameters], which would replace this. Make that relative."
            )

    def _take_columns(self) -> None:
        patches, renamed = self._region.patches, self._region.entry.columns
        spare = {fold(column): column for column in patches.columns.drop(["name", "humans", "geometry"])}
        for name in self._model.parameters:
            if name == "humans" or self._replaced(name):
                continue
            # In a short name, case and accents may be all that tells two things apart.
            column = name if name in patches else spare.get(fold(name)) if len(name) > 3 else None
            if column is not None:
                with under("places"):
                    self._take(name, str(column))
                self.sources[name] = describe(renamed.get(column, str(column)))
            elif name not in self._settings.parameters:
                self._warn_of_near(name, spare)

    def _replaced(self, name: str) -> bool:
        """Whether [parameters] leaves nothing to a column: no place, and no usual value."""
        given = [self._settings.parameters.get(n) for n in (RIVALS if name in RIVALS else [name])]
        return any(isinstance(g, float) or (isinstance(g, Seasonal) and not g.relative) for g in given)

    def _warn_of_near(self, name: str, spare: dict[str, Any]) -> None:
        for near in difflib.get_close_matches(fold(name), spare, n=1, cutoff=0.85):
            if (column := spare[near]) not in self._model.parameters:
                with under("parameters"):
                    warn(
                        f"The column {column!r} is not used. If it is {name!r}, say so with {name}={column!r}."
                    )

    def _take(self, name: str, given: Any) -> None:
        values = self._region.values(given, counts=name == "vectors")
        source, before = describe(given), self.values.get(name)
        if isinstance(given, str | PlaceTable):
            self.measured.add(name)
        if name in RIVALS and name in self._settings.parameters and isinstance(values, pd.Series):
            (rival,) = set(RIVALS) - {name}
            if rival in self.values:
                self.values[rival] = self.values[rival].drop(values.index, errors="ignore")
        if before is not None and len(before.index.difference(values.index)):  # type: ignore[union-attr]
            values, source = values.combine_first(before), f"{source}, and elsewhere {self.sources[name]}"  # type: ignore[union-attr]
        self.values[name], self.sources[name] = values, source
