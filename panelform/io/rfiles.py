"""R's .rds and .RData files."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import listing
from panelform.io.request import Request
from panelform.io.streams import open_binary


def column_names(request: Request) -> list[str]:
    return list(read(request).columns)


def read(request: Request) -> pd.DataFrame:
    saved = Saved(request)
    names = [name for name in saved.objects if "data.frame" in saved.attribute(name, "class")]
    return saved.frame(_chosen_name(names, request))


class Saved:
    """A file's objects, converted one by one: it may also hold functions and fits, which fail."""

    def __init__(self, request: Request) -> None:
        self.request, rdata = request, request.library("rdata")
        with open_binary(request) as stream:
            content = stream.read()
        if re.match(rb"(RDA.|A)\r\n", content):  # saved as text on Windows
            content = content.replace(b"\r\n", b"\n")
        is_workspace = content.startswith(b"RD")
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        classes = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "data.frame": partial(_data_frame, rdata.conversion.dataframe_constructor),
            "Date": lambda days, _: _after_1970(_floats(days) * 86_400).array,
            "POSIXlt": _clock_readings,
            "haven_labelled_spss": _without_declared_missing,
            "POSIXct": _date_times,
            "yearqtr": lambda years, _: _periods(years, 4, "Q"),
            "yearmon": lambda years, _: _periods(years, 12, "M"),
            "integer64": _long_integers,
        }
        encoding = request.encoding or parsed.extra.encoding or "utf-8"
        self._converter = rdata.conversion.SimpleConverter(classes, default_encoding=encoding)
        whole = parsed.object
        self.objects = dict(_pairs(whole, self._convert)) if is_workspace else {"": whole}

    def _convert(self, stored: Any) -> Any:
        # rdata warns of each class that it reads as its parent: tibbles, data.tables, pseries.
        with warnings.catch_warnings(action="ignore"):
            return self._converter.convert(stored)

    def attribute(self, name: str, which: str) -> Any:
        stored = self.objects[name]
        attributes = dict(_pairs(stored.attributes, self._convert)) if stored.info.object else {}
        return self._convert(attributes[which]) if which in attributes else ()

    def frame(self, name: str) -> pd.DataFrame:
        frame = self._convert(self.objects[name])
        frame = frame[self.request.wanted(frame.columns)]
        if all(str(label).isdigit() for label in frame.index):
            frame = frame.reset_index(drop=True)
        return pd.DataFrame({name: _plain(frame[name]) for name in frame}, index=frame.index)

    def as_in_r(self, name: str) -> pd.DataFrame | pd.Series:
        """A frame or a vector, with a warning if R would know more of it than its columns."""
        what, classes = name or "its object", self.attribute(name, "class")
        if "data.frame" not in classes:
            values = self._convert(self.objects[name])
            if np.ndim(values) != 1 or isinstance(values, list):
                raise self.request.error(f"{what} is neither a data frame nor a vector.")
            return _plain(pd.Series(getattr(values, "values", values)))
        frame = self.frame(name)
        if "grouped_df" in classes:
            self.request.warn(
                f"{what} was saved with dplyr's groups, which are not kept. If a later step relies "
                "on them, add group_by() after reading."
            )
        index = list(self.attribute(name, "index"))[:2] if "pdata.frame" in classes else []
        if index not in ([], list(frame.columns[:2])):
            self.request.warn(
                f"{what} was saved with the index {listing(index)}, which is not kept. "
                "Add pdata.frame() after reading."
            )
        return frame


