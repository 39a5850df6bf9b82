"""OMNeT++'s scavetool records (CSV-R): a row for each fact, joined by the run."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from mfgp._base.words import counted
from mfgp._tables.dialect import MOST_CELLS
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import CELLS, Parsed, fault, fitted, in_one_unit, trimmed, unquoted

DELIMITERS = CELLS
_TITLE = "OMNeT++ records"
_FIRST = ["run", "type", "module", "name", "attrname", "attrvalue"]
_FIELDS = ("count", "mean", "stddev", "min", "max")
_VARIABLE = re.compile(r"\$(\w+)=(.*?)(?=, \$\w+=|$)")

Output = tuple[str, str, str]  # a module, a name, and a statistic's field


def header_in(head: Sequence[Record]) -> int | None:
    return next((place for place, (_, cells) in enumerate(head[:10]) if trimmed(cells)[:6] == _FIRST), None)


class _Run:
    def __init__(self, line: int) -> None:
        self.line, self.attributes = line, dict[str, str]()
        self.variables, self.outputs = dict[str, str](), dict[Output, str]()

    def take(self, fact: dict[str, str]) -> None:
        kind, module, name = fact["type"], fact["module"], fact["name"]
        if kind in ("runattr", "itervar"):
            (self.attributes if kind == "runattr" else self.variables)[fact["attrname"]] = fact["attrvalue"]
        elif kind in ("scalar", "statistic", "histogram") and module not in ("_runattrs_", "."):
            fields = {"": "value"} if kind == "scalar" else {f":{field}": field for field in _FIELDS}
            while (module, name, next(iter(fields))) in self.outputs:  # recorded twice
                name += "'"
            self.outputs |= {(module, name, field): fact.get(key, "") for field, key in fields.items()}

    def inputs(self) -> dict[str, str]:
        """An unnamed variable is only in `iterationvars`, as $0."""
        listed = dict(_VARIABLE.findall(self.attributes.get("iterationvars", "")))
        found = self.variables | {name: value for name, value in listed.items() if name not in self.variables}
        return {"$" * name.isdecimal() + name: unquoted(value) for name, value in found.items() if name != "repetition"}


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    names, runs, units, vectors = trimmed(header[1]), dict[str, _Run](), dict[tuple[str, str], str](), 0
    for line, cells in below:
        if len(cells := fitted(cells, len(names))) not in (0, len(names)):
            raise fault(file, line, _TITLE, f"it has {len(cells)} cells, and the header has {len(names)}")
        if cells and cells != names:  # exports may have been joined
            fact = dict(zip(names, map(str.strip, cells), strict=True))
            runs.setdefault(fact["run"], _Run(line)).take(fact)
            vectors += fact["type"] == "vector"
            if (fact["type"], fact["attrname"]) == ("attr", "unit"):
                units[fact["module"], fact["name"]] = fact["attrvalue"]
    outputs = list(dict.fromkeys(key for run in runs.values() for key in run.outputs))
    if not outputs:
        what = "it has no scalars or statistics" + ", only vectors" * bool(vectors) + ". Export the .sca files too"
        raise fault(file, header[0], _TITLE, what)
    if len(outputs) * len(runs) > MOST_CELLS:
        raise fault(file, header[0], _TITLE, f"its table would have over {MOST_CELLS:,} cells. Export fewer results")
    columns, values = _settings(runs)
    modules = Counter((name, field) for _, name, field in outputs)
    for module, name, field in outputs:
        full, unit = f"{module}.{name}{field}", units.get((module, name), "") * (field != ":count")
        columns.append(Column(full if modules[name, field] > 1 else name + field, Role.OUTPUT, unit, (full,)))
        values.append([run.outputs.get((module, name, field), "") for run in runs.values()])
    rows = [(run.line, list(cells)) for run, cells in zip(runs.values(), zip(*values, strict=True), strict=True)]
    notes = [f"Left out {counted(vectors, 'vector')}, since each is a whole series."] * bool(vectors)
    return Parsed(_TITLE, columns, rows, notes)


def _settings(runs: dict[str, _Run]) -> tuple[list[Column], list[list[str]]]:
    columns, values = [Column("run", Role.RUN)], [list(runs)]
    for name, role in (("repetition", Role.REPLICATION), ("configname", Role.INPUT)):
        cells = [run.attributes.get(name, "") for run in runs.values()]
        if any(cells) and (name == "repetition" or len(set(cells)) > 1):
            columns.append(Column(name, role))
            values.append(cells)
    inputs: dict[str, list[str]] = defaultdict(lambda: [""] * len(runs))
    for row, run in enumerate(runs.values()):
        for name, value in run.inputs().items():
            inputs[name][row] = value
    for name, written in inputs.items():
        cells, unit = in_one_unit(written)
        columns.append(Column(name, Role.INPUT, unit, (name[1:] if name[:1] == "$" else f"${name}",)))
        values.append(cells)
    return columns, values
