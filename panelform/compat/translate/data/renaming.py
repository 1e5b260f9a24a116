"""names(d) <- and its parts, with what is known of the columns carried over to their new names."""

from dataclasses import replace
from typing import Any

from panelform.compat.r.expressions import evaluation
from panelform.compat.r.frames.values import unique_names
from panelform.compat.translate.core.code import called
from panelform.compat.translate.core.nodes import call, literal
from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import Data, Family, is_call, is_operation
from panelform.compat.translate.data import selections, whole_frames
from panelform.compat.translate.data.shapes import name_of
from panelform.rtext.tree import Name, Node, rewritten, walk


def with_names(data: Data, root: Name, target: Any, given: Node, scope: Scope) -> Data:
    own = (call("names", root), call("colnames", root))
    which: Any = None if target in own else next(iter(target.values), None)
    which = which.values[0] if is_call(which, "which") and which.values else which
    labels = _texts(given, scope)
    is_by_name = is_operation(which, "==", 2) and which.operands[0] in own
    old = _texts(which.operands[1], scope) if is_by_name else ()
    if len(old) == len(labels) == 1:
        pair = {old[0]: labels[0]}
        return selections.renamed(data.then(called(".rename", columns=pair)), pair, scope)
    places = constant(which, scope) or ()
    is_counted = all(type(x) is int and x > 0 for x in places) and len(places) == len({*labels}) > 0
    if is_counted:
        selections.need_places(data, scope)
        texts = (f"{Name(x)} = {k}" for k, x in zip(places, labels, strict=True))
        new = data.verb("select", "everything()", *texts)
    elif which is None and is_call(given, "tolower", "toupper") and given.values[0] in own:
        new = data.then(f".rename(columns=str.{given.name.removeprefix('to')})")
    elif which is None and labels:
        new = data.then(called(".set_axis", unique_names(labels), axis=1))
    else:
        new = whole_frames.with_part(data, target, given, scope)
    new = replace(new, factors=data.factors)
    if which is None and (pairs := _one_by_one(data, given, own, scope)) is not None:
        return selections.renamed(new, pairs, scope)
    numbers = range(1, len(labels) + 1) if which is None else places
    return _by_place(data, new, dict(zip(numbers, labels, strict=False)), which is None, scope)


def _texts(node: Node, scope: Scope) -> tuple[str, ...]:
    value = constant(node, scope) or ()
    return value if all(isinstance(item, str) for item in value) else ()


def _one_by_one(
    data: Data, given: Node, own: tuple[Node, ...], scope: Scope
) -> dict[Any, str] | None:
    """The new names of the columns that are known, if each is made from the old one alone."""
    old = sorted({*data.lost, *data.groups, *data.made, *(data.index or ()), *(data.first or ())})
    bare = rewritten(given, lambda node: Name("NA") if node in own else node)
    functions = {name_of(x) for x in walk(bare) if not isinstance(x, Name)} - {"", "("}
    is_listed = not any(isinstance(name, Family) for name in old)
    if not is_listed or bare == given or not functions <= evaluation.ROW_BY_ROW.keys():
        return None

    def new_name(name: str) -> tuple[str, ...]:
        return _texts(rewritten(given, lambda x: literal((name,)) if x in own else x), scope)

    pairs = {name: new[0] for name in old if len(new := new_name(name)) == 1}
    return pairs if len(pairs) == len(old) else None


def _by_place(data: Data, new: Data, labels: dict[Any, str], is_whole: bool, scope: Scope) -> Data:
    """A group or an index whose place is not known keeps its name, or else the Python says so."""
    if is_whole and not data.is_in_order:
        selections.need_places(data, scope)
    known = data.columns or data.first or ()
    pairs = {old: labels[k] for k, old in enumerate(known, 1) if k in labels}
    is_plain = labels and all(type(place) is int and place > 0 for place in labels)
    if not (
        is_plain and all(place <= len(known) for place in labels) and data.lost.keys() <= {*known}
    ):
        scope.need(data, data.lost)
    new = selections.renamed(new, pairs if is_plain else {}, scope)
    if is_whole and labels:
        return replace(new, first=(*labels.values(),)[:2], made=frozenset(labels.values()))
    first = new.first if is_plain else None
    return replace(new, first=first, made=frozenset(labels.values()), factors=frozenset())
