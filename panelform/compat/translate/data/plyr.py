"""plyr's verbs. Attached after dplyr, it hides those of dplyr that have the same names."""

from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, member_name
from panelform.compat.translate.core.scope import Handler, Scope, attempt
from panelform.compat.translate.core.values import Data, Items, Named, cannot, is_call, is_operation
from panelform.compat.translate.data import dplyr, dplyr_columns, frames, joins
from panelform.compat.translate.data.chosen import EVERYTHING
from panelform.compat.translate.data.frames import as_data, frame_of
from panelform.compat.translate.data.verb_calls import verb
from panelform.rtext.tree import Call, Name, Node, walk

_DPLYRS = dplyr.HANDLERS | dplyr_columns.HANDLERS
_SETTLE_CONFLICTS = {"conflict_prefer", "conflicts_prefer", "detach"}


def _is_plyrs(node: Call, scope: Scope) -> bool:
    typed, script = node.function.span.text, scope.script
    if typed != node.name:
        return typed.startswith("plyr::")
    owners = ("plyr", "Rmisc", "dplyr", "tidyverse")
    attached = [x in owners[:2] for x in script.settings.get("packages", ()) if x in owners]
    first_seen = list(dict.fromkeys(attached))
    return first_seen[-1:] == [True] and not _SETTLE_CONFLICTS & script.functions


def _shared(own: Handler) -> Handler:
    def handler(node: Call, scope: Scope) -> Any:
        return (own if _is_plyrs(node, scope) else _DPLYRS[node.name])(node, scope)

    return handler


def _without_groups(data: Data, arguments: Arguments) -> Data:
    if data.groups:
        arguments.scope.note(f"{arguments.call.name}() is plyr's here, which ignores the groups.")
    if arguments.call.name == "mutate":
        return replace(dplyr.mutate(replace(data, groups=()), arguments), groups=data.groups)
    return dplyr.summarise(replace(data, groups=()), arguments)


def _rename(node: Call, scope: Scope) -> Any:
    """plyr's and reshape's take c(old = "new")."""
    has_package = {"plyr", "reshape"} & set(scope.script.settings.get("packages", ()))
    is_own = _is_plyrs(node, scope) or node.function.span.text.startswith("reshape::")
    key = node.arguments[-1][0]
    if len(node.values) < 2 or not (is_own or (has_package and key == "replace")):
        return _DPLYRS["rename"](node, scope)
    pairs = attempt(node.values[1], scope) if node.arguments[1][0] in (None, "replace") else None
    if not isinstance(pairs, Named) or not all(pairs.names):
        return _DPLYRS["rename"](node, scope)
    data = as_data(scope.value(node.values[0]), node, scope)
    return dplyr.rename(data, dict(zip(map(str, pairs.names), pairs, strict=True)), scope)


def variables(node: Node, scope: Scope) -> tuple[str, ...]:
    """.(a, b), ~ a + b or c("a", "b")."""
    value = node if is_call(node, ".") else scope.value(node)
    if isinstance(value, tuple) and all(isinstance(name, str) for name in value):
        return tuple(value)
    parts = list(walk(value))[1:] if is_call(value, ".") or is_operation(value, "~") else [node]
    names = [x for x in parts if not is_operation(x, "+")]
    if not all(isinstance(x, Name) or isinstance(getattr(x, "value", 0), str) for x in names):
        raise cannot(node, "list these columns by name")
    return tuple(map(member_name, names))


def _count(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    groups, weights = variables(arguments.require("vars"), scope), arguments.one("wt_var", str)
    total = call("n") if weights is None else call("sum", Name(weights))
    return replace(
        dplyr.summarised(replace(data, groups=groups), [("freq", total)], scope), groups=()
    )


def _ddply(node: Call, scope: Scope) -> Any:
    """Its pieces come back in the order of the groups."""
    arguments = Arguments(node, ".data .variables .fun ...x .drop .progress .parallel", scope)
    given = arguments.require(".fun")
    function = member_name(given)
    if is_call(given, "numcolwise", "colwise"):
        columns = call("where", Name("is.numeric")) if given.name == "numcolwise" else EVERYTHING
        across = Call(Name("across"), ((None, columns), *given.arguments, *arguments.dots))
        function, arguments.dots = "summarise", [(None, across)]
    if function not in ("summarise", "summarize", "mutate", "transform", "nrow", "subset"):
        raise cannot(node, "it translates with summarise, mutate, transform or subset")
    groups = variables(arguments.require(".variables"), scope)
    data = replace(frame_of(arguments, ".data"), groups=groups)
    if arguments.one(".drop", bool) is False:
        raise cannot(".drop = FALSE", "groups without rows are not kept")
    if function == "nrow":
        return replace(dplyr.summarised(data, [("V1", call("n"))], scope), groups=())
    if function.startswith("summari"):
        return replace(dplyr.summarise(data, arguments), groups=())
    if function == "subset":
        new = frames.filtered(data, [x for _, x in arguments.dots], scope)
    else:
        new = (dplyr.mutate if function == "mutate" else dplyr.transformed)(data, arguments)
    return replace(frames.arranged(new, list(map(Name, groups)), scope), groups=())


def _join(node: Call, scope: Scope) -> Data:
    """join() and join_all(). Of two columns with one name, R finds the first."""
    is_all = node.name == "join_all"
    arguments = Arguments(node, f"{'dfs' if is_all else 'x y'} by type match", scope)
    if is_all:
        listed = arguments.value("dfs")
        if not isinstance(listed, Items):
            raise cannot(node, "its frames are not listed in the text")
        tables = [as_data(scope.known(x), node, scope) for x in listed.values]
    else:
        tables = [frame_of(arguments, "x"), frame_of(arguments, "y")]
    keys = {name: name for name in arguments.texts("by")} or None
    how = arguments.choice("type", ("left", "inner", "full"))
    multiple = None if arguments.choice("match", ("all", "first")) == "all" else "first"
    arguments.finish()
    data, *others = tables
    for other in others:
        data = joins.joined(data, other, keys, scope, how=how, suffix=["", ".y"], multiple=multiple)
    return replace(data, groups=(), is_in_order=data.is_in_order and how != "full")


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["mutate", "summarise", "summarize"], _shared(verb("...x", _without_groups))),
    "count": _shared(verb("vars wt_var", _count, "df")),
    "rename": _rename,
    "ddply": _ddply,
    **dict.fromkeys(["join", "join_all"], _join),
}
