"""The results of ``metanet fit``."""

import metanet as mn
from metanet._errors import InputError, count
from metanet.study.assumptions import local_r0_caution
from metanet.study.output import Output, aligned, short


def write(out: Output) -> None:
    settings = out.study.settings
    if not (settings.calibration or settings.fit):
        raise InputError(
            "There is nothing to fit. Give yearly cases by place with --cases FILE (the section [calibration]), "
            "or a series through time with --series FILE (the section [fit])."
        )
    if settings.calibration:
        _calibration(out)
    if settings.fit:
        _series(out)


def _series(out: Output) -> None:
    fit = out.findings.fit
    out.results["fit"] = {
        name: getattr(fit, name) for name in ("r0", "r0_interval", "level", "r_squared", "confounded")
    }
    out.results["fit"]["estimates"] = fit.estimates.to_dict("index")
    out.table("fit_estimates.csv", fit.estimates)
    out.table("fit_series.csv", fit.to_frame())
    out.picture("fit.png", mn.plot.fit, fit, without="abundance")
    low, high = map(short, fit.r0_interval)
    interval = f"{fit.level:.0%} interval: {low} to {high}"
    out.lines += [
        "",
        f"Fitted to the series, R0 is {short(fit.r0)} ({interval}), and R² is {short(fit.r_squared)}.",
    ]
    out.lines += ["", *aligned(fit.estimates, {column: column for column in fit.estimates}, "parameter")]


def _calibration(out: Output) -> None:
    found, nodes = out.study.transmission, out.study.nodes
    table, known = out.by_node("calibration", found.to_frame()), int(found.misfit.count())
    missed, r0 = len(found.unreachable), out.findings.r0
    out.results["calibration"] = {"r0": r0, "counts": known, "reproduced": known - missed}
    names = nodes.table["name"]
    acquired = found.acquired
    out.table(
        "acquired.csv",
        acquired.assign(**{f"{c}_name": acquired[c].map(names) for c in ("residence", "patch")}),
    )
    out.table("unreachable.csv", nodes.labelled(found.unreachable))
    out.picture("calibration.png", mn.plot.r0_map, out.findings.frozen, frozen=True)
    sources, importers = (
        (table["role"][found.system.patches] == role).sum() for role in ("source", "only imports")
    )
    out.lines += [
        f"Calibrated on yearly cases, R0 is {short(r0)}. It reproduces {known - missed:,} of {count(known, 'count')}.",
        f"Sources of infection: {sources:,}. Places that only import it: {importers:,}.",
    ]
    if len(top := table[table["exported"] > 0].nlargest(5, "exported").set_index("name")):
        headings = {"exported": "cases exported", "observed": "reported", "r0_local": "local R0"}
        out.lines += ["", *aligned(top, headings, "place"), "", *local_r0_caution(out.study, "en")]
