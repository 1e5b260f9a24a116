"""The constants of an R script, and its calls' arguments matched as R matches them."""

from collections.abc import Collection, Sequence
from typing import Any

from panelform.errors import FormulaError, did_you_mean
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

MAX_VECTOR = 10_000
_TRUTHS = {"TRUE": True, "T": True, "True": True, "FALSE": False, "F": False, "False": False}

Vector = tuple[Any, ...]
Scope = dict[str, Any]  # an R name to a Vector, a Node, or what a translator made of it


class Combined(tuple[Any, ...]):
    """What c() makes. `names` has each item's name, or None, also once a variable holds it."""

    names: tuple[str | None, ...] = ()


def item_names(vector: Vector) -> tuple[str | None, ...]:
    return vector.names if isinstance(vector, Combined) else (None,) * len(vector)


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[:width]}..."


def cannot(what: object, reason: str) -> FormulaError:
    return FormulaError(f"Cannot translate {shortened(str(what), 120)}: {reason}.")


def resolved(node: Any, scope: Scope) -> Any:
    """What a name was last given; anything else stands for itself."""
    while isinstance(node, Operation) and node.operator == "(":
        node = node.operands[0]
    return scope.get(node.name, node) if isinstance(node, Name) else node


def is_operation(node: Any, operator: str, n_operands: int | None = None) -> bool:
    matches = isinstance(node, Operation) and node.operator == operator
    return matches and n_operands in (None, len(node.operands))


def constant(node: Node | None, scope: Scope) -> Vector | None:
    """The value of a literal, or of c(), paste() and : on constants; otherwise None."""
    value = resolved(node, scope)
    if isinstance(value, tuple):
        return value
    if isinstance(value, Literal):
        is_whole = isinstance(value.value, float) and value.value.is_integer()
        return (int(value.value) if is_whole else value.value,)
    if isinstance(value, Name):
        return (_TRUTHS[value.name],) if value.name in _TRUTHS else None
    if isinstance(value, Operation) and value.operator in ("-", ":"):
        return _arithmetic(value.operator, [constant(x, scope) for x in value.operands])
    if not isinstance(value, Call) or value.name not in ("c", "paste", "paste0"):
        return None
    given = [(key, constant(argument, scope)) for key, argument in value.arguments]
    known = [(key, vector) for key, vector in given if vector is not None]
    if len(known) < len(given):
        return None
    if sum(len(str(item)) for _, vector in known for item in vector) > 10 * MAX_VECTOR:
        raise cannot(value, "it is too long")
    if value.name == "c":
        combined = Combined(item for _, vector in known for item in vector)
        combined.names = tuple(key or name for key, vector in known for name in item_names(vector))
        return combined
    return _paste(known, " " if value.name == "paste" else "")


def _arithmetic(operator: str, operands: list[Vector | None]) -> Vector | None:
    numbers = [x[0] for x in operands if x and len(x) == 1 and not isinstance(x[0], str)]
    if operator == "-":
        return (-numbers[0],) if len(numbers) == len(operands) == 1 else None
    if len(numbers) != 2 or not abs(numbers[1] - numbers[0]) < MAX_VECTOR:
        return None
    first, last = map(int, numbers)
    step = 1 if last >= first else -1
    return tuple(range(first, last + step, step))


def _paste(arguments: list[tuple[str | None, Vector]], sep: str) -> Vector | None:
    settings = {key: str(vector[0]) for key, vector in arguments if key and vector}
    vectors = [vector for key, vector in arguments if vector and key not in ("sep", "collapse")]
    length = max(map(len, vectors), default=0)
    widths = [max(len(str(item)) for item in vector) for vector in vectors]
    if length * (sum(widths) + len(vectors) * len("".join(settings.values()))) > 100 * MAX_VECTOR:
        return None
    texts = tuple(
        settings.get("sep", sep).join(str(vector[k % len(vector)]) for vector in vectors)
        for k in range(length)
    )
    return (settings["collapse"].join(texts),) if "collapse" in settings else texts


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
        for key, value in call.arguments:
            if key is not None:
                key = key.replace("_", ".") if key.replace("_", ".") in names else key
                longer = [name for name in names if name.startswith(key)]
                name = longer[0] if key not in names and len(longer) == 1 else key
                if name in self._given:
                    raise cannot(f"{call.name}()", f"{name}= is given twice")
                self._given[name] = value
        before_dots = names[: names.index("...")] if "..." in names else names
        free = [name for name in before_dots if name not in self._given]
        for value in (value for key, value in call.arguments if key is None):
            if not free and value is not None:
                raise cannot(value, f"give this argument of {call.name}() its name")
            self._given[free.pop(0) if free else ""] = value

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
        if node is not None and not value:
            raise cannot(f"{name} = {node}", "its value is not spelt out in the text")
        if name == "index" and "group" in item_names(value or ())[:2]:  # plm would reorder them
            raise cannot(node, "list the unit, the period and the group, in that order")
        return value

    def one(self, name: str, kind: type, default: Any = None) -> Any:
        value = self.vector(name)
        if value is not None and (len(value) > 1 or type(value[0]) is not kind):
            word = {str: "text", int: "whole number", bool: "TRUE or FALSE"}[kind]
            raise cannot(f"{name} = {', '.join(map(str, value))}", f"it takes one {word}")
        return default if value is None else value[0]

    def choice(self, name: str, choices: Collection[str]) -> str:
        """As R's match.arg: the first choice by default, and a unique prefix will do."""
        typed = self.one(name, str, next(iter(choices)))
        found = [typed] if typed in choices else [c for c in choices if c.startswith(typed)]
        if len(found) != 1:
            listed = ", ".join(f'"{choice}"' for choice in choices)
            raise cannot(f'{name} = "{typed}"', f"the choices that translate are {listed}")
        return found[0]

    def finish(self, harmless: Sequence[str] = ()) -> None:
        for name, value in self._given.items():
            if name not in harmless and value not in (None, Name("NULL")):
                hint = "" if name in self._formals else did_you_mean(name, self._formals)
                reason = f"pf.fit has no counterpart to this argument of {self.call.name}()"
                raise FormulaError(f"{cannot(f'{name} = {value}', reason)}{hint}")
