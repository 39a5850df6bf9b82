"""The fast path gives the careful reader's tables, notes and errors."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._tables import frames, plain

ODD_CELLS = [
    "",
    "1e999",
    "-",
    ".",
    "1e",
    "e",
    "1.",
    "+.5E-3",
    "-0",
    "007",
    "1-2",
    "1.2.3",
    "1.234",
    " 1",
    "nan",
    "1,5",
    '"2"',
]
ODD_CELLS += [str(2**63 - 1), str(2**63), str(-(2**63)), "0" * 20 + "1", "9" * 30, "0." + "3" * 40, "5e-324", "1e-999"]
HEADS = [
    "a,b,c\n",
    "\ufeffa,b,c\n",
    "A title\n\na,b,c\n",
    ",b,c\n",
    "a,a,c\n",
    '"a\nz",b,c\n',
    "a,b\n",
    "x\ra,b,c\n",
    "é,b,c\n",
]


def outcome(content, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            frame = mfgp.read_table(io.BytesIO(content), **options)
        except mfgp.InputError as error:
            return pd.DataFrame(), str(error)
    return frame, (frame.attrs, [str(one.message) for one in caught])


def test_both_paths_agree_on_random_tables(monkeypatch):
    rng, taken = np.random.default_rng(0), []
    monkeypatch.setattr(plain, "_FEWEST_BYTES", 40)
    monkeypatch.setattr(plain, "_BLOCK_BYTES", 60)

    def counted(*arguments):
        taken.append(plain.plain_numbers(*arguments))
        return taken[-1]

    for turn in range(500):
        rows = [
            [str(row), repr(rng.normal() * 10.0 ** int(rng.integers(-30, 30))), f"{rng.random() + 1:.3f}"]
            for row in range(6)
        ]
        if turn % 2:
            rows[rng.integers(6)][rng.integers(3)] = ODD_CELLS[turn // 2 % len(ODD_CELLS)]
        if turn % 7 == 0:
            rows[rng.integers(6)] = [[], ["1", "2"], ["1"] * 4, [""] * 3][turn % 4]
        delimiter, head = rng.choice(list(",,;\t |")), HEADS[rng.integers(len(HEADS)) * (turn % 3 == 0)]
        text = head.replace(",", delimiter) + "\n".join(map(delimiter.join, rows)) + "\n" * (turn % 3)
        content = text.replace("\n", rng.choice(["\n", "\n", "\r\n", "\r"])).encode()
        options = [{}, {}, {}, {"columns": ["c", "b"]}, {"decimal": "comma"}][turn % 5]
        monkeypatch.setattr(frames, "plain_numbers", counted)
        fast, said = outcome(content, **options)
        monkeypatch.setattr(frames, "plain_numbers", lambda *_: None)
        careful, expected = outcome(content, **options)
        assert said == expected, content
        pd.testing.assert_frame_equal(fast, careful, check_exact=True)
    assert sum(one is not None for one in taken) > 100


@pytest.mark.parametrize("last", ["2.5", "1-2"])
def test_a_column_that_changes_its_kind_far_down(last, tmp_path):
    (tmp_path / "t.csv").write_text(
        ",".join("abcdefghijklmnop") + "\n" + ("1," * 15 + "7\n") * 70_000 + "1," * 15 + last
    )
    if last == "2.5":
        assert frames.read_table(tmp_path / "t.csv")["p"].iloc[[0, -1]].tolist() == [7, 2.5]
    else:
        with pytest.raises(ValueError, match="line 70002"):
            frames.read_table(tmp_path / "t.csv", columns=["p"])
