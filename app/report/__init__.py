"""report.html: one self-contained page that explains a design, or a refusal."""

from zonotube.report.page import write_refusal, write_report

__all__ = ["write_refusal", "write_report"]
