"""The results of ``metanet report``: everything that the study defines, on one page."""

from collections.abc import Callable
from typing import Any

import metanet as mn
from metanet._errors import MetanetError
from metanet.engine.request import prevalent
from metanet.study import assumptions, provenance
from metanet.study.findings import Findings
from metanet.study.output import Output
from metanet.study.risk import headline


def write(out: Output) -> None:
    from metanet.report import write_report

    write_report(_content(out), out.path(out.record), lang=out.study.settings.lang)
    out.lines += headline(out)


def _content(out: Output) -> Any:
    from metanet.report import Content

    found, study, settings = out.findings, out.study, out.study.settings
    infectious = prevalent(study.model)[0]
    results = {
        **{name: getattr(found, name) for name in ("system", "r0", "risk", "connectivity", "day", "run")},
        **{
            name: getattr(found, name)
            for name in ("uncertainty", "periodic_r0", "fit", "scenarios", "target")
        },
        **{name: _if_defined(found, getattr(mn, name)) for name in ("risk_matrix", "growth", "sensitivity")},
        "equilibrium": None if found.system.curves else _if_defined(found, mn.equilibrium),
        "outbreak_probability": _if_defined(found, mn.outbreak_probability),
        "bands": None if found.ensemble is None else found.ensemble.bands(infectious),
        "bands_of": infectious,
        "monthly_r0": found.monthly,
        "transmission": study.transmission,
        "comparison": found.comparison if settings.compare else None,
        "plan": found.plan if settings.plan else None,
    }
    by_hand = {*settings.parameters} - study.constants.measured - study.curves.measured
    return Content(
        **results,
        title=study.title,
        inputs=provenance.checksums(study),
        settings=provenance.by_name(provenance.as_written(settings)),
        assumed=sorted(by_hand),
        notes=list(dict.fromkeys([*assumptions.own_notes(study), *found.notes, *out.cautions])),
    )


def _if_defined(found: Findings, analysis: Callable[..., Any]) -> Any:
    """The study did not ask for this, so a model or a size that rules it out must not stop the report."""
    try:
        return analysis(found.frozen)
    except MetanetError as error:
        found.notes.append(f"The report leaves out {analysis.__name__}: {error}")
        return None
