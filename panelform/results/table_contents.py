"""What a table shows when it is not made straight from results: chosen rows, or a frame."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd


class Label(str):
    """The caller's own words, which may be markup where names from the data may not."""

    __slots__ = ()


@dataclass(frozen=True)
class Figure:
    """A number at the foot. `decimals` are the table's by default, and a `pvalue` earns stars."""

    value: float
    decimals: int | None = None
    pvalue: float | None = None


@dataclass(frozen=True)
class Panel:
    """`estimates` takes alpha. Each of its frames has the places in `terms` as its index."""

    terms: Sequence[str]
    estimates: Callable[[float], list[pd.DataFrame]]
    foot: Sequence[tuple[str, Sequence[Any]]]
    title: str = ""


@dataclass(frozen=True)
class Columns:
    """Small numbers get the decimals that show `significant` digits of them."""

    names: Sequence[str]
    outcomes: Sequence[str]
    panels: Sequence[Panel]
    significant: int = 0
