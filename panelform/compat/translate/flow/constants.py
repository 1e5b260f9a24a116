"""Vectors, lists and formulas that the text spells out."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from panelform.compat.r.verbs.lists import List
from panelform.compat.translate.columns.computing import MAX_TEXT, compute, sized
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, source
from panelform.compat.translate.core.nodes import literal
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant, resolved
from panelform.compat.translate.core.values import (
    FILLED_IN,
    Computed,
    Items,
    NotFollowed,
    One,
    Vector,
    cannot,
    f_string,
    is_call,
    is_operation,
    is_several,
    is_value,
    item_names,
    named,
    of_limited_size,
)
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten


def as_text(item: Any) -> str:
    return List.text(item)


def elements(value: Any) -> list[Any]:
    """Each item of a vector or a list, as a value of its own."""
    return list(value.values) if isinstance(value, Items) else [(item,) for item in value]


def given_to(call: Call, scope: Scope) -> list[tuple[str | None, Any]]:
    return [(key, scope.value(node)) for key, node in call.arguments if node is not None]


def listed(given: list[tuple[str | None, Any]], scope: Scope) -> Items:
    scope.script.spend(sum(_size(value) for _, value in given))
    return Items(tuple(value for _, value in given), tuple(key for key, _ in given))


def _size(value: Any, depth: int = 0) -> int:
    if depth > 20:
        raise cannot("this list", "it nests more than 20 deep")
    return 1 + sum(_size(x, depth + 1) for x in value.values) if isinstance(value, Items) else 1


def combined(given: list[tuple[str | None, Any]], scope: Scope) -> Any:
    """R's c(): a vector of constants, or else a list."""
    pairs: list[tuple[str | None, Any]] = []
    for key, value in given:
        if isinstance(value, Name):
            raise NotFollowed(f"Cannot translate {value}: the script does not define it.")
        if isinstance(value, tuple | Items):
            pairs += zip(_names_under(key, item_names(value)), elements(value), strict=True)
        else:
            pairs.append((key, value))
    if not all(isinstance(value, tuple) for _, value in given):
        is_vector = all(is_value(value) for _, value in given if value != ())
        is_vector = is_vector and not any(
            isinstance(x, Items) and not x.is_spliced and any(map(is_several, x.values))
            for _, x in given
        )
        return replace(
            listed(pairs, scope), is_spliced=is_vector and any(is_several(x) for _, x in pairs)
        )
    return sized(as_vector([value[0] for _, value in pairs], [key for key, _ in pairs]), scope)


def _names_under(key: str | None, names: tuple[str | None, ...]) -> Iterable[str | None]:
    """c(a = 1:2) has a1 and a2, and c(a = c(b = 1)) has a.b."""
    if not key:
        return names
    places = range(1, len(names) + 1) if names[1:] else [""] * len(names)
    return (f"{key}.{x}" if x else f"{key}{k}" for x, k in zip(names, places, strict=True))


def as_vector(items: list[Any], names: Iterable[str | None]) -> Vector:
    """Beside a word, a number is a word too, and beside a number a truth is a number."""
    if any(isinstance(item, str) for item in items):
        items = [None if item is None else as_text(item) for item in items]
    elif any(type(item) in (int, float) for item in items):
        items = [int(item) if isinstance(item, bool) else item for item in items]
    return named(items, names)


def _to_paste(node: Node, scope: Scope) -> Any:
    value = attempt(node, scope)
    is_symbol = isinstance(value, Name) and is_call(
        node, "as.name", "as.symbol", "sym", "substitute"
    )
    return (value.name,) if is_symbol else value


