"""What is known of a variable where two ways through the Python meet."""

from dataclasses import fields, replace
from functools import reduce
from typing import Any

from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.scope import Scope, held_in, needs_code
from panelform.compat.translate.core.values import (
    RUNTIME,
    Choice,
    Computed,
    Covariance,
    Data,
    Fit,
    Gathered,
    Items,
    Line,
    One,
    Unknown,
    is_value,
    item_names,
    spelt,
)
from panelform.compat.translate.files.loading import WORKSPACE
from panelform.rtext.tree import Literal, Name

NOWHERE = Code("None")  # the code of a value that only says what others are like
UNLIKE = Computed(NOWHERE, "shown")  # stands for values with nothing in common
_OTHER_TERMS = " + TERMS_OF_either__"
_OF_TERMS = ("subset", "context", "coding")  # options that only say how the fit was made


def is_same(one: Any, other: Any) -> bool:
    if isinstance(one, tuple) and isinstance(other, tuple):
        return repr(one) == repr(other) and item_names(one) == item_names(other)
    return one is other or (type(one) is type(other) and one == other)


def common(one: Any, other: Any) -> Any:
    """A value that stands for both, once each is in the same Python variable; else None."""
    found = _common(one, other)
    may_be_null = any(getattr(x, "may_be_null", False) for x in (one, other))
    return replace(found, may_be_null=True) if found and may_be_null else found


def _common(one: Any, other: Any) -> Any:
    if isinstance(one, Choice) or isinstance(other, Choice):
        leaves = [*leaves_of(one), *leaves_of(other)]
        is_plain = all(isinstance(x, tuple) and x for x in leaves if not isinstance(x, Computed))
        return reduce(common, leaves) if is_plain else None
    if () in (one, other):
        return _or_null(other if one == () else one)
    if isinstance(one, Items) and isinstance(other, Items) and _have_same_parts(one, other):
        pairs = zip(one.values, other.values, strict=True)
        items = tuple(_common_part(x, y) for x, y in pairs)
        return Items(items, one.names)
    if isinstance(one, Items | Gathered) or isinstance(other, Items | Gathered):
        return _common_list(as_gathered(one), as_gathered(other))
    if isinstance(one, Data) and isinstance(other, Data):
        return _common_frame(one, other)
    if isinstance(one, Fit) and isinstance(other, Fit):
        line = _common_line(one.line, other.line)
        return line and _if_equal(one, other, code=NOWHERE, line=line, call=None)
    if isinstance(one, Covariance) and isinstance(other, Covariance):
        line = _common_line(one.line, other.line)
        return line and _if_equal(one, other, code=NOWHERE, line=line)
    if isinstance(one, tuple | Computed) and isinstance(other, tuple | Computed):
        return _common_vector(one, other)
    return None


def _have_same_parts(one: Items, other: Items) -> bool:
    return one.names == other.names and not (one.is_spliced or other.is_spliced)


def leaves_of(value: Any) -> list[Any]:
    if not isinstance(value, Choice):
        return [value]
    return [leaf for side in value.sides for leaf in leaves_of(side)]


def _if_equal(one: Any, other: Any, **merged: Any) -> Any:
    """With these fields merged, if the two agree in all the others."""
    names = [x.name for x in fields(one) if x.name not in (*merged, "may_be_null")]
    is_equal = all(getattr(one, name) == getattr(other, name) for name in names)
    return replace(one, **merged) if is_equal else None


def _or_null(value: Any) -> Any:
    is_record = isinstance(value, Items) and all(value.names) and len(value.names) > 1
    if is_record or isinstance(value, Data | Fit):
        return replace(common(value, value), may_be_null=True)
    gathered = as_gathered(value) if isinstance(value, Items | Gathered) else None
    return gathered and replace(gathered, starts_null=True)


