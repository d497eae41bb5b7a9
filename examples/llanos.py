"""Llanos and Arias 2022: dengue in a large and a small zone, isolated, swapped and mixed (Figures 2 to 5).

    python examples/llanos.py [FOLDER]

q11 and q22 are the shares of time that each zone's residents spend at home.
"""

import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx

import metanet as mn

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)

PEOPLE = {"Zone 1": 3000, "Zone 2": 150}
LOW, HIGH = 0.0352, 0.1058  # the two values of beta_human
PER_RESIDENT = {"I": 0.015, "R": 0.005, "Iv": 3 * 0.045}  # Table 2, with 3 mosquitoes each
INITIAL = {name: {zone: x * n for zone, n in PEOPLE.items()} for name, x in PER_RESIDENT.items()}


def zones(q11, q22, betas=(HIGH, HIGH)):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("Zone 1", "Zone 2", 1 - q11), ("Zone 2", "Zone 1", 1 - q22)])
    return mn.assemble(graph, "sir_si", humans=PEOPLE, beta_human=dict(zip(PEOPLE, betas, strict=True)))


local = mn.risk(zones(1, 1, (LOW, HIGH)))["r0_local"]
mixed = zones(0.8, 0.8)
elasticity = mn.sensitivity(mixed, per_generation=True)
shorter = mixed.replace({"vector_mortality": 1.1 * 0.0645})
fall = 1 - mn.r0(shorter, per_generation=True) / mn.r0(mixed, per_generation=True)
print(f"{'':<50}{'metanet':>10}{'published':>12}")
for label, ours, published in [
    ("Local R0, low beta", local["Zone 1"], 0.5866),
    ("Local R0, high beta", local["Zone 2"], 1.1734),
    ("R0 over the larger local R0, isolated", mn.r0(zones(1, 1, (LOW, HIGH))) / local.max(), 1),
    ("R0 over the local R0, swapped", mn.r0(zones(0, 0)) / local.max(), 20),
    ("R0, only zone 2 high, q11 = q22 = 0.8", mn.r0(zones(0.8, 0.8, (LOW, HIGH))), "<1"),
    ("R0, only zone 1 high, q11 = q22 = 0.8", mn.r0(zones(0.8, 0.8, (HIGH, LOW))), ">1"),
    ("Elasticity to vector_mortality, per generation", elasticity["vector_mortality"], -0.5),
    ("Percent fall with 10% more vector_mortality", 100 * fall, 54.5),
]:
    print(f"{label:<50}{ours:>10.5g}{published:>12}")

figures = {
    2: {f"Isolated, β = {beta}": zones(1, 1, (beta, beta)) for beta in (LOW, HIGH)},
    3: {f"Swapped, β = {betas}": zones(0, 0, betas) for betas in product((LOW, HIGH), repeat=2)},
    4: {f"q₁₁ = 0.8, q₂₂ = {q22}": zones(0.8, q22) for q22 in (0.2, 0.4, 0.6, 0.8)},
    5: {f"q₁₁ = 0.2, q₂₂ = {q22}": zones(0.2, q22) for q22 in (0.2, 0.4, 0.6, 0.8)},
}
for number, systems in figures.items():
    rows = len(systems) // 2
    figure, axes = plt.subplots(rows, 2, figsize=(10.5, 3.2 * rows), sharey=True, layout="constrained")
    for ax, (title, system) in zip(axes.flat, systems.items(), strict=True):
        mn.plot.curves(mn.simulate(system, 150, initial=INITIAL), nodes=PEOPLE, share=True, ax=ax)
        ax.set_title(f"{title}: R₀ = {mn.r0(system):.3g}", fontsize=10)
    figure.savefig(folder / f"llanos_{number}.png", dpi=150)
