"""One optional part of the page."""

from collections.abc import Sequence
from dataclasses import dataclass

from metanet.report.figures import Picture
from metanet.report.tables import Table


@dataclass(frozen=True)
class Section:
    key: str  # its anchor, and the table of phrases that holds its title
    paragraphs: Sequence[str]  # empty ones are left out
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()
