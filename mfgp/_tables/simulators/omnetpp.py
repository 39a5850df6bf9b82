"""Read the records of OMNeT++'s scavetool (CSV-R), which have a row for each fact, and join them by run."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from mfgp._base.words import counted
from mfgp._tables.cells import quoted
from mfgp._tables.dialect import MOST_CELLS
from mfgp._tables.header import suggestion
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import CELLS, Parsed, fault, full_row, in_one_unit, trimmed, unquoted

DELIMITERS = CELLS
_TITLE = "OMNeT++ records"
_FIRST = ["run", "type", "module", "name", "attrname", "attrvalue"]
_TYPES = ("runattr", "itervar", "param", "parameter", "config", "attr", "scalar", "statistic", "histogram", "vector")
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
        """Return the run's iteration variables. An unnamed one appears only in `iterationvars`, as $0."""
        listed = dict(_VARIABLE.findall(self.attributes.get("iterationvars", "")))
        found = self.variables | {name: value for name, value in listed.items() if name not in self.variables}
        found.pop("repetition", None)
        return {f"${name}" if name.isdecimal() else name: unquoted(value) for name, value in found.items()}


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    names, runs, units, vectors = trimmed(header[1]), dict[str, _Run](), dict[tuple[str, str], str](), 0
    for line, cells in below:
        # The header comes again where exports were joined.
        if cells and (cells := full_row(file, line, _TITLE, cells, len(names))) != names:
            fact = dict(zip(names, map(str.strip, cells), strict=True))
            fact["type"] = fact["type"].lower()
            if fact["type"] not in _TYPES:
                what = f"{quoted(fact['type'])} is not a type of record. {suggestion(fact['type'], _TYPES)}Mend it"
                raise fault(file, line, _TITLE, what)
            runs.setdefault(fact["run"], _Run(line)).take(fact)
            vectors += fact["type"] == "vector"
            if (fact["type"], fact["attrname"]) == ("attr", "unit"):
                units[fact["module"], fact["name"]] = fact["attrvalue"]
    outputs = list(dict.fromkeys(key for run in runs.values() for key in run.outputs))
    if not outputs:
        what = f"it has no scalars or statistics{', only vectors' if vectors else ''}. Export the .sca files too"
        raise fault(file, header[0], _TITLE, what)
    if len(outputs) * len(runs) > MOST_CELLS:
        raise fault(file, header[0], _TITLE, f"its table would have over {MOST_CELLS:,} cells. Export fewer results")
    columns, values = _settings(runs)
    modules = Counter((name, field) for _, name, field in outputs)
    for module, name, field in outputs:
        full, unit = f"{module}.{name}{field}", "" if field == ":count" else units.get((module, name), "")
        columns.append(Column(full if modules[name, field] > 1 else name + field, Role.OUTPUT, unit, (full,)))
        values.append([run.outputs.get((module, name, field), "") for run in runs.values()])
    rows = [(run.line, list(cells)) for run, cells in zip(runs.values(), zip(*values, strict=True), strict=True)]
    notes = [f"Left out {counted(vectors, 'vector')}, since each is a whole series."] if vectors else []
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
