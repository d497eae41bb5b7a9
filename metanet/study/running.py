"""Running a command on a study."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from metanet._errors import warn
from metanet.study import comparison, fitting, planning, provenance, reporting, risk, simulation
from metanet.study.findings import Findings
from metanet.study.output import RECORDS, Output, out_of_date, staged
from metanet.study.schema import Settings
from metanet.study.study import Study

WRITERS: dict[str, Callable[[Output], None]] = {
    "risk": risk.write,
    "simulate": simulation.write,
    "compare": comparison.write,
    "fit": fitting.write,
    "plan": planning.write,
    "report": reporting.write,
}


@dataclass(frozen=True)
class Outcome:
    """What to tell the user."""

    lines: list[str]
    assumptions: list[str]
    folder: Path
    files: list[str]
    advice: list[str]


def run(
    command: str,
    settings: Settings,
    source: Path,
    cautions: list[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Outcome:
    """Write a command's results. ``cautions`` is the caller's growing list of warnings, for the record."""
    study = Study(settings, source)
    folder, record = study.settings.out, RECORDS[command]
    if command == "report" and folder.suffix.lower() in (".html", ".htm"):
        folder, record = folder.parent, folder.name
    with (
        staged(folder, [record], provenance.input_files(study)) as stage,
        Findings(study, workers, scheduler) as found,
    ):
        out = produce(command, found, stage, cautions, record)
        if (workers, scheduler) != (None, None) and "executor" not in vars(found):
            warn(
                "--workers and --scheduler are for ensembles, sweeps and uncertainty, and this run has none."
            )
    advice = out_of_date(folder, study)
    return Outcome(out.lines, out.notes, folder, out.files, advice)


def produce(
    command: str, found: Findings, stage: Path, cautions: list[str], record: str | None = None
) -> Output:
    out = Output(found, stage, record or RECORDS[command], cautions)
    WRITERS[command](out)
    out.close(command)
    return out
