"""One HTML page from what a study has computed. It works offline, and computes nothing itself."""

from metanet.report.content import Content
from metanet.report.page import write_report

__all__ = ["Content", "write_report"]