def _paste(call: Call, scope: Scope) -> Any:
    given = [(key, _to_paste(node, scope)) for key, node in call.arguments if node is not None]
    given = [(key, words(value)) for key, value in given]
    collapse = dict(given).get("collapse")
    is_sum = isinstance(collapse, tuple) and [str(x).strip() for x in collapse] == ["+"]
    if is_sum and any(is_several(x) for _, value in given for x in elements_of(value)):
        others = tuple(pair for pair in call.arguments if pair[0] != "collapse")
        terms = given[0][1] if len(others) == 1 else compute(replace(call, arguments=others), scope)
        return filled_in((_sum_of(terms, scope),))
    has_variables = any(isinstance(x, One) for _, value in given for x in elements_of(value))
    given = [(key, marked(value, scope)) for key, value in given]
    if not all(isinstance(value, tuple) for _, value in given):
        return compute(call, scope)
    settings = {
        key: str(vector[0]) for key, vector in given if key in ("sep", "collapse") and vector
    }
    vectors = [vector for key, vector in given if key not in ("sep", "collapse")]
    is_blank = any(vectors) and call.name != "str_c"  # what an empty vector is beside others
    vectors = [vector or ("",) for vector in vectors if vector or is_blank]
    sep = settings.get("sep", {"paste": " ", "file.path": "/"}.get(call.name, ""))
    length = max(map(len, vectors), default=0)
    widths = [max(len(str(item)) for item in vector) for vector in vectors]
    if (
        length * (sum(widths) + len(vectors) * len(sep) + len(settings.get("collapse", "")))
        > 10 * MAX_TEXT
    ):
        raise cannot(call, "it is too long")
    texts = tuple(sep.join(as_text(x[k % len(x)]) for x in vectors) for k in range(length))
    texts = sized((settings["collapse"].join(texts),) if "collapse" in settings else texts, scope)
    return filled_in(tuple(_quoted_whole(x, scope) for x in texts)) if has_variables else texts


def _quoted_whole(text: str, scope: Scope) -> str:
    """A name in backticks gets a mark of its own, since a formula drops those around a mark."""

    def mark(name: re.Match[str]) -> str:
        return _mark(filled_in((name[0],)), scope) if FILLED_IN.search(name[0]) else name[0]

    return re.sub("`[^`]*`", mark, text)


def elements_of(value: Any) -> list[Any]:
    return list(value.values) if isinstance(value, Items) else [value]


def marked(value: Any, scope: Scope) -> Any:
    """Single values that only the Python will know, as text with a FILLED_IN mark for each."""
    items = elements_of(value)
    if not any(isinstance(x, One) for x in items):
        return value
    if not all(isinstance(x, One) or (isinstance(x, tuple) and len(x) == 1) for x in items):
        return value
    return tuple(x.template or _mark(x, scope) if isinstance(x, One) else x[0] for x in items)


def _mark(value: Computed, scope: Scope, stem: str = "text") -> str:
    if not value.code.isidentifier() or value.code.endswith("_") or "__" in value.code:
        value = scope.hold(scope.script.fresh(stem), value)
    scope.script.marked.add(value.code)
    return f"TERMS_OF_{value.code}__"


def filled_in(texts: Vector) -> Any:
    """The values that marked texts stand for."""
    marks = (mark for text in texts for mark in FILLED_IN.finditer(text))
    fields = {mark[0]: f"{{{R}.List.text({mark[1]})}}" for mark in marks}
    values = [One(f_string(x, fields), template=x) if FILLED_IN.search(x) else (x,) for x in texts]
    return values[0] if len(values) == 1 else Items(tuple(values), (None,) * len(values))


def terms_of(names: Any, scope: Scope, if_none: str = "") -> Vector:
    """Text that stands in a formula for the sum of names that only the Python will know."""
    if not isinstance(names, Computed):
        raise NotFollowed("Cannot translate these terms.")
    if isinstance(names, One):
        return marked(names, scope)
    listed = names.code if names.code.startswith("[") else f"{R}.List({names.code})"
    joined = f'" + ".join({listed})' + (f" or {source(if_none)}" if if_none else "")
    return (_mark(Computed(Code(joined)), scope, "terms"),)


def _sum_of(terms: Any, scope: Scope) -> str:
    """Beside other terms, a part that turns out to have none adds a 1, which changes nothing."""
    parts = elements_of(terms)
    known = [as_text(x).replace(" ", "") for part in parts if isinstance(part, tuple) for x in part]
    if_none = "1" if known and not {"0", "-1"} & set(known) else ""
    texts = (x if isinstance(x, tuple) else terms_of(x, scope, if_none) for x in parts)
    return " + ".join(as_text(x) for part in texts for x in part)


def words(value: Any) -> Any:
    """As paste() sees a list of words, or a formula: "~" and then its sides."""
    if isinstance(value, Items) and all(isinstance(x, tuple) and len(x) == 1 for x in value.values):
        return tuple(x[0] for x in value.values)
    return ("~", *map(str, value.operands)) if is_operation(value, "~") else value


