"""R's lists: making them and taking their items, whether or not the text decides their length."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, unwrapped
from panelform.compat.translate.core.nodes import call, literal, member_name
from panelform.compat.translate.core.scope import (
    Handler,
    Scope,
    attempt,
    constant,
    held_in,
    needs_code,
    resolved,
    tolerantly,
)
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Gathered,
    Items,
    NotFollowed,
    One,
    Unknown,
    cannot,
    is_call,
    is_operation,
    is_several,
    is_value,
    item_names,
    spelt,
)
from panelform.compat.translate.flow import constants, merging
from panelform.errors import FormulaError
from panelform.rtext.tree import Call, Name, Node, Operation, children


def index_of(node: Call | Operation, scope: Scope) -> Any:
    if isinstance(node, Operation):
        return (member_name(node.operands[1]),)
    return scope.value(node.values[0])


def is_key(item: Any) -> bool:
    return isinstance(item, str) or (type(item) is int and item > 0)


def as_gathered(value: Any) -> Gathered:
    found = merging.as_gathered(value)
    if found is None:
        raise NotFollowed("Cannot translate a list of this, whose length the data decide.")
    return found


def of_vector(vector: Computed) -> Gathered:
    return merging.gathered(called(f"{R}.List", vector.code), One(merging.NOWHERE))


def opened(value: Any) -> Any:
    """What c() made of vectors, as their values one by one."""
    return as_gathered(value) if isinstance(value, Items) and value.is_spliced else value


def cells_of(node: Node, scope: Scope) -> Any:
    """The values of d$x or d[["x"]], if they are known one by one; otherwise None."""
    if not (is_operation(node, "$") or getattr(node, "bracket", "") == "[["):
        return None
    whole, key = [*children(node), node][:2]
    data = scope.find(whole.name) if isinstance(whole, Name) else None
    if not isinstance(data, Data) or not data.cells:
        return None
    names = (member_name(key),) if is_operation(node, "$") else constant(key, scope)
    return data.cells.get(names[0]) if names and len(names) == 1 else None


def is_at_counter(node: Node, scope: Scope) -> bool:
    """Whether it is x[i] or x[[i]], for the counter of a loop in the Python."""
    given = node.arguments if is_call(node, "[") else ()
    index = (
        scope.find(given[0][1].name) if len(given) == 1 and isinstance(given[0][1], Name) else None
    )
    return isinstance(index, One) and index.kind == "number"


def as_single(value: Any, node: Node, scope: Scope) -> Any:
    """x[3] is one value, which can stand in a formula's text if x has names of columns."""
    if not (is_several(value) and is_call(node, "[") and len(node.arguments) == 1):
        return value
    whole = resolved(node.function, scope)
    is_loose = is_several(whole) and whole.kind == "vector" and not whole.column
    if not (is_loose or is_call(whole, "names", "colnames")) or isinstance(whole, Gathered):
        return value
    index = constant(node.arguments[0][1], scope)
    if not index or len(index) > 1 or not is_key(index[0]):
        return value
    return One(value.code if type(value) is Computed else Code(f"{R}.List({value.code})[0]"))


def n_rows(data: Data) -> int:
    """Of a frame whose cells are known; otherwise 0."""
    known = (x for x in data.cells.values() if not isinstance(x, Gathered))
    return len(constants.elements(next(known, ())))


def row_of(data: Data, place: int) -> Data:
    known = {key: x for key, x in data.cells.items() if not isinstance(x, Gathered)}
    cells = {key: constants.picked(x, [place - 1]) for key, x in known.items()}
    return data.then(f".iloc[[{place - 1}]]", cells=cells, columns=data.columns)


def _is_place(index: Any) -> bool:
    return type(index[0]) is int if isinstance(index, tuple) else index.kind == "number"


def held(value: Any, stem: str, scope: Scope) -> Any:
    """In a Python variable, so that it is made once however often it is used."""
    is_made_here = isinstance(value, Data | Gathered) and not value.code.isidentifier()
    return scope.hold(scope.script.fresh(stem), value) if is_made_here else value


def key_of(index: Any, is_one: bool) -> Any:
    is_single = isinstance(index, One) or getattr(index, "kind", "") == "number"
    if is_single or (isinstance(index, Computed) and is_one):
        return index.code
    if isinstance(index, tuple) and len(index) == 1 and is_key(index[0]):
        return index[0]
    raise NotFollowed("Cannot translate this subscript of a list whose length the data decide.")


def part(whole: Any, node: Call | Operation, scope: Scope) -> Any:
    """x$name, x[[i]] or x[i] of a list or of constants; None if it is for the Python to compute."""
    if isinstance(node, Call) and not len(node.values) == len(node.arguments) == 1:
        raise NotFollowed("Cannot translate this subscript of a list.")
    return item_at(opened(whole), index_of(node, scope), node, scope)