def _common_part(one: Any, other: Any) -> Any:
    if is_same(one, other) and not needs_code(one) and "TERMS_OF_" not in str(one):
        return one
    found = common(one, other)
    is_stored_alike = isinstance(found, Gathered) <= (type(one) is type(other) is Gathered)
    if found is None or not is_stored_alike or isinstance(one, Choice) or isinstance(other, Choice):
        unknown = next((x for x in (one, other) if isinstance(x, Unknown)), None)
        return Unknown(unknown.reason if unknown else "a part of a list that the data decide")
    return found


def _common_frame(one: Data, other: Data) -> Data | None:
    if is_blank(one) != is_blank(other):  # the data.frame() that rows are added to
        return replace(
            other if is_blank(one) else one, view=None, columns=None, first=None, cells={}
        )
    return _if_equal(
        one,
        other,
        start=NOWHERE,
        steps=(),
        view=None,
        cells={},
        identity=one.identity,
        first=one.first if one.first == other.first else None,
        columns=one.columns if one.columns == other.columns else None,
        made=one.made & other.made,
        factors=one.factors | other.factors,
        lost={**other.lost, **one.lost},
        is_in_order=one.is_in_order and other.is_in_order,
    )


def is_blank(data: Data) -> bool:
    return data.code == f"{R}.data_frame({{}})"


def _common_line(one: Line, other: Line) -> Line | None:
    """Its rows are not kept, nor terms that differ, so a line that needs them cannot be written."""
    (terms, bar, rest), theirs = (x.formula.partition(" | ") for x in (one, other))
    if terms != theirs[0] and not terms.endswith(_OTHER_TERMS):
        terms += _OTHER_TERMS
    options = [{k: v for k, v in x.options.items() if k not in _OF_TERMS} for x in (one, other)]
    if rest != theirs[2] or options[0] != options[1]:
        return None
    frames = [x.facts.get("frame", x.data) for x in (one, other)]
    factors = {name for x in frames for name in (*x.factors, *((x.is_panel and x.index) or ()))}
    lost = {**other.data.lost, **one.data.lost}
    data = Data(NOWHERE, lost=lost, factors=frozenset(factors), identity=NOWHERE)
    of_neither = {"frame": data, "frame node": Literal(0.0, "0"), "n_steps": 0}
    facts = [x.facts | of_neither for x in (one, other)]
    merged = {"formula": terms + bar + rest, "options": options[0], "facts": facts[0], "notes": []}
    return _if_equal(one, other, data=data, **merged) if facts[0] == facts[1] else None


def _common_vector(one: Any, other: Any) -> Computed | None:
    if all(_is_single(x) for x in (one, other)):
        is_number = all(
            x.kind == "number" if isinstance(x, Computed) else isinstance(x[0], int | float)
            for x in (one, other)
        )
        return One(NOWHERE, "number" if is_number else "vector")
    if isinstance(one, Computed) and type(one) is type(other) and one.kind == other.kind:
        fit = common(one.fit, other.fit)
        if fit or not (one.fit or other.fit):
            column = one.column if one.column == other.column else ""
            return _if_equal(one, other, code=NOWHERE, fit=fit, column=column)
    are_vectors = all(
        is_value(x) and getattr(x, "kind", "") != "coefficients" for x in (one, other)
    )
    return Computed(NOWHERE) if are_vectors and "TERMS_OF_" not in str((one, other)) else None


def _is_single(value: Any) -> bool:
    if isinstance(value, tuple):
        return len(value) == 1 and "TERMS_OF_" not in str(value)
    return isinstance(value, One) or value.kind == "number"


# Lists whose length the data decide


def typical(one: Any, other: Any) -> Any:
    """What two items of a list are like. None and NULL stand for no item and an empty one."""
    one, other = (other if one is None else one), (one if other is None else other)
    if one is None or one == other == ():
        return one
    if () in (one, other):
        return replace(typical(other if one == () else one, None), may_be_null=True)
    found = common(one, other)
    is_stored_alike = isinstance(found, Gathered) <= (type(one) is type(other) is Gathered)
    if found is not None and is_stored_alike:
        return held_in(found, NOWHERE)
    are_fits = all(map(_is_fit, (one, other)))
    return replace(UNLIKE, kind="fit" if are_fits else "shown", may_be_null=True)


