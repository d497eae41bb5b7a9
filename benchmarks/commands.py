"""Whole commands, each in a new process: python benchmarks/commands.py [FOLDER] [--repeats N]

FOLDER holds DANE's narino_mgn2018.shp, co_2018_MGN_MPIO_POLITICO.geojson and dane_population_2018_2035.xlsx.
Without it only the bundled data are used. The first run of each command also compiles any model that is not
in the cache, so it is shown beside the best.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def colombia(folder, map_file):
    return [
        *(folder / map_file, "--id", "MPIO_CCNCT", "--name", "MPIO_CNMBR", "--population", "Total"),
        *("--table", folder / "dane_population_2018_2035.xlsx", "--table-id", "COD_MUNICIPIO"),
        *("--where", "AÑO=2018", "--where", "ÁREA GEOGRÁFICA=Total", "--model", "ross_macdonald"),
        *("--away", "0.1", "--set", "biting_rate=0.3"),
    ]


def commands(folder):
    """A name, the arguments, and the seconds allowed."""
    yield "--help", ["--help"], None
    yield "demo", ["demo", "--out", "results"], None
    if folder:
        nation = colombia(folder, "co_2018_MGN_MPIO_POLITICO.geojson")
        yield "risk, Nariño", ["risk", *colombia(folder, "narino_mgn2018.shp")], 6
        yield "risk, Colombia", ["risk", *nation], 10
        yield "compare, Colombia", ["compare", *nation], 30
        yield "simulate, Colombia", ["simulate", *nation], None
        yield "report, Colombia", ["report", *nation], None


def timed(arguments, folder):
    """Seconds on the clock and on the processors; Windows does not report the second."""
    start, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, "-m", "metanet", *arguments], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=lambda text: Path(text).resolve())
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", default="", help="the commands whose name has this")
    options = parser.parse_args()
    print("| Command | First (s) | Best (s) | CPU (s) | Target (s) | Places, people |\n" + "|---" * 6 + "|")
    for name, arguments, target in (row for row in commands(options.folder) if options.only in row[0]):
        with tempfile.TemporaryDirectory() as folder:
            clock, cpu = zip(*(timed(arguments, folder) for _ in range(options.repeats)), strict=True)
            summary, size = Path(folder, "results", "summary.json"), ""
            if summary.exists():
                size = "{nodes:,}; {humans:,}".format(**json.loads(summary.read_text(encoding="utf-8")))
        row = [name, *(f"{seconds:.1f}" for seconds in (clock[0], min(clock), min(cpu))), target or "", size]
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


if __name__ == "__main__":
    main()