def item_at(whole: Any, index: Any, node: Node, scope: Scope) -> Any:
    is_one = getattr(node, "bracket", "") != "["
    if isinstance(whole, tuple) and isinstance(index, tuple) and not is_one:
        with suppress(FormulaError):
            return constants.subscript(whole, index, is_one, node, scope)
        return None
    if isinstance(index, tuple) and not isinstance(whole, Gathered):
        return constants.subscript(whole, index, is_one, node, scope)
    is_vector = isinstance(whole, tuple) or getattr(whole, "kind", "") == "vector"
    if not is_one and not (is_vector and isinstance(index, One)):
        if not is_vector:
            raise NotFollowed("Cannot translate this subscript of a list.")
        return None
    whole, key = as_gathered(whole), key_of(index, is_one)
    item = whole.members.get(key, whole.item) if type(key) is str else whole.item
    if item is None or item == ():
        return ()
    if not is_vector and key not in whole.members and not _is_place(index):
        item = replace(item, may_be_null=True)  # a name that it lacks gives NULL
    return held_in(item, called(f"{whole.code}.get", key))


def with_names(value: Any, names: Any) -> Any:
    if isinstance(names, Items):
        names = constants.flat(names) if not needs_code(names) else as_gathered(names)
    if isinstance(names, tuple) and not isinstance(value, Gathered):
        return constants.with_names(value, names)
    if not isinstance(names, tuple | Computed):
        raise NotFollowed("Cannot translate these names.")
    whole = as_gathered(value)
    return replace(
        whole,
        code=called(f"{R}.List", whole.code, spelt(names) or []),
        members={},
        may_have_names=names != (),
    )


def joined(given: list[tuple[str | None, Any]]) -> Gathered:
    """c() with a Gathered among its arguments."""
    parts = [
        as_gathered(
            x if isinstance(x, tuple | Items | Gathered) and not key else Items((x,), (key,))
        )
        if not (type(x) is Computed and x.kind == "vector")
        else of_vector(x)
        for key, x in given
    ]
    whole = parts[0]
    for other in parts[1:]:
        item = merging.typical(whole.item, other.item)
        code = called(f"{whole.code}.plus", Code(_bare(other.code)))
        has_names = whole.may_have_names or other.may_have_names
        whole = merging.gathered(code, item, may_have_names=has_names)
    return whole


def _bare(code: str) -> str:
    """[x] for List([x])."""
    inner = code.removeprefix(f"{R}.List")
    return (
        inner[1:-1]
        if inner.startswith("([")
        and inner.endswith("])")
        and "names=" not in inner
        and unwrapped(inner) != inner
        else code
    )


def may_have_nulls(whole: Any) -> bool:
    return isinstance(whole, Gathered) or any(
        getattr(x, "may_be_null", False) for x in constants.elements(whole)
    )


def present(whole: Any) -> Gathered:
    """Without the items that turn out to be NULL."""
    whole = as_gathered(whole)
    item = replace(whole.item, may_be_null=False) if whole.item else None
    return replace(whole, code=Code(f"{whole.code}.present()"), item=item)


def _combine(node: Call, scope: Scope) -> Any:
    given = constants.given_to(node, scope)
    if any(isinstance(x, Data) for _, x in given):
        raise cannot(node, "it takes a frame apart")
    if any(isinstance(x, Gathered) for _, x in given):
        return joined(given)
    if any(getattr(x, "may_be_null", False) for _, x in given):
        raise cannot(node, "one of its parts may be NULL")
    return constants.combined(given, scope)


def _append(node: Call, scope: Scope) -> Any:
    if len(node.values) == 2:
        return _combine(call("c", *node.values), scope)
    whole, new, after = (scope.value(x) for x in node.values)
    if not isinstance(whole, tuple | Items) or not isinstance(after, tuple):
        raise cannot(node, "after= is followed only in what the text spells out")
    places = list(range(len(constants.elements(whole))))
    ends = [constants.picked(whole, x) for x in (places[: after[0]], places[after[0] :])]
    return constants.combined([(None, x) for x in (ends[0], new, ends[1])], scope)


def _set_names(node: Call, scope: Scope) -> Any:
    values = [scope.value(x) for x in node.values]
    is_vector = bool(values) and is_value(values[0]) and not isinstance(values[0], Items)
    if is_vector and values[1:] and any(map(is_several, values)):
        return compute(node, scope)
    if values and type(values[0]) is Computed and values[0].kind == "vector":
        values[0] = of_vector(values[0])
    if not 0 < len(values) < 3 or not isinstance(values[0], tuple | Items | Gathered):
        raise NotFollowed(f"Cannot translate {node.name}() of this.")
    return with_names(opened(values[0]), values[-1])


def _unlisted(whole: Any, scope: Scope) -> Any:
    if not isinstance(whole, Gathered):
        for item in constants.elements(whole):
            if isinstance(item, Unknown):  # and so is its length
                scope.block(item.reason)
        items = [
            _unlisted(x, scope) if isinstance(x, Items) else x for x in constants.elements(whole)
        ]
        return constants.combined(list(zip(item_names(whole), items, strict=True)), scope)
    if isinstance(whole.item, One):
        return present(whole) if whole.item.may_be_null else whole
    if getattr(whole.item, "kind", "") != "vector":
        raise NotFollowed("Cannot translate unlist() of this.")
    return Computed(Code(f"[x for part in {whole.code}.present() for x in {R}.List(part)]"))


