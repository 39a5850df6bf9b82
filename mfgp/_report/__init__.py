"""The report on a fitted model: its facts, what the checks find, and the page that shows both."""

from mfgp._report.build import report

__all__ = ["report"]
