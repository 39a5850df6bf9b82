"""Find a table's columns by name."""

import csv
import difflib
import re
from collections.abc import Iterable, Mapping, Sequence

from mfgp._base.errors import InputError
from mfgp._tables.cells import folded, listed, quoted, tidy
from mfgp._tables.dialect import MOST_COLUMNS, Dialect
from mfgp._tables.layout import Column, Grid, Role, column_names

_UNIT = re.compile(r"(?<=\S)(\s+\([^()]*\)|\s*/ ?1\[[^][]*\]|\s*\[[^][\d][^][]*\])$")
_PREFIX_END = re.compile(r"(?<=[\w\])])\.(?=[^\W\d])|^[%#$] ?")


def suggestion(text: str, known: Iterable[str]) -> str:
    """Return "Did you mean ...? " with the nearest known text, or nothing if none is near."""
    spellings = {folded(one): one for one in known if one}
    wanted = folded(text)
    nearest = difflib.get_close_matches(wanted, spellings, n=1)
    nearest = nearest or [one for one in spellings if len(wanted) > 2 and wanted in one]  # wait, for "Wait (min)"
    return f"Did you mean {quoted(spellings[nearest[0]])}? " if nearest else ""


def split_names(text: str) -> list[str]:
    """Split A,B,C into names, or raise ValueError. A name that contains a comma must be in quotation marks."""
    names = [name.strip() for row in csv.reader(text.splitlines(), skipinitialspace=True) for name in row]
    if not names or not all(names):
        raise ValueError(f"expected names separated by commas, not {text!r}")
    return names


def short_forms(name: str) -> set[str]:
    """Return a name without its unit, its prefix or both. For example, [Desk].Wait/1[min] is also Wait."""
    plain = _UNIT.sub("", name)
    forms = {plain, re.sub(r"^\[([^][]+)\]$", r"\1", name)}
    for whole in (name, plain):
        forms |= {whole[dot.end() :] for dot in _PREFIX_END.finditer(whole)} | {re.sub(r"^\[(\w+)\]\.", r"\1.", whole)}
    return forms - {""}


class Header:
    """A table's name and the names of its columns, of which some may be empty."""

    def __init__(self, name: str, names: list[str]) -> None:
        self.name, self.names = name, names
        self.notes: list[str] = []  # what the user should be told of how the file was read
        self.described: dict[int, Column] = {}  # what a simulator's layout says of each column
        self.inputs_first = False

    def role(self, place: int) -> Role | None:
        return self.described[place].role if place in self.described else None

    def with_role(self, role: Role) -> list[int]:
        return [place for place, column in self.described.items() if column.role == role]

    def units(self) -> dict[str, str]:
        """Return the unit of each column that has one apart from its name."""
        return {self.names[place]: column.unit for place, column in self.described.items() if column.unit}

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
        if len({folded(self.names[place]) for place in places}) > 1:
            choices = listed(self.names[place] for place in places)
            raise InputError(f"In {self.name}, {quoted(name)} could be {choices}. Give the name in full.")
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

    def places(self, name: str, *, in_full: bool = False) -> list[int]:
        """List the positions of the columns that match `name`. Unless `in_full`, it may omit a unit or prefix."""
        tidied, loose, named = tidy(name), folded(name), self.named()
        found = [place for place, one in named.items() if one == tidied]
        found = found or [place for place, one in named.items() if folded(one) == loose]
        found = found or [place for place, one in self.described.items() if loose in map(folded, one.aliases)]
        if found or in_full:
            return found
        found = [place for place, one in named.items() if tidied in short_forms(one)]
        return found or [place for place, one in named.items() if loose in map(folded, short_forms(one))]

    def _missing_column_hint(self, name: str, misspelt: bool) -> str:
        """Suggest a cause, other than spelling, for a column that was not found."""
        return ""


class FileHeader(Header):
    """The header of one file, with what is known so far of how that file writes its rows and numbers."""

    def __init__(self, grid: Grid, dialect: Dialect) -> None:
        super().__init__(grid.name, column_names(next(grid.records)[1]))
        if len(self.names) > MOST_COLUMNS:
            raise InputError(f"{self.name} has {len(self.names):,} columns, and a table may have {MOST_COLUMNS:,}.")
        self.dialect, self.layout, self.unit, self.kind = dialect, grid.layout, grid.unit, grid.title
        self.decimal = dialect.decimal or grid.decimal
        self.described, self.inputs_first = dict(enumerate(grid.columns)), grid.inputs_first
        self.path = ""  # empty for a table in memory
        self.grouped: set[int] = set()  # the columns that were found to have thousands separators

    def _missing_column_hint(self, name: str, misspelt: bool) -> str:
        if self.unit == "line" and len(self.names) == 1 and folded(name) in folded(self.names[0]).split():
            return " If spaces separate the columns, pass --delimiter space, and quote any name that holds one."
        if misspelt or self.kind or self.dialect.header_line or self.layout.nameless or not self.layout.header_line:
            return ""
        return f" If {self.unit} {self.layout.header_line} is not the header, give --header-line."


def match_name(flag: str, name: str, names: Sequence[str], owner: str = "the model has") -> str:
    """Return the one of `names` that a flag refers to, allowing the same spellings as for a column."""
    if len(places := Header(flag, list(names)).places(name)) != 1:
        raise InputError(f"{flag} names {quoted(name)}, but {owner} {listed(names)}.")
    return names[places[0]]
