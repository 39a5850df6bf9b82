import csv
import io

import numpy as np
import pytest

from mfgp._tables.table import open_table
from mfgp._tables.writer import TableWriter


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_names_and_numbers_read_back_exactly(tmp_path, delimiter):
    generator = np.random.default_rng(0)
    values = generator.normal(size=(50, 4)) * 10.0 ** generator.integers(-300, 300, (50, 4))
    names = ["=1+1", 'a, "b"; c', "µ\nm", "-x"]
    with (tmp_path / "t.csv").open("wb") as stream:
        writer = TableWriter(stream, names, delimiter)
        writer.write(values[:20].T)
        writer.write(values[20:].T)
    with open_table(tmp_path / "t.csv") as table:
        assert table.names == names
        np.testing.assert_array_equal(table.read().matrix(range(4)), values)


@pytest.mark.parametrize("text", ["=SUM(A1)", "+1", "-x", "@a", "\tx", "\rx", " =1"])
def test_text_like_a_formula_stays_text_and_numbers_stay_numbers(text):
    stream = io.BytesIO()
    TableWriter(stream, [text, "n"]).write([[text], [-1.5]])
    rows = list(csv.reader(io.StringIO(stream.getvalue().decode(), newline="")))
    assert rows == [["'" + text, "n"], ["'" + text, "-1.5"]]


def test_labels_read_back_as_they_were_and_numbers_among_objects_stay_numbers(tmp_path):
    labels = ["=a", "-b", "@c"]
    with (tmp_path / "t.csv").open("wb") as stream:
        TableWriter(stream, ["label", "n"]).write(np.array([labels, [-1.5, -2, 3]], dtype=object))
    with open_table(tmp_path / "t.csv") as table:
        rows = table.read()
    assert (rows.texts(0), rows.numbers(1).tolist()) == (labels, [-1.5, -2, 3])
