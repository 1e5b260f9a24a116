"""R keeps values where Python keeps names, so a value is lost once its variable moves on."""

from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.code import names_used
from panelform.compat.translate.core.values import Choice, Data, Fit, Items, Unknown
from panelform.rtext.tree import Node

OUTDATED = "an earlier value of"


def without(value: Any, variable: str, is_marked: bool) -> Any:
    mark = f"TERMS_OF_{variable}__"
    if isinstance(value, Choice):
        sides = tuple(without(side, variable, is_marked) for side in value.sides)
        is_same = all(new is old for new, old in zip(sides, value.sides, strict=True))
        return value if is_same else replace(value, sides=sides)
    if isinstance(value, Items):
        parts = [] if value.held else [without(x, variable, is_marked) for x in value.values]
        is_stale = value.held == variable or any(
            new is not old and isinstance(new, Unknown)
            for new, old in zip(parts, value.values, strict=False)
        )
    elif isinstance(value, Node | tuple):
        is_stale = is_marked and mark in str(value)
    else:
        is_stale = hasattr(value, "code") and variable in names_used(value.code)
    if is_stale:
        return Unknown(f"{OUTDATED} {variable}")
    if isinstance(value, Data) and any(
        without(x, variable, is_marked) is not x for x in value.cells.values()
    ):
        return without(replace(value, cells={}), variable, is_marked)
    if isinstance(value, Data) and value.view and variable in names_used(value.view[0].code):
        return replace(value, view=None)
    if is_marked and isinstance(value, Fit) and mark in str(value.call):
        return replace(value, call=None)
    return value
