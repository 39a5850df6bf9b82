"""Check a fitted model, and write the HTML report of its facts and of what the checks find."""

from mfgp._report.build import report

__all__ = ["report"]
