"""plm's tests and other functions of a fit, which are those of the same name in the layer."""

import inspect
from dataclasses import replace
from typing import Any

from panelform.compat import plm as plm_layer
from panelform.compat.translate.core.code import Code, called, source
from panelform.compat.translate.core.nodes import call, literal
from panelform.compat.translate.core.scope import Scope, attempt
from panelform.compat.translate.core.values import (
    Computed,
    Covariance,
    Data,
    Fit,
    cannot,
    is_call,
    is_operation,
    spelt,
)
from panelform.compat.translate.data import frames, indexes
from panelform.compat.translate.fits import formulas, plm
from panelform.compat.translate.fits.groupings import columns_picked
from panelform.rtext.tree import Call, Name, Node, walk

FUNCTIONS = {name for name in plm_layer.__all__ if "test" in name} - {"coeftest", "waldtest"}
FUNCTIONS |= {"sargan", "ranef", "ercomp", "pdim", "punbalancedness", "within_intercept"}
_OF_A_FORMULA = ("data", "index", "model")  # beside a fit, R takes these and does not read them
_NEVER_READ = {"phtest": ("method", "vcov"), "pdwtest": ("order",)}


def translated(node: Call, scope: Scope) -> Any:
    if (
        node.name == "pdim"
        and node.values
        and isinstance(attempt(node.values[0], scope), Data | Name)
    ):
        return indexes.HANDLERS["pdim"](node, scope)
    function = getattr(plm_layer, node.name)
    known = {*inspect.signature(function).parameters, *inspect.signature(plm_layer.plm).parameters}
    values, options = [], {}
    for key, given in _as_r_reads(node, scope):
        name = key and key.strip(".").replace(".", "_")
        if given is None or (name and name not in known):
            raise cannot(node, f"{node.name}() has no argument {key}= here")
        value = _for_plm(given, node, scope)
        if name:
            options[name] = value
        else:
            values.append(value)
    kind = "test" if "test" in node.name or node.name == "sargan" else "shown"
    return Computed(called(f"pf.compat.plm.{node.name}", *values, **options), kind)


def _as_r_reads(node: Call, scope: Scope) -> list[tuple[str | None, Node | None]]:
    """The arguments that R's method for a fit goes by."""
    fit = attempt(node.values[0], scope) if node.values else None
    if not isinstance(fit, Fit) or "test" not in node.name:
        return list(node.arguments)
    idle = (*_OF_A_FORMULA, *_NEVER_READ.get(node.name, ()))
    for name in (key for key, _ in node.arguments if key in idle):
        scope.note(f"Beside a fit {node.name}() ignores {name}=, and so does this line.")
    (key, first), *others = [pair for pair in node.arguments if pair[0] not in idle]
    model = fit.line.facts.get("model")
    if node.name == "pFtest" and model != "within":
        raise cannot(node, "its first fit must be a within fit, or R's answer means nothing")
    if node.name == "plmtest" and model not in (None, "pooling", "random"):
        pooled = {"model": literal(("pooling",)), "effect": literal(("individual",))}
        first = call("update", first, **pooled)
    if node.name == "pbnftest" and model == "random":
        first = call("update", first, model=literal(("within",)))
    return [(key, first), *others]


def _for_plm(node: Node, whole: Call, scope: Scope) -> Any:
    if isinstance(node, Name) and node.name in plm.COVARIANCES and scope.find(node.name) is None:
        return Code(f"pf.compat.plm.{node.name}")
    body = node.values[-1] if is_call(node, "function") else node
    if is_call(body, *plm.COVARIANCES) and all(key for key, _ in body.arguments[1:]):
        keyed = {str(key): _for_plm(x, whole, scope) for key, x in body.arguments[1:] if x}
        fit = _for_plm(body.values[0], whole, scope) if body is node else Code("fit")
        if all(key.isidentifier() for key in keyed):  # its matrix says what it clusters on
            matrix = called(f"pf.compat.plm.{body.name}", fit, **keyed)
            return matrix if body is node else Code(f"lambda fit: {matrix}")
    if (series := _series(node, scope)) is not None:
        return series
    value = scope.value(node)
    if isinstance(value, Data | Name):
        data = frames.as_data(value, node, scope)
        scope.need(data, formulas.names_in(formulas.find_formula(x, scope) for x in whole.values))
        return _panel_frame(data)
    if is_operation(value, "~"):
        return str(value)
    if not isinstance(value, tuple | Fit | Covariance | Computed):
        raise cannot(node, "this argument is not followed")
    return spelt(value)


def _series(node: Node, scope: Scope) -> Code | None:
    """A column of a frame, or an expression in its columns, under the panel's index."""
    if is_call(node, "update", "plm") or is_operation(node, "~"):
        return None
    picked = (columns_picked(part, scope) for part in walk(node))
    frame, names = next((pair for pair in picked if pair[0] and len(pair[1]) == 1), (None, []))
    value = attempt(frame, scope)
    if frame is None or not isinstance(value, Data | Name):
        return None
    data, name = frames.as_data(value, frame, scope), names[0]
    if columns_picked(node, scope)[0] is None:
        name = str(node).replace("`", "")
        data = frames.with_columns(replace(data, groups=()), [(name, node)], scope, masked=False)
    scope.need(data, [name])
    return Code(f"{_panel_frame(data)}[{source(name)}]")


def _panel_frame(data: Data) -> Code:
    if not (data.index or data.is_panel):
        return data.code
    return called("pf.compat.plm.pdata_frame", data.code, index=data.index and list(data.index))
