"""The results of ``metanet compare``."""

import numpy as np
import pandas as pd

import metanet as mn
from metanet._errors import count
from metanet.study.output import Output, aligned, short


def write(out: Output) -> None:
    found, nodes = out.findings.comparison, out.study.nodes
    summary, leaders = found.summary, nodes.labelled(found.leaders)
    out.results |= {"structures": summary.to_dict("index"), "leaders": leaders["name"]}
    out.table("comparison.csv", summary)
    out.table("comparison_risk.csv", nodes.labelled(found.risk))
    out.table("comparison_leaders.csv", leaders)
    out.table("comparison_agreement.csv", found.agreement.rename_axis("structure"))
    out.table("comparison_away.csv", found.r0_by_away.rename_axis("away"))
    out.table("comparison_null.csv", found.null)
    out.picture("comparison.png", mn.plot.compare, found, frozen=True, without="travel")
    out.picture("comparison_maps.png", mn.plot.compare_map, found, frozen=True, without="travel")
    low, high = (f"{short(summary['r0'][n])} ({n})" for n in (summary["r0"].idxmin(), summary["r0"].idxmax()))
    same = short(summary["r0"].min()) == short(summary["r0"].max())
    answer = f"is {short(summary['r0'].max())}" if same else f"runs from {low} to {high}"
    out.lines.append(f"Over {count(len(summary), 'structure')}, R0 {answer}.")
    if len(leaders):
        out.lines.append(f"Near the top of risk caused under all of them: {', '.join(leaders['name'])}.")
    else:
        out.lines.append("No place is near the top of risk caused under all of them.")
    out.lines += _against_chance(found.null)
    first = summary.index[0]
    table = summary.assign(agreement=np.asarray(found.agreement[first]))
    headings = {"r0": "R0", "components": "components", "cases": "infections", "peak_day": "peak day"}
    out.lines += ["", *aligned(table, headings | {"agreement": f"rank agreement with {first}"}, "structure")]


def _against_chance(null: pd.DataFrame) -> list[str]:
    """Whether it matters who goes where, as the rewired networks show."""
    if (tested := null[null["low"].notna()]).empty:
        return []
    if not len(outside := tested.index[tested["outside"].astype(bool)]):
        return ["Under none of them is R0 outside the interval of randomly rewired networks."]
    return [f"R0 is outside the interval of randomly rewired networks under {', '.join(outside)}."]
