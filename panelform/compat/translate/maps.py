"""lapply() and its kin, purrr's maps, foreach, and what filters or folds a list."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate import constants, forks, lists, loops, merging
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import Code, R, called
from panelform.compat.translate.computing import compute
from panelform.compat.translate.conditions import truth
from panelform.compat.translate.control import call_on, is_of_data
from panelform.compat.translate.nodes import call
from panelform.compat.translate.scope import Scope, constant, needs_code, tolerantly
from panelform.compat.translate.values import (
    Computed,
    Function,
    Gathered,
    Items,
    NotFollowed,
    One,
    Unknown,
    cannot,
    is_call,
    is_operation,
    item_names,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

Handler = Callable[[Call, Scope], Any]
Given = list[tuple[str | None, Any]]
_IDLE = "mc.cores mc.preschedule mc.set.seed future.seed .progress .options cl"
_IS_NULL = r"is.null|~is.null\(\.x?\)|function\((\S+)\) is.null\(\1\)"
_IS_NOT_NULL = r"[Nn]egate\(is.null\)|~!is.null\(\.x?\)|function\((\S+)\) !is.null\(\1\)"
_TYPES = ("chr", "dbl", "int", "lgl", "vec")


def mapped(function: Node, columns: Given, scope: Scope, *more: Any, at: Node) -> Items | Gathered:
    """The function's value for the first item of each column, for the second, and so on."""
    if any(isinstance(column, Gathered) for _, column in columns):
        return _mapped_in_python(function, columns, scope, more, at)
    sizes = [len(constants.elements(column)) for _, column in columns]
    if not all(sizes) and any(sizes):
        raise cannot(at, "one of its lists is empty")
    is_own = is_call(function, "function") or is_operation(function, "~")
    is_own = is_own or isinstance(scope.find(str(function)), Function)  # which count their turns
    scope.script.turn(0 if is_own and max(sizes) <= 1_000 else max(sizes))
    items = [constants.elements(column) for _, column in columns]
    with scope.watching() as watch:
        for k, column in enumerate(items):
            watch.names |= {f" {k} {place}": x for place, x in enumerate(column) if needs_code(x)}
        for turn in range(max(sizes)):
            given = [
                (key, watch.names.get(f" {k} {turn % sizes[k]}", items[k][turn % sizes[k]]))
                for k, (key, _) in enumerate(columns)
            ]
            value = _tolerated(function, given, scope, more, at)
            watch.names[f" {turn}"] = value
        results = [watch.names[f" {turn}"] for turn in range(max(sizes))]
    names = (*item_names(columns[0][1]), *[None] * len(results))
    return constants.listed(list(zip(names, results, strict=False)), scope)


def _tolerated(function: Node, given: Given, scope: Scope, more: Any, at: Node) -> Any:
    """An item that fails is unknown, and the others stand."""
    return tolerantly(partial(call_on, function, given, scope, *more), at, scope)


def _mapped_in_python(
    function: Node, columns: Given, scope: Scope, more: Any, at: Node
) -> Gathered:
    script, wholes = scope.script, [lists.as_gathered(x) for _, x in columns]
    if wholes[0].may_have_names and not wholes[0].code.isidentifier():
        wholes[0] = scope.hold(script.fresh("items"), wholes[0])
    own = scope.find(str(function))
    definition = own.definition if isinstance(own, Function) else function
    parameters = [key for key, _ in definition.arguments] if is_call(definition, "function") else []
    targets = {f" item {place}": whole.item for place, whole in enumerate(wholes)}
    codes = [whole.code for whole in wholes]

    def turn() -> None:
        given = [(key, inner.names[name]) for (key, _), name in zip(columns, targets, strict=True)]
        value, earlier = _tolerated(function, given, inner, more, at), inner.names[" results"]
        if isinstance(value, Unknown) or isinstance(earlier, Unknown):
            inner.names[" results"] = Unknown(getattr(value, "reason", None) or earlier.reason)
        else:
            new = Items((value,), (None,))
            inner.bind(" results", lists.joined([(None, earlier), (None, new)]))

    with scope.watching() as inner:
        inner.names[" results"], inner.variables[" results"] = Items(), script.fresh("results")
        for name, parameter in zip(targets, [*parameters, *[None] * len(targets)], strict=False):
            inner.variables[name] = script.fresh((parameter or "").strip(".") or "item")
        over = called("zip", *codes, strict=True) if codes[1:] else codes[0]
        loops.repeated(targets, over, turn, inner)
    results = scope.known(inner.names[" results"])
    names = Computed(Code(f"{codes[0]}.names"))
    return lists.with_names(results, names) if wholes[0].may_have_names else results


def _picker(function: Node, scope: Scope) -> Node:
    """purrr takes a name or a place for the function that picks that item."""
    key = constant(function, scope) if isinstance(function, Literal) else None
    return Operation("~", (Call(Name(".x"), ((None, function),), "[["),)) if key else function


def _sequences(nodes: Given, scope: Scope) -> Given:
    return [(key, loops.sequence_of(node, scope)) for key, node in nodes]


def _with_own_names(columns: Given) -> Given:
    """sapply() and Map() name their results by the words that they go over."""
    key, first = columns[0]
    if isinstance(first, tuple) and not any(item_names(first)):
        first = constants.with_names(first, first) if all(type(x) is str for x in first) else first
    elif isinstance(first, Gathered) and first.item == One(merging.NOWHERE):
        first = replace(first, code=Code(f"{first.code}.self_named()"), may_have_names=True)
    return [(key, first), *columns[1:]]


