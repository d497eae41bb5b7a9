"""Sepúlveda et al. 2015: Ross-Macdonald dengue in Cali, with its nullclines and Figures 2 to 7.

    python examples/sepulveda.py [FOLDER]

h and m are the infectious shares of people and of mosquitoes. The paper's text gives only their ratio at
the start, so Figures 3 and 4 begin here at h = 0.1, and 5 to 7 at h = 0.2.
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
graph.add_node("Cali", humans=100_000)  # shares do not depend on the size
cali = mn.assemble(graph, "ross_macdonald")  # the defaults are the paper's Table 2
size = cali.parameters.loc["Cali"]
state, elasticity = mn.equilibrium(cali), mn.sensitivity(cali)
endemic = {"Iv": state["Iv"]["Cali"] / size["vectors"], "I": state["I"]["Cali"] / size["humans"]}

table_1 = {"biting_rate": 2, "vector_mortality": -1, "p_human": 1, "p_vector": 1}
table_1 |= {"recovery": -1, "vectors_per_human": 1}
print(f"{'':<50}{'metanet':>10}{'published':>12}")
for label, ours, published in [
    ("R0", mn.r0(cali), 1.1391),
    ("Endemic share of mosquitoes", endemic["Iv"], "0.05689e-4"),
    ("Endemic share of people", endemic["I"], "0.06919e-4"),
    *[(f"Elasticity to {name}", elasticity[name], value) for name, value in table_1.items()],
]:
    print(f"{label:<50}{ours:>10.5g}{published:>12}")


def run(h, m, **parameters):
    system = cali.replace(parameters)
    initial = {"I": h * size["humans"], "Iv": m * system.parameters["vectors"]["Cali"]}
    return mn.simulate(system, 120, initial=initial, every=0.5)


figure, axes = plt.subplots(1, 2, figsize=(9.5, 5.2), layout="constrained")
for ax, biting_rate in zip(axes, [0.2, 0.6], strict=True):
    system = cali.replace({"biting_rate": biting_rate})
    mn.plot.phase_plane(system, "Iv", "I", limits=(1, 1), share=True, ax=ax)
    ax.set_title(f"Biting rate {biting_rate}: R₀ = {mn.r0(system):.2f}")
figure.savefig(folder / "sepulveda_1.png", dpi=150)

tenths = np.arange(1, 11) / 10
starts = {
    2: ("m(0) = h(0)", {h: run(h, h) for h in tenths}),
    3: ("m(0) / h(0)", {10 * m: run(0.1, m) for m in tenths}),
    4: ("m(0) / h(0)", {k: run(0.1, 0.1 * k) for k in tenths}),
}
for number, (label, runs) in starts.items():
    figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    for ax, name in zip(axes, endemic, strict=True):
        mn.plot.trajectories(runs, name, label=label, share=True, ax=ax)
        ax.axhline(endemic[name], color="black", linestyle=":")
    figure.savefig(folder / f"sepulveda_{number}.png", dpi=150)

families = {
    5: ("biting_rate", "Bites a day", 5 * tenths),
    6: ("vector_mortality", "Mosquito mortality", np.linspace(1 / 30, 1 / 15, 6)),
    7: ("vectors_per_human", "Mosquitoes per person", 10 * tenths),
}
for number, (name, label, values) in families.items():
    runs = {value: run(0.2, 0.6, **{name: value}) for value in values}
    ax = mn.plot.trajectories(runs, label=label, share=True)
    ax.figure.savefig(folder / f"sepulveda_{number}.png", dpi=150)
