"""The values of the script that a call of run() is given, each under its R text."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.code import R, called
from panelform.compat.translate.core.nodes import literal
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import (
    Data,
    Fit,
    Items,
    NotFollowed,
    is_value,
    item_names,
    spelt,
)
from panelform.compat.translate.data.shapes import Ran
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten

# How a frame is used. A column that is not translated matters only where its values are read.
READ, CARRIED, BY_COLUMN = "read", "carried", "by column"


class Context:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.entries: dict[str, Any] = {}
        self.frames: list[Data] = []  # whose columns may reach the result

    @contextmanager
    def apart(self) -> Iterator[list[Data]]:
        """Gathers the frames that are met inside, which do not reach the result."""
        outer, self.frames = self.frames, []
        try:
            yield self.frames
        finally:
            self.frames = outer

    def text(self, name: str, value: Any, use: str) -> str:
        """The text for a value, which goes into the context under its R text."""
        if isinstance(value, Items) or (isinstance(value, tuple) and any(item_names(value))):
            is_list = isinstance(value, Items)
            parts = value.values if isinstance(value, Items) else [(x,) for x in value]
            texts = (
                self.text(f"{name}[[{k}]]", self.scope.known(x), use)
                for k, x in enumerate(parts, 1)
            )
            listed = zip(item_names(value), map(raw, texts), strict=True)
            return str(Call(Name("list" if is_list else "c"), tuple(listed)))
        if isinstance(value, tuple) and not (Name(name).name == str(Name(name)) and value):
            return f"({literal(value)})" if value else "NULL"
        if isinstance(value, Fit) and value.is_table:  # what coeftest() gives
            table = called(f"{R}.from_fit", value.code, "coeftable", value.line.package)
            value = Ran(table, "matrix")
        if isinstance(value, Data):
            self.scope.need(value, value.lost if use == READ else ())
            self.frames += [] if use == READ else [value]
            value = data_in_r(value) if use == READ else value
        elif not (isinstance(value, Ran) or is_value(value)):
            raise NotFollowed(f"Cannot translate {name}: it is no frame or vector.")
        key = name.replace("`", "").replace("\\", "")[:500] if name.isprintable() else "value"
        while self.entries.get(key, spelt(value)) != spelt(value):
            key += "_"
        self.entries[key] = spelt(value)
        return str(Name(key))


def data_in_r(data: Data) -> Data:
    """Without the index that only the Python keeps as columns, and then no longer a panel."""
    if not (data.is_panel and data.hidden):
        return data
    new = data.then(called(".drop", columns=sorted(data.hidden), errors="ignore"))
    return replace(new, hidden=frozenset(), is_panel=False, index=None)


def member_of(data: Data, name: Name, scope: Scope) -> Any:
    inner = Scope(scope.script)
    inner.names["frame"] = data
    return inner.value(Operation("$", (Name("frame"), name)))


def with_dot(indexes: Sequence[tuple[str | None, Node | None]], frame: Node) -> Any:
    """The subscripts with the frame for each dot, unless a pipe or a `~` in them has its own."""
    if any("%>%" in x.span.text or "~" in str(x) for _, x in indexes if x):
        return indexes
    return tuple(
        (k, x and rewritten(x, lambda y: frame if y == Name(".") else y)) for k, x in indexes
    )


def raw(text: str) -> Node:
    """Text that is spelt already, to stand in a tree that is printed."""
    return Literal(text, text)
