"""What an R function takes here, and which of a call's arguments is which.

A function's annotations say how each argument arrives:

- Series: a vector. Where the function works row by row, all of these have one length.
- Grouped: a vector in each group.
- Listed: a vector, a list or a matrix as it is, so that the groups may still share it.
- Applied: a function. Passed: further arguments for it, which the translator writes into it.
- Tagged: for `...`, pairs of a name or None and a Grouped.
- Ignored: for a `...` that R does not look at.
- Any: an option, as Python's value.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NewType, Protocol

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.grouped import Grouped, Nested
from panelform.formula.values import Refusal
from panelform.rtext.script import parse
from panelform.rtext.tree import Call

Listed = Grouped | Nested
Tagged = tuple[str | None, Grouped]
Passed = NewType("Passed", object)
Ignored = NewType("Ignored", object)


class Applied(Protocol):
    @property
    def n_groups(self) -> int:
        """The caller's."""

    def __call__(self, origins: np.ndarray, *values: Grouped) -> Grouped:
        """Its value in each group of `values`, which lies in the caller's group `origins`."""


@dataclass(frozen=True)
class Formal:
    name: str
    takes: Any
    is_required: bool = False
    is_dots: bool = False


@dataclass(frozen=True, eq=False)
class Known:
    """A function of Python's, or the text of one in R.

    It works on "rows", or on all "groups" at once.
    """

    function: Callable[..., Any] | str
    works_on: str

    @cached_property
    def definition(self) -> Call:
        (node,) = parse(f"function{self.function}")
        assert isinstance(node, Call)
        return node

    @cached_property
    def signature(self) -> inspect.Signature:
        assert callable(self.function)
        return inspect.signature(self.function)

    @cached_property
    def formals(self) -> list[Formal]:
        if isinstance(self.function, str):
            return [
                Formal(
                    str(name),
                    _DEFINED.get(str(name), Listed),
                    x is None and name != "...",
                    name == "...",
                )
                for name, x in self.definition.arguments[:-1]
            ]
        found, vector = [], Grouped if self.works_on == "groups" else pd.Series
        for x in self.signature.parameters.values():
            is_dots = x.kind is x.VAR_POSITIONAL
            takes = None if x.annotation is x.empty else _OPTIONAL.get(x.annotation, x.annotation)
            is_required = x.default is x.empty and not is_dots
            # In a lambda, the arguments without a default are the vectors.
            takes = takes or (Any if x.default is not x.empty else vector)
            found.append(Formal(x.name, takes, is_required, is_dots))
        return found

    def matched(self, keys: Sequence[str | None]) -> list[Formal]:
        """The formal of each argument, as in R: by name, by its beginning, and then in order."""
        dots = next((x for x in self.formals if x.is_dots), None)
        free = [x for x in self.formals if not x.is_dots]
        leading = self.formals[: self.formals.index(dots)] if dots else list(free)
        is_tagged = dots is not None and dots.takes is Tagged
        found: dict[int, Formal] = {}
        for is_whole in (True, False):
            for place, key in enumerate(keys):
                if key is None or place in found:
                    continue
                if is_whole:
                    fits = [x for x in free if _is_name(x.name, key, is_tagged)]
                else:
                    fits = [x for x in free if x in leading and not is_tagged]
                    fits = [x for x in fits if _plain(x.name).startswith(_plain(key))]
                if len(fits) == 1:
                    found[place] = fits[0]
                    free.remove(fits[0])
        for place, key in enumerate(keys):
            waiting = [x for x in free if x in leading]
            if place in found:
                continue
            if key is None and waiting:
                found[place] = waiting[0]
                free.remove(waiting[0])
            elif dots and (key is None or dots.takes in (Tagged, Passed, Ignored)):
                found[place] = dots
        if len(found) < len(keys) or any(x.is_required for x in free):
            listed = ("..." if x.is_dots else _plain(x.name) for x in self.formals)
            raise Refusal(f"takes ({', '.join(listed)}) here")
        return [found[place] for place in range(len(keys))]


_OPTIONAL = {takes | None: takes for takes in (pd.Series, Grouped, Applied)}
_DEFINED: dict[str, Any] = {"FUN": Applied, ".f": Applied, ".fun": Applied, "...": Passed}


def _plain(name: str) -> str:
    return name.replace("_", ".").strip(".")


def _is_name(name: str, key: str, is_exact: bool) -> bool:
    """Where any name can be given, .default is an option and default is not."""
    return key in (name, name.replace("_", ".")) if is_exact else _plain(name) == _plain(key)
