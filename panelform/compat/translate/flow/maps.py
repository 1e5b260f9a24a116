"""lapply() and its kin, and purrr's maps."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, broken, called, source
from panelform.compat.translate.core.scope import (
    Handler,
    Scope,
    Step,
    constant,
    needs_code,
    tolerantly,
)
from panelform.compat.translate.core.values import (
    Computed,
    Data,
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
    spelt,
)
from panelform.compat.translate.data import shapes
from panelform.compat.translate.flow import constants, lists, loops, merging
from panelform.compat.translate.flow.control import as_expression, call_on, calls_model
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

Given = list[tuple[str | None, Any]]
_IDLE = "mc.cores mc.preschedule mc.set.seed future.seed .progress .options cl"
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
    is_single = [not isinstance(x, Gathered) and len(item_names(x)) == 1 for _, x in columns]
    if any(is_single):  # it goes with every item of the others
        wholes = [lists.held(whole, "items", scope) for whole in wholes]
        count = f"len({wholes[is_single.index(False)].code})"
        wholes = [
            replace(whole, code=Code(f"{R}.List({whole.code} * {count})")) if single else whole
            for whole, single in zip(wholes, is_single, strict=True)
        ]
    wholes[0] = lists.held(wholes[0], "items", scope) if wholes[0].may_have_names else wholes[0]
    parameters = _parameters(function, scope)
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
    _as_comprehension(script.steps, results.code)
    names = Computed(Code(f"{codes[0]}.names"))
    return lists.with_names(results, names) if wholes[0].may_have_names else results


def _as_comprehension(steps: list[Step], results: str) -> None:
    """In place of the last two steps, if they only start a list and add to it in a loop."""
    if len(steps) < 2 or not steps[-1].blocks:
        return
    start, loop = steps[-2:]
    only, *others = loop.blocks[0] or [Step("")]
    item = only.code.removeprefix(f"{results}.plus(").strip("\n ,)")
    if start.name == only.name == results and item.startswith("[") and not others:
        item = item[1:-1].strip("\n ,")
        code = f"{R}.List([{item} for {loop.name} in {loop.code}])"
        steps[-2:] = [replace(start, code=broken(code), notes=[*start.notes, *only.notes])]


def _picker(function: Node, scope: Scope) -> Node:
    """purrr takes a name or a place for the function that picks that item."""
    key = constant(function, scope) if isinstance(function, Literal) else None
    return Operation("~", (Call(Name(".x"), ((None, function),), "[["),)) if key else function


def sequences(nodes: Given, at: Node, scope: Scope) -> Given:
    """A frame is the list of its columns. That is followed here only for the sake of a fit."""
    found = []
    for key, node in nodes:
        is_frame = shapes.shape_of(node, scope, {}) == "frame" or is_call(node, "select")
        data = scope.value(node) if is_frame and calls_model(at, scope) else None
        found.append(
            (
                key,
                _columns(data, scope) if isinstance(data, Data) else loops.sequence_of(node, scope),
            )
        )
    return found


def _columns(data: Data, scope: Scope) -> Gathered:
    scope.need(data, data.lost)
    code = called(f"{R}.List", Code(f"{{**{data.code}}}"))
    return merging.gathered(code, Computed(merging.NOWHERE), may_have_names=True)


def _with_own_names(columns: Given) -> Given:
    """sapply() and Map() name their results by the words that they go over."""
    key, first = columns[0]
    if isinstance(first, tuple) and not any(item_names(first)):
        first = constants.with_names(first, first) if all(type(x) is str for x in first) else first
    elif isinstance(first, Gathered) and first.item == One(merging.NOWHERE):
        first = replace(first, code=Code(f"{first.code}.self_named()"), may_have_names=True)
    return [(key, first), *columns[1:]]


def simplified(found: Items | Gathered, scope: Scope, is_typed: bool) -> Any:
    if isinstance(found, Items):
        are_single = all(isinstance(x, tuple) and len(x) == 1 for x in found.values)
        pairs = list(zip(found.names, found.values, strict=True))
        if are_single:
            return constants.combined(pairs, scope)
        sizes = {len(x) if isinstance(x, tuple) else None for x in found.values}
        if not is_typed and len(sizes) == 1 and sizes - {None, 0}:
            raise NotFollowed("Cannot translate a matrix that sapply() makes of constants.")
        is_matrix = all(getattr(x, "kind", "") == "coefficients" for x in found.values)
        return as_matrix("sapply(items, function(x) x)", found) if is_matrix else found
    if is_typed and getattr(found.item, "kind", "") == "coefficients":  # which are one each
        found, item = lists.held(found, "results", scope), scope.script.fresh("item")
        code = f"{R}.List([{R}.List({item})[0] for {item} in {found.code}], {found.code}.names)"
        found = replace(found, code=Code(code))
    if is_typed or isinstance(found.item, One):
        return merging.gathered(found.code, One(merging.NOWHERE))
    if getattr(found.item, "kind", "") == "coefficients":
        return as_matrix("sapply(items, function(x) x)", found)
    is_matrix = isinstance(found.item, Computed | Items)  # which has other subscripts than a list
    return Computed(found.code, "shown") if is_matrix else found


def as_matrix(steps: str, items: Items | Gathered) -> shapes.Ran:
    """What R's `steps` make of a list of vectors, which they call `items`."""
    return shapes.Ran(called(f"{R}.run", steps, {"items": spelt(items)}), "matrix")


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
    columns = sequences(nodes, node, scope)
    if name != "lapply" and arguments.one("USE.NAMES", bool, True):
        columns = _with_own_names(columns)
    found = mapped(function, columns, scope, *more, at=node)
    simplifies = arguments.one("simplify", bool, True) and arguments.one("SIMPLIFY", bool, True)
    is_list = name in ("lapply", "Map") or not simplifies
    return found if is_list else simplified(found, scope, is_typed=False)


