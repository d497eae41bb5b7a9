"""One command's results: files that replace that command's earlier ones, and a few lines to read."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

import metanet as mn
from metanet._errors import InputError
from metanet._version import __version__
from metanet.io.writing import replacing, write_csv, write_geopackage, write_json
from metanet.study import assumptions, provenance
from metanet.study.findings import Findings
from metanet.study.study import Study

RECORDS = {
    "risk": "summary.json",
    "simulate": "simulation.json",
    "compare": "comparison.json",
    "fit": "fit.json",
    "plan": "plan.json",
    "report": "report.html",
}
_RESULT = re.compile(r"[a-z0-9_]+\.(?:csv|gpkg|png)")
_STAMP = re.compile(r"<!-- metanet fingerprint (\w+)(?: (\w+))? -->\s*$")


class Output:
    """``lines`` lead with the answer. ``results`` go in the command's record, with the assumptions."""

    def __init__(self, findings: Findings, stage: Path, record: str, cautions: list[str]) -> None:
        self.findings, self.study, self.stage, self.record = findings, findings.study, stage, record
        self.cautions, self.lines, self.files = cautions, list[str](), list[str]()
        self.results: dict[str, Any] = {}

    def path(self, name: str) -> Path:
        self.files.append(name)
        return self.stage / name

    def table(self, name: str, table: pd.DataFrame) -> None:
        write_csv(table, self.path(name))

    def by_node(self, stem: str, table: pd.DataFrame) -> pd.DataFrame:
        """As CSV and as a map layer, with each node's name and people."""
        table = self.study.nodes.labelled(table, "humans")
        self.table(f"{stem}.csv", table)
        write_geopackage(self.study.nodes.mapped(table), self.path(f"{stem}.gpkg"))
        return table

    def picture(
        self,
        name: str,
        plot: Callable[..., Any],
        *results: Any,
        frozen: bool = False,
        without: str = "",
        **options: Any,
    ) -> None:
        """With the main assumptions in small print, ``without`` one that it varies. ``frozen`` is one moment."""
        from metanet.plot.canvas import Page, figure

        day = self.findings.day if frozen and self.findings.system.curves else None
        sheet = figure(plot, *results, lang=self.study.settings.lang, **options)
        page = Page(sheet.axes[0])
        page.own = True
        page.footnote(
            [
                " ".join(sheet.get_supxlabel().split()),
                *(assumptions.local_r0_caution(self.study) if plot is mn.plot.r0_map else []),
                *assumptions.small_print(self.study, self.record, day, without),
            ]
        )
        sheet.savefig(self.path(name), dpi=200)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys([*assumptions.sentences(self.study), *self.findings.notes]))

    def close(self, command: str) -> None:
        """Write the record, or stamp the page that stands for one."""
        study, fingerprint = self.study, provenance.fingerprint(self.study)
        sections = provenance.sections_fingerprint(study, command)
        if not self.record.endswith(".json"):
            with (self.stage / self.record).open("a", encoding="utf-8") as page:
                page.write(
                    f"\n<!-- metanet fingerprint {' '.join(filter(None, [fingerprint, sections]))} -->\n"
                )
            return
        content = {
            "format": 1,
            **self.results,
            "assumptions": assumptions.record(study, self.notes),
            "warnings": self.cautions,
            "version": __version__,
            "settings": provenance.by_name(provenance.as_written(study.settings)),
            "inputs": provenance.checksums(study),
            "fingerprint": fingerprint,
            "sections_fingerprint": sections,
            "files": list(self.files),
        }
        write_json(content, self.path(self.record))


@contextmanager
def staged(folder: Path, records: list[str], inputs: list[Path]) -> Iterator[Path]:
    """``replacing``, which also removes the earlier files of these records, and never touches an input."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and results need a folder. Choose another with --out.")
    earlier = [name for record in records for name in _earlier(folder / record).get("files", ())]
    earlier = [n for n in earlier if _RESULT.fullmatch(str(n)) and not _is_among(folder / n, inputs)]
    with replacing(folder, obsolete=earlier) as stage:
        yield stage
        for file in stage.iterdir():
            if _is_among(folder / file.name, inputs):
                raise InputError(
                    f"The results would replace the input {folder / file.name}. Choose another --out."
                )


def _is_among(path: Path, files: list[Path]) -> bool:
    return path.exists() and any(map(path.samefile, files))


def _earlier(path: Path) -> dict[str, Any]:
    """A record's content, or nothing if it is absent or not metanet's."""
    with suppress(OSError, ValueError):
        raw = path.read_bytes()
        if path.suffix != ".json":
            stamp = _STAMP.search(raw[-100:].decode("ascii", "replace"))
            return {"fingerprint": stamp[1], "sections_fingerprint": stamp[2]} if stamp else {}
        content = json.loads(raw)
        if isinstance(content, dict) and "fingerprint" in content and isinstance(content.get("files"), list):
            return content
    return {}


def out_of_date(folder: Path, study: Study) -> list[str]:
    """A sentence on each command whose results in ``folder`` are of another system, or of since edited sections."""
    found, fingerprint = [], provenance.fingerprint(study)
    for command, record in RECORDS.items():
        content = _earlier(folder / record)
        before = content.get("sections_fingerprint")
        edited = before and provenance.sections_fingerprint(study, command) not in (None, before)
        if edited or content.get("fingerprint", fingerprint) != fingerprint:
            files = ", ".join(map(str, [*content.get("files", ()), record]))
            found.append(f"Made from other inputs, so out of date: {files}. Run `metanet {command}` again.")
    return found


def aligned(table: pd.DataFrame, headings: dict[str, str], first: str) -> list[str]:
    """Lines of a small table: its index under ``first``, and the columns in ``headings``."""
    columns = [[first, *map(str, table.index)]]
    columns += [[heading, *map(short, table[column])] for column, heading in headings.items()]
    widths = [max(map(len, column)) for column in columns]
    rows = zip(*columns, strict=True)
    return ["  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]


def short(value: Any) -> str:
    """Three figures; more where a value beside 1 would pass for 1, and none dropped from a large one."""
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else "-"
    if abs(value) >= 99.95 or value == round(value):
        return f"{value:,.0f}"
    return next((text for digits in range(3, 8) if float(text := f"{value:#.{digits}g}") != 1), "1")
