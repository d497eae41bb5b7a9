"""The results of ``metanet plan``."""

import metanet as mn
from metanet.study.output import Output, aligned


def write(out: Output) -> None:
    """What the study defines; if nothing, the least budget that brings R0 under 1."""
    settings = out.study.settings
    if settings.plan or not (settings.target or settings.scenarios):
        _plan(out)
    if settings.target:
        _target(out)
    if settings.scenarios:
        _scenarios(out)


def _plan(out: Output) -> None:
    plan = out.findings.plan
    figures = {name: getattr(plan, name) for name in ("r0", "cost", "budget", "efficacy")}
    out.results["plan"] = figures | {"comparison": plan.comparison.to_dict("index")}
    table = out.by_node("plan", plan.to_frame())
    out.table("plan_curve.csv", plan.curve)
    out.picture("plan.png", mn.plot.plan, plan, frozen=True)
    out.picture("plan_map.png", mn.plot.plan_map, plan, frozen=True)
    out.lines += [plan.notes[0], "", *aligned(plan.comparison, {"r0": "R0", "cost": "cost"}, "strategy")]
    if len(top := table[table["coverage"] > 0].nlargest(5, "cost").set_index("name")):
        out.lines += [
            "",
            "Where most of it goes:",
            *aligned(top, {"coverage": "coverage", "cost": "cost"}, "place"),
        ]


def _target(out: Output) -> None:
    target = out.findings.target
    names = ("places", "efficacy", "number", "r0_remaining", "sufficient", "coverage")
    out.results["target"] = {name: getattr(target, name) for name in names}
    places = out.study.nodes.table["name"][list(target.places)].tolist()
    shown = ", ".join(places[:5]) + (f" and {len(places) - 5:,} more" if places[5:] else "")
    out.lines += ["", f"Acting only in {shown}: {target.notes[0]}"]


def _scenarios(out: Output) -> None:
    found = out.findings.scenarios
    out.results["scenarios"] = found.summary.to_dict("index")
    out.table("scenarios.csv", found.summary)
    out.by_node("averted", found.to_frame())
    out.picture("scenarios.png", mn.plot.scenarios, found)
    out.lines += [
        "",
        *aligned(found.summary, {"cases": "infections", "averted": "averted", "r0": "R0"}, "scenario"),
    ]
