"""What the caller asked a reader for."""

from __future__ import annotations

import codecs
import importlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from panelform.errors import DataError, warn


@dataclass(frozen=True)
class Request:
    """A path with the options of `read`."""

    path: Path
    columns: Collection[str] | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: int | None = None
    names: tuple[str, ...] | None = None
    na_values: Collection[str] = frozenset()
    text: Collection[str] = frozenset()
    dayfirst: bool | None = None
    labels: bool = True
    na_by_column: Mapping[str, Collection[str]] = field(default_factory=dict)
    copies: int = 2  # how many times the table must fit in memory

    def __post_init__(self) -> None:
        sep, header = self.sep, self.header
        is_row = header is None or (type(header) is int and header > 0)
        is_character = isinstance(sep, str) and len(sep) == 1 and sep.isascii()
        rules = {
            "sheet": (isinstance(self.sheet, str | int | None), "a name, or a position from 0"),
            "encoding": (_is_encoding(self.encoding), "the name of an encoding, such as 'cp1251'"),
            "sep": (sep is None or (is_character and sep not in '\r\n"'), "one ASCII character"),
            "decimal": (self.decimal in (None, ".", ","), "'.' or ','"),
            "header": (is_row, "the number of the row that holds the column names, counted from 1"),
            "dayfirst": (self.dayfirst in (None, True, False), "True or False"),
            "labels": (self.labels in (True, False), "True or False"),
        }
        for option, (holds, rule) in rules.items():
            if not holds:
                raise DataError(f"{option}= must be {rule}; received {getattr(self, option)!r}.")

    def wanted(self, names: Iterable[str]) -> list[str]:
        """Those of `names` to read, in the file's order."""
        return [name for name in names if self.columns is None or name in self.columns]

    def for_column(self, name: str, names: Collection[str]) -> Request:
        """With this column's own missing values. A key that is no column is a spelling itself."""
        if not self.na_by_column:
            return self
        shared = (key for key in self.na_by_column if key not in names)
        return replace(self, na_values={*shared, *self.na_by_column.get(name, ())})

    def error(self, problem: str) -> DataError:
        return DataError(f"{self.path.name}: {problem}")

    def warn(self, problem: str) -> None:
        warn(f"{self.path.name}: {problem}")

    def library(self, module: str) -> ModuleType:
        """An optional reader, or an error that says how to install it."""
        try:
            return importlib.import_module(module)
        except ImportError:
            package = module.partition(".")[0].replace("_", "-")
            raise self.error(f"reading this file needs a package: pip install {package}") from None


def as_strings(value: Any) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(map(str, value if several else [value]))


def _is_encoding(name: Any) -> bool:
    try:
        return name is None or isinstance(codecs.decode(b"", name), str)
    except (LookupError, TypeError):
        return False
