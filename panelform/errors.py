"""The exceptions and the warning that panelform raises, and the checks that word them."""

from __future__ import annotations

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from itertools import islice
from types import FrameType

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_QUOTED_WIDTH = 60  # characters of a long formula shown on each side of the caret


class PanelformError(ValueError):
    """Base of every error that panelform raises about its input. It is a ValueError.

    Examples
    --------
    >>> import panelform as pf
    >>> try:
    ...     pf.fit("inv ~", "grunfeld")
    ... except pf.PanelformError as error:
    ...     print(type(error).__name__)
    FormulaError
    """


class FormulaError(PanelformError):
    """The formula cannot be read or evaluated. The message points at the place.

    Examples
    --------
    >>> import panelform as pf
    >>> try:
    ...     pf.fit("inv ~ log(value", "grunfeld")
    ... except pf.FormulaError as error:
    ...     print(type(error).__name__)
    FormulaError
    """


class DataError(PanelformError):
    """The data cannot support the fit.

    Examples
    --------
    >>> import panelform as pf
    >>> try:
    ...     pf.fit("inv ~ value", "grunfeld", subset="year > 2000")
    ... except pf.DataError as error:
    ...     print(type(error).__name__)
    DataError
    """


class ModelError(PanelformError):
    """The model, an option or a request does not apply.

    Examples
    --------
    >>> import panelform as pf
    >>> try:
    ...     pf.fit("inv ~ value | firm", "grunfeld", model="iv")
    ... except pf.ModelError as error:
    ...     print(type(error).__name__)
    ModelError
    """


class NotDefinedError(ModelError, AttributeError):
    """The model has no such quantity. Also an AttributeError, so that `hasattr` answers False."""


class PanelformWarning(UserWarning):
    """The work went ahead, but something about it deserves a look.

    Examples
    --------
    >>> import warnings
    >>> import panelform as pf
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = pf.fit("inv ~ value + I(2 * value)", "grunfeld")
    >>> caught[0].category.__name__
    'PanelformWarning'
    """


def warn(note: str) -> str:
    """Issue a note as a PanelformWarning, and return it for the result's `notes`.

    All advice to the user is a note. Those that should not wait for the summary pass through
    here. The warning points at the first line outside this package.
    """
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(note, PanelformWarning, stacklevel=level)
    return note


def point_at(text: str, start: int, end: int, problem: str) -> FormulaError:
    """An error that quotes `text` with carets under the characters from `start` to `end`."""
    end = min(max(end, start + 1), start + _QUOTED_WIDTH)
    first, last = max(0, start - _QUOTED_WIDTH), end + _QUOTED_WIDTH
    head, tail = "..." if first else "", "..." if last < len(text) else ""
    line = "".join(c if c.isprintable() else " " for c in text[first:last])
    carets = " " * (len(head) + start - first) + "^" * (end - start)
    return FormulaError(f"{problem}\n\n    {head}{line}{tail}\n    {carets}")


def did_you_mean(word: object, known: Iterable[object]) -> str:
    """A sentence with a leading space that suggests the nearest name, or "" when none is near."""
    by_lower_case = {str(name).lower(): str(name) for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, separated by commas."""
    shown = [str(item) for item in islice(items, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def counted(number: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def check_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(
            f"{argument}= must be one of {', '.join(map(repr, choices))}; "
            f"received {value!r}.{did_you_mean(value, choices)}"
        )


def check_count(argument: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(
            f"{argument}= must be a whole number, {least} or more; received {value!r}."
        )


def check_level(alpha: object) -> None:
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ModelError(
            f"alpha= must lie between 0 and 1 (0.05 gives a 95% interval); received {alpha!r}."
        )
