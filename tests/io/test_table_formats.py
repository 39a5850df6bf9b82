"""Workbooks and Parquet files as real libraries write them, through `mfgp.read_table`."""

import datetime
import io
import sys
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp import InputError, read_table
from mfgp._tables import excel as table_excel
from mfgp._tables import table
from mfgp._tables.table import open_table

openpyxl = pytest.importorskip("openpyxl")
pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")
pl = pytest.importorskip("polars")

FRAME = pd.DataFrame({"n": [1, 2, 3], "rule": ["fifo", "fifo", "lifo"], "wait": [1.125, -4.75, 0.1]})
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def workbook(rows, merge=(), **other_sheets):
    book = openpyxl.Workbook()
    for title, content in {"Runs": rows, **other_sheets}.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.remove(book.worksheets[0])
    for cells in merge:
        book["Runs"].merge_cells(cells)
    book.save("t")


def rewrite(*changes, part=SHEET):
    with zipfile.ZipFile("t") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in changes:
        assert old in parts[part]
        parts[part] = parts[part].replace(old, new)
    with zipfile.ZipFile("t", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def text_file(content):
    with Path("t").open("w") as stream:
        stream.write(content)


def excel(frame, **options):
    with Path("t").open("wb") as stream:
        frame.to_excel(stream, **options)


WRITERS = {
    "pandas workbook": lambda: excel(FRAME),
    "away from the corner": lambda: excel(FRAME, startrow=3, startcol=2),
    "merged labels": lambda: excel(FRAME.set_index(["rule", "n"])),
    "merged titles": lambda: workbook([["Study 4"], [], ["Inputs", None, "Output"], *ROWS], ["A1:C1", "A3:B3"]),
    "numbers as text": lambda: workbook([list(map(str, row)) for row in ROWS]),
    "decimal commas among numbers": lambda: workbook([*ROWS[:2], [" 2", " FIFO", "-4,75"], [], ROWS[3]]),
    "a sheet of notes": lambda: workbook([["Read me"]], Data=ROWS, Empty=[]),
    "wrong dimensions": lambda: (workbook(ROWS), rewrite((b'ref="A1:C4"', b'ref="A1:A1"'))),
    "pandas parquet": lambda: FRAME.set_axis([7, 3, 9]).astype({"rule": "category"}).to_parquet("t"),
    "a named range index": lambda: FRAME.drop(columns="n").set_axis(pd.RangeIndex(1, 4, name="n")).to_parquet("t"),
    "float32": lambda: FRAME.astype({"wait": "float32"}).to_parquet("t", row_group_size=2),
    "polars parquet": lambda: pl.DataFrame(FRAME.to_dict("list")).with_columns(more=[1, 2]).write_parquet("t"),
    "decimals": lambda: pq.write_table(pa.table(FRAME.assign(wait=[Decimal(str(w)) for w in FRAME["wait"]])), "t"),
    "polars text": lambda: pl.DataFrame(FRAME.to_dict("list")).write_csv("t", separator=";", decimal_comma=True),
    "printed by pandas": lambda: text_file(FRAME.to_string()),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_same_frame_however_it_was_saved(name):
    WRITERS[name]()
    pd.testing.assert_frame_equal(read_table("t"), FRAME, check_like=True, check_exact=True)


@pytest.mark.parametrize("name", ["pandas workbook", "pandas parquet"])
def test_binary_formats_come_down_a_pipe(name, monkeypatch, tmp_path):
    WRITERS[name]()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((tmp_path / "t").read_bytes())))
    pd.testing.assert_frame_equal(read_table("-"), FRAME)


def test_choosing_a_sheet():
    workbook(ROWS, Points=[["n"], [9]])
    with pytest.raises(InputError, match=r"sheets 'Runs', 'Points'\. Choose one with sheet=\.\.\."):
        read_table("t")
    with pytest.raises(InputError, match="Did you mean 'Points'"):
        read_table("t", sheet="pionts")
    assert read_table("t", sheet="points")["n"].tolist() == read_table("t", sheet=2)["n"].tolist() == [9]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=1/8", "its formula has no stored result"),
        ("#DIV/0!", "'#DIV/0!' is a spreadsheet's error"),
        (datetime.date(2024, 5, 1), "'2024-05-01' is a date or time"),
        (datetime.timedelta(minutes=90), "'1:30:00' is a date or time"),
        (True, "'TRUE' is not a number"),
        ("1,250", "'1,250' may have a decimal mark or a thousands separator"),
    ],
)
def test_a_bad_cell_is_named_by_its_row_in_the_sheet(cell, message):
    workbook([["Title"], [], *ROWS, [4, "lifo", cell]])
    with pytest.raises(InputError, match=f"t, row 7, column 'wait': {message}"):
        read_table("t")


