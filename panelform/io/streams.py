"""Open a file through its compression, and as text through its encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from pathlib import PurePosixPath
from typing import IO, Any, Self

from panelform.errors import listing
from panelform.io.request import Request

_MARKS = {  # UTF-32 comes first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
# Bytes that are not UTF-8 arrive as the surrogates U+DC80 to U+DCFF.
_STRAY_WORD = re.compile("[A-Za-z]{0,20}[\udc80-\udcff][\\w\udc80-\udcff]{0,20}")
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def open_binary(request: Request) -> IO[bytes]:
    """The file's bytes, unpacked. The kind of compression is told from the first of them."""
    path = request.path
    with path.open("rb") as stream:
        start = stream.read(10)
    opener: Any = open
    if start.startswith(b"\x1f\x8b"):
        opener = gzip.open
    elif start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
        opener = bz2.open
    elif start.startswith(b"\xfd7zXZ\0"):
        opener = lzma.open
    elif start.startswith(b"\x28\xb5\x2f\xfd"):
        return io.BufferedReader(request.library("pyarrow").input_stream(path, compression="zstd"))
    elif start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                return archive.open(_only_member(archive, request))
    return opener(path, "rb")


def _only_member(archive: zipfile.ZipFile, request: Request) -> str:
    members = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
    ]
    if request.sheet in members:
        return str(request.sheet)
    if len(members) != 1:
        raise request.error(
            f"the archive holds {len(members)} files ({listing(members)}). "
            "Choose one with pf.read(path, sheet=name)."
        )
    return members[0]


class TextFile:
    """A file as text with plain line ends, and without NULs or a byte-order mark.

    Bytes that are not UTF-8 are read as Windows-1252, unless the caller named the encoding.
    Different labels stay different that way, so only their spelling can be wrong.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._guessing = request.encoding is None
        encoding = request.encoding or _marked_encoding(request)
        errors = "surrogateescape" if self._guessing else "strict"
        self._stream = io.TextIOWrapper(open_binary(request), encoding, errors)
        self._ahead = ""
        self.guessed_word: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()

    def __iter__(self) -> TextFile:
        return self

    def __next__(self) -> str:
        line = self._decoded(self._stream.readline, -1)
        if not line:
            raise StopIteration
        return line

    def put_back(self, text: str) -> None:
        """Make `text` the next thing that `read` returns."""
        self._ahead = text

    def read(self, size: int = -1) -> str:
        ahead, self._ahead = self._ahead, ""
        return ahead + self._decoded(self._stream.read, size)

    def _decoded(self, take: Any, size: int) -> str:
        try:
            raw = take(size)
        except UnicodeError:
            raise self._request.error(
                f"the text is not in the encoding {self._stream.encoding!r}. "
                "Name the right one with pf.read(path, encoding=...)."
            ) from None
        text = raw.replace("\0", "")
        if not text.isascii():
            text = text.replace("\ufeff", "")
            if self._guessing and (stray := _STRAY_WORD.search(text)):
                self.guessed_word = self.guessed_word or stray[0].translate(_AS_WINDOWS_1252)
                text = text.translate(_AS_WINDOWS_1252)
        return text or ("\n" if raw else "")


def _marked_encoding(request: Request) -> str:
    with open_binary(request) as stream:
        start = stream.read(2048)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise request.error("this is neither text nor a kind of data file that panelform reads.")
    return "utf-8"
