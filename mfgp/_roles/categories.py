"""Decide which text columns are categorical inputs, and read their labels."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from mfgp._data.categories import MOST_CATEGORIES
from mfgp._roles.labels import AnyRows, find_label, without_zero_decimals
from mfgp._tables.cells import folded, is_date, is_error, listed, looks_numeric, number_fault, one_spelling, quoted
from mfgp._tables.header import suggestion

_MISSING = {"na", "n/a", "nan", "null", "inf", "-inf", "-", "?"}
_WITH_UNIT = re.compile(r"[$€£¥(]?\s?[+-]?[.,]?\d[\d.,]*\s?([^\d\s]{0,4}|[a-z]+)")
_REMARK = re.compile(r"(.* )?(comment|note|remark|description|desc|memo|annotation|message|msg|info)s?")
_RECORD = re.compile(
    r"(.* )?(name|label|tag|title|id|uuid|status|ok|success|converged|valid|file|filename|path|date|timestamp|user|"
    r"author|analyst|host|hostname|version|units?|split|fold|run|rep|replicate|replication|trial|seed|stream|job)"
)
_NUMBERED_RUN = re.compile(r"(rep|repl|replicate|replication|run|trial|seed)[\W_]*\d+")


class LeftOut(NamedTuple):
    """Why a text column is not taken for an input."""

    reason: str
    doubtful: bool = False


def is_remark(words: str) -> bool:
    """Tell whether a column's name, as plain words, says that it holds remarks."""
    return _REMARK.fullmatch(words) is not None


def holds_words(texts: Sequence[str]) -> bool:
    """Tell whether a column holds words. Numbers with units or with bad cells do not count as words."""
    present = {folded(text) for text in set(texts) if text}
    if any(map(looks_numeric, present)):
        return False
    words = {text for text in present - _MISSING if not is_error(text.upper())}
    return not all(map(_WITH_UNIT.fullmatch, words))


def why_not_an_input(
    words: str, texts: Sequence[str], sites: Sequence[object], level: Sequence[object]
) -> LeftOut | None:
    """Say why a text column is not an input, or return None if it looks like one.

    `words` is the column's name as plain words. `sites` has a key for each row's numeric inputs.
    """
    labels = one_spelling(texts)
    counts = Counter(label for label in labels if label)
    if is_remark(words):
        return LeftOut("its name says that it holds remarks")
    if all(map(is_date, counts)):
        return LeftOut("it holds dates or times")
    if len(set(labels)) == 1:
        return LeftOut("it holds text, the same in every row")
    if all(_NUMBERED_RUN.fullmatch(folded(label)) for label in counts):
        return LeftOut("its text numbers the runs")
    if 2 * counts.total() <= len(labels) or len(counts) == 1:
        return LeftOut("it holds text, and is often empty", doubtful=True)
    if len(counts) == counts.total():
        return LeftOut("it holds text that differs in every row", doubtful=len(set(sites)) == 1)
    if _same_grouping(labels, level):
        return LeftOut("its text only tells the levels apart")
    if len(counts) > MOST_CATEGORIES:
        return LeftOut(f"it has {len(counts):,} labels, and an input may have {MOST_CATEGORIES}", doubtful=True)
    if _same_grouping(labels, sites) or _same_grouping(labels, list(zip(sites, level, strict=True))):
        return LeftOut("its text only names the points that the numeric inputs give")
    if _RECORD.fullmatch(words):
        return LeftOut("its name suggests a record of the run, and not a setting", doubtful=True)
    if 2 * len(counts) > counts.total():
        return LeftOut("its labels seldom repeat", doubtful=True)
    return None


def _same_grouping(one: Sequence[object], other: Sequence[object]) -> bool:
    """Tell whether two columns group the rows in the same way."""
    return len(set(one)) == len(set(other)) == len(set(zip(one, other, strict=True)))


def read_categories(rows: AnyRows, column: int, *, declared: bool = False) -> pd.Categorical:
    """Read a column as categories. Unless it is `declared`, dates and marks such as NA are refused."""
    texts = [re.sub(r"^(-?\d+)[.,]0$", r"\1", text) for text in rows.texts(column)]  # 3 and 3.0 are one
    for text in dict.fromkeys(texts):
        if not text or is_error(text):
            raise rows.error(texts.index(text), column, number_fault(text, "."))
        if not declared and (folded(text) in _MISSING or is_date(text)):
            fault = f"{quoted(text)} seems to be {'a date or time' if is_date(text) else 'a missing value'}."
            raise rows.error(
                texts.index(text), column, f"{fault} If it is a category, name the column in --categorical."
            )
    return pd.Categorical(one_spelling(texts))


def likely_typos(name: str, labels: pd.Categorical) -> list[str]:
    """Return a warning for each label that occurs in only one row and resembles a more common label."""
    counts = Counter(labels)
    common = [label for label, count in counts.items() if count > 2]
    lone = [label for label, count in counts.items() if count == 1] if len(counts) <= MOST_CATEGORIES else []
    return [
        f"The category {quoted(label)} of {quoted(name)} is in one row only. {nearest.strip()}"
        for label in lone
        if (nearest := suggestion(label, common))
    ]


def match_categories(rows: AnyRows, column: int, known: Sequence[str]) -> list[str]:
    """Spell each cell as the model does, and refuse a category that it does not know."""
    texts, spelling = rows.texts(column), {}
    for text in dict.fromkeys(texts):
        label = find_label(text, known) or find_label(without_zero_decimals(text), known)
        if label is None:
            fault = f"{quoted(text)} is a category that the fit did not see. " if text else "the cell is empty. "
            remedy = f"{suggestion(text, known)}The categories are {listed(known)}."
            raise rows.error(texts.index(text), column, fault + remedy)
        spelling[text] = str(label)
    return [spelling[text] for text in texts]
