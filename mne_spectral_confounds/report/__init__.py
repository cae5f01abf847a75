"""The HTML report of an output folder."""

from .contents import write_report

__all__ = ["write_report"]
