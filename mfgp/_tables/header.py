"""Finding columns by name."""

import difflib
from collections.abc import Iterable

from mfgp._base.errors import InputError
from mfgp._tables.cells import folded, listed, quoted, tidy


def suggestion(text: str, known: Iterable[str]) -> str:
    """A sentence with the nearest match, and a space; or nothing."""
    spellings = {folded(one): one for one in known if one}
    wanted = folded(text)
    nearest = difflib.get_close_matches(wanted, spellings, n=1)
    nearest = nearest or [one for one in spellings if len(wanted) > 2 and wanted in one]  # wait, for "Wait (min)"
    return f"Did you mean {quoted(spellings[nearest[0]])}? " if nearest else ""


class Header:
    def __init__(self, name: str, names: list[str]) -> None:
        self.name, self.names = name, names
        self.notes: list[str] = []  # what the user should be told of how the file was read

    def find(self, name: str, wanted_by: str) -> int:
        """The place of a column. Letter case matters only where two names differ by nothing else."""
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
            f"{listed(one for one in self.names if one)}.{self._other_cause(name, bool(nearest))}"
        )

    def places(self, name: str) -> list[int]:
        """Every column that answers to `name`."""
        tidied, loose = tidy(name), folded(name)
        exact = [place for place, one in enumerate(self.names) if one and one == tidied]
        return exact or [place for place, one in enumerate(self.names) if one and folded(one) == loose]

    def _other_cause(self, name: str, misspelt: bool) -> str:
        return ""
