"""The roles that the user names for a table's columns, and the checks of which go together."""

from collections.abc import Sequence
from dataclasses import dataclass

from mfgp._base.errors import InputError


@dataclass(frozen=True)
class ColumnRoles:
    """Each field is the argument of `fit_table` that has its name."""

    model: str = "kriging"
    y: str | Sequence[str] | None = None
    outputs: str | Sequence[str] | None = None
    x: list[str] | None = None
    categorical: list[str] | None = None
    trend: list[str] | None = None
    level: str | None = None
    levels: list[str] | None = None
    coarseness: str | None = None
    noise_var: str | None = None
    noise_sd: str | None = None
    noise_se: str | None = None
    count: str | None = None
    replicate: str | None = None
    shared_streams: bool | None = None

    def check(self, tables: int) -> None:
        """Refuse roles that cannot go together, or with this number of tables."""
        spreads = sum(one is not None for one in (self.noise_var, self.noise_sd, self.noise_se))
        has_count, has_outputs = self.count is not None, self.outputs is not None
        faults = {
            "Name the response with --y, or several with --outputs, but not both.": (self.y is not None) == has_outputs,
            "Give only one of --noise-var, --noise-sd and --noise-se.": spreads > 1,
            "--model ekr has no levels. Give one table, with the cheap models as --trend columns.": (
                self.model == "ekr" and tables > 1
            ),
            "--levels orders the labels in a column. Name that column with --level.": (
                self.levels and self.level is None and tables == 1
            ),
            "--noise-sd is the spread of single runs, so it needs their number. Name that column with --count; "
            "or, if this is the uncertainty of y itself, use --noise-se.": self.noise_sd is not None and not has_count,
            "--count needs the runs' spread. Name its column with --noise-sd or --noise-se.": has_count and not spreads,
            "--model ekr takes no known noise. Give --count with --noise-se, or use --model kriging.": (
                self.model == "ekr" and self.noise_se is not None and not has_count
            ),
            "--outputs takes a row for each run, so it cannot go with --noise-sd, --count or --shared-streams.": (
                has_outputs and (self.noise_sd or has_count or self.shared_streams)
            ),
            "--model field needs --outputs, the columns of its curve.": self.model == "field" and not has_outputs,
            "--replicate needs a row for each run, so it cannot go with --count. Leave one out.": (
                has_count and self.replicate is not None
            ),
        }
        for message in (message for message, applies in faults.items() if applies):
            raise InputError(message)
