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
    """Bytes on their way to Arrow, watched for what the careful reader treats differently."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._decoder = stream, codecs.getincrementaldecoder("utf-8")("replace")
        self.is_plain, self.has_quotes = True, False

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        block = self._stream.read(size)
        self.has_quotes = self.has_quotes or b'"' in block
        self.is_plain &= b"\0" not in block
        if not block.isascii() or self._decoder.getstate()[0]:
            text = self._decoder.decode(block, final=not block)
            self.is_plain &= "\ufeff" not in text and "\ufffd" not in text  # a mark; not UTF-8
        return block


def _count_lines(request: Request) -> int:
    n_lines, last = 0, b"\n"
    with open_binary(request) as stream:
        while block := stream.read(2**20):
            n_lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            last = block[-1:]
    return n_lines + (last != b"\n")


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
    if sep == " " or (n_bytes := request.path.stat().st_size) < SMALLEST_BYTES:
        return None
    if codecs.lookup(request.encoding or marked_encoding(request)).name != "utf-8":
        return None
    try:
        import pyarrow
        from pyarrow import csv
    except ImportError:
        return None
    types = {str(f): pyarrow.float64() if f in floats else pyarrow.string() for f in fields}
    # Larger blocks are read faster, but each thread needs several.
    block = min(max(n_bytes // (4 * pyarrow.cpu_count()), 2**20), 2**22)
    with open_binary(request) as stream:
        above = b"".join(stream.readline() for _ in range(lines_above))
        if above.count(b"\r") > above.count(b"\r\n"):
            return None
        watched = _Watched(stream)
        try:
            table = csv.read_csv(
                watched,
                csv.ReadOptions(column_names=list(map(str, range(width))), block_size=block),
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
    # Arrow lets a quote that is never closed swallow lines.
    is_short = watched.has_quotes and _count_lines(request) != lines_above + len(table)
    if is_short or not watched.is_plain:
        return None
    cells = {}
    for field, column in zip(fields, table.columns, strict=True):
        values = _floats(column) if field in floats else _text(column, field in integers)
        if values is None:
            return None
        cells[field] = values
    return cells


def _floats(column: Any) -> np.ndarray | None:
    values = _joined(column)
    return values if np.count_nonzero(np.isnan(values)) == column.null_count else None


def _joined(column: Any) -> np.ndarray:
    return np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in column.chunks])


def _text(column: Any, may_be_whole: bool) -> np.ndarray | None:
    if may_be_whole and (whole := _whole_numbers(column)) is not None:
        return whole
    encoded = column.dictionary_encode().combine_chunks()
    distinct = encoded.dictionary.to_numpy(zero_copy_only=False)
    if any(cell.startswith(" ") and '"' in cell for cell in distinct):  # a quote after a space
        return None
    return distinct[encoded.indices.to_numpy()]


def _whole_numbers(column: Any) -> np.ndarray | None:
    """Only if each is spelt as it prints: 007 is a code."""
    import pyarrow
    from pyarrow import compute

    try:
        values = _joined(column.cast(pyarrow.int64()))
    except pyarrow.ArrowInvalid:
        return None
    if not -(10**11) < values.min() <= values.max() < 10**11:  # 0x... may be as long as these
        is_plain = pyarrow.chunked_array([values]).cast(pyarrow.string()).equals(column)
        return values if is_plain and -(10**17) < values.min() <= values.max() < 10**18 else None
    sizes, n_characters = np.abs(values), len(values) + np.count_nonzero(values < 0)
    for power in range(1, len(str(sizes.max()))):
        n_characters += np.count_nonzero(sizes >= 10**power)
    return values if compute.sum(compute.binary_length(column)).as_py() == n_characters else None
