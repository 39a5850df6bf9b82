"""Stack the rows of one or more tables, matching their columns by name."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._tables.cells import quoted
from mfgp._tables.header import Header
from mfgp._tables.rows import Rows


class Stack:
    """The rows of several files, with the methods of `Rows`. A column that a file lacks is empty in its rows."""

    def __init__(self, table: Header, parts: Sequence[Rows], places: Sequence[dict[int, int]]) -> None:
        self.table, self.parts, self._places = table, parts, places
        self.lines = [line for part in parts for line in part.lines]
        self._starts = [0, *accumulate(map(len, parts))]

    @classmethod
    def of(cls, parts: Sequence[Rows]) -> "Stack":
        """Stack the parts, matching their columns by name."""
        table = Header(" and ".join(part.table.name for part in parts), list(parts[0].table.names))
        table.described, table.inputs_first = dict(parts[0].table.described), parts[0].table.inputs_first
        places = [{column: column for column in range(len(table.names))}]
        for part in parts[1:]:
            own, names = {}, part.table.names
            # Exact names first, so that T does not take the place of t.
            for place in sorted(range(len(names)), key=lambda place: names[place] not in table.names):
                index = [0] if not place and not names[0] and not table.names[0] else []
                free = [column for column in table.places(names[place], in_full=True) or index if column not in own]
                if not free and not names[place] and (not place or not any(part.texts(place))):
                    part.table.notes.append(f"Left out column {place + 1} of {part.table.name}: it has no name.")
                    continue
                if not free:
                    free = [len(table.names)]
                    table.names.append(names[place])
                own[free[0]] = place
            for column, place in own.items():
                unit, other = table.units().get(table.names[column]), part.table.units().get(names[place])
                if unit and other and unit != other:
                    raise InputError(
                        f"{part.table.name} has {quoted(names[place])} in {other}, and another file in {unit}."
                    )
                if place in part.table.described:
                    table.described.setdefault(column, part.table.described[place])
            places.append(own)
        return cls(table, parts, places)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str, wanted_by: str) -> int:
        """Find a column that every part must have."""
        for part in self.parts:
            part.table.find(name, wanted_by)
        return self.table.find(name, wanted_by)

    def lacking(self, column: int) -> list[str]:
        """List the files that lack a column."""
        return [part.table.name for part, own in zip(self.parts, self._places, strict=True) if column not in own]

    def where(self, keep: Sequence[bool]) -> "Stack":
        parts = [part.where(keep[a:b]) for part, (a, b) in zip(self.parts, pairwise(self._starts), strict=True)]
        return Stack(self.table, parts, self._places)

    def texts(self, column: int) -> list[str]:
        pairs = zip(self.parts, self._places, strict=True)
        return [
            text for part, own in pairs for text in (part.texts(own[column]) if column in own else [""] * len(part))
        ]

    def numbers(self, column: int, *, empty_is_nan: bool = False) -> Array:
        values = np.full(len(self), np.nan)
        for part, own, (start, stop) in zip(self.parts, self._places, pairwise(self._starts), strict=True):
            if column in own:
                values[start:stop] = part.numbers(own[column], empty_is_nan=empty_is_nan)
            elif not empty_is_nan:
                raise self.error(start, column, "")
        return values

    def error(self, row: int, column: int, fault: str) -> InputError:
        index = int(np.searchsorted(self._starts, row, side="right")) - 1
        part, own = self.parts[index], self._places[index]
        if column not in own:
            name = quoted(self.table.names[column])
            return InputError(f"{part.table.name} has no column {name}, as another file has.")
        return part.error(row - self._starts[index], own[column], fault)

    def files(self) -> list[str]:
        """Return the file that each row is from."""
        return [getattr(line, "file", part.table.name) for part in self.parts for line in part.lines]

    def locations(self) -> Sequence[object]:
        """Return each row's line for messages, with its file if there are several."""
        if len(self.parts) == 1:
            return self.lines
        return [f"{line} of {part.table.name}" for part in self.parts for line in part.lines]