def test_a_formula_gives_its_stored_result_unless_that_is_a_placeholder():
    workbook([["x", "y"], [1, "=1-1"], [2, '=""']])
    rewrite((b"1-1</f><v />", b"1-1</f><v>0</v>"), (b'<c r="B3">', b'<c r="B3" t="str">'))
    with pytest.raises(InputError, match="row 2, column 'y': its formula has no stored result"):
        read_table("t")
    rewrite((b'fullCalcOnLoad="1"', b""), part="xl/workbook.xml")
    np.testing.assert_array_equal(read_table("t")["y"], [0, np.nan])


def test_parquet_types_that_are_not_numbers():
    moments = pd.to_datetime(["2024-05-01 10:00", None])
    pd.DataFrame({"at": moments, "took": moments - moments[0], "ok": [True, False], "y": [np.nan, 1]}).to_parquet("t")
    with open_table("t") as opened:
        assert opened.read().cells == (["2024-05-01 10:00:00", "0 days 00:00:00", "True", ""], ["", "", "False", "1"])


def test_parquet_is_read_as_needed():
    pq.write_table(pa.table({"x": np.arange(300_000) / 7}), "t")
    with open_table("t") as opened:
        assert next(opened.blocks(3)).numbers(0).tolist() == [0, 1 / 7, 2 / 7]
        assert opened.text.bytes_read < opened.text.size / 3


@pytest.mark.parametrize("write", [lambda: workbook([[1.5], [2.5]]), lambda: text_file("\n1.5\n2.5\n")])
def test_a_bare_column_may_be_given_a_name(write):
    write()
    with open_table("t", bare="y") as opened:
        assert (opened.names, opened.read().numbers(0).tolist()) == (["y"], [1.5, 2.5])


@pytest.mark.parametrize("name", ["pandas workbook", "pandas parquet"])
def test_a_damaged_file_is_an_input_error(name, tmp_path):
    WRITERS[name]()
    with pytest.raises(InputError, match="truncated or damaged"):
        read_table(io.BytesIO((tmp_path / "t").read_bytes()[:-40]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ((b"<sheetData>", b"<sheetData>" + b" " * (17 << 20)), "unpacks to over 200 times its size"),
        ((b'<row r="4"', b'<row r="4000000000"'), "over .* 1,000 rows"),
        ((b"</sheetData>", b"</shee>"), "truncated or damaged"),
    ],
    ids=["bomb", "far row", "bad XML"],
)
def test_a_workbook_past_the_limits_is_refused(change, message, monkeypatch):
    monkeypatch.setattr(table_excel, "MOST_SHEET_ROWS", 1000)
    workbook(ROWS)
    rewrite(change)
    with pytest.raises(InputError, match=message):
        read_table("t")


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_CELLS"])
@pytest.mark.parametrize("name", ["polars text", "pandas parquet"])
def test_a_table_too_large_to_read_whole_can_still_be_streamed(name, limit, monkeypatch):
    WRITERS[name]()
    monkeypatch.setattr(table, limit, 8)
    with pytest.raises(InputError, match="too large to read whole"):
        read_table("t")
    with open_table("t") as opened:
        assert sum(map(len, opened.blocks(2))) == 3


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("pandas workbook", "openpyxl", "excel"), ("float32", "pyarrow.parquet", "parquet")]
)
def test_a_missing_extra_names_its_command(name, module, extra, monkeypatch):
    WRITERS[name]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install '\.\[{extra}\]'"):
        read_table("t")


def test_the_options_of_read_table():
    content = "Größe;seed;note\n1.250;9007199254740993;1\n2.500;2;see 1\n".encode("cp1252")
    with pytest.raises(InputError, match="decimal='point' or decimal='comma'"):
        read_table(io.BytesIO(content))
    with pytest.raises(InputError, match=r"line 3, column 'note'.*text=\['note'\]"):
        read_table(io.BytesIO(content), decimal="comma")
    with pytest.warns(UserWarning, match="read as cp1252"):
        frame = read_table(io.BytesIO(content), decimal="comma", text=["note"])
    assert frame.to_dict("list") == {"Größe": [1250, 2500], "seed": [9007199254740993, 2], "note": ["1", "see 1"]}
    assert list(read_table(io.BytesIO(content), encoding="cp1252", columns=["SEED"])) == ["seed"]
    for bad in ({"decimal": "dot"}, {"delimiter": "ab"}, {"header_line": -1}):
        with pytest.raises(InputError, match=next(iter(bad))):
            mfgp.read_table(io.BytesIO(content), **bad)
