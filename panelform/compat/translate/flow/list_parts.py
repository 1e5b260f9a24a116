"""Assignments to a part of a list, or of a vector of constants."""

from functools import partial
from typing import Any

from panelform.compat.translate.core.code import called, source
from panelform.compat.translate.core.nodes import call
from panelform.compat.translate.core.scope import (
    Scope,
    held_in,
    laid_out,
    needs_code,
    tolerantly,
)
from panelform.compat.translate.core.values import (
    Computed,
    Gathered,
    Items,
    NotFollowed,
    One,
    Unknown,
    cannot,
    is_call,
    is_operation,
    is_value,
    item_names,
    spelt,
)
from panelform.compat.translate.flow import constants, merging
from panelform.compat.translate.flow.lists import (
    as_gathered,
    index_of,
    is_key,
    item_at,
    key_of,
    opened,
    with_names,
)
from panelform.rtext.tree import Literal, Name, Node, Operation, children, rewritten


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
    index = index_of(target, scope)
    if scope.script.blocked_by:
        raise cannot(target, f"it depends on {scope.script.blocked_by}")
    value = tolerantly(partial(scope.value, given), given, scope)
    old = home.find(root.name) if root.name in home.names else old  # the value may have changed it
    old = opened(old)
    if not isinstance(old, tuple | Items | Gathered) or isinstance(value, Name):
        raise NotFollowed("Cannot translate this assignment to a list.")
    if not is_one and isinstance(index, tuple) and (len(index) != 1 or not is_key(index[0])):
        return home.bind(root.name, _with_several(old, index, value, target))
    if not is_one and isinstance(value, Items) and len(value.values) == 1:
        if (value := value.values[0]) == ():
            raise NotFollowed("Cannot translate a NULL that is kept as an item.")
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
    return item_at(home.names[root.name], index, target, scope) if is_made else value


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
    if len(index) != 1 or not is_key(key := index[0]):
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


def _put(old: Any, index: Any, value: Any, is_one: bool) -> Gathered:
    whole, key = as_gathered(old), key_of(index, is_one)
    new = as_gathered(Items((value,), (None,))).item
    is_vector = is_value(value) and not isinstance(value, Items | Gathered)
    may_be_missing = is_vector and not getattr(value, "may_be_null", value == ())
    code = called(f"{whole.code}.put", key, spelt(value), keep_none=may_be_missing or None)
    is_named = type(key) is str
    members = {**whole.members, key: new} if is_named and value != () else {}
    return merging.gathered(
        code, merging.typical(whole.item, new), members=members, may_have_names=True
    )
