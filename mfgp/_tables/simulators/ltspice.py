"""Read an export of LTspice with stepped parameters, in which a line before each block gives their values."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain

from mfgp._tables.cells import spelt
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import Parsed, fault, full_row

DELIMITERS = ("",)
_TITLE = "an LTspice export"
_STEP = "Step Information:"
_SETTING = re.compile(r"([^\s=(]+)=(\S+)")
# LTspice writes m for milli and M for mega, though it reads both as milli.
_POWERS = {
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "m": -3,
    "": 0,
    "k": 3,
    "K": 3,
    "M": 6,
    "G": 9,
    "T": 12,
}
_VALUE = re.compile(rf"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{{1,3}})?)((?i:meg)|[{''.join(_POWERS)}]?)(?:°C)?")
_COMPLEX = re.compile(r"\(([^,]+)dB,([^,]+?)°?\)|([^,]+),([^,]+)")


def header_in(head: Sequence[Record]) -> int | None:
    return next((place for place, (_, (text,)) in enumerate(head[1:5]) if text.startswith(_STEP)), None)


def _value(text: str) -> str:
    found = _VALUE.fullmatch(text)
    return spelt(float(Decimal(found[1]).scaleb(_POWERS.get(found[2], 6)))) if found else text


def _parts(cell: str) -> list[str]:
    """Split a complex value of an AC analysis in two."""
    return [part for part in found.groups() if part] if (found := _COMPLEX.fullmatch(cell)) else [cell]


def _names_of(name: str, cell: str) -> list[str]:
    ends = ("",) if len(_parts(cell)) == 1 else (" dB", " phase") if "dB" in cell else (" re", " im")
    return [name + end for end in ends]


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    lines, written = ((line, cells[0].strip()) for line, cells in below if cells), header[1][0].strip().split("\t")
    first = [next(lines), next(lines, (header[0], ""))]
    stepped = [name for name, _ in _SETTING.findall(first[0][1])]
    cells = full_row(file, first[1][0], _TITLE, first[1][1].split("\t"), len(written))
    names = [name for pair in zip(written, cells, strict=True) for name in _names_of(*pair)]

    def rows() -> Iterator[Record]:
        settings: dict[str, str] = {}
        for line, text in chain(first, lines):
            if not text.startswith(_STEP):
                values = [part for cell in text.split("\t") for part in _parts(cell)]
                yield line, [*map(settings.__getitem__, stepped), *full_row(file, line, _TITLE, values, len(names))]
            elif (settings := {name: _value(value) for name, value in _SETTING.findall(text)}).keys() != {*stepped}:
                raise fault(file, line, _TITLE, "its parameters are not those of the first step")

    columns = [Column(names[0], Role.STEP), *(Column(name, Role.OUTPUT) for name in names[1:])]
    return Parsed(_TITLE, [*(Column(name, Role.INPUT) for name in stepped), *columns], rows())
