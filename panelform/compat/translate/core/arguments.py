"""A call's arguments, matched as R matches them."""

from collections.abc import Collection, Iterable, Sequence
from itertools import takewhile
from typing import Any

from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import Computed, Vector, cannot, item_names, spelt
from panelform.errors import FormulaError, did_you_mean
from panelform.rtext.tree import Call, Name, Node


class Arguments:
    """A call's arguments by exact name, then by unique prefix, then by position.

    Each is taken at most once, and `finish` refuses those that nobody took: an argument that is
    passed over could change the numbers.
    """

    def __init__(self, call: Call, formals: str, scope: Scope) -> None:
        self.call, self.scope = call, scope
        names = formals.split()
        self._given: dict[str, Node | None] = {}
        self._formals = names
        self.dots: list[tuple[str | None, Node]] = []  # what `...` takes, where it is called ...x
        before_dots = list(takewhile(lambda name: not name.startswith("..."), names))
        for key, value in call.arguments:
            if key is not None:
                key = key.replace("_", ".") if key.replace("_", ".") in names else key
                longer = [name for name in before_dots if name.startswith(key)]
                name = longer[0] if key not in names and len(longer) == 1 else key
                if "...x" in names and name not in names:
                    continue
                if name in self._given:
                    raise cannot(f"{call.name}()", f"{name}= is given twice")
                self._given[name] = value
        free, named = [name for name in before_dots if name not in self._given], set(self._given)
        for key, value in call.arguments:
            if key is None and free:
                self._given[free.pop(0)] = value
            elif value is None:
                continue
            elif "...x" in names and not _is_among(key, named, before_dots):
                self.dots.append((key, value))
            elif key is None:
                raise cannot(value, f"give this argument of {call.name}() its name")

    def give(self, name: str, node: Node) -> None:
        self._given[name] = node

    def has(self, name: str) -> bool:
        return self._given.get(name) not in (None, Name("NULL"), Name("None"))

    def value(self, name: str) -> Any:
        node = self.take(name)
        return None if node is None else self.scope.value(node)

    def texts(self, name: str) -> list[str]:
        """Constants as text; there may be none."""
        value = self.value(name)
        if not isinstance(value, tuple | None):
            raise cannot(f"{name}= of {self.call.name}()", "its value is not spelt out in the text")
        return [str(item) for item in value or ()]

    def rest(self) -> list[str]:
        """The names of the arguments that nobody has taken."""
        return [name for name in self._given if self.has(name)]

    def take(self, name: str) -> Node | None:
        node = self._given.pop(name, None)
        return None if node in (Name("NULL"), Name("None")) else node

    def require(self, name: str) -> Node:
        node = self.take(name)
        if node is None:
            raise cannot(f"{self.call.name}()", f"it has no {name}=")
        return node

    def vector(self, name: str) -> Vector | None:
        node = self.take(name)
        value = constant(node, self.scope)
        if node is not None and value is None:
            raise cannot(f"{name} = {node}", "its value is not spelt out in the text")
        if name == "index" and "group" in item_names(value or ())[:2]:  # plm would reorder them
            raise cannot(node, "list the unit, the period and the group, in that order")
        return value or None

    def one(self, name: str, kind: type, default: Any = None) -> Any:
        value = self.vector(name)
        if kind is bool and value in ((0,), (1,)):
            return bool(value[0])
        if value is not None and (len(value) > 1 or type(value[0]) is not kind):
            word = {str: "text", int: "whole number", bool: "TRUE or FALSE"}[kind]
            raise cannot(f"{name} = {', '.join(map(str, value))}", f"it takes one {word}")
        return default if value is None else value[0]

    def number(self, name: str) -> Any:
        """One constant, or the Code of a value that is known only when the Python runs."""
        value = self.value(name)
        if not (
            value is None
            or isinstance(value, Computed)
            or len(constant(value, self.scope) or ()) == 1
        ):
            raise cannot(f"{name}= of {self.call.name}()", "it takes one number")
        return spelt(value)

    def choice(self, name: str, choices: Collection[str]) -> str:
        """As R's match.arg: the first choice by default, and a unique prefix will do."""
        given = self._given.get(name)
        if isinstance(given, Call) and constant(given, self.scope) == tuple(choices):
            self.take(name)  # R's way to write the default
        typed = self.one(name, str, next(iter(choices)))
        found = [typed] if typed in choices else [c for c in choices if c.startswith(typed)]
        if len(found) != 1:
            listed = ", ".join(f'"{choice}"' for choice in choices)
            raise cannot(f'{name} = "{typed}"', f"the choices that translate are {listed}")
        return found[0]

    def ignore(self, names: Iterable[str]) -> None:
        """Take those that R's function accepts and never reads."""
        for name in names:
            if self.take(name) is not None:
                self.scope.note(f"{self.call.name}() ignores {name}=, and so does this line.")

    def finish(self, harmless: Sequence[str] = ()) -> None:
        for name, value in self._given.items():
            if name not in harmless and value not in (None, Name("NULL")):
                hint = "" if name in self._formals else did_you_mean(name, self._formals)
                reason = f"this argument of {self.call.name}() has no counterpart here"
                raise FormulaError(f"{cannot(f'{name} = {value}', reason)}{hint}")


def _is_among(key: str | None, matched: set[str], before_dots: list[str]) -> bool:
    """Whether a named argument went to one of the function's own parameters."""
    if key is None:
        return False
    begun = [name for name in before_dots if name.startswith(key)]
    return bool({key, key.replace("_", "."), *(begun if len(begun) == 1 else ())} & matched)
