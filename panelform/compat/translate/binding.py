"""data.frame() and cbind(): a frame from vectors, or from frames side by side."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.r import make_names
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import R, called, checked
from panelform.compat.translate.frames import as_data, with_columns
from panelform.compat.translate.scope import Scope
from panelform.compat.translate.values import (
    Data,
    NotFollowed,
    cannot,
    is_value,
    spelt,
)
from panelform.rtext.tree import Call, Name, Node


def _construct(call: Call, scope: Scope) -> Data:
    """data.frame() of one frame, or of vectors."""
    arguments = Arguments(call, "...x stringsAsFactors check.names row.names keep.rownames", scope)
    given = [(key, node, scope.value(node)) for key, node in arguments.dots]
    arguments.finish(["stringsAsFactors", "check.names"])
    if given and given[0][0] is None and isinstance(given[0][2], Data | Name):
        data = as_data(given[0][2], given[0][1], scope)
        data = replace(
            data,
            is_table="table" in call.name or (data.is_table and call.name == "copy"),
            groups=(),
            identity=object(),
        )
        data = replace(data, is_panel=False, index=None, view=None) if data.is_panel else data
        for key, node, value in given[1:]:
            data = _widened(data, key, node, value, call, scope)
        return data
    if (
        not given
        or call.name in ("cbind", "copy")
        or not all(is_value(value) for *_, value in given)
    ):
        raise NotFollowed(f"Cannot translate {call.name}() of this.")
    vectors = {key or str(node).replace("$", "."): spelt(value) for key, node, value in given}
    names = tuple(vectors)
    return Data(
        called(f"{R}.data_frame", vectors), first=names[:2], columns=names, made=frozenset(names)
    )


def _widened(data: Data, key: str | None, node: Node, value: Any, call: Call, scope: Scope) -> Data:
    """With one more argument of cbind(). Of two columns with one name, R finds the first."""
    if isinstance(value, Data) and key is None:
        if value.is_panel or value.lost.keys() & data.made:
            raise NotFollowed(f"Cannot translate {call.name}() of this.")
        own = f"**{data.code}"
        code = checked(f"{R}.data_frame({{{own}, **{value.code}, {own}}})")
        return Data(
            code, lost={**value.lost, **data.lost}, is_table=data.is_table, is_in_order=False
        )
    name = key or (node.name if isinstance(node, Name) else str(node))
    if name in data.made or not (key or isinstance(node, Name) or is_value(value)):
        raise cannot(node, "give this column a name of its own")
    name = make_names(name) if call.name == "data.frame" else name
    return with_columns(data, [(name, node)], scope, masked=False)


HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **dict.fromkeys(
        ["data.frame", "tibble", "data.table", "cbind", "bind_cols", "copy"], _construct
    ),
    **dict.fromkeys(["as.data.frame", "as_tibble", "as.tibble", "as.data.table"], _construct),
}