def _map(node: Call, scope: Scope) -> Any:
    """map, map2, imap and pmap, their walks, and their typed forms."""
    family, _, result = node.name.removeprefix("future_").partition("_")
    lists_taken = [".l"] if family[0] == "p" else [".x", ".y"] if "2" in family else [".x"]
    arguments = Arguments(node, f"{' '.join(lists_taken)} .f ...x .id {_IDLE}", scope)
    nodes: Given = [(None, arguments.require(x)) for x in lists_taken]
    function = _picker(arguments.require(".f"), scope)
    if family[0] == "p":
        columns = _side_by_side(scope.value(nodes[0][1]), function, scope)
    else:
        columns = sequences(nodes, node, scope)
    if family[0] == "i":
        whole = lists.held(columns[0][1], "items", scope)
        columns = [(None, whole), (None, _labels(whole))]
    found = mapped(function, columns, scope, *arguments.dots, at=node)
    if result in ("df", "dfr", "dfc"):
        label = [(".id", arguments.require(".id"))] if arguments.has(".id") else []
        binder = Name("bind_cols" if result == "dfc" else "bind_rows")
        return call_on(binder, [(None, found)], scope, *label)
    if "walk" in family:
        return columns[0][1] if family[0] != "p" else scope.value(nodes[0][1])
    return simplified(found, scope, True) if result else found


def _side_by_side(whole: Any, function: Node, scope: Scope) -> Given:
    """pmap()'s lists, which may be a frame's columns."""
    if isinstance(whole, Data):
        names = whole.columns or [x for x in _parameters(function, scope) if x != "..."]
        if not names:
            raise cannot("pmap()", "the frame's columns are not in the text")
        return [(name, column_values(whole, name, scope)) for name in names]
    if not isinstance(whole, Items):
        raise cannot("pmap()", "its lists are not in the text")
    pairs = zip(whole.names, whole.values, strict=True)
    return [(key, loops.as_sequence(scope.known(x), function)) for key, x in pairs]


