"""R's lists: putting items in and taking them out, whether or not the text decides their length."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate import constants, merging
from panelform.compat.translate.code import Code, R, called, source, unwrapped
from panelform.compat.translate.computing import compute
from panelform.compat.translate.nodes import call, member_name
from panelform.compat.translate.scope import (
    Scope,
    attempt,
    constant,
    held_in,
    laid_out,
    needs_code,
    tolerantly,
)
from panelform.compat.translate.values import (
    Computed,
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
from panelform.errors import FormulaError
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children, rewritten

Handler = Callable[[Call, Scope], Any]


def to_item(old: Any, root: Name, target: Node, given: Node, home: Scope, scope: Scope) -> Any:
    """Assign to a part of the list or the constant vector `old`, which `root` names in `home`."""
    if target == call("names", root):
        return home.bind(root.name, with_names(old, scope.value(given)))
    if (base := children(target)[0]) != root:
        return _to_inner_part(base, target, given, "<-" if home is scope else "<<-", scope)
    is_member = is_operation(target, "$") or (is_call(target, "[") and len(target.arguments) == 1)
    if not is_member or isinstance(target, Name | Literal):
        raise NotFollowed("Cannot translate this assignment to a list.")
    is_one = getattr(target, "bracket", "") != "["
    index = _index(target, scope)
    if scope.script.blocked_by:
        raise cannot(target, f"it depends on {scope.script.blocked_by}")
    value = tolerantly(partial(scope.value, given), given, scope)
    old = home.find(root.name) if root.name in home.names else old  # the value may have changed it
    old = opened(old)
    if not isinstance(old, tuple | Items | Gathered) or isinstance(value, Name):
        raise NotFollowed("Cannot translate this assignment to a list.")
    if not is_one and isinstance(index, tuple) and (len(index) != 1 or not _is_key(index[0])):
        return home.bind(root.name, _with_several(old, index, value, target))
    if not is_one and isinstance(value, Items) and len(value.values) == 1:
        value = value.values[0]
    elif not is_one and isinstance(value, Computed) and not isinstance(value, Gathered):
        value = One(value.code, "number" if value.kind == "number" else "vector")
    elif (
        not is_one
        and not isinstance(value, Unknown)
        and not (isinstance(value, tuple) and len(value) < 2)
    ):
        raise cannot(target, "it takes one value")
    may_vanish = is_one and getattr(value, "may_be_null", False)
    if isinstance(old, Gathered) or not isinstance(index, tuple) or may_vanish:
        home.bind(root.name, _put(old, index, scope.known(value), is_one))
    else:
        _to_known_place(old, root.name, index, value, home, is_one)
    is_made = needs_code(value) and is_one and not scope.script.blocked_by
    return (
        part(home.names[root.name], target, scope)
        if is_made and isinstance(index, tuple)
        else value
    )


def _to_inner_part(base: Node, target: Node, given: Node, arrow: str, scope: Scope) -> Any:
    """As R does x$a$b <- v: take x$a out, change it, and put it back."""
    item, value = Name(scope.script.fresh("item")), scope.value(base)
    target, given = (rewritten(x, lambda y: item if y == base else y) for x in (target, given))
    scope.names[item.name], n_steps = scope.settled(value), len(scope.script.steps)
    try:
        scope.value(Operation("<-", (target, given)))
        for step in scope.script.steps[n_steps:]:
            step.is_local = step.is_local or step.name == item.name
        return scope.value(Operation(arrow, (base, item)))
    finally:
        del scope.names[item.name]


def _index(node: Call | Operation, scope: Scope) -> Any:
    if isinstance(node, Operation):
        return (member_name(node.operands[1]),)
    return scope.value(node.values[0])


def _is_key(item: Any) -> bool:
    return isinstance(item, str) or (type(item) is int and item > 0)


def _with_several(old: Any, index: Any, value: Any, target: Node) -> Any:
    """x[c(1, 2)] <- ... and x[mask] <- ..., among constants or items that are there."""
    if isinstance(old, Gathered) or not isinstance(value, tuple | Items) or value == ():
        raise NotFollowed("Cannot translate this assignment to several items.")
    items, new = constants.elements(old), constants.elements(value)
    for turn, place in enumerate(constants.places_of(old, index, target)):
        items[place] = new[turn % len(new)]
    if isinstance(old, tuple) and isinstance(value, tuple):
        return constants.as_vector([x[0] for x in items], item_names(old))
    return Items(tuple(items), item_names(old))


def _to_known_place(old: Any, name: str, index: Any, value: Any, home: Scope, is_one: bool) -> None:
    script, items, names = home.script, constants.elements(old), list(item_names(old))
    if len(index) != 1 or not _is_key(key := index[0]):
        raise NotFollowed("Cannot translate this assignment to a list.")
    place = key - 1 if isinstance(key, int) else [*names, key].index(key)
    if place > len(items) + 3_000:
        raise NotFollowed("Cannot translate an assignment so far past the end of a list.")
    if value == ():
        home.bind(name, constants.picked(old, [k for k in range(len(items)) if k != place]))
        return
    is_new = place >= len(items)
    is_vector = isinstance(old, tuple) and (bool(old) or not is_one)
    items += [(None,) if is_vector else ()] * (place + 1 - len(items))
    names += [None] * (place + 1 - len(names))
    items[place], names[place] = value, key if isinstance(key, str) else names[place]
    if is_vector and all(isinstance(x, tuple) and len(x) == 1 for x in items):
        home.names[name] = constants.as_vector([x[0] for x in items], names)
        return
    new, variable = constants.listed(list(zip(names, items, strict=True)), home), home.python(name)
    keys = old.keys if isinstance(old, Items) else []
    is_held = getattr(old, "place", "") == variable and not old.may_be_null
    if not (is_held and len(items) <= len(keys) + 1 and new.keys[: len(keys)] == keys):
        home.bind(name, new)
        return
    reason = value.reason if isinstance(value, Unknown) else ""
    written = laid_out(getattr(value, "stand_in", value))
    is_appended = is_new and isinstance(new.keys[place], int)
    if is_appended:  # a list needs the place even if it stays empty
        script.write(f"{variable}.append({'None' if reason else written})")
    if reason or not is_appended:
        with home.apart():
            home.block(reason)
            script.write(written, f"{variable}[{source(new.keys[place])}]")
    if not is_new:
        script.outdate(variable)
    home.names[name] = held_in(new, variable)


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


def _key(index: Any, is_one: bool) -> Any:
    is_single = isinstance(index, One) or getattr(index, "kind", "") == "number"
    if is_single or (isinstance(index, Computed) and is_one):
        return index.code
    if isinstance(index, tuple) and len(index) == 1 and _is_key(index[0]):
        return index[0]
    raise NotFollowed("Cannot translate this subscript of a list whose length the data decide.")


def _put(old: Any, index: Any, value: Any, is_one: bool) -> Gathered:
    whole, key = as_gathered(old), _key(index, is_one)
    new = as_gathered(Items((value,), (None,))).item
    code = called(f"{whole.code}.put", key, spelt(value))
    if value == () or getattr(value, "may_be_null", False):  # R takes a NULL out
        code = called(f"{code}.present", key)
    is_named = type(key) is str
    members = {**whole.members, key: new} if is_named and value != () else {}
    return merging.gathered(
        code, merging.typical(whole.item, new), members=members, may_have_names=True
    )


def part(whole: Any, node: Call | Operation, scope: Scope) -> Any:
    """x$name, x[[i]] or x[i] of a list or of constants; None if it is for the Python to compute."""
    is_one = getattr(node, "bracket", "") != "["
    if isinstance(node, Call) and not len(node.values) == len(node.arguments) == 1:
        raise NotFollowed("Cannot translate this subscript of a list.")
    index, whole = _index(node, scope), opened(whole)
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
    whole, key = as_gathered(whole), _key(index, is_one)
    item = whole.members.get(key, whole.item) if type(key) is str else whole.item
    if item is None or item == ():
        return ()
    if not is_vector and key not in whole.members and type(key) is not int:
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
        items = [
            _unlisted(x, scope) if isinstance(x, Items) else x for x in constants.elements(whole)
        ]
        return constants.combined(list(zip(item_names(whole), items, strict=True)), scope)
    if isinstance(whole.item, One):
        return present(whole) if whole.item.may_be_null else whole
    if getattr(whole.item, "kind", "") != "vector":
        raise NotFollowed("Cannot translate unlist() of this.")
    return Computed(Code(f"[x for part in {whole.code}.present() for x in {R}.List(part)]"))


def _length(whole: Any, scope: Scope) -> Any:
    if isinstance(whole, Items) and whole.may_be_null:
        return One(Code(f"len({whole.place} or ())"), "number")
    if isinstance(whole, Gathered):
        return One(called("len", whole.code), "number")
    return (len(constants.elements(whole)),)


def names_of(whole: Any) -> Any:
    if isinstance(whole, Gathered):
        return Computed(Code(f"{whole.code}.names"))
    return tuple(name or "" for name in item_names(whole)) if any(item_names(whole)) else ()


def _of_list(function: Callable[[Any, Scope], Any]) -> Handler:
    """A function of lists and constants; on anything else it is left to the Python."""

    def handler(node: Call, scope: Scope) -> Any:
        whole = opened(attempt(node.values[0], scope)) if node.values else None
        options = {key for key, _ in node.arguments[1:]}
        if function is _length and type(whole) is Computed and whole.kind == "vector":
            whole = of_vector(whole)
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


HANDLERS: dict[str, Handler] = {
    "c": _combine,
    "append": _append,
    **dict.fromkeys(["list", "lst"], _listing),
    **dict.fromkeys(["setNames", "set_names"], _set_names),
    "length": _of_list(_length),
    "unlist": _of_list(_unlisted),
    "unname": _of_list(lambda whole, scope: with_names(whole, ())),
}
