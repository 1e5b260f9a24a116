"""Arrow's fast reader, for delimited text that is plainly clean.

It gives exactly the cells that pandas would. At the first sign of anything irregular it gives
None, and the careful reader starts again and words the message.
"""

from __future__ import annotations

import codecs
import io
from collections.abc import Collection, Sequence
from typing import IO, Any

import numpy as np

from panelform.io.cells import MISSING_NUMBER
from panelform.io.request import Request
from panelform.io.streams import marked_encoding, open_binary

SMALLEST_BYTES = 100_000  # below this the careful reader is as quick


class _Watched(io.RawIOBase):
    """Bytes on their way to Arrow, which would let a quote that is never closed swallow lines."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.n_lines, self.is_plain = 0, True

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        block = self._stream.read(size) + self._stream.readline()
        if block:
            is_end = np.frombuffer(block, np.uint8) == ord("\n")
            self.n_lines += int(np.count_nonzero(is_end)) + (not is_end[-1])
            self.is_plain &= b"\0" not in block and (block.isascii() or _is_plain_utf8(block))
        return block


def _is_plain_utf8(block: bytes) -> bool:
    try:
        return "\ufeff" not in block.decode()
    except UnicodeDecodeError:
        return False


def read_clean(
    request: Request,
    sep: str,
    lines_above: int,
    width: int,
    fields: Sequence[int],
    floats: Collection[int],
    integers: Collection[int],
    mark: str,
) -> dict[int, np.ndarray] | None:
    """The `fields` of rows of `width` cells: as `floats`, as `integers` if all are, or as text."""
    if sep == " " or request.path.stat().st_size < SMALLEST_BYTES:
        return None
    if codecs.lookup(request.encoding or marked_encoding(request)).name != "utf-8":
        return None
    try:
        import pyarrow
        from pyarrow import csv
    except ImportError:
        return None
    types = {str(f): pyarrow.float64() if f in floats else pyarrow.string() for f in fields}
    with open_binary(request) as stream:
        above = b"".join(stream.readline() for _ in range(lines_above))
        if above.count(b"\r") > above.count(b"\r\n"):
            return None
        watched = _Watched(stream)
        try:
            table = csv.read_csv(
                watched,
                csv.ReadOptions(column_names=[str(field) for field in range(width)]),
                csv.ParseOptions(delimiter=sep, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=list(MISSING_NUMBER),
                    decimal_point=mark,
                ),
            )
        except pyarrow.ArrowInvalid:
            return None
    if not watched.is_plain or watched.n_lines != len(table):
        return None
    cells = {}
    for field, column in zip(fields, table.columns, strict=True):
        values = _floats(column) if field in floats else _text(column, field in integers)
        if values is None:
            return None
        cells[field] = values
    return cells


def _floats(column: Any) -> np.ndarray | None:
    values = np.require(column.to_numpy(), requirements="W")
    return values if np.isnan(values).sum() == column.null_count else None


def _text(column: Any, may_be_whole: bool) -> np.ndarray | None:
    import pyarrow

    if may_be_whole:
        try:
            whole = column.cast(pyarrow.int64())
        except pyarrow.ArrowInvalid:
            whole = None
        # Only a number that is spelt as it prints: 007 is a code.
        if whole is not None and whole.cast(pyarrow.string()).equals(column):
            values = np.require(whole.to_numpy(), requirements="W")
            if values.min() > -(10**17) and values.max() < 10**18:
                return values
    encoded = column.dictionary_encode().combine_chunks()
    distinct = encoded.dictionary.to_numpy(zero_copy_only=False)
    if any(cell.startswith(" ") and '"' in cell for cell in distinct):  # a quote after a space
        return None
    return distinct[encoded.indices.to_numpy()]
