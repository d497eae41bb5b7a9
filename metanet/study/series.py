"""Fitting a study to its series of cases."""

import datetime
from typing import Any

import metanet as mn
from metanet._errors import warn
from metanet.io.arrangement import CASE_NAMES
from metanet.study.blame import under
from metanet.study.schema import Fit
from metanet.study.study import Study


def fitted(study: Study, entry: Fit, notes: list[str]) -> Any:
    """The result of ``fit``."""
    with under("fit.cases"):
        data = study.region.through_time(entry.cases, mn.read_cases, "cases", [*CASE_NAMES, "total"])
    data = data.rename("total") if data.ndim == 1 else data
    options, system = entry.options("cases"), study.system
    with under("fit"):
        for key in options.keys() & {"parameters", "factors", "initial"}:
            options[key] = {name: _by_id(study, value) for name, value in options[key].items()}
        options["reporting"] = _by_id(study, entry.reporting)
        if not entry.parameters and not entry.factors:
            warn(
                "No parameter is fitted, so R0 stays as assumed. Give bounds: parameters={'NAME': [0.1, 1]}."
            )
        found = mn.fit(system, data, start=_start(study, data.index[0].year), **options)
    notes += [f"In the fit: {note}" if note.startswith("Day 0") else note for note in found.notes]
    notes.append("The estimates take the place of the study's own values in this fit only.")
    return found


def _by_id(study: Study, value: Any) -> Any:
    return (
        dict(zip(study.nodes.ids(value), value.values(), strict=True)) if isinstance(value, dict) else value
    )


def _start(study: Study, year: int) -> datetime.date | None:
    """Seasons count from 1 January unless the study has a calendar, so the series must too."""
    seasonal = any(curve.period for _, curve in study.system.curves)
    return study.curves.start or (datetime.date(year, 1, 1) if seasonal else None)
