"""The results of ``metanet simulate``."""

import pandas as pd

import metanet as mn
from metanet._errors import count
from metanet.engine.request import INCIDENCE, prevalent
from metanet.study.output import Output, aligned, short

_SPREAD = [0.05, 0.5, 0.95]


def write(out: Output) -> None:
    found = out.findings
    runs, run, stochastic = found.ensemble, found.run, found.settings.simulation.stochastic
    days, table = found.settings.simulation.days, run.summary().assign(arrival=run.arrival())
    height = pd.concat([run[name] for name in prevalent(run.system.model)], axis=1).sum(axis=1)
    cases, peak, day = table["cases"].sum(), height.max(), height.idxmax()
    out.results |= {"days": days, "cases": cases, "peak": peak, "peak_day": day, "r0": found.r0}
    out.table("simulation.csv", run.to_frame())
    out.picture("curves.png", mn.plot.curves, run)
    out.lines.append(f"{short(cases)} new infections in {days:,g} days. {_course(height)}")
    if runs is not None:
        table = table.join(_ensemble(out).add_prefix("runs_"))
    if stochastic:
        table = table.join(found.outbreak_probability)
        arrival = table["arrival" if runs is None else "runs_arrival"].rename("arrival")
        out.picture(
            "outbreak_probability.png",
            mn.plot.choropleth,
            run.system,
            found.outbreak_probability,
            frozen=True,
        )
        out.picture("arrival.png", mn.plot.choropleth, run.system, arrival)
    out.picture("attack_rate.png", mn.plot.choropleth, run.system, table["attack_rate"])
    top = out.by_node("outbreak", table).query("cases > 0").nlargest(5, "cases").set_index("name")
    headings = {"cases": "infections", "attack_rate": "per person", "peak_day": "peak day"}
    headings |= {"outbreak_probability": "chance of an outbreak from one case"} if stochastic else {}
    out.lines += ["", *aligned(top, headings, "place")] if len(top) else []


def _course(infectious: pd.Series) -> str:
    peak, day, last = infectious.max(), infectious.idxmax(), infectious.index[-1]
    if day == 0:
        return f"The number infectious never passes the {short(peak)} of day 0."
    if infectious.loc[: 0.9 * last].iloc[-1] >= 0.99 * peak and infectious.iloc[-1] >= 0.99 * peak:
        return f"The number infectious levels off near {short(peak)}."
    if day == last:
        return f"On the last day {short(peak)} people are infectious, and the number is still rising."
    return f"The peak is on day {day:g}, with {short(peak)} people infectious."


def _ensemble(out: Output) -> pd.DataFrame:
    runs = out.findings.ensemble
    names = [*prevalent(runs.system.model), INCIDENCE]
    out.table("bands.csv", pd.concat([runs.bands(name).add_prefix(f"{name}_") for name in names], axis=1))
    out.picture("bands.png", mn.plot.ensemble, runs)
    totals = runs.cases.sum(axis=1, min_count=1).rename("cases")
    out.table("runs.csv", totals.to_frame())
    low, median, high = totals.quantile(_SPREAD)
    out.results["runs"] = {"count": len(runs), "failed": runs.failed, "cases": totals.quantile(_SPREAD)}
    out.lines.append(
        f"In {count(len(runs), 'run')}, the median is {short(median)} infections, and 90% have from "
        f"{short(low)} to {short(high)}."
    )
    return runs.summary()
