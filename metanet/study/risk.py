"""The results of ``metanet risk``."""

import numpy as np
import pandas as pd

import metanet as mn
from metanet._errors import InputError, count
from metanet.study.assumptions import local_r0_caution
from metanet.study.output import Output, aligned, short


def write(out: Output) -> None:
    found = out.findings
    system, parts = found.frozen, found.connectivity
    out.results |= {
        "r0": found.r0,
        "r0_per_generation": mn.r0(system, per_generation=True),
        "irreducible": parts.irreducible,
        "components": len(parts.r0),
        "nodes": len(system.nodes),
        "humans": out.study.region.patches["humans"].sum(),
    }
    table = out.by_node("nodes", found.risk)
    out.picture("r0.png", mn.plot.r0_map, system, frozen=True)
    out.picture("risk.png", mn.plot.risk_map, system, frozen=True)
    try:
        out.picture("flows.png", mn.plot.flow_map, system, frozen=True)
    except InputError:  # the risk matrix is too large to form
        out.picture("flows.png", mn.plot.flow_map, system, frozen=True, of="travel")
    out.lines += [*headline(out), *_leaders(table)]
    _seasons(out)
    _uncertainty(out)
    _sweep(out)


def _verdict(r0: float) -> str:
    if r0 > 1:
        return "an outbreak can take hold"
    return "a small outbreak dies out" if r0 else "nothing is transmitted"


def headline(out: Output) -> list[str]:
    found, patches = out.findings, out.study.region.patches
    when = f" on day {found.day:g}" if found.system.curves else ""
    lines = [f"R0 is {short(found.r0)}{when}: {_verdict(found.r0)}."]
    if (periodic := found.periodic_r0) is not None:
        lasts = "grows from one cycle to the next" if periodic > 1 else "does not last through the cycle"
        lines = [f"The periodic R0 is {short(periodic)}: a small outbreak {lasts}.", *lines]
    local = found.risk["r0_local"].dropna()
    above = "all" if (local > 1).all() else f"{(local > 1).sum():,}" if (local > 1).any() else "none"
    size = f"{count(len(patches), 'place')}, {patches['humans'].sum():,.0f} people"
    lines.append(f"{size}. The local R0 is above 1 in {above} of them.")
    if len(local) > 1 and found.r0 and np.allclose(local[local > 0], local.max(), rtol=1e-9, atol=0):
        lines.append("Every place has the same local R0, so the risk map shows only the effect of travel.")
    return lines + local_r0_caution(out.study, "en")


def _leaders(table: pd.DataFrame) -> list[str]:
    top = table[table["risk_caused"] > 0].nlargest(5, "risk_caused").set_index("name")
    headings = {"risk_caused": "risk caused", "r0_local": "local R0", "humans": "people"}
    headings = {column: heading for column, heading in headings.items() if top[column].notna().any()}
    return ["", "Where one case causes most others:", *aligned(top, headings, "place")] if len(top) else []


def _seasons(out: Output) -> None:
    found = out.findings
    if found.system.curves:
        out.results |= {"day": found.day, "periodic_r0": found.periodic_r0}
    if (monthly := found.monthly) is None:
        return
    out.results["r0_by_month"] = monthly.r0
    out.table("months.csv", out.study.nodes.labelled(monthly.to_frame().set_index("id")))
    out.picture("months.png", mn.plot.r0_map, monthly)
    low, high = (f"{short(monthly.r0[m])} in month {m}" for m in (monthly.r0.idxmin(), monthly.r0.idxmax()))
    out.lines += ["", f"By month, R0 runs from {low} to {high}."]


def _uncertainty(out: Output) -> None:
    if (spread := out.findings.uncertainty) is None:
        return
    out.results["uncertainty"] = {"r0": spread.r0, "level": spread.level, "above_one": spread.above_one}
    out.table("uncertainty.csv", out.study.nodes.labelled(spread.to_frame()))
    out.lines += [
        "",
        f"Over the ranges given, {spread.level:.0%} of samples have R0 from {short(spread.r0['low'])} to "
        f"{short(spread.r0['high'])}, and {spread.above_one:.0%} have it above 1.",
    ]
    if (sobol := out.findings.sobol) is not None:
        out.table("sobol.csv", sobol.rename_axis("parameter"))
        if sobol["total"].max() > 0:
            out.lines.append(f"The range of {sobol['total'].idxmax()} accounts for most of the spread.")


def _sweep(out: Output) -> None:
    if (sweep := out.findings.sweep) is None:
        return
    table = sweep.to_frame()
    out.table("sweep.csv", table)
    out.table("sweep_contour.csv", sweep.contour)
    out.picture("sweep.png", mn.plot.sweep, sweep, frozen=True)
    out.lines += [
        "",
        f"Over the sweep, R0 runs from {short(table['r0'].min())} to {short(table['r0'].max())}.",
    ]