def column_values(data: Data, name: str, scope: Scope) -> Any:
    if name in data.cells:
        return data.cells[name]
    scope.need(data, [name])
    return lists.of_vector(Computed(Code(f"{data.code}[{source(name)}]")))


def _parameters(function: Node, scope: Scope) -> list[str]:
    own = scope.find(str(function))
    definition = own.definition if isinstance(own, Function) else function
    return (
        [key for key, _ in definition.arguments if key] if is_call(definition, "function") else []
    )


def _apply_to_margin(node: Call, scope: Scope) -> Any:
    """apply() of a function that fits a model, to each column or to each row of constants."""
    arguments = Arguments(node, "X MARGIN FUN ...x", scope)
    given, function = arguments.require("X"), arguments.require("FUN")
    data = scope.value(given) if calls_model(function, scope) else None
    by_rows = isinstance(data, Data) and arguments.one("MARGIN", int) == 1
    if not isinstance(data, Data) or (by_rows and set(data.cells) != set(data.columns or "?")):
        raise NotFollowed("Cannot translate this apply().")
    items: Any = _columns(data, scope)
    if by_rows:
        rows = [
            constants.as_vector([*x], data.cells) for x in zip(*data.cells.values(), strict=True)
        ]
        items = Items(tuple(rows), (None,) * len(rows))
    return simplified(
        mapped(function, [(None, items)], scope, *arguments.dots, at=node), scope, False
    )


def _plyr(node: Call, scope: Scope) -> Any:
    """llply(), ldply() and l_ply()."""
    arguments = Arguments(node, ".data .fun ...x .progress .parallel .id", scope)
    whole, function = loops.sequence_of(arguments.require(".data"), scope), arguments.take(".fun")
    found = (
        mapped(function, [(None, whole)], scope, *arguments.dots, at=node) if function else whole
    )
    if node.name != "ldply":
        return found if node.name == "llply" else ()
    if isinstance(found, Gathered) and found.may_have_names:
        raise cannot(node, "whether its list has names is not in the text")
    is_named = not isinstance(found, Gathered) and any(item_names(found))
    label = arguments.take(".id") or Literal(".id", '".id"')
    return call_on(
        Name("bind_rows"), [(None, found)], scope, *([(".id", label)] if is_named else [])
    )


def _labels(whole: Any) -> Any:
    """imap's second argument: the names, or else the places."""
    if isinstance(whole, Gathered):
        code = f"{whole.code}.names or range(1, len({whole.code}) + 1)"
        return merging.gathered(called(f"{R}.List", Code(code)), One(merging.NOWHERE))
    names = item_names(whole)
    return tuple(name or "" for name in names) if any(names) else tuple(range(1, len(names) + 1))


def or_of_vectors(handler: Handler) -> Handler:
    """A function of each value of a column is best computed for the whole column at once."""

    def either(node: Call, scope: Scope) -> Any:
        is_simplified = not node.name.endswith(("lapply", "Map", "map", "map2", "walk", "walk2"))
        found = as_expression(node, scope) if is_simplified else None
        return handler(node, scope) if found is None else found

    return either


_APPLIES = ["lapply", "sapply", "vapply", "mapply"]
_FAMILIES = ["map", "map2", "imap", "pmap"]
_MAPS = [f"{x}_{y}" for x in _FAMILIES for y in (*_TYPES, "df", "dfr", "dfc")] + _FAMILIES
_MAPS += [name.replace("map", "walk") for name in _FAMILIES]

HANDLERS: dict[str, Handler] = {
    **{
        f"{prefix}{name}": or_of_vectors(_apply)
        for prefix in ("", "future_", "pb")
        for name in _APPLIES
    },
    **dict.fromkeys(["Map", "mclapply", "mcmapply"], _apply),
    **{f"{prefix}{name}": or_of_vectors(_map) for prefix in ("", "future_") for name in _MAPS},
    "apply": _apply_to_margin,
    **dict.fromkeys(["llply", "ldply", "l_ply"], _plyr),
}
