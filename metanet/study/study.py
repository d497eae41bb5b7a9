"""A study's inputs, read once: its places, its network and its system."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from metanet._errors import InputError, listing
from metanet.engine.assemble import assemble
from metanet.engine.curves import YEAR
from metanet.engine.system import System
from metanet.io.cases import read_by_place, read_cases
from metanet.models.loading import load_model
from metanet.study import networks
from metanet.study.blame import under
from metanet.study.nodes import Nodes
from metanet.study.parameters import Constants
from metanet.study.region import Region
from metanet.study.schema import Calibration, Settings
from metanet.study.timing import Curves


class Study:
    """``assumed`` is the system as the study declares it, and ``system`` the same after any calibration."""

    def __init__(self, settings: Settings, source: Path) -> None:
        self.settings, self.source = settings, source
        with under("model"):
            self.model = load_model(settings.model)
        self.region = Region(settings.places)
        self.constants = Constants(settings, self.model, self.region)
        self.travel = networks.build(self.region, settings.mobility, "mobility")
        self.graph = self.finished(self.travel)
        self.nodes = Nodes(self.region, self.graph)
        self.curves = Curves(settings, self.model, self.nodes)
        with under("parameters"):
            self.assumed = assemble(self.graph, self.model, **self.curves.keywords)

    def finished(self, travel: nx.DiGraph) -> nx.DiGraph:
        """A graph of places, with the study's parameters and strata."""
        return networks.stratified(self.region, self.constants.annotate(travel), self.settings.strata)

    @property
    def title(self) -> str:
        return self.settings.title or self.settings.places.map.stem

    @cached_property
    def transmission(self) -> Any:
        """The result of ``infer_transmission``, if the study has yearly cases."""
        if (entry := self.settings.calibration) is None:
            return None
        from metanet.analysis.seasons import averaged
        from metanet.inference.transmission import infer_transmission

        with under("calibration.cases"):
            cases = self._yearly_cases(entry)
        self.region.notes += cases.attrs["notes"]
        with under("calibration"):
            reporting = self.region.values(entry.reporting)
            return infer_transmission(averaged(self.assumed, 0, YEAR), cases, reporting=reporting)

    def _yearly_cases(self, entry: Calibration) -> pd.Series:
        file, options = entry.cases.file, entry.cases.options("file")
        if entry.years is None:
            return read_by_place(file, self.region.patches, **options)
        table = read_cases(file, places=self.region.patches, cases=options.pop("value", None), **options)
        years, (first, last) = table.index.year, entry.years
        if table.attrs["period"] != "year":
            raise InputError(f"{file.name} goes by {table.attrs['period']}. Add up each year's cases first.")
        if not years.min() <= first <= last <= years.max():
            raise InputError(
                f"{file.name} has the years {listing(years, 30)}. Give the first and last of those to use."
            )
        cases = table[(years >= first) & (years <= last)].mean()
        note = f"Yearly cases are each place's mean over the years from {first} to {last} that have a figure."
        cases.attrs = {"notes": [*table.attrs["notes"], note]}
        return cases

    @cached_property
    def system(self) -> System:
        if self.transmission is None:
            return self.assumed
        calibrated = self.transmission.system
        if not self.assumed.curves:
            return calibrated
        self.region.notes.append(
            "Abundance was inferred under the mean conditions of the first year. It varies in time only by a "
            "relative curve of its own, and no longer with temperature."
        )
        with under("calibration"):
            inferred = self.assumed.replace({name: calibrated.value(name) for name in calibrated.inferred})
        return replace(inferred, inferred=calibrated.inferred)