def _simplified(found: Items | Gathered, scope: Scope, is_typed: bool) -> Any:
    if isinstance(found, Items):
        are_single = all(isinstance(x, tuple) and len(x) == 1 for x in found.values)
        pairs = list(zip(found.names, found.values, strict=True))
        return constants.combined(pairs, scope) if are_single else found
    if is_typed or isinstance(found.item, One):
        return merging.gathered(found.code, One(merging.NOWHERE))
    is_matrix = isinstance(found.item, Computed | Items)  # which has other subscripts than a list
    return Computed(found.code, "shown") if is_matrix else found


def _apply(node: Call, scope: Scope) -> Any:
    name = re.sub("^(future_|pb|mc(?=[lm]))", "", node.name)
    if name in ("Map", "mapply"):
        own = "f ...x" if name == "Map" else "FUN ...x SIMPLIFY"
        arguments = Arguments(node, f"{own} MoreArgs USE.NAMES {_IDLE}", scope)
        function, fixed = arguments.require(own.split()[0]), arguments.take("MoreArgs")
        if fixed is not None and not is_call(fixed, "list"):
            raise cannot(fixed, "MoreArgs= is followed as list(...)")
        nodes, more = arguments.dots, getattr(fixed, "arguments", ())
    else:
        own = "X FUN FUN.VALUE ...x" if name == "vapply" else "X FUN ...x simplify"
        arguments = Arguments(node, f"{own} USE.NAMES {_IDLE}", scope)
        nodes, function = [(None, arguments.require("X"))], arguments.require("FUN")
        more = arguments.dots
    columns = _sequences(nodes, scope)
    if name != "lapply" and arguments.one("USE.NAMES", bool, True):
        columns = _with_own_names(columns)
    found = mapped(function, columns, scope, *more, at=node)
    simplifies = arguments.one("simplify", bool, True) and arguments.one("SIMPLIFY", bool, True)
    is_list = name in ("lapply", "Map") or not simplifies
    return found if is_list else _simplified(found, scope, is_typed=False)


def _map(node: Call, scope: Scope) -> Any:
    """map, map2, imap and pmap, their walks, and their typed forms."""
    family, _, result = node.name.removeprefix("future_").partition("_")
    lists_taken = [".l"] if family[0] == "p" else [".x", ".y"] if "2" in family else [".x"]
    arguments = Arguments(node, f"{' '.join(lists_taken)} .f ...x .id {_IDLE}", scope)
    columns = _sequences([(None, arguments.require(x)) for x in lists_taken], scope)
    function, first = _picker(arguments.require(".f"), scope), columns[0][1]
    if family[0] == "p":
        if not isinstance(first, Items):
            raise cannot(node, "its lists are not in the text")
        pairs = zip(first.names, first.values, strict=True)
        columns = [(key, loops.as_sequence(scope.known(x), node)) for key, x in pairs]
    elif family[0] == "i":
        columns.append((None, _labels(first)))
    found = mapped(function, columns, scope, *arguments.dots, at=node)
    if result in ("df", "dfr", "dfc"):
        label = [(".id", arguments.require(".id"))] if arguments.has(".id") else []
        binder = Name("bind_cols" if result == "dfc" else "bind_rows")
        return call_on(binder, [(None, found)], scope, *label)
    return () if "walk" in family else _simplified(found, scope, True) if result else found


def _labels(whole: Any) -> Any:
    """imap's second argument: the names, or else the places."""
    if isinstance(whole, Gathered):
        code = f"{whole.code}.names or range(1, len({whole.code}) + 1)"
        return merging.gathered(called(f"{R}.List", Code(code)), One(merging.NOWHERE))
    names = item_names(whole)
    return tuple(name or "" for name in names) if any(names) else tuple(range(1, len(names) + 1))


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
    columns = [(key, lists.with_names(x, ())) for key, x in _sequences(nodes, scope)]
    found = mapped(function, columns, scope, at=node)
    return found if combine is None else _called_with(combine, found, scope)


def _top_statements(body: Node) -> list[Node]:
    return list(body.operands) if is_operation(body, "{") else [body]


def _called_with(function: Node, given: Any, scope: Scope) -> Any:
    name = str(getattr(function, "value", function))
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
        raise cannot(node, "the data decide which items it keeps")
    return constants.picked(whole, [place for place, holds in enumerate(verdicts) if holds])


def _or_of_vectors(handler: Handler) -> Handler:
    """A function of each value of a column is best computed for the whole column at once."""

    def either(node: Call, scope: Scope) -> Any:
        is_simplified = not node.name.endswith(("lapply", "Map", "map", "map2", "walk", "walk2"))
        if is_simplified and is_of_data(node, scope):
            found = forks.tentatively(partial(compute, node, scope), scope)
            if found is not None:
                return found
        return handler(node, scope)

    return either


_APPLIES = ["lapply", "sapply", "vapply", "mapply"]
_FAMILIES = ["map", "map2", "imap", "pmap"]
_MAPS = [f"{x}_{y}" for x in _FAMILIES for y in (*_TYPES, "df", "dfr", "dfc")] + _FAMILIES
_MAPS += [name.replace("map", "walk") for name in _FAMILIES]

HANDLERS: dict[str, Handler] = {
    **{
        f"{prefix}{name}": _or_of_vectors(_apply)
        for prefix in ("", "future_", "pb")
        for name in _APPLIES
    },
    **dict.fromkeys(["Map", "mclapply", "mcmapply"], _apply),
    **{f"{prefix}{name}": _or_of_vectors(_map) for prefix in ("", "future_") for name in _MAPS},
    "do.call": _do_call,
    **dict.fromkeys(["Reduce", "reduce"], _or_of_vectors(_reduce)),
    **dict.fromkeys(["Filter", "keep", "discard", "compact"], _filter),
}
