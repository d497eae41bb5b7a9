"""Put the page together."""

import base64
import hashlib
import re
from datetime import date
from importlib.resources import files
from os import PathLike
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from xstatic.pkg import leaflet

from metanet._errors import InputError
from metanet._version import __version__
from metanet.io.writing import replacing_file
from metanet.report import appendix, dynamics, evidence, explorer, findings, origins
from metanet.report.content import Content
from metanet.report.measures import group_table, measures, place_table
from metanet.report.outbreak import frames_of
from metanet.report.shapes import shapes_of
from metanet.report.subject import Subject
from metanet.report.tables import MOST_ROWS

_SECTIONS = (
    *(evidence.plan, evidence.target, evidence.scenarios, dynamics.outbreak, dynamics.seasons),
    *(evidence.calibration, evidence.fit, dynamics.networks, dynamics.sensitivities, dynamics.uncertainty),
)
_STYLES = ("page.css", "explorer.css", "print.css")
_SCRIPTS = ("common.js", "map.js", "details.js", "search.js", "outbreak.js", "tables.js", "explorer.js")
_LINKS = re.compile(r"//# sourceMappingURL=\S+|[\w-]+: url\([^)]*\);")  # to files that the page does not hold


def write_report(content: Content, path: str | PathLike[str], lang: str = "en") -> None:
    """Write ``content`` as one HTML file, in English (``"en"``) or Spanish (``"es"``).

    The file holds everything that it shows, and an earlier one at ``path`` is replaced whole or not at all.
    """
    page = render(content, lang)
    with replacing_file(path) as staged:
        staged.write_bytes(page.encode("utf-8", errors="replace"))


def render(content: Content, lang: str = "en") -> str:
    if not isinstance(content, Content):
        raise InputError(f"A report is made from a Content, not {type(content).__name__}.")
    s = Subject(content, lang)
    shapes, found, frames = shapes_of(s.sites), measures(s), frames_of(content.run, s.sites)
    style, script = _code(".css", _STYLES, shapes is not None), _code(".js", _SCRIPTS, shapes is not None)
    page = _environment().get_template("page.html")
    return page.render(
        s=s,
        say=s.say,
        title=appendix.without_folders(content.title),
        today=date.today(),
        headline=findings.headline(s),
        findings=findings.findings(s),
        statements=origins.statements(s),
        caveats=origins.caveats(s),
        remarks=list(map(appendix.without_folders, appendix.remarks(s))),
        measures=found,
        shapes=shapes,
        frames=frames,
        labels=shapes and explorer.labels(s, found[0], shapes),
        data=explorer.data(s, found, shapes, frames),
        places=place_table(s, found),
        groups=group_table(s),
        sections=[section for make in _SECTIONS if (section := make(s))],
        parameters=appendix.parameter_table(s),
        inputs=[(appendix.file_name(name), checksum) for name, checksum in content.inputs.items()],
        settings=appendix.settings(content.settings),
        model_notes=appendix.model_notes(s),
        notes=appendix.notes(s),
        style=style,
        script=script,
        policy=_policy(style, script),
    )


def _environment() -> Environment:
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "undefined": StrictUndefined}
    environment = Environment(loader=PackageLoader("metanet.report"), autoescape=True, **options)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals |= {"version": __version__, "leaflet": leaflet.VERSION, "most_rows": MOST_ROWS}
    environment.globals |= {"letter": explorer.LETTER, "ranked": explorer.RANKED}
    return environment


def _code(suffix: str, ours: tuple[str, ...], mapped: bool) -> Markup:
    """Leaflet's file, if there is a map, and then ours."""
    theirs = files(leaflet).joinpath(f"data/leaflet{suffix}").read_text(encoding="utf-8") if mapped else ""
    own = [files("metanet.report").joinpath(f"assets/{name}").read_text(encoding="utf-8") for name in ours]
    return Markup("\n".join([_LINKS.sub("", theirs), *own]))


def _policy(style: str, script: str) -> str:
    """Only this style and this script may run, and nothing may be fetched."""
    styles, scripts = (
        base64.b64encode(hashlib.sha256(code.encode()).digest()).decode() for code in (style, script)
    )
    allowed = f"img-src data:; style-src 'sha256-{styles}'; script-src 'sha256-{scripts}'"
    return f"default-src 'none'; {allowed}; base-uri 'none'; form-action 'none'"
