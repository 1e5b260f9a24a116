"""What a .dta file says of its columns that pandas does not pass on (Stata's `help dta`)."""

from __future__ import annotations

import re
from typing import IO, NamedTuple

_BLOCK_BYTES = 2**20
_FLOATS = ({0xFF, 0xF6}, {0xFF, 0xF7})  # the two bytes of each type, in either order


class Header(NamedTuple):
    formats: list[str]  # each column's display format, which tells dates from numbers
    label_sets: list[str]  # the name of each column's value labels
    are_floats: list[bool]  # whether each column is stored as a float or a double
    xtset: list[str]  # the unit and the period that xtset or tsset recorded


def read_header(stream: IO[bytes], n_columns: int) -> Header:
    start = stream.read(_BLOCK_BYTES + 256 * n_columns)
    if start.startswith(b"<stata_dta>"):
        while b"</characteristics>" not in start and (more := stream.read(_BLOCK_BYTES)):
            start += more
        tags = (b"formats", b"value_label_names", b"characteristics")
        formats, label_sets, characteristics = (
            start.partition(b"<%s>" % tag)[2].partition(b"</%s>" % tag)[0] for tag in tags
        )
        types = start.partition(b"<variable_types>")[2][: 2 * n_columns]
        are_floats = [{*types[k : k + 2]} in _FLOATS for k in range(0, len(types), 2)]
    else:
        types, formats, label_sets, characteristics = _untagged_sections(start, n_columns)
        are_floats = [code in (b"\xfe\xff" if start[0] > 110 else b"fd") for code in types]
    name_width = len(label_sets) // n_columns
    unit, time = (
        _characteristic(characteristics, new, name_width)
        or _characteristic(characteristics, old, name_width)
        for new, old in ((b"_TSpanel", b"iis"), (b"_TStvar", b"tis"))
    )
    index = [name for name in (unit, time) if name] if unit else []
    return Header(_fields(formats, n_columns), _fields(label_sets, n_columns), are_floats, index)


def _untagged_sections(start: bytes, n_columns: int) -> tuple[bytes, ...]:
    """Before Stata 13, sections of fixed widths follow one another."""
    release = start[0]
    name_width = 33 if release > 108 else 9
    format_width = 49 if release > 113 else 12 if release > 104 else 7
    preamble = 8 if release == 102 else 10
    preamble += (81 if release > 105 else 32) + (18 if release > 104 else 0)  # label, time stamp
    formats = preamble + n_columns * (1 + name_width + 2) + 2  # after types, names and sort order
    label_sets = formats + n_columns * format_width
    end = label_sets + n_columns * name_width
    return (
        start[preamble : preamble + n_columns],
        start[formats:label_sets],
        start[label_sets:end],
        start[end:],
    )


def _fields(section: bytes, n_columns: int) -> list[str]:
    width = len(section) // n_columns
    return [_text(section[place : place + width]) for place in range(0, len(section), width)]


def _characteristic(section: bytes, name: bytes, width: int) -> str:
    """One of the data set's notes: the owner `_dta` and the name, both padded, then the value."""
    pattern = rb"_dta\0.{%d}%s\0.{%d}([^\0]*)" % (width - 5, name, width - len(name) - 1)
    found = re.search(pattern, section, re.S)
    return _text(found[1]) if found else ""


def _text(field: bytes) -> str:
    content = field.partition(b"\0")[0]
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")
