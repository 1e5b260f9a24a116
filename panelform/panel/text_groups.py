"""Group many short texts in time proportional to their number.

A hash table visits memory one row at a time, and slows many times over once the distinct texts
outgrow the cache. Here each text is a few integers, and each step is one pass over an array.
"""

from __future__ import annotations

from typing import Any

import numpy as np

_FEWEST_ROWS = 200_000
_LONGEST = 40  # bytes
_BLOCK_ROWS = 16_384
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
_FIRST_BYTES = np.array([2**64 - 2 ** (64 - 8 * k) for k in range(9)], dtype=np.uint64)


def group_texts(values: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Codes in the texts' order, and a row for each. None unless this is quicker than hashing."""
    if len(values) < _FEWEST_ROWS or getattr(values.dtype, "storage", "") != "pyarrow":
        return None
    import pyarrow as pa

    texts = pa.chunked_array(pa.array(values))
    if texts.type not in (pa.string(), pa.large_string()) or texts.null_count:
        return None
    words = _as_words(texts.cast(pa.large_string()))
    if words is None:
        return None
    codes, leaders = _groups(words)
    places = np.zeros(len(leaders), dtype=np.intp)
    for word in words.take(leaders, axis=1):  # bytes of UTF-8 sort as their characters do
        places = _ranks(places * len(leaders) + _ranks(word))
    for start in range(0, len(codes), _BLOCK_ROWS):
        codes[start : start + _BLOCK_ROWS] = places.take(codes[start : start + _BLOCK_ROWS])
    ordered = np.empty_like(leaders)
    ordered[places] = leaders
    return codes, ordered


def _ranks(numbers: np.ndarray) -> np.ndarray:
    return np.unique(numbers, return_inverse=True)[1]


def _as_words(texts: Any) -> np.ndarray | None:
    """Each text as a column of big-endian integers, padded with zeros."""
    chunks = [chunk for chunk in texts.chunks if len(chunk)]
    offsets = [np.frombuffer(c.buffers()[1], np.int64)[c.offset :][: len(c) + 1] for c in chunks]
    longest = max(int(np.diff(bounds).max()) for bounds in offsets)
    if not 0 < longest <= _LONGEST:
        return None
    words, done = np.empty((-(-longest // 8), len(texts)), dtype=np.uint64), 0
    for chunk, bounds in zip(chunks, offsets, strict=True):
        data = np.frombuffer(chunk.buffers()[2] or b"", np.uint8)
        for start in range(0, len(chunk), _BLOCK_ROWS):
            ends = bounds[start : start + _BLOCK_ROWS + 1]
            block = data[ends[0] : ends[-1]]
            if not block.all():  # a zero byte could not be told from the padding
                return None
            padded = np.concatenate([block, np.zeros(_LONGEST + 8, np.uint8)])
            at_byte = np.ndarray(len(padded) - 7, ">u8", padded, strides=(1,))
            starts, lengths = ends[:-1] - ends[0], np.diff(ends)
            for k, word in enumerate(words[:, done : done + len(starts)]):
                mask = _FIRST_BYTES.take(lengths - 8 * k, mode="clip")
                np.bitwise_and(at_byte[starts + 8 * k], mask, out=word)
            done += len(starts)
    return words


def _groups(words: np.ndarray, attempt: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Codes for equal columns. One text leads each slot; those that differ from it try again."""
    n_rows = words.shape[1]
    bits = max((n_rows // 4).bit_length(), 10)
    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, n_rows, _BLOCK_ROWS)]
    codes, table = (
        np.empty(n_rows, dtype=np.intp),
        np.full(2**bits, -1, np.min_scalar_type(-n_rows)),
    )
    for rows in blocks:
        mixed = np.full(len(codes[rows]), attempt, dtype=np.uint64)
        for word in words[:, rows]:
            mixed ^= word
            mixed *= _MIXER
            mixed ^= mixed >> np.uint64(32)
        mixed *= _MIXER
        codes[rows] = mixed >> np.uint64(64 - bits)
        table[codes[rows]] = np.arange(rows.start, rows.start + len(mixed), dtype=table.dtype)
    used = np.flatnonzero(table >= 0)
    leaders = table[used].astype(np.intp)
    table[used] = np.arange(len(used))
    leading, differs = np.ascontiguousarray(words[:, leaders].T), np.zeros(n_rows, dtype=bool)
    for rows in blocks:
        codes[rows] = table.take(codes[rows])
        for own, led in zip(words[:, rows], leading.take(codes[rows], axis=0).T, strict=True):
            differs[rows] |= own != led
    rest = np.flatnonzero(differs)
    if len(rest):
        more_codes, more_leaders = _groups(words.take(rest, axis=1), attempt + 1)
        codes[rest] = more_codes + len(leaders)
        leaders = np.append(leaders, rest[more_leaders])
    return codes, leaders
