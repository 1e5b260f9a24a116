"""print() and cat(), and the fits and tables that a statement shows though it is not translated."""

from typing import Any

from panelform.compat.translate.core.code import called
from panelform.compat.translate.core.scope import Scope, laid_out
from panelform.compat.translate.core.states import tentatively
from panelform.compat.translate.core.values import (
    Computed,
    Items,
    NotFollowed,
    One,
    is_call,
    spelt,
)
from panelform.compat.translate.data.assignments import sides
from panelform.compat.translate.fits import models, results
from panelform.compat.translate.output import frame_tables, table_files, tables
from panelform.rtext.tree import Call, Node

# These draw from a fit without changing its errors, and read their arguments in the script's scope.
_DRAWING = """plot lines points autoplot hist qqnorm qqline qqPlot acf pacf avPlots crPlots
    residualPlots influencePlot visreg check_model"""
_PARTS = "resid residuals rstandard rstudent fitted predict cooks.distance hatvalues"


def _print(node: Call, scope: Scope) -> Any:
    if (table := table_files.printed_to_file(node, scope)) is not None:
        scope.script.write(table.code)
        return ()
    if node.name != "print":
        given = [(key, scope.value(x)) for key, x in node.arguments if x and key != "call."]
        words = [(key, spelt(value)) for key, value in given]
        if any(key not in (None, "sep") for key, _ in words) or not all(
            isinstance(x, tuple | Computed) for _, x in given
        ):
            raise NotFollowed(f"Cannot translate this {node.name}().")
        texts = [
            x
            for key, word in words
            if not key and word is not None
            for x in (word if isinstance(word, list) else [word])
        ]
        if texts and type(texts[-1]) is str:
            texts[-1] = texts[-1].removesuffix("\n")
            texts = texts if texts[-1] else texts[:-1]
        sep = dict(words).get("sep", None if node.name == "cat" else "") if texts[1:] else None
        scope.script.write(called("print", *texts, sep=sep))
        return ()
    value = scope.value(node.values[0]) if node.values else ()
    show(value, scope, is_asked=True)
    return () if getattr(value, "kind", "") in ("plot", "table") else value


def show(value: Any, scope: Scope, is_asked: bool = False) -> None:
    """Several numbers, as sapply() gives them, are printed together and with their names."""
    parts = value.values if isinstance(value, Items) else ()
    if parts and all(isinstance(x, One) or getattr(x, "kind", "") == "number" for x in parts):
        scope.script.write(laid_out(value, 93), role="shown")
    else:
        results.show(value, scope, is_asked)


def show_inner(node: Node, scope: Scope, is_drawn: bool | None = None) -> None:
    """The tables that a refused statement hands to other calls, and the fits that it only draws."""
    is_table = is_call(node, *tables.HANDLERS) and node.name not in frame_tables.HANDLERS
    if is_table or (is_drawn and is_call(node, *models.ESTIMATORS)):
        tentatively(lambda: results.show(scope.value(node), scope), scope, may_refuse=True)
    elif isinstance(node, Call) and node.name not in ("function", "quote", "expression"):
        known = _PARTS if is_drawn else _DRAWING if is_drawn is None else ""
        for value in node.values:
            show_inner(value, scope, node.name in known.split() and scope.find(node.name) is None)


def _line_of_fit(node: Call, scope: Scope) -> tuple[()]:
    """abline(lm(...)): the fit is printed, since the plot that it adds to is not drawn."""
    given = dict(node.arguments).get("reg") or next(iter(node.values), node)
    made = sides(given)[1]
    if not is_call(made, *models.ESTIMATORS):
        raise NotFollowed("Cannot translate abline().")
    results.show(scope.value(given), scope)
    scope.note("The line of this fit is not drawn.")
    for other in node.values:
        if other is not given:
            scope.script.forget(other, f"line {scope.script.line}, which is not translated", scope)
    return ()


HANDLERS = dict.fromkeys(["print", "cat", "message", "warning"], _print)
HANDLERS["abline"] = _line_of_fit
