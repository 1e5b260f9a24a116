"""Calls that are other spellings of steps in the subset. Each is rewritten, and then followed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from panelform.compat.translate import constants, dplyr, frames, hypotheses, selections
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import called
from panelform.compat.translate.computing import compute
from panelform.compat.translate.control import call_on
from panelform.compat.translate.frames import frame_of
from panelform.compat.translate.nodes import call, literal, member_name
from panelform.compat.translate.scope import Scope, attempt
from panelform.compat.translate.values import Data, cannot, is_call, is_operation
from panelform.rtext.tree import Call, Name, Node, Operation

Handler = Callable[[Call, Scope], Any]


def _rewriting(formals: str, rule: Callable[..., Node]) -> Handler:
    """`rule` takes the arguments, all of which must be given, and gives the call to follow."""

    def handler(node: Call, scope: Scope) -> Any:
        arguments = Arguments(node, formals, scope)
        given = [arguments.require(name) for name in formals.split()]
        arguments.finish()
        return scope.value(rule(*given))

    return handler


def _filter_at(data: Node, columns: Node, test: Node) -> Node:
    if not is_call(test, "all_vars", "any_vars"):
        raise cannot(test, "it translates as all_vars() or any_vars()")
    function = "if_all" if test.name == "all_vars" else "if_any"
    return call("filter", data, call(function, columns, Operation("~", (test.values[0],))))


def _top_n(node: Call, scope: Scope) -> Data:
    """Unlike slice_max(), it keeps the rows in their order."""
    arguments = Arguments(node, "x n wt", scope)
    data, count, key = frame_of(arguments, "x"), arguments.one("n", int, 0), arguments.require("wt")
    arguments.finish()
    place = call("min_rank", call("desc", key) if count > 0 else key)
    return frames.filtered(data, [Operation("<=", (place, literal((abs(count),))))], scope)


def _set_names(node: Call, scope: Scope) -> Any:
    data = attempt(node.values[0], scope)
    if not isinstance(data, Data) or len(node.values) != 2 or node.arguments[0][0]:
        return constants.HANDLERS["setNames"](node, scope)
    inner, frame = Scope(scope.script, scope), Name(" frame")
    inner.names[frame.name] = data
    return inner.value(Operation("<-", (call("names", frame), node.values[1])))


def _replace(node: Call, scope: Scope) -> Any:
    """d %>% replace(is.na(.), 0)."""
    first, *others = node.values
    own = (call("is.na", first), call("is.na", Name(".")))
    if len(others) != 2 or others[0] not in own or not isinstance(attempt(first, scope), Data):
        return compute(node, scope)
    inner, frame = Scope(scope.script, scope), Name(" frame")
    inner.names[frame.name] = scope.value(first)
    cells = Call(frame, ((None, call("is.na", frame)),), "[")
    return inner.value(Operation("<-", (cells, others[1])))


def _rename(node: Call, scope: Scope) -> Any:
    """plyr's takes c(old = "new")."""
    key, pairs = node.arguments[-1]
    if len(node.arguments) != 2 or key not in (None, "replace") or not is_call(pairs, "c"):
        return dplyr.HANDLERS["rename"](node, scope)
    news, olds = scope.value(pairs), [old for old, _ in pairs.arguments if old]
    if not isinstance(news, tuple) or len(olds) != len(news) or "plyr::" not in node.span.text:
        raise cannot(node, "it takes new = old for each column")
    data = frames.as_data(scope.value(node.values[0]), node, scope)
    return dplyr.rename(data, dict(zip(olds, news, strict=True)), scope)


