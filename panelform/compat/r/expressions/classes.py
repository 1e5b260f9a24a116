"""Numbers that have a class in R: zoo's months and quarters, and spans of time with their units.

Each class is a type of nullable floats of its own. Every step of pandas keeps it, a fit takes it
for numbers, and no column of the user's has it.
"""

from typing import Any

import numpy as np
import pandas as pd

PER_YEAR = {"yearmon": 12, "yearqtr": 4}
# The units of a difftime. lubridate's days(n) and its kin are a "duration", and count seconds.
SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800, "duration": 1}


class _Type(pd.Float64Dtype):
    _metadata = ("r_class",)

    def __init__(self, r_class: str) -> None:
        self.r_class = r_class

    def construct_array_type(self) -> Any:
        return _ARRAYS[self.r_class]


class _Array(pd.arrays.FloatingArray):
    r_class: str

    @property
    def dtype(self) -> _Type:
        return _TYPES[self.r_class]

    def __reduce__(self) -> Any:
        return _array, (self.to_numpy(float, na_value=np.nan), self.r_class)


# pandas makes an array's copies and parts from its Python class alone.
_ARRAYS = {name: type(name, (_Array,), {"r_class": name}) for name in (*PER_YEAR, *SECONDS)}
_TYPES = {name: _Type(name) for name in _ARRAYS}


def _array(values: np.ndarray, r_class: str) -> Any:
    return _ARRAYS[r_class](values, np.isnan(values))


def class_of(x: pd.Series) -> str:
    return x.dtype.r_class if isinstance(x.dtype, _Type) else ""


def with_class(x: pd.Series, r_class: str) -> pd.Series:
    """Plain numbers as they are, if the class is ""."""
    return pd.Series(_array(np.array(x, dtype=float), r_class)) if r_class else x


def units_of(x: pd.Series) -> str:
    """Of a span of time, and otherwise ""."""
    return class_of(x) if class_of(x) in SECONDS else ""


def in_units(x: pd.Series, units: str) -> pd.Series:
    """A span of time as plain numbers of these units. Other numbers are taken to have them."""
    values, own = pd.Series(x.to_numpy(float, na_value=np.nan)), units_of(x) or units
    return values if own == units else values * SECONDS[own] / SECONDS[units]


def shared_units(*spans: pd.Series) -> str:
    """R goes to seconds where the units differ."""
    found = {units_of(x) for x in spans} - {""}
    return "duration" if "duration" in found else "secs" if len(found) > 1 else "".join(found)


class Single:
    """One value that is plain text or a number to Python, and `vector` to an expression."""

    vector: pd.Series


class _Text(Single, str):
    pass


class _Whole(Single, int):
    pass


class _Number(Single, float):
    pass


def single(item: Any, x: pd.Series) -> Any:
    """The one item of `x`, which remembers its class or its factor's levels."""
    if not (class_of(x) or isinstance(x.dtype, pd.CategoricalDtype)):
        return item
    for plain, remembering in ((str, _Text), (int, _Whole), (float, _Number)):
        if type(item) is plain:
            item = remembering(item)
            item.vector = x.reset_index(drop=True)
    return item
