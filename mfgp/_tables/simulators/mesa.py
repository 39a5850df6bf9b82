"""Read the results of Mesa's batch_run. With agent reporters, each step's row is repeated for every agent."""

from collections.abc import Iterator, Sequence

from mfgp._tables.cells import listed
from mfgp._tables.layout import Column, Record, Role, column_names
from mfgp._tables.simulators.parts import CELLS, Parsed, full_row, in_usual_case, trimmed

DELIMITERS = CELLS
_TITLE = "the results of Mesa's batch_run"
_ROLES = {"RunId": Role.RUN, "iteration": Role.REPLICATION, "Step": Role.STEP}
_OWN = {*_ROLES, "AgentID"}


def header_in(head: Sequence[Record]) -> int | None:
    for place, (_, cells) in enumerate(head[:10]):
        if len(names := set(in_usual_case(cells, _OWN)) & _OWN) > 2 and {"RunId", "Step"} <= names:
            return place
    return None


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    names = column_names(trimmed(in_usual_case(header[1], _OWN)))
    end = names.index("AgentID") if "AgentID" in names else len(names)
    kept = [place for place, name in enumerate(names) if name in _ROLES or (name and place < end)]

    def rows() -> Iterator[Record]:
        seen = set()
        for line, cells in (row for row in below if row[1]):
            values = full_row(file, line, _TITLE, cells, len(names))
            own = [values[place] for place in kept]
            if tuple(own) not in seen:
                seen.add(tuple(own))
                yield line, own

    agents = f"Kept one row for each step of a run, and left out the agents' columns: {listed(names[end:])}."
    columns = [Column(names[place], _ROLES.get(names[place])) for place in kept]
    return Parsed(_TITLE, columns, rows(), [agents] if end < len(names) else [], inputs_first=True)
