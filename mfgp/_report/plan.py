"""Present the one plan of next runs, as a table and as a file for `mfgp run`."""

import base64
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mfgp._base.markup import Html, join, table, tag
from mfgp._base.words import number
from mfgp._data.schema import Schema
from mfgp._report.findings import Examination
from mfgp._tables.destination import write_table

_FILE = "next-runs.csv"


def _rows(schema: Schema, runs: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """List each site's inputs, and its level and coarseness if the model has those, under the names of its table."""
    frame = pd.DataFrame([one["x"] for one in runs], columns=list(schema.input_labels))
    for key, applies in (("level", len(schema.levels) > 1), ("coarseness", schema.refined)):
        if applies:
            frame.insert(frame.shape[1], schema.column_names.get(key, key), [one[key] for one in runs], True)
    return frame


def _download(rows: pd.DataFrame, outputs: Sequence[str]) -> Html:
    with tempfile.TemporaryDirectory() as folder:
        write_table(
            str(path := Path(folder, _FILE)),
            pd.concat([rows, pd.DataFrame("", rows.index, outputs)], axis=1),
            decimal=".",
        )
        address = "data:text/csv;base64," + base64.b64encode(path.read_bytes()).decode()
    command = tag("code", f"mfgp run {_FILE} --command '...' -o runs.csv")
    return tag(
        "p", tag("a", "Download this plan", href=address, download=_FILE), ", and fill it in with ", command, "."
    )


def section(examinations: Sequence[Examination], outputs: Sequence[str]) -> Html:
    """Make the page's section. `outputs` are all the model's, which get empty columns in the file."""
    found, schema = examinations[0].findings["next_runs"], examinations[0].response.schema
    if not found["runs"]:
        return join([])
    rows, counts = _rows(schema, found["runs"]), [one["runs"] or 1 for one in found["runs"]]
    cells = [
        [count, *(number(value, 5) for value in row)]
        for count, row in zip(counts, rows.astype(object).to_numpy(), strict=True)
    ]
    aim = "These runs should improve the model most, over the range of the data."
    aim = aim if found["method"] == "imse" else "These points lie far apart, where the model is unsure."
    enough = (one.findings["next_runs"]["enough"] for one in examinations)
    return tag(
        "section",
        tag("h2", "What to run next"),
        tag("p", f"{aim} Check that each is a setting that your system allows.", class_="caption"),
        table(["Runs", *map(schema.with_unit, rows.columns)], cells),
        _download(rows.loc[rows.index.repeat(counts)].reset_index(drop=True), outputs),
        *(tag("p", text) for text in enough if text),
        id="next-runs",
    )