def glued(template: str, scope: Scope) -> Any:
    pieces = re.split(r"\{\{?([^{}]+)\}?\}", template)
    nodes = [parse(x)[0] if k % 2 and x.strip() else Literal(x, '""') for k, x in enumerate(pieces)]
    values = [scope.value(node) for node in nodes]
    has_variables = any(isinstance(value, One) for value in values)
    values = [marked(value, scope) for value in values]
    if not all(isinstance(value, tuple | Name) for value in values):
        raise cannot(template, "what it fills in is not spelt out in the text")
    vectors = [
        (value.name,) if isinstance(value, Name) and "{{" in template else value for value in values
    ]
    if any(isinstance(vector, Name) or not vector for vector in vectors):
        raise cannot(template, "what it fills in is not spelt out in the text")
    length = max(map(len, vectors))
    scope.script.spend(length * len(vectors))
    texts = tuple("".join(as_text(x[k % len(x)]) for x in vectors) for k in range(length))
    return filled_in(sized(texts, scope)) if has_variables else sized(texts, scope)


def _glue(call: Call, scope: Scope) -> Any:
    arguments = Arguments(call, "...x", scope)
    parts = [constant(node, scope) if key is None else None for key, node in arguments.dots]
    if not all(part and len(part) == 1 for part in parts):
        raise cannot(call, "it takes pieces of text")
    return glued("".join(str(part[0]) for part in parts if part), scope)


def as_formula(value: Any, node: Node) -> Operation:
    value = (value.template,) if isinstance(value, One) else value
    if isinstance(value, tuple) and len(value) == 1 and "~" in str(value[0]):
        value = next(iter(parse(value[0])), None)
    if not is_operation(value, "~"):
        raise cannot(node, "the formula is not in the text; paste the line that defines it too")
    return value


def _formula(call: Call, scope: Scope) -> Operation:
    value = Arguments(call, "object env ...", scope).value("object")
    made_by = getattr(value, "call", None)  # a fit gives its own
    return made_by.values[0] if made_by else as_formula(value, call)


def _reformulate(call: Call, scope: Scope) -> Operation:
    arguments = Arguments(call, "termlabels response intercept env", scope)
    given, response = arguments.value("termlabels"), marked(arguments.value("response"), scope)
    left = str(response) if isinstance(response, Name) else " ".join(map(str, response or ()))
    right = _sum_of(given, scope) + ("" if arguments.one("intercept", bool, True) else " - 1")
    return as_formula((f"{left} ~ {right}",), call)


def with_dots(new: Node, old: Node) -> Node:
    """`new` with `old` for each dot; brackets are left out where a sum is only added to."""
    if new == Name("."):
        return old
    if isinstance(new, Operation) and new.operator in ("+", "-") and len(new.operands) > 1:
        first, *others = new.operands
        return Operation(
            new.operator, (with_dots(first, old), *(_dots_in_brackets(x, old) for x in others))
        )
    return _dots_in_brackets(new, old)


def _dots_in_brackets(new: Node, old: Node) -> Node:
    inside = Operation("(", (old,)) if isinstance(old, Operation) else old
    return of_limited_size(rewritten(new, lambda node: inside if node == Name(".") else node))


def picked(value: Any, places: list[int]) -> Any:
    names, items = item_names(value), elements(value)
    if isinstance(value, Items):
        return Items(tuple(items[k] for k in places), tuple(names[k] for k in places))
    return named((value[k] for k in places), (names[k] for k in places))


def places_of(value: Any, index: Any, node: Node) -> list[int]:
    """Where R's subscript points: by names, places, places to leave out, or a mask."""
    names, size = item_names(value), len(elements(value))
    if isinstance(index, tuple) and None not in index:
        if all(isinstance(item, str) for item in index) and set(index) <= set(names):
            return [names.index(item) for item in index]
        if all(isinstance(item, bool) for item in index):
            return [k for k in range(size) if index[k % len(index)]]
        if all(isinstance(item, int) and 1 <= item <= size for item in index):
            return [item - 1 for item in index]
        if all(isinstance(item, int) and item < 0 for item in index):
            return sorted(set(range(size)) - {-item - 1 for item in index})
    raise cannot(node, "this subscript is not in the text, or picks what is not there")


