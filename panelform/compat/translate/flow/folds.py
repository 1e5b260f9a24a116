"""What filters or folds a list, or hands it to a function as its arguments."""

import re
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import as_name, call
from panelform.compat.translate.core.scope import Handler, Scope, constant
from panelform.compat.translate.core.values import (
    Gathered,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    is_several,
    item_names,
)
from panelform.compat.translate.flow import constants, lists, loops
from panelform.compat.translate.flow.conditions import truth
from panelform.compat.translate.flow.control import call_on
from panelform.compat.translate.flow.maps import (
    as_matrix,
    mapped,
    or_of_vectors,
    sequences,
)
from panelform.rtext.tree import Call, Name, Node, Operation, children

_IS_NULL = r"is.null|~is.null\(\.x?\)|function\((\S+)\) is.null\(\1\)"


_IS_NOT_NULL = r"[Nn]egate\(is.null\)|~!is.null\(\.x?\)|function\((\S+)\) !is.null\(\1\)"


def for_each(node: Operation, scope: Scope) -> Any:
    """foreach(x = xs) %do% body."""
    head, body = node.operands
    if not is_call(head, "foreach"):
        raise NotFollowed(f"Cannot translate {node.operator} after this.")
    options = {key: x for key, x in head.arguments if key and key.startswith(".")}
    nodes = [(key, x) for key, x in head.arguments if key not in options]
    combine = options.pop(".combine", None)
    if options.keys() - {".packages", ".export", ".verbose"} or not all(key for key, _ in nodes):
        raise cannot(head, "these options are not followed")
    if node.operator == "%do%" and any(is_operation(x, "<-") for x in _top_statements(body)):
        scope.script.forget(body, "foreach, whose body assigns outside it too", scope)
    function = Call(Name("function"), (*((key, None) for key, _ in nodes), (None, body)))
    columns = [(key, lists.with_names(x, ())) for key, x in sequences(nodes, node, scope)]
    found = mapped(function, columns, scope, at=node)
    return found if combine is None else _called_with(combine, found, scope)


def _top_statements(body: Node) -> list[Node]:
    return list(body.operands) if is_operation(body, "{") else [body]


def _called_with(function: Node, given: Any, scope: Scope) -> Any:
    name = str(getattr(function, "value", function))
    is_of_vectors = isinstance(given, Gathered) and is_several(given.item)
    if is_of_vectors and name in ("rbind", "cbind"):
        return as_matrix(f"do.call({name}, items)", given)
    if isinstance(given, Gathered) and name in ("rbind", "bind_rows", "rbind.fill", "c"):
        return call_on(Name("unlist" if name == "c" else "bind_rows"), [(None, given)], scope)
    if not isinstance(given, tuple | Items):
        raise NotFollowed("Cannot translate do.call() on a list that is not in the text.")
    pairs = zip(item_names(given), constants.elements(given), strict=True)
    is_binding = name in ("rbind", "bind_rows") and isinstance(given, Items)  # names name rows
    return call_on(function, [(None if is_binding else key, x) for key, x in pairs], scope)


def _do_call(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "what args quote envir", scope)
    function, given = arguments.require("what"), arguments.require("args")
    if (name := constant(function, scope)) and isinstance(name[0], str):
        function = Name(name[0].rpartition("::")[2])
    if is_call(given, "list"):  # as typed, which is how a model reads its arguments
        return scope.value(Call(function, given.arguments, span=node.span))
    return _called_with(function, scope.value(given), scope)


def _reduce(node: Call, scope: Scope) -> Any:
    own = "f x init" if node.name == "Reduce" else ".x .f ...x .init"
    arguments = Arguments(node, own, scope)
    x, f, init = ("x", "f", "init") if node.name == "Reduce" else (".x", ".f", ".init")
    function, given = arguments.require(f), loops.sequence_of(arguments.require(x), scope)
    start = [arguments.value(init)] if arguments.has(init) else []
    arguments.finish()
    if isinstance(given, Gathered) and not start and str(function) in ("rbind", "bind_rows"):
        return _called_with(function, given, scope)
    if isinstance(given, Gathered) or {".dir", ".accumulate"} & dict(arguments.dots).keys():
        raise NotFollowed(f"Cannot translate {node.name}() on a list that is not in the text.")
    value, *others = [*start, *constants.elements(given)] or [()]
    for other in others:
        value = call_on(function, [(None, value), (None, other)], scope, *arguments.dots)
    return value


def _filter(node: Call, scope: Scope) -> Any:
    """Filter(), keep(), discard() and compact()."""
    arguments = Arguments(node, "f x" if node.name == "Filter" else ".x .p", scope)
    whole = loops.sequence_of(arguments.require("x" if node.name == "Filter" else ".x"), scope)
    test = arguments.take("f" if node.name == "Filter" else ".p") or call("Negate", Name("is.null"))
    arguments.finish()

    def is_kept(item: Any) -> bool | Code:
        inner = Scope(scope.script, scope)
        inner.names[" holds"] = call_on(test, [(None, item)], scope)
        verdict = Name(" holds")
        return truth(Operation("!", (verdict,)) if node.name == "discard" else verdict, inner)

    items = [whole.item] if isinstance(whole, Gathered) else constants.elements(whole)
    drops_nulls = re.fullmatch(_IS_NULL if node.name == "discard" else _IS_NOT_NULL, str(test))
    if drops_nulls and lists.may_have_nulls(whole):
        return lists.present(whole)
    verdicts = [is_kept(item) for item in items] if not isinstance(whole, Gathered) else [None]
    if not all(isinstance(x, bool) for x in verdicts):
        x, kept = Name(".x"), [Name(".x"), Name("NULL")][:: -1 if node.name == "discard" else 1]
        holds = children(test)[0] if is_operation(test, "~") else Call(as_name(test), ((None, x),))
        function = Operation("~", (Operation("if", (holds, *kept)),))
        found = lists.as_gathered(mapped(function, [(None, whole)], scope, at=node))
        if getattr(found.item, "kind", "") == "shown":
            raise cannot(node, "the data decide which items it keeps")
        return lists.present(found)
    return constants.picked(whole, [place for place, holds in enumerate(verdicts) if holds])


HANDLERS: dict[str, Handler] = {
    "do.call": _do_call,
    **dict.fromkeys(["Reduce", "reduce"], or_of_vectors(_reduce)),
    **dict.fromkeys(["Filter", "keep", "discard", "compact"], _filter),
}
