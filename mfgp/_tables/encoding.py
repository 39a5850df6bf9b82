"""Detect the code page of text that is not UTF-8.

Each candidate keeps ASCII as it is, so a wrong guess can misspell a name or a label but cannot change a number.
"""

import re

_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950"]
_SIGNS = "°µ²³€£¥§±×÷·‰©®™…«»½¼¾\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e"  # noqa: RUF001
_SIGNS_WITHIN_WORDS = "°²×·\xa0\u2013\u2014\u2019"  # noqa: RUF001
_CLEAR_LEAD = 0.2  # in how well the letters' frequencies suit a language, from 0 to 1
_WORD = re.compile(r"[\w\x80-\U0010ffff]*[^\0-\x7f][\w\x80-\U0010ffff]*")


def code_pages(sample: bytes) -> list[str]:
    """List the code pages that make a sample read as language, likeliest first, or just one if it stands out."""
    # A header is too short for statistics to tell one Latin code page from another, and this is the commonest.
    if _reads_as_western(sample):
        return ["cp1252"]
    from charset_normalizer import from_bytes

    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\x7b\x7d-\xff]*", sample)))
    matches = list(from_bytes(words, cp_isolation=_CODE_PAGES, threshold=0.1, enable_fallback=False))
    if len(matches) > 1 and matches[0].coherence > matches[1].coherence + _CLEAR_LEAD:
        del matches[1:]
    return [match.encoding for match in matches]


def foreign_word(sample: bytes, page: str) -> str:
    """Pick a word by which a reader can judge the code page."""
    return max(_WORD.findall(sample[:2000].decode(page, errors="ignore")), key=len, default="")


def _reads_as_western(sample: bytes) -> bool:
    """Tell whether, read as cp1252, accents stand among plain letters and signs stand outside words."""
    text = sample.decode("cp1252", errors="replace")
    if re.search("[ðýþÐÝÞ]", text):  # as likely to be Turkish
        return False
    for run in re.finditer(r"[^\0-\x7f]+", text):
        before, after = text[run.start() - 1 : run.start()], text[run.end() : run.end() + 1]
        letters = sum(character not in _SIGNS for character in run[0])
        if len(run[0]) > 3 or letters > 2 or not all(one.isalpha() or one in _SIGNS for one in run[0]):
            return False
        if letters and len(run[0]) > 1 and not (before.isalpha() or after.isalpha()):
            return False
        signs = set(run[0]) & set(_SIGNS) - set(_SIGNS_WITHIN_WORDS) - {"µ"}
        if signs and before.isalpha() and (after.isalpha() or letters):
            return False
    return True
