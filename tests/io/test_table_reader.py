import gzip
import io
import sys

import numpy as np
import pytest

import mfgp
from mfgp import InputError
from mfgp._tables.dialect import Dialect
from mfgp._tables.table import open_table

CLEAN = "rate,kind,wait\n1.125,low,-4.75\n2,high,0.5\n3,high,1200\n"
VALUES = [[1.125, -4.75], [2, 0.5], [3, 1200]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, names=("rate", "wait"), size=None, **dialect):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with open_table(path, Dialect(**dialect)) as table:
            columns = [table.find(name, "is wanted") for name in names]
            return [row for rows in table.blocks(size) for row in rows.matrix(columns).tolist()]

    return read


SAME = {
    "clean": CLEAN,
    "gzipped": gzip.compress(CLEAN.encode("utf-16")),
    "units and prefixes": CLEAN.replace("rate", "[Desk].Rate/1[1/h]").replace("wait", "Queue.wait (min)"),
    "a row of units": CLEAN.replace("wait\n", "wait\n[1/s],,[s]\n"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'rate,wait\n"1,125","-4,75"\n2,"0,5"\n3,1200\n',
    "commas in names": GERMAN.replace("kind", "a, b, c"),
    "padding": CLEAN.replace(",", " , "),
    "capitals": CLEAN.upper(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n  \n,,\n"),
    "blank columns": "".join(f",{line.replace(',', ',,')},\n" for line in CLEAN.splitlines()),
    "delimiter after data only": CLEAN.replace("\n", ",\n").replace("wait,", "wait"),
    "delimiter after header only": CLEAN.replace("wait", "wait,"),
    "title": "Queue study, second try, short runs\n\n" + CLEAN,
    "padded title": "Queue study,,\n,,\n" + CLEAN,
    "title with another delimiter": "Queue study, second try\n" + GERMAN,
    "title with a stray quote": 'The "big" queue, "v2"x\n' + CLEAN,
    "comments": "# seed,7\n# by,me,today\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "index": ",rate,wait\n0,1.125,-4.75\n1,2,0.5\n2,3,1200\n",
    "unused duplicates": "rate,a,a,wait\n1.125,1,1,-4.75\n2,1,1,0.5\n3,1,1,1200\n",
    "line break in a cell": CLEAN.replace("low", '"lo\nw"'),
    "code page": CLEAN.replace("low", "café").encode("cp1252"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "Queue study, second try\n" + "".join(f"  {line} \n" for line in CLEAN.replace(",", " \t ").split("\n")),
    "spaces and decimal commas": GERMAN.replace(";", "  "),
    "spaces and quotes": CLEAN.replace(",", " ").replace("low", '"very low"'),
    "spaces and a commented header": "# made by a script\n# " + CLEAN.replace(",", " "),
    "row names as R writes them": '"rate" "wait"\n"1" 1.125 -4.75\n"2" 2 0.5\n"3" 3 1200\n',
    "captions": "Replications:,10\nSeed:,7\n\n" + CLEAN,
    "thousands": CLEAN.replace("1200", '"1,200.0"'),
    "thousands by points": GERMAN.replace("1200", "1.200,0"),
    "thousands by spaces": GERMAN.replace("1200", "1\xa0200"),
    "thousands by apostrophes": CLEAN.replace("1200", "1\u2019200"),
    "full-width digits": CLEAN.replace("0.5", "\uff10\uff0e\uff15"),
    "exponent and minus sign": CLEAN.replace("1200", "1.2E+03").replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("name", SAME)
@pytest.mark.parametrize("size", [None, 2])
def test_the_same_table_however_it_was_saved(read, name, size):
    assert read(SAME[name], size=size) == VALUES


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        (CLEAN.replace("low", "速度").encode("gbk"), "line 2 .*--encoding.*gb18030 gives '速度'", {"encoding": "gbk"}),
        (CLEAN.replace("1200", '"1,200"'), "line 4, column 'wait'.*--decimal point", {"decimal": "."}),
        (GERMAN.replace("1200", "1.200"), "line 4, column 'wait'.*--decimal comma", {"decimal": ","}),
        ("runs,10,20\n" + CLEAN, "line 1 has numbers.*--header-line", {"header_line": 2}),
        ("in,in,out\n" + CLEAN, "line 1 is not the header, give --header-line", {"header_line": 2}),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, content, message, option):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **option) == VALUES


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.200", 1.2, 1200), ("1,200", 1200, 1.2)])
def test_a_mark_that_reads_either_way_is_not_guessed(read, cell, point, comma):
    content = f"rate;wait\n1;{cell}\n"
    with pytest.raises(InputError, match=r"line 2, column 'wait'.*--decimal point or --decimal comma"):
        read(content)
    assert read(content, decimal=".") == [[1, point]]
    assert read(content, decimal=",") == [[1, comma]]


def test_whole_thousands_are_read_where_the_file_shows_its_decimal_mark(read):
    assert read("rate;wait\n0,5;500\n1,5;12.000\n") == [[0.5, 500], [1.5, 12000]]
    assert read('rate,wait\n1,"2,500"\n2,"1,000,000"\n') == [[1, 2500], [2, 1e6]]
    with pytest.raises(InputError, match="--decimal comma"):
        read("rate;wait\n0,5;5000\n1,5;12.000\n")


def test_spaces_in_one_column_do_not_split_it(read):
    assert read("service rate\n1.5\n2\n", ["Service  Rate"]) == [[1.5], [2]]


def test_a_code_page_is_guessed_aloud_however_late_it_shows(tmp_path):
    (tmp_path / "t.csv").write_bytes(("x;kind\n" + "1;a\n" * 5000 + "2;größer\n").encode("cp1252"))
    with open_table(tmp_path / "t.csv") as table:
        assert table.read().texts(1)[-1] == "größer"
    assert "read as cp1252. If 'größer' is misspelt" in table.notes[0]


def test_one_column_of_decimal_commas_is_not_split(read):
    with pytest.raises(InputError, match="--decimal comma"):
        read("rate\n1,5\n2,5\n", ["rate"])
    assert read("rate\n1,5\n2,5\n", ["rate"], decimal=",") == [[1.5], [2.5]]


def test_the_decimal_mark_cannot_change_between_blocks(read):
    with pytest.raises(InputError, match=r"line 3, column 'rate': '2\.5' has a decimal point"):
        read("rate;wait\n1,5;1\n2.5;1\n", size=1)


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "1e999", "n/a", "#DIV/0!", "1_000", "(4)", "4-", "5%", "1.2.3"])
def test_a_bad_cell_is_named_by_its_line_in_the_file(read, cell):
    with pytest.raises(InputError, match=r"t\.csv, line 7, column 'wait': "):
        read(f'Title\n\nrate,kind,wait\n1,"two\nlines",2\n\n2,a,{cell}\n3,a,4\n')


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("rate,wait\n", "no rows below its header"),
        ("0,1,2\n3,4,7\n", "line 1 has numbers where column names should be.*--header-line 0"),
        ("1,2\n3,4\n", "no column 'rate'.*'col1', 'col2'"),
        (CLEAN + "4,low\n", "line 5 has 2 cells, but the header on line 1 has 3"),
        (CLEAN + "4,low,1,5\n", "line 5 has 4 cells"),
        ("rate,wait,var\n1,2,3\n2,3,4\n1,234.5,6,\n", "line 4 has 4 cells"),
        ("rate,wait\n0,1,2\n1,3,4\n", "line 2 has 3 cells"),
        ('rate,wait,note\n1,2,"open\n3,4,b\n', "line 2: a quotation mark is unclosed"),
        ("rate,wait,wait\n1,2,3\n", r"two columns named 'wait' \(columns 2 and 3\)"),
        ("rate,wiat\n1,2\n", "no column 'wait'.*Did you mean 'wiat'"),
        ("rate,wait\n1/s,s\n1,2\n", "line 2, column 'rate'"),
        ("rate,wait\nHz,s\n1,2\n", "line 2.*if it holds units"),
        (CLEAN + CLEAN, "line 5.*header is repeated"),
        (b"PK\x03\x04....", "Excel workbook"),
        (b"\xd0\xcf\x11\xe0....", r"old Excel workbook.*Save it as \.xlsx"),
        ("rate,wait,é\n".encode() + b"1,2,\xe9\n", "line 2 is not UTF-8"),
        ("rate,Wait (min),Wait [h]\n1,2,3\n", r"could be 'Wait \(min\)', 'Wait \[h\]'"),
        ("rate,wait(f)\n1,2\n", r"Did you mean 'wait\(f\)'"),
        pytest.param(gzip.compress(CLEAN.encode())[:-9], "Cannot read .* ended before", id="gzip cut short"),
        pytest.param("a," * 20_000 + "b\n", "20,001 columns, and a table may have 16,384", id="wide"),
        (CLEAN.encode("utf-16")[:-1], "not UTF-16 text"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_case_tells_columns_apart_where_it_must(read):
    assert read("t,T\n1,2\n", ["T", "t"]) == [[2, 1]]


def test_an_empty_cell_may_mean_unknown(tmp_path):
    (tmp_path / "t.csv").write_text("x,var\n1,0.5\n2, \n")
    with open_table(tmp_path / "t.csv") as table:
        np.testing.assert_array_equal(table.read().numbers(1, empty_is_nan=True), [0.5, np.nan])


def test_standard_input_is_read_as_needed_and_left_open(monkeypatch):
    stream = io.BytesIO(("x,y\n" + "1.5,2\n" * 100_000).encode("utf-16"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
    with open_table("-") as table:
        assert next(table.blocks(10)).matrix([0, 1]).tolist() == [[1.5, 2]] * 10
    del table
    assert stream.tell() < 50_000


def test_any_bytes_give_numbers_or_an_input_error(read):
    generator, outcomes = np.random.default_rng(0), set()
    for _ in range(500):
        content = bytearray(CLEAN.encode())
        for place in generator.integers(len(content), size=generator.integers(1, 6)):
            content[place] = generator.choice(list(b'\0\xff\n\r",;\t .#e-1'))
        try:
            outcomes.add(bool(np.isfinite(read(bytes(content))).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(("above", "first"), [("", "n/a"), ("Inputs,,\n", "1.5")])
def test_the_header_of_a_plan_names_a_column_that_is_still_empty(above, first):
    frame = mfgp.read_table(io.BytesIO(f"{above}a,rule,y\n{first},fifo,\n2.5,spt,\n3.5,spt,\n".encode()), text=["a"])
    assert (list(frame), len(frame)) == (["a", "rule", "y"], 3)
