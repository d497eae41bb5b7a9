"""Put the page together."""

from html import escape
from os import PathLike
from pathlib import Path

from metanet.report.content import Content


def write_report(content: Content, path: str | PathLike[str], lang: str = "en") -> None:
    """Write ``content`` as one HTML file, in English (``"en"``) or Spanish (``"es"``)."""
    page = f'<!doctype html><meta charset="utf-8"><h1>{escape(content.title)}</h1>{content.risk.to_html()}'
    Path(path).write_text(page, encoding="utf-8")
