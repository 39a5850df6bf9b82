"""A program's command, whose words have names in braces."""

import os
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from mfgp._base.caller import option
from mfgp._base.errors import InputError
from mfgp._tables.cells import listed
from mfgp._tables.header import Header, suggestion

_BRACES = re.compile(r"(?<!\$)\{([^{}]+)\}")
_LIKE_A_NAME = re.compile(r"[^\W\d][\w.-]*")
_SHELL_WORDS = {"|", "||", "&&", "&", ">", ">>", "<", "2>", "2>&1"}
_SCRIPTS = (".py", ".sh", ".r", ".jl", ".m", ".jar", ".pl", ".rb", ".js", ".bat", ".cmd", ".ps1", ".exe")


def _error(fault: str) -> InputError:
    return InputError(f"{option('command')} {fault}", argument="command")


def words_of(command: str | Sequence[str | os.PathLike[str]]) -> tuple[str, ...]:
    """Split a command as a shell would, unless it is a list of words already."""
    if isinstance(command, str):
        try:
            words = shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)
        except ValueError as error:
            raise _error(f"cannot be split into words: {str(error).lower()}.") from None
        for word in _SHELL_WORDS.intersection(words):
            raise _error(f"holds {word!r}, but no shell runs it. Put the pipeline in a script.")
    elif isinstance(command, list | tuple):
        words = list(map(str, command))
    else:
        raise _error(f"must be text or a list of words, not {command!r}.")
    if not words:
        raise _error("is empty. Give one such as 'python sim.py {staff} {seed}'.")
    return tuple(words)


def has_braces(word: str) -> bool:
    return _BRACES.search(word) is not None


def fields_in(words: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Match the text in each pair of braces to one of the `names`. Other braces, as in JSON, are no fields."""
    header, fields = Header(option("command"), list(dict.fromkeys(names))), {}
    for field in (field for word in words for field in _BRACES.findall(word)):
        if header.places(field):
            fields[field] = header.names[header.find(field, "is in braces")]
        elif _LIKE_A_NAME.fullmatch(field):
            known = listed(header.named().values())
            raise _error(f"has {{{field}}}, which is not known. {suggestion(field, names)}It may have {known}.")
    return fields


def filled(words: Sequence[str], values: Mapping[str, str]) -> list[str]:
    """Put the values in their braces. Each word stays one word, whatever a value holds."""
    fields = fields_in(words, list(values))
    return [_BRACES.sub(lambda one: values[fields[one[1]]] if one[1] in fields else one[0], word) for word in words]


def seen_from(folder: Path, word: str) -> str:
    """Make a relative path work in a run's own folder, if it leads to a script or a subfolder's file that is not there.

    Any other file is not looked for outside, since it may be one that each run must have to itself.
    """
    is_outside = word.lower().endswith(_SCRIPTS) or "/" in word or os.sep in word
    leads_out = is_outside and os.path.isfile(word) and not os.path.lexists(folder / word)  # noqa: PTH113  (any word)
    return str(Path(word).absolute()) if leads_out else word
