"""Finding columns by name."""

import difflib
from collections.abc import Iterable, Mapping

from mfgp._base.errors import InputError
from mfgp._tables.cells import folded, listed, quoted, tidy
from mfgp._tables.dialect import MOST_COLUMNS, Dialect
from mfgp._tables.layout import Grid, column_names


def suggestion(text: str, known: Iterable[str]) -> str:
    """Return "Did you mean ...? " with the nearest known text, or nothing if none is near."""
    spellings = {folded(one): one for one in known if one}
    wanted = folded(text)
    nearest = difflib.get_close_matches(wanted, spellings, n=1)
    nearest = nearest or [one for one in spellings if len(wanted) > 2 and wanted in one]  # wait, for "Wait (min)"
    return f"Did you mean {quoted(spellings[nearest[0]])}? " if nearest else ""


class Header:
    """A table's name and the names of its columns, of which some may be empty."""

    def __init__(self, name: str, names: list[str]) -> None:
        self.name, self.names = name, names
        self.notes: list[str] = []  # what the user should be told of how the file was read

    def named(self) -> dict[int, str]:
        """Return the columns that have a name, by their place."""
        return {place: name for place, name in enumerate(self.names) if name}

    def title(self, place: int) -> str:
        """Return what a message calls a column: its quoted name, or failing that its number."""
        return quoted(self.names[place]) if self.names[place] else str(place + 1)

    def find(self, name: str, wanted_by: str) -> int:
        """Return the place of a column, or raise an error that ends "which `wanted_by`".

        Letter case matters only where two names differ by nothing else.
        """
        places = self.places(name)
        if len(places) > 1:
            raise InputError(
                f"{self.name} has two columns named {quoted(name)} (columns {places[0] + 1} and {places[1] + 1}). "
                "Rename one."
            )
        if places:
            return places[0]
        nearest = suggestion(name, self.names)
        raise InputError(
            f"{self.name} has no column {quoted(name)}, which {wanted_by}. {nearest}Its columns are "
            f"{listed(self.named().values())}.{self._missing_column_hint(name, bool(nearest))}"
        )

    def find_flagged(self, names: Mapping[str, str | None]) -> dict[str, int]:
        """Find the column that each flag names, skipping the flags that were not given."""
        return {flag: self.find(name, f"{flag} names") for flag, name in names.items() if name is not None}

    def places(self, name: str) -> list[int]:
        """List every column that answers to `name`."""
        tidied, loose = tidy(name), folded(name)
        exact = [place for place, one in enumerate(self.names) if one and one == tidied]
        return exact or [place for place, one in enumerate(self.names) if one and folded(one) == loose]

    def _missing_column_hint(self, name: str, misspelt: bool) -> str:
        """Suggest a cause, other than spelling, for a column that was not found."""
        return ""


class FileHeader(Header):
    """The header of one file, with what is known so far of how that file writes its rows and numbers."""

    def __init__(self, grid: Grid, dialect: Dialect) -> None:
        super().__init__(grid.name, column_names(next(grid.records)[1]))
        if len(self.names) > MOST_COLUMNS:
            raise InputError(f"{self.name} has {len(self.names):,} columns, and a table may have {MOST_COLUMNS:,}.")
        self.dialect, self.layout, self.unit, self.decimal = dialect, grid.layout, grid.unit, dialect.decimal
        self.grouped: set[int] = set()  # the columns that were found to have thousands separators

    def _missing_column_hint(self, name: str, misspelt: bool) -> str:
        if self.unit == "line" and len(self.names) == 1 and folded(name) in folded(self.names[0]).split():
            return " If spaces separate the columns, pass --delimiter space, and quote any name that holds one."
        if misspelt or self.dialect.header_line or not self.layout.header_line:
            return ""
        return f" If {self.unit} {self.layout.header_line} is not the header, give --header-line."