def _is_fit(item: Any) -> bool:
    return isinstance(item, Fit) or getattr(item, "kind", "") == "fit"


def gathered(code: str, item: Any, **facts: Any) -> Gathered:
    kind = "fits" if _is_fit(item) else "vector" if isinstance(item, One) else "list"
    return Gathered(Code(code), kind, item if isinstance(item, Fit) else None, item=item, **facts)


def as_gathered(value: Any) -> Gathered | None:
    """None for what the Python cannot hold: formulas, functions and what is unknown."""
    if isinstance(value, Gathered):
        return value
    if isinstance(value, Items) and value.is_spliced:
        return gathered(called(f"{R}.List", spelt(value)), One(NOWHERE))
    if not isinstance(value, Items | tuple) or getattr(value, "may_be_null", False):
        return None
    items = list(value.values) if isinstance(value, Items) else [(x,) for x in value]
    if not all(isinstance(x, (*RUNTIME, tuple, Items)) for x in items):
        return None
    names, codes = item_names(value), [spelt(x) for x in items]
    code = called(
        f"{R}.List", *([codes] if codes else []), names=list(names) if any(names) else None
    )
    members = {
        name: typical(x, x) for name, x in zip(names, items, strict=True) if name and x != ()
    }
    item = reduce(typical, items, None)
    return gathered(code, item, members=members, may_have_names=any(names), starts_null=value == ())


def _common_list(one: Gathered | None, other: Gathered | None) -> Gathered | None:
    if one is None or other is None:
        return None
    members = {}
    for name in {**one.members, **other.members}:
        sides = [
            x.members.get(name, () if x.members or x.item is None else x.item) for x in (one, other)
        ]
        members[name] = sides[0] if sides[0] is sides[1] else typical(*sides)
    facts = {x: getattr(one, x) or getattr(other, x) for x in ("starts_null", "may_have_names")}
    return gathered(NOWHERE, typical(one.item, other.item), members=members, **facts)


def as_frame(value: Any, scope: Scope, name: str) -> Any:
    """Beside a frame, a name that was never assigned is a loaded file's frame, or the user's."""
    files = scope.find(WORKSPACE)
    if not (value is None or isinstance(value, Name)):
        return value
    name = name if value is None else value.name
    if isinstance(files, Computed):
        return Data(called(f"{files.code}.get", name))
    variable = scope.script.python(name)
    return Data(variable, identity=variable) if variable in scope.script.undefined else value


def store(scope: Scope, name: str, like: Any) -> None:
    """See that the name's own Python variable has its value, in the form that `like` has."""
    value, variable = scope.find(name), scope.python(name)
    if type(value) is Unknown:
        return
    value = as_frame(value, scope, name) if isinstance(like, Data) else value
    if isinstance(like, Gathered):
        value = as_gathered(() if value is None else value)
    code = _code_of(value)
    if code != variable and getattr(value, "place", "") != variable:
        with scope.apart():
            is_wanted = scope.is_global and needs_code(scope.find(name))
            scope.script.write(code, variable, "needed" if is_wanted else "temporary")
            scope.script.steps[-1].is_local = not scope.is_global
    scope.names[name] = held_in(like, variable)


def as_one(value: Any) -> Any:
    """A choice among single constants, such as a function's stars, as one expression."""
    if not isinstance(value, Choice):
        return value
    leaves = leaves_of(value)
    if not all(isinstance(x, tuple) and _is_single(x) for x in leaves):
        return value
    return replace(reduce(common, leaves), code=Code(_code_of(value)))


def _code_of(value: Any) -> str:
    if not isinstance(value, Choice):
        return source(spelt(value))
    first, second = map(_code_of, value.sides)
    return f"({first} if {value.condition} else {second})"
