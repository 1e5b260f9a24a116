"""Labels that may stand for one group though they differ, or for two though they are equal."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from panelform.design.source import Source
from panelform.errors import listing
from panelform.panel import Factor

_LOOK_ALIKES = dict.fromkeys(map(ord, "\u2018\u2019\u02bc\u00b4`"), "'")
_LOOK_ALIKES |= dict.fromkeys(map(ord, "\u201c\u201d"), '"')
_LOOK_ALIKES |= dict.fromkeys(range(0x2010, 0x2016), "-")
_LOOK_ALIKES |= dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u00ad\ufeff"), "")
_GAPS = ("  ", "\t", "\n", "\r")
_SEPARATOR = "\0"  # all labels are cleaned as one text, which is many times as fast


def label_notes(source: Source, groups: Factor) -> Iterator[str]:
    levels, name = groups.levels, groups.name
    if levels.dtype.kind == "f" and len(levels) and name in source.table:
        bits = 24 if str(source.table.column(name).dtype).lower() == "float32" else 53
        if np.abs(levels).max() >= 2**bits:
            yield (
                f"{name!r} holds floats as large as {np.abs(levels).max():.0f}, and above "
                f"{2**bits:,} such floats cannot hold every whole number, so different ids may "
                "have merged. Read the column as text, or as integers (Int64 allows missing ones)."
            )
    elif levels.inferred_type == "string" and (alike := _near_duplicates(source, groups)):
        shown = listing((" and ".join(map(ascii, levels[codes])) for codes in alike), 3)
        yield (
            f"{name!r} has labels that differ only in spelling, and they count as different "
            f"groups: {shown}. If they are one, spell them one way."
        )


def _near_duplicates(source: Source, groups: Factor) -> list[np.ndarray]:
    """Spaces and quotes never tell groups apart; case, accents and zeros can."""
    text = _SEPARATOR.join(groups.levels.to_numpy(object))
    visible = (
        text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES))
    )
    visible = " ".join(visible.split()) if any(gap in visible for gap in _GAPS) else visible
    visible = visible.replace(f" {_SEPARATOR}", _SEPARATOR).replace(f"{_SEPARATOR} ", _SEPARATOR)
    visible = visible.strip().replace("`", "'")
    if visible != text and (alike := _collisions(visible, groups)):
        return alike
    plain = _plain(visible)
    if text in (plain, plain.upper()) or not (alike := _collisions(plain, groups)):
        return []
    index = source.known_index
    if index is None or index.time is None or index.unit != groups.name:
        is_word = [bool(re.fullmatch(r"\D{4,}", groups.levels[codes[0]])) for codes in alike]
        return [codes for codes, word in zip(alike, is_word, strict=True) if word]
    # Two spellings that have a row in the same period are two units.
    merged = np.arange(groups.n_levels + 1)
    for codes in alike:
        merged[codes] = codes[0]
    time = source.table.factor(index.time).codes
    n_cells = [
        len(pd.unique(c * (time.max() + 2) + time)) for c in (groups.codes, merged[groups.codes])
    ]
    return alike if n_cells[0] == n_cells[1] else []


def _plain(text: str) -> str:
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    if text.replace(_SEPARATOR, "").replace(".", "").isdigit():  # 6, 06 and 6.0
        return re.sub(r"(?<![\d.])0+(?=\d)|\.0+(?!\d)", "", text)
    return (
        re.sub(r"(?<!\d)[.,]", "", text.casefold())
        if "." in text or "," in text
        else text.casefold()
    )


def _collisions(text: str, groups: Factor) -> list[np.ndarray]:
    """The codes of each set of levels that `text` spells alike."""
    spellings = text.split(_SEPARATOR)
    if len(spellings) != groups.n_levels or len(set(spellings)) == len(spellings):
        return []
    sets = pd.RangeIndex(len(spellings)).groupby(np.array(spellings, dtype=object))
    return [np.asarray(codes) for codes in sets.values() if len(codes) > 1]
