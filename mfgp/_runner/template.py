"""Copy a template into a run's own folder, with each `{name}` in its text files filled in."""

import re
import shutil
import stat
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

_BRACES = re.compile(rb"(?<!\$)\{([^{}\r\n]{1,200})\}")  # on bytes, so that encodings and line ends stay as they are
_BINARY_PROBE = 8192


def _text_of(file: Path) -> bytes | None:
    """Read a file, unless it is binary."""
    with file.open("rb") as stream:
        start = stream.read(_BINARY_PROBE)
        return None if b"\0" in start else start + stream.read()


def _files(template: Path) -> Iterable[Path]:
    """List the files that a copy would have. Links are followed, so that no run shares a file through one."""
    if not template.is_dir():
        return [template] if template.is_file() else []
    return [file for entry in template.iterdir() for file in _files(entry)]


def names_in(template: Path, names: Collection[str]) -> set[str]:
    """Find which of the names the template has in braces."""
    found = {field for file in _files(template) for field in _BRACES.findall(_text_of(file) or b"")}
    return {name for name in names if name.encode() in found}


def fill(template: Path, folder: Path, values: Mapping[str, str]) -> None:
    """Copy a template, which is a folder or one file, into `folder`. Braces around any other text stay."""
    encoded = {name.encode(): value.encode() for name, value in values.items()}

    def copy(source: str | Path, target: str | Path) -> None:
        if (text := _text_of(Path(source))) is None:
            shutil.copyfile(source, target)
        else:
            Path(target).write_bytes(_BRACES.sub(lambda field: encoded.get(field[1], field[0]), text))
        Path(target).chmod(Path(source).stat().st_mode | stat.S_IWUSR)

    if template.is_dir():
        shutil.copytree(template, folder, copy_function=copy, dirs_exist_ok=True)
        folder.chmod(folder.stat().st_mode | stat.S_IWUSR)  # a template is often read-only
    else:
        copy(template, folder / template.name)
