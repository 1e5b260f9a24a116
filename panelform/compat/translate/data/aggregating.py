"""aggregate() in its forms, as a summary by groups."""

from dataclasses import replace
from typing import Any, cast

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, literal, member_name
from panelform.compat.translate.core.scope import Handler, Scope, attempt
from panelform.compat.translate.core.values import Data, Items, cannot, is_call, is_operation
from panelform.compat.translate.data import frames, indexes
from panelform.compat.translate.data.dplyr import across_columns, summarised
from panelform.compat.translate.fits.formulas import find_formula, signed_terms
from panelform.rtext.tree import Call, Name, Node, Operation, walk

Columns = list[tuple[str | None, Node]]


def _aggregate(node: Call, scope: Scope) -> Data:
    given = [(k, x) for k, x in node.arguments if x and k in (None, "x", "formula", "by")]
    place = next((pair for pair in given[:2] if find_formula(pair[1], scope)), None)
    if place is None:
        arguments = Arguments(node, "x by FUN ...x simplify drop", scope)
        data, keys, chosen = _by_list(arguments)
    else:
        others = [(("data" if k == "x" else k), x) for k, x in node.arguments if (k, x) != place]
        formals = "data FUN ...x subset na.action"
        arguments = Arguments(replace(node, arguments=tuple(others)), formals, scope)
        data, keys, chosen = _by_formula(find_formula(place[1], scope), arguments)
    function = arguments.require("FUN")
    arguments.finish()
    held = getattr(scope.find(str(function)), "definition", function)
    last = held.values[-1] if is_call(held, "function") else call(member_name(held))
    last = last.operands[-1] if is_operation(last, "{") and last.operands else last
    if is_call(last, "c", "range", "summary") or (
        is_call(last, "quantile") and not (last.values[1:] or arguments.dots)
    ):
        raise cannot(function, "several values for a group would make a column that is a matrix")
    data = replace(frames.complete(data, list(keys), scope) if keys else data, groups=keys)
    if member_name(function) == "mean" and is_call(chosen, "everything"):  # R gives NA for labels
        labels = "where(is.character) | where(is.factor)"
        data = data.verb("mutate", f"across({labels}, NA)", by=list(keys))
    across = Call(Name("across"), ((None, chosen), (None, function), *arguments.dots))
    new = summarised(data, across_columns(across, data, scope), scope)
    new = replace(new, groups=(), is_table=False, first=keys[:2] if keys[1:] else None)
    return frames.arranged(new, [Name(x) for x in reversed(keys)], scope) if keys[1:] else new


def _by_formula(formula: Any, arguments: Arguments) -> tuple[Data, tuple[str, ...], Node]:
    """Rows with any value missing go first, unless na.action says otherwise."""
    scope = arguments.scope
    if len(formula.operands) != 2:
        raise cannot(formula, "it needs both sides")
    left, right = formula.operands
    values: Columns = [(str(left).strip("`"), left)]
    if is_call(left, "cbind"):
        listed = enumerate(left.arguments, 1)
        values = [
            (k or (x.name if isinstance(x, Name) else f"V{n}"), x) for n, (k, x) in listed if x
        ]
    terms = [x for _, term in signed_terms(right) for x in _crossed(term) if str(x) != "1"]
    keys: Columns = [(str(x).strip("`"), x) for x in dict.fromkeys(terms)]
    implied = next((x.operands[0] for x in walk(formula) if is_operation(x, "$")), None)
    if Name(".") in terms or not all(adds for adds, _ in signed_terms(right)):
        raise cannot(formula, "list its groups")
    frame = arguments.take("data") or implied
    data = frames.read_data(frame, scope) if frame else scope.script.settings.get("attached")
    if data is None:
        raise cannot(arguments.call, "it has no data=")
    data = indexes.as_plain(replace(data, groups=()))
    made = [(key, x) for key, x in [*keys, *values] if x != Name(str(key))]
    data = frames.with_columns(data, made, scope) if made else data
    if condition := arguments.take("subset"):
        data = replace(frames.filtered(data, [condition], scope), view=None)
    action = str(arguments.take("na.action") or "").strip("\"'")
    is_kept = action == "na.pass" or ("na.action", Name("NULL")) in arguments.call.arguments
    names = None if left == Name(".") else [str(key) for key, _ in values]
    data = data if is_kept else frames.complete(data, names, scope)
    groups = tuple(str(key) for key, _ in keys)
    if names is None or (names[1:] and not data.factors.isdisjoint(names)):  # bound as a matrix
        data = data.verb("mutate", "across(where(is.factor), as.numeric(.x))", by=list(groups))
    return data, groups, call("everything") if names is None else literal(tuple(names))


def _crossed(term: Node) -> list[Node]:
    if isinstance(term, Operation) and term.operator in ("*", ":", "(", "+"):
        return [x for operand in term.operands for x in _crossed(operand)]
    return [term]


def _by_list(arguments: Arguments) -> tuple[Data, tuple[str, ...], Node]:
    """The groups stand first, and a lone vector's column is called x."""
    scope, given, by = arguments.scope, arguments.require("x"), arguments.require("by")
    held = None if is_call(by, "list") else attempt(by, scope)
    if isinstance(held, Data) and held.columns:
        keys, parts = held.columns, cast(Columns, [(None, by)])
    elif is_call(by, "list") or isinstance(held, Items):
        members = [
            (name, Call(by, ((None, literal((k,))),), "[["))
            for k, name in enumerate(held.names if held else (), 1)
        ]
        listed = enumerate(by.arguments if is_call(by, "list") else members, 1)
        parts = [(key or f"Group.{k}", x) for k, (key, x) in listed if x]
        keys = tuple(str(key) for key, _ in parts)
    else:
        raise cannot(by, "it translates as list(...), or as columns that are picked by name")
    inner = Scope(scope.script, scope)
    inner.names["x"] = frames.column_or_frame(scope.value(given), given, scope)
    groups = scope.value(Call(Name("data.frame"), (*parts, ("check.names", Name("FALSE")))))
    inner.names["by"] = groups
    data = inner.value(call("cbind", Name("by"), call("as.data.frame", Name("x"))))
    return replace(data, is_table=False), keys, call("everything")


HANDLERS: dict[str, Handler] = {"aggregate": _aggregate}