def _pairs(node: Any, convert: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """The names and the unconverted values of one of R's linked lists."""
    while node is not None and node.info.type.name == "LIST":
        yield str(convert(node.tag)), node.value[0]
        node = node.value[1]


def _chosen_name(names: list[str], request: Request) -> str:
    if not names:
        raise request.error("the file holds no data frame. In R, save as.data.frame(x).")
    choice = 0 if request.sheet is None and len(names) == 1 else request.sheet
    if isinstance(choice, int) and 0 <= choice < len(names):
        return names[choice]
    if not isinstance(choice, str) or choice not in names:
        raise request.error(
            f"the file holds the data frames {listing(map(repr, names), 20)}. "
            f"Choose one with pf.read(path, sheet={names[0]!r})."
        )
    return choice


def _data_frame(build: Callable[..., Any], columns: Any, attributes: Mapping[str, Any]) -> Any:
    """A column may be a matrix, as scale() leaves it; one of several columns gives x.1, x.2."""
    flat: dict[str, Any] = {}
    for name, values in columns.items():
        if not isinstance(values, list) and np.ndim(values) == 2:
            parts = getattr(values, "values", values).T
            for k, part in enumerate(parts, 1):
                flat[f"{name}.{k}" if len(parts) > 1 else str(name)] = part
        else:  # a vector with names arrives as an xarray
            flat[str(name)] = values.values if hasattr(values, "coords") else values
    return build(flat, attributes)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _date_times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """The clock time in the column's own zone, or in UTC if it names none."""
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return _after_1970(_floats(seconds)).tz_localize("UTC").tz_convert(zone).tz_localize(None).array


def _after_1970(seconds: np.ndarray) -> pd.DatetimeIndex:
    """R's dates may be infinite, as the least of none is. Those are missing here."""
    is_date = np.abs(seconds) < 1e12
    microseconds = np.round(np.where(is_date, seconds, 0) * 1e6).astype(np.int64)
    return pd.DatetimeIndex(microseconds.view("datetime64[us]")).where(is_date)


def _clock_readings(parts: Mapping[str, Any], _: Mapping[str, Any]) -> Any:
    """A POSIXlt is a list of vectors: years since 1900, months from 0, days, hours and so on."""
    year, month, day, hour, minute, second = (
        _floats(parts[name]) for name in ("year", "mon", "mday", "hour", "min", "sec")
    )
    months = np.nan_to_num((year - 70) * 12 + month).astype(np.int64).view("datetime64[M]")
    days = np.where(np.isnan(year), np.nan, months.astype("datetime64[D]").astype(float) + day - 1)
    return _after_1970(((days * 24 + hour) * 60 + minute) * 60 + second).array


def _without_declared_missing(values: Any, attributes: Mapping[str, Any]) -> Any:
    """haven keeps the codes that SPSS counts as missing, and R's own fits leave them out."""
    values = np.ma.asarray(getattr(values, "values", values))
    codes = np.asarray(attributes.get("na_values", []))
    if values.dtype.kind not in "if":
        return np.where(np.isin(values, codes), np.array(None), values.astype(object))
    numbers, (low, high) = _floats(values), attributes.get("na_range", (np.inf, -np.inf))
    is_missing = np.isin(numbers, codes) | ((low <= numbers) & (numbers <= high))
    return np.where(is_missing, np.nan, numbers)


def _periods(years: Any, per_year: int, frequency: str) -> Any:
    since_1970 = np.round((_floats(years) - 1970) * per_year)
    ordinals = np.nan_to_num(since_1970).astype(np.int64)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).where(~np.isnan(since_1970)).array


def _long_integers(bits: Any, _: Mapping[str, Any]) -> Any:
    """The bit64 package keeps 64-bit integers in the bits of doubles; the lowest is NA."""
    values = np.asarray(bits, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)


def _plain(column: pd.Series) -> pd.Series:
    """numpy's types in place of the nullable ones, as the other readers give."""
    if isinstance(column.dtype, pd.StringDtype):
        labels = [None if pd.isna(label) else str(label) for label in column]
        return pd.Series(labels, index=column.index)
    if column.dtype.kind == "i" and not column.hasnans:
        return column.astype(np.int64)
    if column.dtype.kind == "f" or column.dtype == "Int32":
        return column.astype(float)
    return column.astype(bool) if column.dtype.kind == "b" and not column.hasnans else column
