"""Dengue with the life cycle of Aedes aegypti, on both sides of the mosquitoes' threshold.

    python examples/life_cycle.py [FOLDER]

The model is system 2-1 of the thesis chapter "Análisis del modelo sin control". The chapter gives formulas
and no values, so they are worked out here for the model's illustrative defaults.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import metanet as mn

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)

graph = nx.DiGraph()
graph.add_node("town", humans=10_000)
town = mn.assemble(graph, "aedes_life_cycle")
systems = {"Above": town, "Below": town.replace({"eggs": 0.2})}


def formulas(p):
    """The chapter's offspring number, its equilibrium, and the R0 of its system 2-7."""
    adults = p.male_emergence + p.female_emergence
    h = p.mating * p.eggs * p.female_emergence / (p.vector_mortality * (adults + p.immature_mortality))
    room = p.other_capacity + sum(p[f"yield_{s}"] * p[f"max_{s}"] for s in ("tanks", "tyres", "gutters"))
    immature = room * max(1 - 1 / h, 0)
    r0 = p.p_human * p.contagion * p.female_emergence / adults / (p.recovery + p.human_mortality)
    return h, immature, p.female_emergence * immature / p.vector_mortality, r0 * (h > 1)


runs = {}
print(f"{'':<50}{'metanet':>10}{'formula':>12}")
for side, system in systems.items():
    run = mn.simulate(system, 365, initial={"I": 10, "immature": 1000, "males": 500, "females": 500})
    h, last = mn.risk(system)["offspring_number"]["town"], run.to_frame().iloc[-1]
    ours = {"offspring number": h, "immatures after a year": round(last["immature"], 1)}
    ours |= {"females after a year": round(last["females"], 1), "R0": mn.r0(system)}
    for (label, value), formula in zip(ours.items(), formulas(system.parameters.loc["town"]), strict=True):
        print(f"{f'{side} the threshold: {label}':<50}{value:>10.5g}{formula:>12.5g}")
    runs[f"{side}: h = {h:.3g}"] = run

figure, axes = plt.subplots(3, 1, figsize=(7.5, 7.5), layout="constrained")
for ax, name in zip(axes, ["females", "I", "force_of_infection"], strict=True):
    mn.plot.trajectories(runs, name, label="Threshold", ax=ax)
figure.savefig(folder / "life_cycle_runs.png", dpi=150)

figure, axes = plt.subplots(1, 2, figsize=(10, 5.2), layout="constrained")
for ax, (title, run) in zip(axes, runs.items(), strict=True):
    mn.plot.phase_plane(run.system, "females", "immature", runs=run, limits=(4000, 7000), ax=ax)
    ax.set_title(title)
figure.savefig(folder / "life_cycle_planes.png", dpi=150)

ax = mn.plot.sweep(mn.sweep(town, {"eggs": np.linspace(0, 1, 202)}))
ax.figure.savefig(folder / "life_cycle_threshold.png", dpi=150)
