"""Score metanet's malaria maps against the cases that Colombia reported: the tables of docs/validation.md.

    python examples/validate_malaria.py FOLDER

FOLDER holds malaria_yearly_2007_2015.csv, co_2018_MGN_MPIO_POLITICO.geojson and dane_population_2018_2035.xlsx.
"""

import argparse
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import metanet as mn

FILES = "malaria_yearly_2007_2015.csv", "co_2018_MGN_MPIO_POLITICO.geojson", "dane_population_2018_2035.xlsx"
HIGHLAND = 2500  # metres, for the municipalities that the table leaves out; it has none wholly above 1,600
FOLDS = 5


def read_malaria(folder):
    """By municipality: people and yearly cases in 2007-2011, and cases per 1,000 a year in each period."""
    table = pd.read_csv(folder / FILES[0], encoding="utf-8")
    table.index = table["DANE"].map("{:05d}".format)
    past, later, whole = (
        table[table["year"].between(*years)].groupby(level=0).mean()
        for years in ((2007, 2011), (2012, 2015), (2007, 2015))
    )
    rates = {
        name: 1000 * part["cases"] / part["population"]
        for name, part in {"past": past, "later": later, "whole": whole}.items()
    }
    return past[["population", "cases", "min_masl"]].assign(**rates)


def colombia(folder, malaria):
    patches = mn.read_patches(
        folder / FILES[1],
        id="MPIO_CCNCT",
        table=folder / FILES[2],
        table_id="COD_MUNICIPIO",
        population="Total",
        where={"AÑO": 2018, "ÁREA GEOGRÁFICA": "Total"},
    )
    return patches.assign(
        temperature=27 - 0.0055 * malaria["min_masl"].reindex(patches.index, fill_value=HIGHLAND)
    )


def yearly_rate(system):
    return 1000 * 365 * mn.equilibrium(system).incidence / system.parameters["humans"]


def fitted_rate(fitted):
    return 1000 * fitted.to_frame()["fitted"] / fitted.system.parameters["humans"]


def spearman(forecast, observed):
    # Rounded, so that equal counts stay tied instead of being ordered by rounding error.
    return forecast.map("{:.6g}".format).astype(float).rank().corr(observed.rank())


def score(forecast, known, *, is_rate):
    """Rank correlation with 2012-2015, the later cases in the top tenth of places, and the error in the rate."""
    forecast, cases = forecast[known.index], known["later"] * known["population"]
    above, tied = (
        forecast.rank(ascending=False, method="min") - 1,
        forecast.groupby(forecast).transform("size"),
    )
    chosen = ((round(len(known) / 10) - above) / tied).clip(0, 1)  # tied places share the last seats
    error = f"{(forecast - known['later']).abs().mean():.2f}" if is_rate else ""
    return [f"{spearman(forecast, known['later']):.2f}", f"{(chosen * cases).sum() / cases.sum():.0%}", error]


def withheld(system, graph, known):
    """Each place's rate when its own count is withheld: by the model, and as its neighbours' mean."""
    folds = np.random.default_rng(0).permutation(len(known)) % FOLDS
    time = nx.to_pandas_adjacency(graph, list(known.index))
    model, plain = [], []
    for fold in range(FOLDS):
        hidden, shown = known.index[folds == fold], known.index[folds != fold]
        model.append(fitted_rate(mn.infer_transmission(system, known["cases"][shown]))[hidden])
        weights = time.loc[hidden, shown]
        plain.append(
            (weights @ known["past"][shown] / weights.sum(axis=1)).fillna(known["past"][shown].median())
        )
    return pd.concat(model), pd.concat(plain)


def gain(forecast, known):
    """A 95% bootstrap interval for the rank correlation of ``forecast`` less that of past incidence."""
    both, rng = known.assign(forecast=forecast), np.random.default_rng(0)
    samples = (both.sample(frac=1, replace=True, random_state=rng, ignore_index=True) for _ in range(500))
    gains = [spearman(s["forecast"], s["later"]) - spearman(s["past"], s["later"]) for s in samples]
    return np.quantile(gains, [0.025, 0.975])


def validate(region, patches, malaria):
    known = malaria[malaria.index.isin(patches.index)]
    patches = patches.assign(humans=known["population"].reindex(patches.index).fillna(patches["humans"]))
    graph = mn.mobility.gravity(patches)
    system = mn.assemble(graph, "malaria")
    risk, fitted = mn.risk(system), mn.infer_transmission(system, known["cases"])
    calibrated, (guessed, neighbours) = fitted_rate(fitted), withheld(system, graph, known)
    forecasts = {
        "The temperature itself": (patches["temperature"], False),
        "Temperature alone: `r0_local`": (risk["r0_local"], False),
        "Temperature alone: `risk_caused`": (risk["risk_caused"], False),
        "Temperature alone: endemic incidence": (yearly_rate(system), True),
        "Calibrated: `r0_local`": (fitted.to_frame()["r0_local"], False),
        "Calibrated: endemic incidence": (calibrated, True),
        "Past incidence repeats": (known["past"], True),
        "Own count withheld: calibrated": (guessed, True),
        "Own count withheld: neighbours' past incidence": (neighbours, True),
    }
    print(f"\n## {region}: {len(known):,} of {len(patches):,} municipalities have counts\n")
    print("| Forecast | Spearman | Cases in the top tenth | Mean error per 1,000 |\n|---|---|---|---|")
    for name, (forecast, is_rate) in forecasts.items():
        print(f"| {' | '.join([name, *score(forecast, known, is_rate=is_rate)])} |")
    low, high = gain(calibrated, known)
    print(f"\nMean incidence in 2012-2015: {known['later'].mean():.2f} per 1,000 a year.")
    print(f"Calibrated less past incidence, in Spearman: {low:+.3f} to {high:+.3f} (95%).")
    for column in ("r0_local", "risk_caused"):
        print(
            f"Temperature alone, {column} against 2007-2015: {spearman(risk[column][known.index], known['whole']):.2f}"
        )
    print(f"R0: {mn.r0(system):.2f} from temperature alone, {mn.r0(fitted.system):.2f} calibrated.")
    for reason, places in fitted.unreachable["reason"].value_counts().items():
        print(f"Not reproduced, {places}: {reason}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if absent := [name for name in FILES if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {', '.join(absent)}. docs/validation.md says where they come from.")
    warnings.simplefilter("ignore", mn.MetanetWarning)  # the counts out of reach are tallied instead
    malaria = read_malaria(folder)
    validate("Nariño", mn.demo_patches(), malaria)
    validate("Colombia", colombia(folder, malaria), malaria)


if __name__ == "__main__":
    main()
