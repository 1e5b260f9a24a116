"""Small pieces of R text, made and recognised."""

import json
import re

from panelform.compat.r.expressions.environment import arguments_of
from panelform.compat.r.expressions.library import FUNCTIONS
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import (
    Data,
    NotFollowed,
    Vector,
    is_operation,
    item_names,
)
from panelform.compat.translate.files import loading
from panelform.formula.values import Refusal
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

# These take any arguments: pf.compat.r's forms, and what gives a function or a list of vectors.
_FORMS = ("(", "&&", "||", "switch", "rle", "approx", "ecdf", "Vectorize")


def is_known(node: Node) -> bool:
    """Whether it is a function of vectors."""
    name = arguments_of(node)[0] if isinstance(node, Call | Operation) else ""
    return name in FUNCTIONS or name in _FORMS


def call(function: str, *values: Node | None, **named: Node | None) -> Call:
    """A call with those of the arguments that are not None."""
    arguments = (*((None, value) for value in values), *named.items())
    return Call(Name(function), tuple((k, value) for k, value in arguments if value is not None))


def literal(values: Vector) -> Node:
    """The R spelling of constants."""
    if len(values) != 1:
        return call("c", *(literal((item,)) for item in values))
    (item,) = values
    if isinstance(item, str):
        is_plain = item.isprintable() and not {"'", "\\"} & set(item)
        return Literal(item, f"'{item}'" if is_plain else json.dumps(item, ensure_ascii=False))
    if item is None or isinstance(item, bool) or item != item:
        return Name({True: "TRUE", False: "FALSE"}.get(item, "NA"))
    size = Name("Inf") if abs(item) == float("inf") else Literal(float(abs(item)), repr(abs(item)))
    return Operation("-", (size,)) if item < 0 else size


def named_literal(values: Vector) -> Node:
    """As `literal`, with the items' names."""
    if not any(item_names(values)):
        return literal(values)
    items = (literal((item,)) for item in values)
    return Call(Name("c"), tuple(zip(item_names(values), items, strict=True)))


def as_name(node: Node) -> Node:
    """R lets a string stand for the name of a function or of an assignment's target."""
    return Name(node.value) if isinstance(node, Literal) and isinstance(node.value, str) else node


def member_name(node: Node) -> str:
    return (
        str(node.value)
        if isinstance(node, Literal)
        else node.name
        if isinstance(node, Name)
        else str(node)
    )


def package_of(node: Call) -> str:
    """The one that the text names, as in plm::lag."""
    package, colons, _ = node.function.span.text.partition("::")
    return package if colons and re.fullmatch(r"[\w.]+", package) else ""


def node_fits(node: Call | Operation) -> bool:
    """Whether the arguments are ones that the function takes here."""
    name, given = arguments_of(node)
    try:
        if name not in _FORMS:
            FUNCTIONS[name].matched([key for key, _ in given])
    except Refusal:
        return False
    return True


def bracketed(node: Node) -> Node:
    is_bare = isinstance(node, Operation) and node.operator not in ("(", "$", "{")
    return Operation("(", (node,)) if is_bare else node


def free_frame(name: Name, scope: Scope) -> Data:
    """A frame that the script uses without making it."""
    if name.name == ".":
        raise NotFollowed(f"Cannot translate {name} outside the first argument of a pipe's step.")
    if name.name == ".GlobalEnv":
        raise NotFollowed("Cannot translate an environment as a value.")
    return loading.supplied(name.name, scope)


def variables_in(node: Node) -> list[str]:
    """The names in it, but for those after a $."""
    members = {id(x.operands[1]) for x in walk(node) if is_operation(x, "$")}
    return [x.name for x in walk(node) if isinstance(x, Name) and id(x) not in members]


def is_embraced(node: Node) -> bool:
    """dplyr's {{ x }}."""
    return is_operation(node, "{", 1) and is_operation(node.operands[0], "{", 1)
