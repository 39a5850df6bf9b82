"""Read a table in Tecplot's text form, such as the history of SU2. Its names stand in a line `VARIABLES =`."""

import re
from collections.abc import Iterator, Sequence

from mfgp._tables.cells import looks_numeric
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import Parsed, fault, full_row

DELIMITERS = ("",)
_TITLE = "a table in Tecplot's form"
_VARIABLES = re.compile(r"\s*VARIABLES\s*=", re.IGNORECASE)
_KEYWORD = re.compile(r"\s*(#|ZONE\b|\w*AUXDATA\b|[A-Z]+\s*=)", re.IGNORECASE)
_NAME = re.compile(r'"([^"]*)"|([^\s,"\\]+)')
_COUNTER = re.compile(r"iteration|(inner|outer|time)_iter", re.IGNORECASE)
_ZONE = "zone"  # numbers the zones, if the file has several


def header_in(head: Sequence[Record]) -> int | None:
    return next((place for place, (_, (text,)) in enumerate(head[:10]) if _VARIABLES.match(text)), None)


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    declared, rows, zone = _VARIABLES.sub("", header[1][0]), list[tuple[int, int, list[str]]](), 0
    for line, text in ((line, cells[0]) for line, cells in below if cells):
        cells = text.replace(",", " ").split()
        if _KEYWORD.match(text):
            zone += text.split()[0].upper() == "ZONE"
            if re.search(r"(?i)\b(DATAPACKING|F)\s*=\s*BLOCK", text):
                raise fault(file, line, _TITLE, "its values are packed by variable. Write them by point")
        elif rows or zone or any(map(looks_numeric, cells[:1])):
            rows.append((line, zone, cells))
        else:
            declared += f" {text}"
    names = [(quoted or bare).strip() for quoted, bare in _NAME.findall(declared)]
    is_history, has_zones = any(map(_COUNTER.fullmatch, names)), len({zone for _, zone, _ in rows}) > 1
    columns = [
        Column(one, Role.STEP if _COUNTER.fullmatch(one) else Role.OUTPUT if is_history else None) for one in names
    ]
    table = [
        (line, full_row(file, line, _TITLE, cells, len(names)) + [str(zone)] * has_zones) for line, zone, cells in rows
    ]
    return Parsed(_TITLE, columns + [Column(_ZONE, Role.RUN)] * has_zones, table)