def _length(node: Call, scope: Scope) -> Any:
    """length(), and ncol() of a frame."""
    whole = opened(attempt(node.values[0], scope))
    if isinstance(whole, Data):
        scope.need(whole, whole.lost.keys() - whole.made)  # which may be there or not
        return (len(whole.columns),) if whole.columns else _counted(f"{whole.code}.columns")
    if node.name == "length" and isinstance(whole, tuple | Items):
        may_be_null = isinstance(whole, Items) and whole.may_be_null
        return _counted(f"{spelt(whole)} or ()") if may_be_null else (len(item_names(whole)),)
    whole = of_vector(whole) if type(whole) is Computed and whole.kind == "vector" else whole
    is_list = node.name == "length" and isinstance(whole, Gathered)
    return _counted(whole.code) if is_list else compute(node, scope)


def _counted(code: str) -> One:
    return One(Code(f"len({code})"), "number")


def names_of(whole: Any) -> Any:
    if isinstance(whole, Gathered):
        return Computed(Code(f"{whole.code}.names"))
    return tuple(name or "" for name in item_names(whole)) if any(item_names(whole)) else ()


def _of_list(function: Callable[[Any, Scope], Any]) -> Handler:
    """A function of lists and constants; on anything else it is left to the Python."""

    def handler(node: Call, scope: Scope) -> Any:
        whole = opened(attempt(node.values[0], scope)) if node.values else None
        options = {key for key, _ in node.arguments[1:]}
        if not isinstance(whole, tuple | Items | Gathered) or options - {"use.names"}:
            return compute(node, scope)
        value = function(whole, scope)
        is_unnamed = options and constant(node.values[-1], scope) == (False,)
        return with_names(value, ()) if is_unnamed else value

    return handler


def _listing(node: Call, scope: Scope) -> Items:
    """list(). An item that is not translated is unknown, and the others stand."""
    given = [
        (key or (x.name if node.name == "lst" and isinstance(x, Name) else None), x)
        for key, x in node.arguments
        if x is not None
    ]
    with scope.watching() as watch:
        for place, (_, x) in enumerate(given):
            value = tolerantly(partial(scope.value, x), x, scope)
            watch.names[f" {place}"] = value
        return constants.listed(
            [(key, watch.names[f" {k}"]) for k, (key, _) in enumerate(given)], scope
        )


def _as_list(node: Call, scope: Scope) -> Any:
    whole = opened(attempt(node.values[0], scope))
    if isinstance(whole, tuple | Items):
        return Items(tuple(constants.elements(whole)), item_names(whole))
    if type(whole) is Computed and whole.kind == "vector":
        return of_vector(whole)
    return whole if isinstance(whole, Gathered) else compute(node, scope)


def _empty(node: Call, scope: Scope) -> Any:
    """vector("list", n), numeric(n) and character(n)."""
    arguments = Arguments(node, "mode length" if node.name == "vector" else "length", scope)
    mode = arguments.one("mode", str, "logical") if node.name == "vector" else node.name
    size = attempt(arguments.take("length") or literal((0,)), scope)
    if mode == "list" and isinstance(size, Computed):
        count: Any = size.code if size.code.startswith("len(") else f"int({size.code})"
        return merging.gathered(f"{R}.List([None] * {count})", ())
    if not isinstance(size, tuple) or type(count := size[0]) is not int or not 0 <= count <= 1_000:
        raise cannot(node, "its length is not a small number in the text")
    if mode == "list":
        return Items(((),) * count, (None,) * count)
    return ({"character": "", "logical": False}.get(mode, 0),) * count


def _several(node: Call, scope: Scope) -> Items:
    arguments = Arguments(node, "x envir inherits", scope)
    names, place = arguments.texts("x"), arguments.take("envir")
    given = [(name, call("get", literal((name,)), envir=place)) for name in names]
    return _listing(Call(Name("list"), tuple(given)), scope)


def _modified(node: Call, scope: Scope) -> Items:
    old, new = (scope.value(x) for x in node.values)
    if not all(isinstance(x, Items) and all(x.names) for x in (old, new)):
        raise cannot(node, "it takes two lists with names")
    items = dict(zip(old.names, old.values, strict=True))
    for name, value in zip(new.names, new.values, strict=True):
        if isinstance(value, Items) and isinstance(items.get(name), Items):
            raise cannot(node, "lists inside its lists are not followed")
        items[name] = value
    return constants.listed(
        [(k, x) for k, x in items.items() if x != () or k not in new.names], scope
    )


HANDLERS: dict[str, Handler] = {
    "c": _combine,
    "append": _append,
    **dict.fromkeys(["list", "lst"], _listing),
    **dict.fromkeys(["setNames", "set_names"], _set_names),
    **dict.fromkeys(["length", "ncol"], _length),
    "unlist": _of_list(_unlisted),
    "as.list": _as_list,
    **dict.fromkeys(["vector", "numeric", "character"], _empty),
    "mget": _several,
    "modifyList": _modified,
    "unname": _of_list(lambda whole, scope: with_names(whole, ())),
}
