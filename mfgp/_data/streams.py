"""Read the label of each row's random-number stream."""

import hashlib
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, Indices, is_missing, is_tensor, require_rows, row_error
from mfgp._base.errors import InputError

OWN_STREAM = -1


def read_streams(replicate: Any, noise_var: Array) -> Indices | None:
    """Give each row's stream a number. It depends on the label alone, so later rows can join earlier streams."""
    if replicate is None:
        return None
    if is_tensor(replicate):
        replicate = replicate.detach().cpu().numpy()
    # A Series of nullable integers would otherwise pass through floats, which merges large seeds.
    cells = np.asarray(replicate.to_list() if hasattr(replicate, "to_list") else replicate, dtype=object)
    if cells.ndim == 2 and cells.shape[1] == 1:
        cells = cells[:, 0]
    if cells.ndim != 1:
        raise InputError(
            f"replicate must have one label for each row, but has shape {cells.shape}.", argument="replicate"
        )
    require_rows(len(cells), len(noise_var), "replicate")
    texts = [_text(cell, row) for row, cell in enumerate(cells)]
    numbers = {text: _number(text) for text in set(texts)}
    stream = np.array([numbers[text] for text in texts], dtype=np.int64)
    if (both := (stream != OWN_STREAM) & ~np.isnan(noise_var)).any():
        remedy = "Streams serve to estimate the noise, so give each row one or the other."
        raise row_error("replicate", int(both.argmax()), "is given together with a known noise variance", remedy)
    return stream if (stream != OWN_STREAM).any() else None


def _text(cell: Any, row: int) -> str:
    label = cell.item() if isinstance(cell, np.generic) else cell
    if is_missing(label):
        return ""
    if not isinstance(label, str | int | float):
        raise row_error("replicate", row, f"holds {label!r}", "Give each row a number or a text label.")
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _number(text: str) -> int:
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1 if text else OWN_STREAM
