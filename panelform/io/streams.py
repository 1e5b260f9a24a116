"""Open a file through its compression, and as text through its encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from typing import IO, Any

from panelform.errors import listing
from panelform.io.request import Request

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)}
_MARKS |= {"utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_UNPACKERS: dict = {b"\x1f\x8b": gzip.open, b"BZh.1AY&SY": bz2.open, b"\xfd7zXZ\0": lzma.open}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_ABOUT_THE_DATA = re.compile("metadata|table-notes", re.I)  # in World Bank and Census downloads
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
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return io.BufferedReader(request.library("pyarrow").input_stream(path, compression="zstd"))
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                return archive.open(_only_member(archive, request))
    opener = next((unpack for mark, unpack in _UNPACKERS.items() if re.match(mark, start)), open)
    return opener(path, "rb")


def _only_member(archive: zipfile.ZipFile, request: Request) -> str:
    folder_or_hidden = re.compile(r"/$|(^|/)\.[^/]*$")
    members = [name for name in archive.namelist() if not folder_or_hidden.search(name)]
    if request.sheet in members:
        return str(request.sheet)
    members = [name for name in members if not _ABOUT_THE_DATA.search(name)] or members
    if len(members) != 1:
        raise request.error(
            f"the archive holds {len(members)} files ({listing(members)}). "
            "Choose one with pf.read(path, sheet=name)."
        )
    return members[0]


class TextFile(io.TextIOBase):
    """A file as text with plain line ends, and without NULs or a byte-order mark.

    Bytes that are not UTF-8 are read as Windows-1252, unless the caller named the encoding.
    Different labels stay different that way, so only their spelling can be wrong.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        encoding = request.encoding or marked_encoding(request)
        errors = "surrogateescape" if request.encoding is None else "strict"
        self._stream = io.TextIOWrapper(open_binary(request), encoding, errors)
        self.guessed_word: str | None = None

    def close(self) -> None:
        if "_stream" in vars(self):  # also called when opening failed
            self._stream.close()

    def readline(self, size: int = -1) -> str:  # type: ignore[override]
        return self._decoded(self._stream.readline, size)

    def read(self, size: int | None = -1) -> str:
        return self._decoded(self._stream.read, size)

    def _decoded(self, take: Any, size: int | None) -> str:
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
            if self._request.encoding is None and (stray := _STRAY_WORD.search(text)):
                self.guessed_word = self.guessed_word or stray[0].translate(_AS_WINDOWS_1252)
                text = text.translate(_AS_WINDOWS_1252)
        return text or ("\n" if raw else "")


def marked_encoding(request: Request) -> str:
    with open_binary(request) as stream:
        start = stream.read(2048)
    for encoding, marks in _MARKS.items():
        if start.startswith(marks):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise request.error("this is neither text nor a kind of data file that panelform reads.")
    return "utf-8"