def _melt(node: Call, scope: Scope) -> Data:
    """As gather(), but the names become a factor in the order of the columns."""
    formals = "data id.vars measure.vars ... variable.name value.name na.rm"
    arguments = Arguments(node, formals, scope)
    data = replace(frame_of(arguments, "data"), groups=())
    ids, measures = tuple(arguments.texts("id.vars")), tuple(arguments.texts("measure.vars"))
    names = arguments.one("variable.name", str, "variable")
    values = arguments.one("value.name", str, "value")
    drops = arguments.one("na.rm", bool)
    arguments.finish()
    if not ids or any(x.isdecimal() for x in (*ids, *measures)):
        raise cannot(node, "it translates with id.vars given by name")
    kept = [literal(ids), literal(measures) if measures else call("everything")]
    wide = selections.selected(data, [(None, x) for x in kept], scope)
    scope.need(wide, wide.lost)
    long = wide.then(called(".melt", list(ids), var_name=names, value_name=values))
    long = Data(long.start, long.steps, made=frozenset([names, values]), is_table=data.is_table)
    long = long.verb("mutate", f"{Name(names)} = fct_inorder({Name(names)})")
    return frames.complete(long, [values], scope) if drops else long


def _separate(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "data col into sep remove", scope)
    data = frame_of(arguments, "data")
    (old,) = selections.column_names([arguments.require("col")], data, scope)
    names, sep = arguments.vector("into") or (), arguments.one("sep", str, "[^[:alnum:]]+")
    pieces = [
        (name, call("str_split_i", call("as.character", Name(old)), literal((sep,)), literal((k,))))
        for k, name in enumerate(names, 1)
        if name
    ]
    pieces.sort(key=lambda piece: piece[0] == old)  # the others are cut from the whole text
    return _in_place_of([old], pieces, data, arguments)


def _unite(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "data col ...x sep remove na.rm", scope)
    data, name = frame_of(arguments, "data"), arguments.require("col")
    olds = selections.column_names([x for _, x in arguments.dots], data, scope)
    if not olds or isinstance(name, Call | Operation):
        raise cannot(node, "list its columns by name")
    text = call("paste", *map(Name, olds), sep=literal((arguments.one("sep", str, "_"),)))
    return _in_place_of(olds, [(member_name(name), text)], data, arguments)


def _in_place_of(
    olds: Sequence[str], columns: list[tuple[str, Call]], data: Data, arguments: Arguments
) -> Data:
    """The new columns come last here, and in R where the old ones stood."""
    gone = [x for x in olds if x not in dict(columns)]
    removed = [(x, Name("NULL")) for x in gone] if arguments.one("remove", bool, True) else []
    arguments.finish()
    if set(olds) & set(data.groups):
        raise cannot(arguments.call, "it would change the frame's groups")
    new = frames.with_columns(data, [*columns, *removed], arguments.scope)
    return replace(new, first=None, is_in_order=False)


def _of_formula(node: Call, scope: Scope) -> Any:
    """bptest(y ~ x, data = d) tests lm(y ~ x, d)."""
    data = dict(node.arguments).get("data")
    if data is None or not is_operation(node.values[0], "~", 2):
        return hypotheses.HANDLERS[node.name](node, scope)
    fit = scope.value(call("lm", node.values[0], data))
    others = [(key, x) for key, x in node.arguments[1:] if key != "data"]
    return call_on(node.function, [(None, fit)], scope, *others)


HANDLERS: dict[str, Handler] = {
    "tally": _rewriting("x", lambda x: call("summarise", x, n=call("n"))),
    "na.exclude": _rewriting("object", lambda x: call("na.omit", x)),
    "select_if": _rewriting(".tbl .predicate", lambda x, f: call("select", x, call("where", f))),
    "select_at": _rewriting(".tbl .vars", lambda x, columns: call("select", x, columns)),
    "filter_at": _rewriting(".tbl .vars .vars_predicate", _filter_at),
    "group_by_at": _rewriting(".tbl .vars", lambda x, by: call("group_by", x, call("pick", by))),
    "top_n": _top_n,
    "setNames": _set_names,
    "replace": _replace,
    "rename": _rename,
    "separate": _separate,
    "unite": _unite,
    "melt": _melt,
    "bptest": _of_formula,
}