def subscript(value: Any, index: Any, is_one: bool, node: Node, scope: Scope) -> Any:
    is_word = isinstance(index, tuple) and len(index) == 1 and isinstance(index[0], str)
    if is_one and is_word and isinstance(value, Items) and index[0] not in value.names:
        index = tuple(x for x in value.names if x and x.startswith(index[0]))
        if len(index) != 1 or not is_operation(node, "$"):  # which takes a name's beginning
            return ()
    places = places_of(value, index, node)
    if not is_one:
        return picked(value, places)
    if len(places) != 1:
        raise cannot(node, "[[ picks one item")
    return scope.known(elements(value)[places[0]])


def with_names(value: Any, names: Any) -> Any:
    labels = [as_text(name) for name in names][: len(elements(value))]
    padded = (*labels, *[None] * (len(elements(value)) - len(labels)))
    return Items(value.values, padded) if isinstance(value, Items) else named(value, padded)


def _get(call: Call, scope: Scope) -> Any:
    arguments = Arguments(call, "x pos envir mode inherits", scope)
    names, place = arguments.texts("x"), arguments.take("envir") or arguments.take("pos")
    is_global = str(place) in (".GlobalEnv", "globalenv()", "1")
    if len(names) != 1 or not (is_global or place is None):
        raise cannot(call, "it takes one name, of the script's own variables")
    return (scope.script.scopes[0] if is_global else scope).value(Name(names[0]))


def _sprintf(call: Call, scope: Scope) -> Any:
    """With a loop's variable, it stays a formula's text if it only puts words in."""
    has_variable = any(isinstance(resolved(x, scope), One) for x in call.values)
    template = constant(call.values[0], scope) if has_variable else None
    pieces = re.split("%[sdi]", str(template[0])) if template and len(template) == 1 else []
    if len(pieces) != len(call.values) or any("%" in piece for piece in pieces):
        return compute(call, scope)
    parts = [
        x for pair in zip(call.values, pieces, strict=True) for x in (pair[0], literal(pair[1:]))
    ]
    return _paste(Call(Name("paste0"), tuple((None, x) for x in parts[1:])), scope)


def _columns_among(call: Call, values: list[Any], scope: Scope) -> Computed | None:
    """intersect(wanted, names(d)) and setdiff(wanted, names(d))."""
    if call.name not in ("intersect", "setdiff") or not is_call(
        call.values[-1], "names", "colnames"
    ):
        return None
    if len(values) != 2 or not isinstance(values[0], tuple) or not isinstance(values[1], Computed):
        return None
    name, wanted = scope.script.fresh("name"), source(list(dict.fromkeys(values[0])))
    test = "in" if call.name == "intersect" else "not in"
    return Computed(Code(f"[{name} for {name} in {wanted} if {name} {test} {values[1].code}]"))


def _of_collection(function: Callable[..., Any]) -> Handler:
    """A function of vectors and lists in the text; on anything else it is left to the Python."""

    def handler(call: Call, scope: Scope) -> Any:
        values = [attempt(node, scope) for node in call.values]
        if (present := _columns_among(call, values, scope)) is not None:
            return present
        is_static = values and all(
            isinstance(x, tuple | Items) and not getattr(x, "is_spliced", False) for x in values
        )
        if not is_static or len(values) != function.__code__.co_argcount:
            return compute(call, scope)
        return function(*values)

    return handler


def _among(values: Any, others: set[Any], is_there: bool) -> Vector:
    return tuple(item for item in dict.fromkeys(flat(values)) if (item in others) == is_there)


_STATIC: dict[str, Callable[..., Any]] = {
    "seq_along": lambda x: tuple(range(1, len(elements(x)) + 1)),
    "rev": lambda x: picked(x, list(reversed(range(len(elements(x)))))),
    "setdiff": lambda x, y: _among(x, set(flat(y)), False),
    "intersect": lambda x, y: _among(x, set(flat(y)), True),
    "union": lambda x, y: tuple(dict.fromkeys((*flat(x), *flat(y)))),
}


def flat(value: Any) -> Vector:
    if isinstance(words(value), Items):
        raise NotFollowed("Cannot translate a set of this.")
    return words(value)


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["paste", "paste0", "str_c", "file.path"], _paste),
    **dict.fromkeys(["glue", "str_glue"], _glue),
    **dict.fromkeys(["as.formula", "formula", "Formula", "as.Formula", "pFormula"], _formula),
    "reformulate": _reformulate,
    "get": _get,
    "sprintf": _sprintf,
    **{name: _of_collection(function) for name, function in _STATIC.items()},
}
