"""Read a COMSOL table, as CSV or aligned text. The last line that begins with % has the names and units."""

import re
from collections.abc import Iterator, Sequence

from mfgp._tables.cells import looks_numeric, tidy
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators import parts
from mfgp._tables.simulators.parts import Parsed

DELIMITERS = ("", *parts.CELLS)
_TITLE = "a COMSOL table"
_WITH_UNIT = re.compile(r"(.*[^:\s]) \(((?:[^(),]|\([^(),]*\))+)\)")
_WIDTH, _LONGEST_NAME = 25, 300


def header_in(head: Sequence[Record]) -> int | None:
    count = parts.comments_above(head, "%")
    if not 0 < count < len(head):
        return None
    first, header = head[count][1], head[count - 1][1]
    if len(first) == 1:
        first = [] if re.search("[,;]", first[0]) else first[0].split()
    # The % of other programs begins plain comments, with the header below them or none at all.
    is_comsol = any("COMSOL" in " ".join(cells) for _, cells in head[:count])
    named = len(parts.trimmed(header)) if len(header) > 1 else len(_pieces(header[0]))
    return count - 1 if first and looks_numeric(first[0]) and (is_comsol or named == len(first) > 1) else None


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    rows = [(line, parts.split_words(cells)) for line, cells in parts.uncommented(below, "%")]
    width = len(parts.trimmed(rows[0][1]))
    names = _aligned_names(header[1][0], width) if len(header[1]) == 1 else _delimited_names(header[1])
    if len(names) < width:
        remedy = "Export it as CSV, or put two spaces between them"
        raise parts.fault(file, header[0], _TITLE, f"the names of its {width} columns cannot be told apart. {remedy}")
    columns = []
    for name in names:
        short, unit = found.groups() if (found := _WITH_UNIT.fullmatch(name)) else (name, "")
        role = Role.STEP if short == "Time" and unit else None
        columns.append(Column(short, role, "" if unit == "1" else unit, (name, f"% {name}")))
    title = _TITLE if any("COMSOL" in " ".join(cells) for _, cells in above) else "a table with its names after %"
    table = [(line, parts.cut_to_width(cells, len(names))) for line, cells in rows]
    return Parsed(title, parts.with_short_names(columns), table, inputs_first=title == _TITLE)


def _is_open(text: str) -> bool:
    return text.count("(") > text.count(")") or text.count('"') % 2 == 1


def _delimited_names(cells: list[str]) -> list[str]:
    """Rejoin the names that were split at a comma of their own.

    That happens because the % hides a first name's quotation mark from the CSV reader, and older releases quote
    nothing.
    """
    names: list[str] = []
    for cell in parts.trimmed([tidy(cells[0])[1:], *cells[1:]]):
        if names and _is_open(names[-1]):
            names[-1] += f", {cell}"
        else:
            names.append(cell)
    return [parts.unquoted(name) for name in names]


def _pieces(header: str) -> list[str]:
    return re.split(r"\s{2,}|\t", tidy(header)[1:].strip())


def _break_score(left: str, right: str) -> int | None:
    """Score how likely a single space is to end the name `left`, or return None if it cannot."""
    if _is_open(left) or left[-1] in ",:" or right[0] == "(":
        return None
    return 3 * (left[-1] == ")") + left[-1].isdigit() + right[0].isupper() + bool(re.match(r"\S+ \(", right))


def _aligned_names(header: str, width: int) -> list[str]:
    """Split an aligned header into `width` names, or return none if two ways of splitting it are equally good.

    A name that fills its column has only one space after it. Dynamic programming finds the likeliest such spaces.
    """
    pieces = _pieces(header)
    if len(pieces) >= width or width == 1:
        return pieces if len(pieces) == width or width > 1 else [" ".join(pieces)]
    text, padded = "\0".join(pieces) + "\0", [len(gap) for gap in re.findall(r"\s{2,}|\t", tidy(header)[1:].strip())]
    gaps = dict(zip([place for place, sign in enumerate(text) if sign == "\0"], [*padded, 0], strict=True))
    # By where the next name starts and how many came before: the best score, whether it is tied, and those names.
    best: dict[int, dict[int, tuple[int, bool, list[str]]]] = {0: {0: (0, False, [])}}
    for start in range(len(text)):
        last = text.index("\0", start)
        for end in range(start + 1, min(last, start + _LONGEST_NAME) + 1) if start in best else ():
            name, indent = text[start:end], 2 if start == 0 else 0
            gain = None
            if end == last:
                gain = 5 if len(name) + indent + gaps[end] == _WIDTH else 0
            elif text[end] == " " and len(name) + indent >= _WIDTH - 1:
                gain = _break_score(name, text[end + 1 :])
            if gain is None:
                continue
            for count, (score, tied, names) in best[start].items():
                to_beat = best.setdefault(end + 1, {}).get(count + 1, (-1,))[0]
                if score + gain >= to_beat:
                    best[end + 1][count + 1] = score + gain, tied or score + gain == to_beat, [*names, name]
    _, tied, names = best.get(len(text), {}).get(width, (0, True, []))
    return [] if tied else names
