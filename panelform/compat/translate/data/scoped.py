"""dplyr's older verbs that end in _at, _if, _all or _each, rewritten as today's."""

from collections.abc import Callable
from typing import Any

from panelform.compat.translate.columns.quoting import Given
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call
from panelform.compat.translate.core.scope import Handler, Scope, resolved
from panelform.compat.translate.core.values import Items, cannot, is_call, is_operation
from panelform.compat.translate.data.across import COUNTS_GROUPS
from panelform.compat.translate.data.chosen import EVERYTHING
from panelform.rtext.tree import Call, Name, Node, Operation

# Each takes the verb's name, the frame, the selection, the functions and the other arguments.
Rewriter = Callable[[str, Node, Node, Node | None, Given], Node]


def _applied(name: str, data: Node, columns: Node, functions: Node | None, more: Given) -> Node:
    if functions is None:
        raise cannot(f"{name}()", "it has no .funs=")
    places = [] if name.startswith("summari") else [COUNTS_GROUPS]
    across = Call(Name("across_at"), ((None, columns), (None, functions), *more, *places))
    return call(name, data, across)


def _keyed(name: str, data: Node, columns: Node, functions: Node | None, more: Given) -> Node:
    """group_by_at(), arrange_at() and distinct_at()."""
    return Call(Name(name), ((None, data), (None, call("across", columns, functions)), *more))


def _filtered(name: str, data: Node, columns: Node, test: Node | None, more: Given) -> Node:
    if is_call(test, "all_vars", "any_vars"):
        function = "if_all" if test.name == "all_vars" else "if_any"
        return call(name, data, call(function, columns, Operation("~", (test.values[0],))))
    return call(name, data, call("if_all", columns, test))


def _renamed(name: str, data: Node, columns: Node, function: Node | None, more: Given) -> Node:
    if name == "select":
        data, columns = call("select", data, columns), EVERYTHING
    if function is None:
        return data
    chosen: Given = [] if columns == EVERYTHING else [(".cols", columns)]
    named = [(key, x) for key, x in more if key]
    if len(named) < len(more):
        chosen = [(None, columns)]
    return Call(Name("rename_with"), ((None, data), (None, function), *chosen, *more))


def _columns(suffix: str, arguments: Arguments) -> Node:
    if suffix == "at":
        given = arguments.require(".vars")
        if is_call(given, "vars") or isinstance(resolved(given, arguments.scope), Items):
            return given
        return call("all_of", given)
    if suffix == "if":
        test = arguments.require(".predicate")
        is_function = not isinstance(test, Call | Operation) or is_call(
            test, "function", "Negate", "negate"
        )
        return (
            call("where", test) if is_function or is_operation(test, "~") else call("all_of", test)
        )
    if suffix == "each" and arguments.dots:
        listed, arguments.dots = arguments.dots, []
        return Call(Name("c"), tuple(listed))
    return EVERYTHING


def _scoped(name: str, suffix: str, rewriter: Rewriter) -> Handler:
    chooser = {"at": ".vars", "if": ".predicate"}.get(suffix, "")
    functions = ".vars_predicate" if name == "filter" else ".funs"

    def handler(node: Call, scope: Scope) -> Any:
        arguments = Arguments(node, f".tbl {chooser} {functions} ...x", scope)
        data, columns = arguments.require(".tbl"), _columns(suffix, arguments)
        return scope.value(rewriter(name, data, columns, arguments.take(functions), arguments.dots))

    return handler


_REWRITERS: dict[str, Rewriter] = {
    **dict.fromkeys(["mutate", "transmute", "summarise", "summarize"], _applied),
    **dict.fromkeys(["group_by", "arrange", "distinct"], _keyed),
    **dict.fromkeys(["select", "rename"], _renamed),
    "filter": _filtered,
}
HANDLERS: dict[str, Handler] = {
    f"{name}_{suffix}": _scoped(name, suffix, rewriter)
    for name, rewriter in _REWRITERS.items()
    for suffix in ("at", "if", "all", *(["each"] if rewriter is _applied else []))
}
